"""The `margind` command. A command imports what it needs when it runs, so that `--help` is instant."""

import gc
import os
import sys
from collections.abc import Callable
from io import TextIOWrapper
from typing import Annotated

import typer

from margind.cli import (
    calibration,
    converters,
    days,
    exporting,
    operating,
    portfolio,
    reports,
    service,
    simulation,
    starting,
    stress,
    what_if,
)
from margind.cli.terminal import report_problems, warn
from margind.problems import UnusableInput
from margind_core.refusal import EngineStoppedError
from margind_streams.settings import Misconfigured

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)

command: Callable[..., None]
for command in (portfolio.margin, starting.init):
    app.command(rich_help_panel="Your own positions")(command)
for command in (
    simulation.demo,
    days.replay,
    days.check,
    days.arrays,
    what_if.what_if,
    what_if.pre_trade,
    what_if.cure,
    simulation.simulate,
):
    app.command(rich_help_panel="Recorded days")(command)
for command in (
    service.dev,
    service.serve,
    service.publish,
    service.record,
    operating.doctor,
    operating.void,
    operating.move,
):
    app.command(rich_help_panel="The live service")(command)
converters.importing.command()(starting.span)
app.add_typer(converters.importing, name="import", rich_help_panel="Other formats")
app.command(rich_help_panel="Other formats")(exporting.export)
for command in (stress.stress, stress.default, reports.report):
    app.command(rich_help_panel="Stress tests and members' reports")(command)
for command in (calibration.calibrate, calibration.backtest):
    app.command(rich_help_panel="Risk parameters")(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"margind {version('margind')}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Intra-day margin, calls and fines by the published rules of CDCC. Start with `margind demo`.

    Exit status: 0 done, 2 bad usage or unusable input, 1 anything else.
    """


def main() -> None:
    # A run makes millions of long-lived objects and few cycles. By default the collector would keep walking them all.
    gc.set_threshold(200_000, 20, 20)
    for name, value in list(os.environ.items()):
        if name.startswith("MARGIND_") and name.endswith("_PORT") and value.startswith("tcp://"):
            del os.environ[name]  # Kubernetes sets these for a Service named margind
    if isinstance(sys.stdout, TextIOWrapper) and sys.stdout.encoding == "ascii":  # a name may have accents
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        app(prog_name="margind")
    except UnusableInput as unusable:
        report_problems(unusable.problems)
        sys.exit(2)
    except Misconfigured as error:
        warn(f"margind: {error}")
        sys.exit(2)
    except EngineStoppedError as stopped:
        warn(f"margind: {stopped}; this is a fault in margind, and it could not be undone")
        sys.exit(1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        warn(f"{error.filename or 'margind'}: {error.strerror or error}")
        sys.exit(1)

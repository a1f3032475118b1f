"""The templates of every HTML file that margind writes: a replay, members' reports and a backtest."""

import jinja2


def templates() -> jinja2.Environment:
    """Whatever a template is given is escaped."""
    return jinja2.Environment(
        loader=jinja2.PackageLoader("margind.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )

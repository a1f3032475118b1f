"""The manual names everything that the product has."""

import json
import re
import subprocess
import sys
from contextlib import chdir
from datetime import datetime
from typing import get_args

import pytest

import margind
import margind_schemas as m
from margind.member_reports.catalogue import REPORTS
from margind.service.routes_file import read_routes
from margind_core.risk.flags import FLAGS
from margind_core.rulebooks import Rulebook
from support.folders import EXAMPLE, ROOT, run


def unmentioned(page, names):
    text = (ROOT / "docs" / page).read_text()
    return [name for name in names if f"`{name}`" not in text]


def test_every_setting_is_documented():
    rules = Rulebook()
    for table in (rules, rules.lifecycle, rules.fixed_income, rules.clearing_fund, rules.fees, rules.oversight):
        assert unmentioned("settings.md", set(table.__struct_fields__)) == []
    assert unmentioned("calibration.md", rules.calibration.__struct_fields__) == []


def test_every_report_is_documented():
    assert set(REPORTS) <= set(
        re.findall(r"M[A-Z]\d\d|\b[A-Z]{2}\b", (ROOT / "docs/the-house.md").read_text().partition("| Left out")[0])
    )


@pytest.mark.parametrize(
    "page", ["other-formats.md", "calibration.md", "span.md", "the-house.md", "default.md", "history.md", "gateway.md"]
)
def test_the_commands_of_a_page_run_word_for_word(page, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    script = "\n".join(re.findall(r"(?s)```sh\n(.*?)```", (ROOT / "docs" / page).read_text()))
    prelude = f'margind() {{ "{sys.executable}" -m margind "$@"; }}\n'
    result = subprocess.run(["bash", "-ec", prelude + script], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "NORTH" in result.stdout or "Requirement" in result.stdout


@pytest.mark.parametrize("page", ["README.md", "docs/portfolio-margin.md", "docs/other-formats.md"])
def test_the_python_of_a_page_runs(page):
    (source,) = re.findall(r"(?s)```python\n(.*?)```", (ROOT / page).read_text())
    with chdir(ROOT):
        exec(source, names := {})
    assert "margind" in names


def test_the_readme_opens_with_a_command_that_runs_on_the_examples_own_span_file():
    command = re.search(r"```sh\nmargind (.*)", (ROOT / "README.md").read_text())[1]
    assert "After the trades" in run(*command.split(), cwd=ROOT).stdout
    sample, fresh = (
        margind.margin(ROOT / "examples/book.csv", **on)
        for on in ({"span": ROOT / "examples/book.spn"}, {"day": EXAMPLE})
    )
    assert (sample.requirement, sample.commodities) == (fresh.requirement, fresh.commodities)


def test_every_event_and_flag_is_documented():
    kinds = [kind.__struct_config__.tag for kind in get_args(m.InputEvent | m.OutputEvent)]
    assert unmentioned("events.md", [*kinds, *FLAGS]) == []


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
                assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], (
                    page.name,
                    anchor,
                )


def test_the_architecture_names_code_that_exists():
    """A function is in a file that the same row or step names."""
    roots = [ROOT / "core/margind_core", ROOT / "streams/margind_streams", ROOT]
    for passage in re.split(r"\n(?=\||\d\. |\n)", (ROOT / "docs/architecture.md").read_text()):
        paths = [
            [root / name for root in roots if (root / name).exists()]
            for name in re.findall(r"`([\w/]+(?:\.py|/))`", passage)
        ]
        assert all(paths), passage
        source = "".join(path.read_text() for found in paths for path in found if path.is_file())
        in_last_column = re.findall(r"`(\w+)`", passage.split("|")[-2]) if passage.count("|") == 4 and source else []
        assert [
            name for name in in_last_column + re.findall(r"`(\w+)` in `\w+/", passage) if f"def {name}(" not in source
        ] == []


def test_the_architecture_lists_every_folder_of_the_core():
    folders = [f"{path.parent.name}/" for path in (ROOT / "core/margind_core").glob("*/__init__.py")]
    assert unmentioned("architecture.md", folders) == []


def test_the_console_lists_every_operators_action():
    listed = re.search(r"(?s)const ACTIONS = (\[.*?\]);", (ROOT / "margind/console/static/words.js").read_text())[1]
    assert set(json.loads(listed)) == {kind.__struct_config__.tag for kind in get_args(m.OperatorEvent)}


@pytest.mark.parametrize("page", ["changes.md", "upgrading.md"])
def test_the_events_of_a_page_are_accepted(page, day):
    (day / "control.jsonl").write_text(
        "".join(re.findall(r"(?s)```json\n(.*?)```", (ROOT / "docs" / page).read_text()))
    )
    kinds = [event.type for event in margind.replay(day, until=datetime.fromisoformat("2022-06-29T09:00"))]
    assert (kinds.count("rules_amended"), kinds.count("rejection")) == (1, 0)


def test_the_default_in_the_manual_runs_to_its_end(day):
    (day / "control.jsonl").write_text(re.search(r"(?s)```json\n(.*?)```", (ROOT / "docs/default.md").read_text())[1])
    events = list(margind.replay(day))
    assert [event.event_id for event in events if event.type == "default_loss"] == ["step-5"]
    assert [event.reason for event in events if event.type == "rejection" and "suspended at" not in event.reason] == []


def test_the_routes_in_the_manual_and_in_the_examples_are_accepted(tmp_path):
    (tmp_path / "routes.toml").write_text(
        re.search(r"(?s)```toml\n(.*?)```", (ROOT / "docs/notifications.md").read_text())[1]
    )
    for path in (tmp_path / "routes.toml", ROOT / "examples/routes.toml"):
        assert read_routes(path).destinations("NORTH", "calls")

"""The manual names everything that the product has."""

import re
from typing import get_args

import margind_schemas as m
from margind_core.risk.market import FLAGS
from margind_core.rulebooks import Rulebook
from support.folders import ROOT


def unmentioned(page, names):
    text = (ROOT / "docs" / page).read_text()
    return [name for name in names if f"`{name}`" not in text]


def test_every_setting_is_documented():
    assert unmentioned("settings.md", Rulebook.__struct_fields__) == []


def test_every_event_and_flag_is_documented():
    kinds = [
        kind.__struct_config__.tag for kind in get_args(m.InputEvent | m.OutputEvent) if kind is not m.MarginUpdate
    ]
    assert unmentioned("events.md", [*kinds, *FLAGS]) == []


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
                assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], (
                    page.name,
                    anchor,
                )

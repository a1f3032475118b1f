"""ISO 20022 and FIX."""

import xml.etree.ElementTree as ET
from decimal import Decimal
from itertools import pairwise

import pytest
from msgspec.structs import replace

import margind
import margind_schemas as m
from margind_streams.gateway.translation import Translator
from support.folders import EXAMPLE, run
from support.sandbox import of
from support.standards import fix_pairs, require_valid_fix, require_valid_xml

ODD_NAMES = ['<a>&amp;"]]>', "é\x01|=\n%", "N" * 128, "N" * 127 + "M"]


def texts(document, path):
    return [node.text for node in document.iterfind(".//" + "/".join(f"{{*}}{name}" for name in path.split("/")))]


def translated(events):
    translator = Translator("HOUSE")
    return [message for event in events for message in translator.messages_of(event)]


@pytest.fixture(scope="module")
def example():
    return list(margind.replay(EXAMPLE))


def test_a_call_is_one_file_with_its_amount_and_its_due_time(example, tmp_path):
    (call,) = of(m.MarginCall, example)
    assert run("export", "colr003", EXAMPLE, "--out", tmp_path, "--sender", "CCP").returncode == 0
    (document,) = map(ET.parse, tmp_path.iterdir())
    assert [texts(document, path) for path in ("TxId", "PtyA/PrtryId/Id", "PtyB/PrtryId/Id", "DueToPtyA")] == [
        [call.id],
        ["CCP"],
        ["NORTH"],
        [str(call.amount)],
    ]
    assert "due=2022-06-27T11:30:00-04:00" in texts(document, "AddtlInf")[0]


def test_a_reports_rows_add_up_to_the_statement_over_its_pages(example):
    statement = next(event for event in of(m.MarginStatement, example) if event.shortfall)
    own = [one for one in of(m.AccountStatement, example) if (one.member, one.ts) == (statement.member, statement.ts)]
    empty = [replace(own[0], id=f"{own[0].id}{n}", account=str(n), requirement=Decimal(0)) for n in range(600)]
    for accounts, count in ((own, 1), (own + empty, 2), ([replace(one, account_type=None) for one in own], 1)):
        pages = [ET.fromstring(one.body) for one in translated([*accounts, statement]) if one.format == "secl005"]
        assert [texts(page, "LastPgInd") for page in pages] == [["false"]] * (count - 1) + [["true"]]
        rows = [Decimal(text) for page in pages for text in texts(page, "MrgnClctn/TtlMrgnAmt/Amt")]
        assert (sum(rows), len(rows)) == (statement.requirement, 1 + sum(bool(one.account_type) for one in accounts))
        assert texts(pages[0], "DfcitAmt") == [str(statement.shortfall)]


def test_fix_has_each_statement_and_call_in_order(example):
    lines = run("export", "fix", EXAMPLE, "--member", "NORTH").stdout.encode().splitlines()
    reports = [dict(fix_pairs(line)) for line in lines]
    wanted = [event for event in of(m.MarginStatement | m.MarginCall, example) if event.member == "NORTH"]
    assert [(report[34], report[1642]) for report in reports] == [(str(n), one.id) for n, one in enumerate(wanted, 1)]
    assert (reports[1][1644], reports[1][1645], reports[1][60]) == (
        "13",
        str(wanted[1].amount),
        "20220627-14:30:00.000",
    )


def odd_messages(example):
    (call,), statement = of(m.MarginCall, example), of(m.MarginStatement, example)[0]
    events = [replace(call, kind="clearing_fund", cycle="close", id="call/" + "x" * 400)]
    return translated(events + [replace(event, member=name) for name in ODD_NAMES for event in (call, statement)])


def test_odd_names_stay_text_and_stay_apart(example):
    messages = odd_messages(example)[2:]
    in_xml = [texts(ET.fromstring(one.body), "PtyB/PrtryId/Id")[0] for one in messages if one.format == "colr003"]
    assert (in_xml[:2], len(set(in_xml))) == ([ODD_NAMES[0], "é%01|=%0A%25"], 4)
    assert [dict(fix_pairs(one.body))[56] for one in messages if one.format == "fix"][2] == "%C3%A9%01%7C=%0A%25"


def test_every_message_is_valid(shared, example, demo_day):
    messages = translated(margind.replay(demo_day)) + odd_messages(example)
    assert {message.format for message in messages} == {"colr003", "secl005", "fix"}
    for message in messages:
        (require_valid_fix if message.format == "fix" else require_valid_xml)(shared, message.body)


def test_a_fix_statements_parts_add_up_when_an_account_is_raised_to_zero(example):
    statement = replace(of(m.MarginStatement, example)[0], variation_margin=Decimal(-(10**8)))
    (pairs,) = (fix_pairs(one.body) for one in translated([statement]) if one.format == "fix")
    amounts = {kind: Decimal(amount) for (tag, amount), (_, kind) in pairwise(pairs) if tag == 1645}
    assert sum(amounts[kind] for kind in ("11", "17", "23", "1")) == amounts["22"] == statement.requirement

"""FIX logs, by FIX's own rules."""

import json
import random
import xml.etree.ElementTree as ET
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

import margind
import margind_schemas as m
from margind.converters.fix import messages, reports
from margind.converters.fix.fills import FixOptions
from margind.converters.fix.reading import read_trades
from margind.converters.tally import Tally
from support.folders import run


def fix(body, version="FIX.4.4", separator="\x01"):
    head = f"8={version}|9={len(body)}|{body}".replace("|", "\x01")
    return f"{head}10={sum(head.encode()) % 256:03}\x01".replace("\x01", separator)


SIDES = "552=2|54=1|453=2|448=DESK|452=1|448=NORTH|452=4|1=CLIENTS|77=C|354=6|355=a|54=2|54=2|453=2|448=NA|452=4|448=007|452=38|"


def test_both_sides_of_fix_44_and_50_reports_replay(day):
    report = f"35=AE|571=R1|55=SXFU22|32=3|31=1176.5|60=20220627-14:25:00.250|{SIDES}"
    lines = [
        "20220627-14:25:01 : " + fix(report), fix(report.replace("571=R1", "1003=R2"), "FIXT.1.1", "|"), fix("35=0|"),
        fix(report).replace("32=3", "32=9"), fix(report)[:60], fix(report + "43=Y|"),
    ]  # fmt: skip
    (day.parent / "drop.log").write_text("\r\n".join(lines))
    said = run("import", "trades", day.parent / "drop.log", "--into", day).stdout
    assert all(
        words in said
        for words in (
            "Read 4 trades",
            "Skipped 1: it repeats",
            "not a trade capture report",
            "checksum is wrong",
            "cut short",
        )
    )
    buy, sell, *_ = map(json.loads, (day / "trades-drop.log.jsonl").read_text().splitlines())
    assert (buy["member"], buy["account"], buy["effect"], buy["ts"]) == (
        "NORTH",
        "CLIENTS",
        "close",
        "2022-06-27T10:25:00.250000-04:00",
    )
    assert (sell["member"], sell["account"], sell["side"], sell["quantity"]) == ("NA", "007", "sell", 3)
    events = list(margind.replay(day))
    assert not any(isinstance(event, m.Rejection) for event in events)
    statement = next(event for event in events if isinstance(event, m.AccountStatement) and event.member == "NA")
    assert float(statement.commodities[0].scanning_risk) == pytest.approx((14 + 6) * 200 * 1175.5 * 0.06)


def test_a_real_engines_reports_which_have_no_sides(shared, tmp_path):
    path = shared / "data/fix/jspurefix_demo_AE_lines.txt"
    assert "give --member, --account, --side" in run("import", "trades", path, "--into", tmp_path).stdout
    assert (
        "Read 7 trades"
        in run("import", "trades", path, "--into", tmp_path, "--member", "A", "--account", "F", "--side", "buy").stdout
    )


AT = "60=20220627-14:00:00|"
NORTH = "448=NORTH|452=4|1=FIRM|"


def capture(ids, terms="55=SXFU22|32=2|31=1190|", sides=f"552=1|54=1|453=1|{NORTH}"):
    return f"35=AE|{ids}|{AT}{terms}{sides}"


def fill(ids, terms="55=SXFU22|32=2|31=1190|54=1|"):
    return f"35=8|{ids}|{AT}453=1|{NORTH}{terms}"


def imported(day, *bodies, options=(), name="drop.log"):
    """What it printed, and each event as its type, its id and the values asked for."""
    (day.parent / name).write_text("\n".join(map(fix, bodies)))
    said, path = (
        run("import", "trades", day.parent / name, "--into", day, *options).stdout,
        day / f"trades-{name}.jsonl",
    )
    return said, [json.loads(line) for line in path.read_text().split()] if path.exists() else []


def held(day):
    """By NORTH's firm account at 10:30, beyond what the example has. Nothing may be rejected."""
    assert [event.reason for event in margind.replay(day) if event.type == "rejection"] == []
    positions = margind.engine_at(day, "10:30").view.member("NORTH").positions("FIRM")
    found = Counter({one.product.name: one.long - one.short for one in positions})
    found.subtract({"SXFU22": 42, "SXFZ22": -10})
    return {name: count for name, count in found.items() if count}


@pytest.mark.parametrize(
    ("second", "bought"),
    [
        (capture("571=R2|1003=T1|17=E1|570=Y"), 2),
        (capture("571=R2|1003=T1"), 2),
        (capture("571=R2|17=E1"), 2),
        (fill("17=E1|150=F"), 2),
        (capture("571=R2|570=Y"), 2),
        (capture("571=R2|1003=T2|17=E1"), 4),
        (capture("571=R2|1003=T2|570=Y"), 4),
        (capture("571=R2"), 4),
        (capture("571=R1|1003=T1|17=E1|75=20220628"), 2),
        (capture("571=R1|1003=T1|17=E1|75=20220628").replace("14:00:00", "12:30:00"), 4),
        (capture("571=R2|572=R1|487=1"), 0),
        (capture("571=R2|19=E1|150=H"), 0),
        (capture("571=R2|1003=T2|1126=T1|856=6"), 0),
        (capture("571=R2|1003=T1|487=4", sides=f"552=1|54=2|453=1|{NORTH}"), 0),
        (capture("1003=T1|487=1", "", ""), 0),
        (capture("571=R1|939=2"), 0),
        (fill("17=E2|19=E1|150=H"), 0),
        (fill("17=E2|19=E1|20=1|150=2"), 0),
        (fill("17=E2|150=4|39=4"), 2),
        (fill("17=E2|150=0"), 2),
        ("35=AR|571=R1|939=1|751=1|", 0),
        *((capture(f"571=R2|1003=T2|{status}"), 2) for status in ("939=1", "939=4", "856=1", "856=3", "150=8")),
        (capture("571=R2|1003=T1|487=1|939=5"), 2),
    ],
)
def test_a_second_message_on_a_trade(day, second, bought):
    imported(day, capture("571=R1|1003=T1|17=E1"), second, second)
    assert held(day).get("SXFU22", 0) == bought


def test_a_change_may_come_before_its_trade_or_in_a_later_log_and_ids_stay(day):
    _, events = imported(day, capture("571=C1|1126=T1|487=1"), capture("571=R1|1003=T1"), capture("1003=T2|17=E2"))
    assert ([event["id"] for event in events], held(day)) == (["R1/buy", "T2/buy", "C1/buy"], {"SXFU22": 2})
    assert "it repeats" in imported(day, capture("571=R9|17=E2"), name="again.log")[0]
    assert held(day) == {"SXFU22": 2}
    imported(day, fill("17=E3|19=E2|150=H"), name="later.log")
    assert held(day) == {}


def test_a_correction_finds_its_trade_through_an_earlier_correction_and_takes_effect_when_it_was_sent(day):
    moved = f"552=1|54=1|453=1|{NORTH}".replace("FIRM", "CLIENTS")
    first, second = capture("571=R2|572=R1|487=2", sides=moved), capture("571=R3|572=R2|487=2|52=20220627-15:00:00")
    _, events = imported(day, capture("571=R1"), first, second, first)
    assert [(event["ts"][11:16], event["account"], event.get("trade_id")) for event in events] == [
        ("10:00", "FIRM", None), ("10:00", "CLIENTS", "R1/buy"), ("11:00", "FIRM", "R1/buy"),
    ]  # fmt: skip
    assert held(day) == {}


def test_one_id_with_other_terms_is_named_and_not_booked(day):
    said, _ = imported(day, capture("571=R1|1003=T1"), capture("571=R2|1003=T1", "55=SXFU22|32=9|31=1190|"))
    assert ("is not marked as a correction (first at drop.log:2)" in said, held(day)) == (True, {"SXFU22": 2})


@pytest.mark.parametrize(
    "other", ["453=1|448=OTHER|452=17|", "453=1|448=OTHER|452=18|1=THEIRS|", "37=p|", "453=1|448=OTHER|452=1|1=X|"]
)
@pytest.mark.parametrize("options", [(), ("--member", "NORTH", "--account", "FIRM")])
def test_a_counterpartys_side_is_not_ours(day, other, options):
    imported(day, capture("571=R1", sides=f"552=2|54=2|{other}54=1|453=2|448=OTHER|452=17|{NORTH}"), options=options)
    assert held(day) == {"SXFU22": 2}


def test_two_members_sides_share_a_match(day):
    sides = f"552=2|54=1|453=1|{NORTH}54=2|453=1|448=NA|452=4|1=007|"
    _, events = imported(
        day, capture("571=R1|1003=T1", sides=sides), capture("571=R2|880=M2"), capture("571=R3|1003=T3")
    )
    assert [event.get("match") for event in events] == ["T1", "T1", "M2", None]


@pytest.mark.parametrize(
    ("tags", "name"),
    [
        ("55=[N/A]|48=SXFZ22|22=8", "SXFZ22"),
        ("55=Index future|48=123|454=2|455=X|455=sxfz22", "SXFZ22"),
        ("55=SXF|167=FUT|200=202212", "SXFZ22"),
        ("55=SXF|541=20221216", "SXFZ22"),
        ("55=SXO|167=OPT|200=202209|201=0|202=1150.00", "SXO220916P1150"),
        ("55=SXFU22|167=OPT|200=202209|205=16|201=0|202=1150", "SXO220916P1150"),
        ("55=TSX60|461=OPEICS|200=20220916|202=1150", "SXO220916P1150"),
        ("55=SXO|167=OPT|200=202209|201=1|202=1150", "SXO-202209-C1150"),
        ("55=SXF|167=FUT|200=202303", "SXFH23"),
        ("55=SXFU22|167=FUT|200=202212", None),
        ("55=SXFU22|167=OPT", None),
        ("55=SXO220916P1150|201=1|202=1150|200=202209", None),
    ],
)
def test_an_instrument_is_found_by_its_tags_or_is_no_other(day, tags, name):
    said, events = imported(day, capture("571=R1", f"{tags}|32=2|31=24|"))
    assert [event["instrument"] for event in events] == [name] * bool(name)
    assert ("Skipped 1" in said, "does not list" in said) == (name is None, name in ("SXO-202209-C1150", "SXFH23"))


@pytest.mark.parametrize(
    ("tags", "settles"),
    [("55=TBILL|64=20220705", "2022-07-05"), ("55=TBILL|63=2", "2022-06-28"), ("55=SXFU22|64=20220628", None)],
)
def test_only_a_bond_has_a_settlement_date(day, tags, settles):
    said, (event,) = imported(
        day, capture("571=R1", f"{tags}|32=001000.00|31=99.1|"), capture("571=R2", f"{tags}|423=9|32=1|31=2.5|")
    )
    assert (event.get("settlement_date"), event["quantity"], "its price is a yield" in said) == (settles, 1000, True)


LEGS = "55=SPREAD|32=3|31=-1.5|555=2|600=SXF|609=FUT|610=202209|624=1|623=1|637=1190|600=SXFZ22|624=2|687=6|637=1188.5|"


def test_a_strategys_legs_are_booked_once_and_cancelled_together(day):
    imported(day, capture("571=R1|1003=T1|442=3", LEGS))
    assert held(day) == {"SXFU22": 3, "SXFZ22": -6}
    imported(day, capture("571=R2|1003=T1|487=1", LEGS), name="cancel.log")
    assert held(day) == {}
    apart = (
        fill(f"17=E{n}|37=O|150=F|442=2", f"55={name}|32=3|31=1190|54={n}|")
        for n, name in ((1, "SXFU22"), (2, "SXFZ22"))
    )
    imported(day, fill("17=E0|37=O|150=F|442=3", f"{LEGS}54=1|"), *apart, name="apart.log")
    assert held(day) == {"SXFU22": 3, "SXFZ22": -3}


@pytest.mark.parametrize(("how", "sign"), [(None, 0), ("as-defined", -1), ("as-traded", 1)])
def test_the_sale_of_a_strategy_needs_to_be_told_whose_sides_its_legs_have(day, how, sign):
    said, _ = imported(
        day, capture("571=R1", LEGS, f"552=1|54=2|453=1|{NORTH}"), options=("--leg-sides", how) if how else ()
    )
    assert (held(day).get("SXFU22", 0), "give --leg-sides" in said) == (3 * sign, how is None)


def test_a_log_with_no_line_ends_in_a_windows_encoding(day):
    bodies = (
        capture(f"571=R{n}|58=Société", "55=SXFU22|32=1|31=1190|").replace("|", "\x01").encode("cp1252")
        for n in range(16_000)
    )
    heads = (b"8=FIX.4.4\x019=%d\x01%s" % (len(body), body) for body in bodies)
    (day.parent / "store").write_bytes(b"".join(b"%s10=%03d\x01" % (head, sum(head) % 256) for head in heads))
    assert (day.parent / "store").stat().st_size > 2 << 20
    assert run("import", "trades", day.parent / "store", "--into", day).stdout.startswith("Read 16,000 trades")


@given(st.integers(0, 10**6))
def test_what_stands_is_each_trade_that_was_not_cancelled_once(tmp_path_factory, seed):
    rng, bodies, standing = random.Random(seed), [], Counter()
    for n in range(30):
        terms, side = f"55=SXFU22|32={n + 1}|31=1190|", f"552=1|54={n % 2 + 1}|453=1|{NORTH}"
        own = [capture(f"571=R{n}|1003=T{n}|17=E{n}", terms, side)]
        own += rng.sample(
            [capture(f"571=Q{n}|{ids}", terms, side) for ids in (f"1003=T{n}|570=Y", f"17=E{n}|570=Y")] + own,
            rng.randint(0, 3),
        )
        references = rng.sample((f"572=R{n}", f"1126=T{n}", f"19=E{n}", f"1003=T{n}"), rng.choice((0, 0, 1, 2)))
        cancels = [capture(f"571=C{n}-{k}|{tag}|487=1", terms, side) for k, tag in enumerate(references)]
        bodies += (*cancels, *own) if rng.random() < 0.3 else (*own, *cancels)
        standing[f"R{n}/{('buy', 'sell')[n % 2]}"] += not cancels
    (path := tmp_path_factory.mktemp("fix") / "log").write_text("\n".join(map(fix, bodies)))
    found = Counter()
    for event, _ in read_trades([path], FixOptions(), Tally()):
        found[getattr(event, "trade_id", event.id)] += 1 if isinstance(event, m.Trade) else -1
    assert dict(found) == dict(standing)


def test_the_tags_are_those_of_the_dictionary(shared):
    roots = (ET.parse(shared / "data/fix" / name).getroot() for name in ("FIXT11.xml", "FIX50SP2.xml"))
    fields = {field.get("number"): field for root in roots for field in root.find("fields")}
    words = {tag: {value.get("enum"): value.get("description") for value in field} for tag, field in fields.items()}
    lengths = {tag for tag, field in fields.items() if field.get("type") == "LENGTH" and int(tag) < 2000}
    assert lengths - {"9", "383"} == messages.DATA_LENGTHS
    assert {role for role, name in words["452"].items() if name.startswith("CONTRA_")} - {"42"} == reports.CONTRA_ROLES
    for tag, (name, *values) in reports.PURPOSES.items():
        assert (fields[tag].get("name"), set(" ".join(values).split()) - words[tag].keys()) == (name, set())
    for leg, whole in reports.LEG_TAGS.items():
        assert fields[leg].get("name") == "Leg" + fields[whole].get("name")


@pytest.mark.parametrize(
    ("bodies", "bought"),
    [
        ([capture("571=R1|939=4")], 0),
        ([capture("571=R1|939=4"), "35=AR|571=R1|939=0|"], 2),
        ([capture("571=R1|939=4"), "35=AR|571=R1|939=0|", "35=AR|571=R1|939=1|"], 0),
        ([capture("571=R1|1003=T1|939=4"), capture("571=R2|1003=T1|487=2|939=0")], 2),
        ([capture("571=R1|1003=T1|939=4"), capture("571=R2|1003=T1"), capture("571=R3|1003=T1|487=2")], 2),
        ([capture("571=R1"), capture("571=R2|572=R1|487=1|939=5"), "35=AR|571=R2|487=1|939=0|"], 0),
        ([fill("49=MX|17=1|150=F"), fill("49=BACKUP|17=1|150=F")], 2),
        ([fill("49=MX|17=1|150=F"), (other := fill("49=B|17=1|150=F", "55=SXFU22|32=3|31=1191|54=1|"))], 5),
        ([fill("49=MX|17=1|150=F"), other, fill("49=MX|17=2|19=1|150=H")], 3),
    ],
)
def test_pending_reports_and_the_ids_of_two_venues(day, bodies, bought):
    imported(day, *bodies)
    assert held(day).get("SXFU22", 0) == bought


def test_what_an_import_cannot_settle_is_warned_of(day):
    imported(day, capture("571=R1"), name="first.log")
    far, allocated = capture("571=R2", "55=SXFU22|32=2|31=119000|"), capture("571=R3") + "78=1|79=CLIENTS|80=2|"
    said, events = imported(day, "35=AR|571=R1|939=1|", far, allocated)
    assert len(events) == 2
    for words in ("'R1/buy' is rejected here", "SXFU22 is 119,000 at drop.log:2", "allocations (78, 79) are not read"):
        assert words in said

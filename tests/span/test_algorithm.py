"""Each step of the standard algorithm. Published figures are from ICE Clear US, SPAN Margin System (2015), sections 2.2 to 2.6."""

import csv
import json
import random
from decimal import Decimal

import marginism
import pytest

import margind
from margind import UnusableInput
from support.folders import run
from support.span_files import (
    array,
    commodity,
    credit,
    family,
    future,
    minimum,
    option,
    rate,
    rows,
    series,
    spread,
    straight,
    tag,
    tiers,
)

MONTHS = (202603, 202606, 202609, 202612)


@pytest.fixture
def ice(shared):
    return json.loads((shared / "data/span/ice-examples.json").read_text())


def strip(number=1, code="A", scan_range=300):
    return family("fut", number, code, *(future(month, scan_range) for month in MONTHS))


def test_the_nse_books(nifty, tmp_path):
    _, *cases = csv.reader(nifty.with_name("nsccl.20261109.i1.NIFTY.cases.csv").read_text().splitlines())
    for name, legs, scan, spreads, option_value, span in cases:
        lines = [f"NIFTY,{leg.replace('F:', ':').replace(':', ',')}" for leg in legs.split()]
        (tmp_path / "book.csv").write_text("\n".join(["instrument,right,expiry,strike,quantity", *lines]))
        found = json.loads(run("margin", tmp_path / "book.csv", "--span", nifty, "--json").stdout)
        (row,) = found["commodities"]
        figures = (
            row["scanning_risk"],
            row["spread_charge"],
            -Decimal(found["variation_margin"]),
            found["requirement"],
        )
        assert list(map(Decimal, figures)) == [round(Decimal(one), 2) for one in (scan, spreads, option_value, span)], (
            name
        )
    assert len(cases) == 4


def test_ices_scanning_risk(made, ice):
    (own, put, call), held = ice["scan"]["arrays"].values(), ice["scan"]["positions"]
    options = series(202606, option("P", 23.25, put), option("C", 24.25, call), on=(1, 7))
    made.write(
        [family("fut", 1, "SB", future(202606, losses=own, number=7)), family("oof", 2, "SB", options)],
        commodity("SB", [1, 2]),
    )
    book = (("SB", held[0], 202606), ("SB", held[1], 202606, "put", 23.25), ("SB", held[2], 202606, "call", 24.25))
    (row,) = made.margin(*book).commodities
    assert (row.scanning_risk, row.active_scenario) == (ice["scan"]["scan_risk"], ice["scan"]["active"])


def test_ices_credit_between_commodities(made, ice):
    case = ice["inter_commodity"]
    legs = list(zip(("TF", "RF"), case["contracts"], case["deltas"], strict=True))
    families = [
        family(
            "oop",
            n,
            code,
            series(202606, option("C", 1, [loss / held for loss in case["summary_arrays"][code]], delta)),
        )
        for n, (code, held, delta) in enumerate(legs, 1)
    ]
    offset = tag("interSpreads", credit(1, case["credit_rate"], ("TF", 0, 1), ("RF", 0, -1)))
    made.write(families, commodity("TF", [1]), commodity("RF", [2]), offset)
    result = made.margin(*((code, held, 202606, "call", 1) for code, held, _ in legs))
    assert [round(row.offset_credit) for row in result.commodities] == case["credit"][::-1]
    assert round(result.initial_margin) == case["total"]


def test_ices_tiers_delivery_charge_and_minimum(made, ice):
    """The figures are ICE's, and the positions are chosen to form its numbers of spreads."""
    rates, delivery, som = ice["tiers"]["rates"], ice["delivery"], ice["som"]
    within = [spread(1, rates[0], ("A", 1, 1), ("A", 1, -1)), spread(2, rates[1], ("A", 2, 1), ("A", 2, -1))]
    across = spread(3, rates[2], ("A", 1, 1), ("A", 2, -1))
    made.write([strip()], commodity("A", [1], tiers("intraTiers", MONTHS[:2], MONTHS[2:]), across, *within))
    book = (("A", held, month) for held, month in zip((5, -3, 3, -7), MONTHS, strict=True))
    assert made.figures("spread_charge", *book) == [ice["tiers"]["charge"]]

    spot = tag("spotRate", r=1, pe=202603, sprd=delivery["spread_rate"], outr=delivery["delivery_rate"])
    made.write([strip()], commodity("A", [1], spread(1, 0, ("A", 202603, 1), ("A", 202606, -1)), spot))
    assert made.figures("delivery_charge", ("A", 5, 202603), ("A", -3, 202606)) == [sum(delivery["charges"])]

    made.write([family("oop", 1, "A", series(202606, option("C", 1)))], commodity("A", [1], minimum(som["rate"])))
    assert made.margin(("A", -som["shorts"], 202606, "C", 1)).initial_margin == som["minimum"]


def test_a_gain_in_one_scan_tier_sets_off_no_loss_in_another(made):
    made.write([strip()], commodity("A", [1], tiers("scanTiers", MONTHS[:2], MONTHS[2:])))
    assert made.figures("scanning_risk", ("A", 3, 202603), ("A", -1, 202606), ("A", -2, 202609)) == [1200]


def test_a_month_takes_in_its_days_and_a_first_day_its_month(made):
    by_day = family("fut", 1, "A", future(20260320), future(20260619))
    spot = tag("spotRate", r=1, pe=202603, sprd=7, outr=130)
    made.write([by_day], commodity("A", [1], spread(1, 200, ("A", 202603, 1), ("A", 202606, -1)), spot))
    assert made.figures("spread_charge", ("A", 2, 202603), ("A", -1, 202606)) == [200 + 7 + 130]
    made.write(
        [strip()],
        commodity("A", [1], tiers("intraTiers", (20260301, 20260630)), spread(1, 200, ("A", 1, 1), ("A", 1, -1))),
    )
    assert made.figures("spread_charge", ("A", 2, 202603), ("A", -1, 202606)) == [200]


def test_a_butterfly_uses_up_its_deltas_before_a_later_spread(made):
    fly, pair = [("A", 202603, 1), ("A", 202606, -2), ("A", 202609, 1)], [("A", 202603, 1), ("A", 202606, -1)]
    made.write([strip()], commodity("A", [1], spread(10, 100, *pair), spread(9, 7, *fly)))
    assert made.figures("spread_charge", ("A", -5, 202603), ("A", 5, 202606), ("A", -2, 202609)) == [2 * 7 + 100]


@pytest.mark.parametrize(("in_link", "in_series"), [(0.1, 1), (1, 0.1), (0.1, 0.1)])
def test_an_option_on_a_future_enters_spreads_in_that_futures_month_at_its_scale(made, in_link, in_series):
    futures = family("fut", 1, "A", future(202606, number=7), future(202609))
    minis = family("oof", 2, "M", series("202605W2", option("C", 1, delta=0.5), on=(1, 7), sc=in_series))
    made.write(
        [futures, minis], commodity("A", {1: 1, 2: in_link}, spread(1, 100, ("A", 202606, 1), ("A", 202609, -1)))
    )
    assert made.figures("spread_charge", ("M", 10, "2026-05-W2", "C", 1), ("A", -1, 202609)) == [50]


@pytest.mark.parametrize(("method", "expected"), [("GROSS", 30 + 20 + 500), ("MAX", 30 + 500)])
def test_both_short_option_minimums(made, method, expected):
    chains = (series(month, option("C", 1), option("P", 1), option("P", 2)) for month in MONTHS[:2])
    by_month = tiers("somTiers", (202603, 202603, rate(10)), (202606, 202612, rate(100)))
    made.write([family("oop", 1, "A", *chains)], commodity("A", [1], by_month, somMeth=method))
    book = (("A", -3, 202603, "C", 1), ("A", -2, 202603, "P", 1), ("A", -5, 202606, "P", 1), ("A", 9, 202606, "P", 2))
    assert made.figures("short_option_minimum", *book) == [expected]


@pytest.mark.parametrize(
    ("method", "moves_by", "unit_risk"),
    [
        (None, 200, 400),
        ("NORMAL", 100, 200),
        ("SCANRANGE_CAP", 200, 300),
        ("SCANRANGE_CAP", 100, 200),
        ("SCANRANGE", 100, 300),
    ],
)
def test_the_three_price_risk_methods(made, method, moves_by, unit_risk):
    calls = family("oop", 3, "A", series(202606, option("C", 1, straight(moves_by), 0.5)))
    offset = tag("interSpreads", credit(1, 0.5, ("A", 0, 1), ("B", 0, -1)))
    made.write([strip(), strip(2, "B"), calls], commodity("A", [1, 3], wfprMeth=method), commodity("B", [2]), offset)
    assert made.figures("offset_credit", ("A", 4, 202606, "C", 1), ("B", -9, 202606)) == [unit_risk, 300]


@pytest.mark.parametrize("scale", [1, 100])
def test_a_credit_with_three_legs_leaves_less_for_the_next(made, scale):
    crush, pair = (
        credit(1, 0.8 * scale, ("A", 0, 2), ("B", 0, -1), ("C", 0, -3)),
        credit(2, 0.5 * scale, ("B", 0, 1), ("A", 0, -1)),
    )
    own = (commodity(code, [n]) for n, code in enumerate("ABC", 1))
    made.write([strip(), strip(2, "B", 60), strip(3, "C", 30)], *own, tag("interSpreads", pair, crush))
    book = (("A", -5, 202606), ("B", 9, 202606), ("C", 6, 202609))
    assert made.figures("offset_credit", *book) == [300 * (4 * 0.8 + 0.5), 60 * (2 * 0.8 + 0.5), 30 * 6 * 0.8]
    assert made.figures("offset_credit", *book[:2]) == [300 * 5 * 0.5, 60 * 5 * 0.5]
    assert len(made.margin(*book).warnings) == (scale == 100)


def test_a_credit_on_a_tier_takes_that_tiers_deltas_and_risk(made):
    steep = family("fut", 1, "A", future(202603, 900), future(202609, 300))
    own = commodity("A", [1], tiers("interTiers", MONTHS[:2], MONTHS[2:]))
    made.write(
        [steep, strip(2, "B")], own, commodity("B", [2]), tag("interSpreads", credit(1, 0.5, ("A", 2, 1), ("B", 1, -1)))
    )
    assert made.figures("offset_credit", ("A", 4, 202603), ("A", 2, 202609), ("B", -9, 202606)) == [300, 300]


@pytest.mark.parametrize(("cap", "style", "requirement"), [(0, "EQTY", 0), (1, "EQTY", 300), (0, "FUT", 330)])
def test_long_options_value_is_set_against_other_commodities_unless_it_is_capped(made, cap, style, requirement):
    calls = family("oop", 2, "B", series(202606, option("C", 1, straight(30), 1, 8)), cvf=50, valueMeth=style)
    made.write([strip(), calls], commodity("A", [1]), commodity("B", [2], capAnov=cap))
    assert made.margin(("A", 1, 202603), ("B", 1, 202606, "C", 1)).requirement == requirement


def test_currencies_are_converted_at_the_files_rate_or_not_at_all(made):
    parts = ([strip(), strip(2, "B")], commodity("A", [1]), commodity("B", [2], currency="EUR"))
    book = (("A", 1, 202603), ("B", 1, 202603))
    made.write(*parts)
    assert made.margin(book[1]).currency == "EUR"
    with pytest.raises(UnusableInput, match=r"no rate .* from USD to EUR"):
        made.margin(*book)
    made.write(*parts, tag("curConv", fromCur="EUR", toCur="USD", factor=1.25))
    assert [made.margin(*book, currency=name).requirement for name in ("usd", "EUR")] == [675, 540]


def test_a_rate_set_has_its_own_arrays_or_is_a_multiple_of_another(made):
    futures = family("fut", 1, "A", future(202603, 300, array(straight(600), 1, r=2)))
    made.write([futures], commodity("A", [1], tag("adjRate", r=3, baseR=2, val=1.1)))
    assert [made.margin(("A", 1, 202603), rate_set=number).requirement for number in (None, 2, 3)] == [300, 600, 660]
    with pytest.raises(UnusableInput, match="no rate set 4; it has 1, 2, 3"):
        made.margin(("A", 1, 202603), rate_set=4)


@pytest.mark.parametrize(
    ("asked", "named"),
    [
        (spread(1, 0.1, ("A", 202603, 1), ("A", 202606, -1), method="P"), "<chargeMeth>"),
        (spread(1, 5, ("A", 7, 1), ("A", 8, -1)), "<intraTiers>"),
        (tag("dSpread", rate(5), tag("rpLeg", cc="A", rpNum=1, rs="A", i=1), spread=1, chargeMeth="F"), "<rpLeg>"),
        (tag("scanTiers", tag("tier", tn=1, tne=2)), "<scanTiers>"),
        (tag("liqRate", r=1, specificRate=1, genericRate=1), "<liqRate>"),
        (tag("dSpread", spread(1, 5, ("A", 202603, 1), ("A", 202606, -1)), spread=1, chargeMeth="F"), "<dSpread>"),
        ("<somMeth>OTHER</somMeth>", "<somMeth>"),
    ],
)
def test_a_charge_that_cannot_be_worked_out_stops_only_those_who_hold_its_commodity(made, asked, named):
    made.write([strip(), strip(2, "B")], commodity("A", [1], asked), commodity("B", [2]))
    with pytest.raises(UnusableInput, match=f"{named}.* for A, so the margin could come out too low"):
        made.margin(("A", 1, 202603))
    for code, words in (("A", "may be too low"), ("B", "no part of this margin")):
        (warning,) = made.margin((code, 1, 202603), ignore_unsupported=code == "A").warnings
        assert (words in warning, named in warning) == (True, True)


@pytest.mark.parametrize(
    ("section", "asked", "named"),
    [
        (
            "interSpreads",
            tag("sSpread", rate(0.9), tag("sLeg", cc="A", isTarget=1), tag("sLeg", cc="B", isTarget=0), spread=1),
            "scanning-based",
        ),
        ("interSpreads", spread(1, 50, ("A", 0, 1), ("B", 0, -1)), "flat credits"),
        ("superSpreads", credit(1, 0.5, ("A", 0, 1), ("B", 0, -1)), "super spreads"),
    ],
)
def test_a_credit_that_cannot_be_worked_out_is_withheld_and_named(made, section, asked, named):
    blank = tag("interSpreads", tag("dSpread", tag("tLeg", cc="", tn="", rs="", i=""), spread="", chargeMeth=""))
    made.write([strip(), strip(2, "B")], commodity("A", [1]), commodity("B", [2]), blank, tag(section, asked))
    result = made.margin(("A", 1, 202603), ("B", -1, 202603))
    (warning,) = result.warnings
    assert (result.requirement, "may be too high" in warning, named in warning) == (600, True, True)


def test_marginism_agrees_on_a_thousand_random_books(made):
    """It floors each commodity at zero, which is a cap on option value; and it has no tiers, scales or credits."""
    rng, families, commodities, contracts = random.Random(20), [], [], []
    for n, code in enumerate(("AAA", "BBB", "CCC", "DDD")):
        days = [20260326, 20260430, 20260528, 20260625]

        def losses():
            return [round(rng.uniform(-90, 90), 2) for _ in range(16)]

        chains = [(day, [(right, strike) for right in "CP" for strike in (90, 100, 112.5)]) for day in days]
        listed = (
            series(
                day,
                *(option(*one, losses(), round(rng.uniform(-1, 1), 4), round(rng.uniform(0, 30), 2)) for one in chain),
            )
            for day, chain in chains
        )
        families += [
            family("fut", 2 * n + 1, code, *(future(day, losses=losses()) for day in days)),
            family("oop", 2 * n + 2, code, *listed),
        ]
        pairs = [(near, far) for near in days for far in days if near < far]
        spreads = (
            spread(priority, rng.randint(1, 60), (code, near, rng.choice((1, 1, 2))), (code, far, -1))
            for priority, (near, far) in zip(rng.sample(range(1, 30), 6), pairs, strict=True)
        )
        commodities.append(commodity(code, [2 * n + 1, 2 * n + 2], minimum(40 * n), *spreads, capAnov=1))
        contracts += [(code, day, *one) for day, chain in chains for one in [("FUT", 0), ("FUT", 0), *chain]]
    file, theirs = (
        margind.read_span(made.write(families, *commodities)),
        marginism.SpanCalculator.from_file(str(made.path)),
    )
    charged = minimums = 0
    for _ in range(1000):
        book = [
            (one, rng.choice((-1, 1)) * rng.randint(1, 500))
            for one in dict.fromkeys(rng.sample(contracts, rng.randint(1, 14)))
        ]
        ours = margind.margin(
            rows(*((code, held, day, right, strike) for (code, day, right, strike), held in book)), span=file
        )
        other = theirs.calculate(
            [marginism.Position(code, right, held, str(day), strike) for (code, day, right, strike), held in book]
        )
        assert float(ours.requirement) == pytest.approx(other.span_margin, abs=0.011 * len(ours.commodities)), book
        for row in ours.commodities:
            own = other.by_commodity[row.commodity]
            expected = (own.scan_risk, own.calendar_spread_charge, own.short_option_minimum)
            assert tuple(map(float, (row.scanning_risk, row.spread_charge, row.short_option_minimum))) == pytest.approx(
                expected, abs=0.0051
            ), book
            charged, minimums = (
                charged + bool(row.spread_charge),
                minimums + (0 < row.short_option_minimum == row.initial_margin),
            )
    assert (charged > 500, minimums > 100) == (True, True)

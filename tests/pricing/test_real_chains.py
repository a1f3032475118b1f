"""Every quote of two real option chains gets a volatility that reprices it, or a flag."""

import csv
from datetime import date, datetime

import numpy as np
import pytest

import margind_schemas as m
from margind_core.risk.arrays import MARK
from support.sandbox import Sandbox


def spx(shared):
    rows = list(csv.reader((shared / "data/options/cboe_spx_2020-03-20_quotedata.dat").read_text().splitlines()))[3:]
    quotes = [
        (datetime.strptime(row[0], "%m/%d/%Y").date(), float(row[11]), right, (float(row[at]) + float(row[at + 1])) / 2)  # noqa: DTZ007
        for row in rows
        for right, at in (("call", 4), ("put", 15))
    ]
    return date(2020, 3, 20), "index", 2304.92, quotes


def goog(shared):
    rows = list(csv.reader((shared / "data/options/lean_goog_chain_20151224.csv").read_text().splitlines()))[2:]
    quotes = [
        (date.fromisoformat(row[0]), float(row[1]), "call" if row[2] == "C" else "put", float(row[6] or 0))
        for row in rows
    ]
    return date(2015, 12, 24), "equity", 748.40, quotes


@pytest.mark.parametrize("chain", [spx, goog])
def test_every_quote_gets_a_volatility_or_a_flag(shared, chain):
    day, kind, spot, quotes = chain(shared)
    sandbox = Sandbox(day)
    sandbox.list(
        "U",
        kind,
        spot,
        {"margin_interval": 0.15, "vol_scan": 0.1, "rate": 0.005, "dividend_yield": 0.01 * (kind == "index")},
    )
    listings = [
        m.Instrument(
            ts=sandbox.opened,
            instrument=f"O{n}",
            kind="option",
            underlying="U",
            expiry=expiry,
            strike=strike,
            right=right,
            price=price,
        )
        for n, (expiry, strike, right, price) in enumerate(quotes)
    ]
    assert sandbox.send(*listings) == []
    market = sandbox.engine.state.market
    market.refresh()
    flagged, prices = market.quotes["bad_price"][2:], np.array([quote[3] for quote in quotes])
    print(f"{len(quotes)} quotes, {flagged.sum()} flagged")
    assert np.isfinite(market.arrays).all()
    assert (market.quotes["volatility"][2:] >= 0.00001).all()
    assert market.arrays[2:, MARK][~flagged] == pytest.approx(prices[~flagged], abs=1e-6)
    assert 0 < flagged.mean() < 0.2

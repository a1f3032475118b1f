"""Odd but valid events of every type: `python tests/odd_events.py [RUNS [FIRST_SEED]]`. It stops by itself.

Each run sends a few hundred, at the edges of every limit, to a house that has one of everything. Its engines are restored from
their snapshots after each close. A run fails on any error or incident, or if that house says
anything else than one that was never restored.
"""

import random
import sys
import traceback
from collections import Counter
from datetime import UTC, date, timedelta
from decimal import Decimal
from typing import get_args

import msgspec
from msgspec import inspect

import margind_schemas as m
from margind_core.engine.loop import Engine
from margind_core.house_step.local import LocalHouse
from margind_core.journal.frame import Frame
from margind_core.journal.intake import Intake, Source
from margind_core.journal.records import STREAMS
from margind_core.rulebooks import EDITIONS
from margind_core.toronto import micros
from support.cluster import in_order_by_member
from support.every_event import MONDAY, every_event
from support.sandbox import at

KINDS = [kind for kind in get_args(m.InputEvent) if kind is not m.Clock]
COMMON = (
    [m.Instrument] * 4
    + [m.Trade] * 6
    + [m.Tick] * 3
    + [m.Positions, m.Deposit, m.Repo, m.Parameters, m.SettlementPrice] * 2
)
PRICES = [1e-300, 1e-6, 0.01, 1, 50, 71, 98, 100, 109, 1000, 950_000, 1e8]
FRACTIONS = [0, 1e-300, 1e-6, 0.02, 0.25, 0.5, 1]
COUNTS = [0, 1, 1, 2, 3, 10, 20, 1000, 10**6, 10**8]
AMOUNTS = ["0", "0.01", "1", "1000", "2000000", "250000000", "400000000000", "1000000000000"]
SETTINGS = [
    {"close": "23:59:59"}, {"close": "13:15"}, {"morning_cycle": "00:00"}, {"call_minutes": 10_080}, {"id_memory_days": 1},
    {"liquidation_days": 366}, {"look_ahead_days": 366}, {"expired_series_days": 1}, {"price_limit_ratio": 0},
    {"price_band_intervals": 0}, {"lifecycle": {"assume_settled": True}}, {"lifecycle": {"settlement_days": 30}},
    {"fixed_income": {"var_least_days": 20}}, {"banking_holidays": [{"month": 12, "day": 2}]}, {"hold_option_ticks": True},
    {"extra_closed_days": ["2021-12-03", "2021-12-17"]}, {"extra_business_days": ["2021-12-04"]}, {"class_limits": {"cash": 0}},
    {"scenarios": [{"price": -10}]}, {"fees": {"futures": 10**12}}, {"clearing_fund": {"least_days": 1, "average_days": 1}},
]  # fmt: skip


class Teller:
    """It draws names from what the house has said and been told, so that many events are accepted."""

    def __init__(self, seed):
        self.rng, self.now, self.count = random.Random(seed), at("08:00", MONDAY), 0
        self.opening = [event for event in every_event() if event.ts == every_event()[0].ts]
        self.listed = {event.instrument: event for event in self.opening if isinstance(event, m.Instrument)}
        self.members, self.said, self.sent = ["A", "B", "B", "C"], [("B", "")], [("B", m.Trade, "none")]

    def tell(self):
        rng, self.count = self.rng, self.count + 1
        later = self.now.astimezone(UTC) + timedelta(
            minutes=rng.choice([0] * 8 + [1, 15, 15, 60, 240] + [2000] * (rng.random() < 0.2))
        )
        self.now = later.astimezone(self.now.tzinfo)
        kind = rng.choice(COMMON if rng.random() < 0.45 else KINDS)
        fields = {"member": rng.choice(self.members), "ts": self.now}
        fields["ts"] -= timedelta(days=rng.choice([0] * 30 + [1, 9]))
        for field in inspect.type_info(kind).fields:
            wanted = field.required or rng.random() < (0.15 if kind is m.Instrument else 0.4)
            if wanted and field.name not in ("ts", "schema_version", "member"):
                fields[field.name] = self.value(kind, field.name, field.type, fields)
        fields |= self.likely(kind, fields)
        return kind(**{name: value for name, value in fields.items() if name in kind.__struct_fields__})

    def likely(self, kind, fields):
        rng = self.rng
        if kind is m.Instrument:
            terms = {"instrument": f"N{self.count}", "price": rng.choice(PRICES)}
            if fields["kind"] == "option":
                terms |= {
                    "underlying": self.instrument(),
                    "strike": rng.choice(PRICES),
                    "right": rng.choice(["call", "put"]),
                }
            if fields["kind"] == "rate":
                terms |= {
                    "curve": rng.choice(["zero", "zero", "ois", "corra"]),
                    "term_days": rng.choice([1, 30, 36_600]),
                    "price": rng.choice([50, 98, 110]),
                }
            if fields["kind"] == "future" and rng.random() < 0.5:
                terms |= {"underlying": self.instrument()}
            return terms | ({"expiry": self.day()} if fields["kind"] in ("option", "future", "bond") else {})
        if kind is m.Positions:
            return {
                "instruments": (self.instrument("future", "option"),),
                "long": (rng.choice(COUNTS),),
                "short": (rng.choice(COUNTS),),
            }
        if kind is m.ZeroCurve:
            return {
                "term_days": (1, 36_600),
                "rates": (rng.choice([-0.1, 0.3]), rng.choice([-0.1, 0.02])),
                "date": self.now.date() - timedelta(rng.randrange(60)),
            }
        if kind is m.Repo or (kind is m.Trade and "settlement_date" in fields):
            return {"instrument": self.instrument("bond"), "quantity": rng.choice([1000, 10**6, 10**9, 10**12])}
        if kind in (m.Tick, m.SettlementPrice, m.Trade) and rng.random() < 0.7:
            return {"price": (self.listed[fields["instrument"]].price or 1) * rng.choice([0.21, 0.9, 1, 1.1, 4.9])}
        if kind is m.CorporateAction:
            new, old = rng.choice([(2, 1), (3, 2), (1, 4), (1000, 1), (1, 100), (999, 1000)])
            return {"instrument": self.instrument("equity"), "new_shares": new, "old_shares": old}
        if kind in (m.Tender, m.FifoDeclaration, m.Deliverable) and rng.random() < 0.7:
            own = {"member": "B", "account": "MM" if kind is m.Tender else "FIRM", "quantity": rng.choice([1, 2, 10])}
            return own | {"instrument": "CGB", "opened": date(1970, 1, 1)}
        if kind is m.TwoSidedTrade:
            parties = {"buyer": rng.choice(self.members), "seller": rng.choice(self.members)}
            return parties | {"instrument": self.instrument("future", "option", "bond")}
        if kind is m.ClearBreak:
            return {
                "break_id": rng.choice([id_ for who, id_ in self.said if id_.startswith("break/")][-5:] or ["none"])
            }
        if kind is m.MiniOffset and rng.random() < 0.7:
            return {"member": "B", "account": "FIRM", "instrument": "SXF", "mini": "SXM", "quantity": 1}
        if kind is m.Member and rng.random() < 0.3:
            return {"member": f"M/{self.count} é"}
        return {}

    def instrument(self, *kinds):
        names = [name for name, terms in self.listed.items() if not kinds or terms.kind in kinds]
        return self.rng.choice(names[-8:] if self.rng.random() < 0.4 else names)

    def day(self):
        return self.rng.choice(
            [self.now.date() + timedelta(self.rng.choice([-1, 0, 0, 1, 1, 2, 4, 30, 364]))] * 9
            + [date(1970, 1, 1), date(2149, 12, 31)]
        )

    def value(self, kind, name, info, fields):
        rng = self.rng
        info = (
            next(one for one in info.types if not isinstance(one, inspect.NoneType))
            if isinstance(info, inspect.UnionType)
            else info
        )
        match info:
            case inspect.LiteralType():
                return rng.choice(info.values)
            case inspect.BoolType():
                return rng.random() < 0.5
            case inspect.DateType():
                return self.now.date() - timedelta(rng.random() < 0.3) if kind is m.SettlementPrice else self.day()
            case inspect.DateTimeType():
                return self.now + timedelta(hours=rng.choice([-1, 0, 1, 30, 160]))
            case inspect.IntType():
                return rng.choice([1, 2] if name == "revision" else COUNTS)
            case inspect.DecimalType():
                return Decimal(rng.choice(["0", "0.02", "0.25"] if name in ("coupon", "haircut") else AMOUNTS))
            case inspect.FloatType():
                is_large = name in (
                    "price",
                    "strike",
                    "multiplier",
                    "delta_scale",
                    "charge",
                    "spread_charge",
                    "ratio_a",
                    "ratio_b",
                )
                return float(
                    rng.choice(
                        PRICES
                        if is_large
                        else [*FRACTIONS, 5, 100]
                        if name in ("effective_ratio", "conversion_factor")
                        else FRACTIONS
                    )
                )
            case inspect.DictType():
                return dict(rng.choice(SETTINGS)) if name == "settings" else {}
            case inspect.VarTupleType():
                return (self.instrument("equity"),) if name == "affiliates" else ()
        return self.text(kind, name, fields["member"])

    def text(self, kind, name, member):
        rng = self.rng
        if name == "id":
            return f"e{rng.randrange(self.count) if rng.random() < 0.03 else self.count}"
        if name in ("trade_id", "notice_id"):
            own = [
                id_
                for who, sent, id_ in self.sent[-200:]
                if who == member and sent is (m.Trade if name == "trade_id" else m.ExerciseNotice)
            ]
            return rng.choice(own[-3:] or ["none"])
        if name in ("obligation_id", "delivery_id"):
            return rng.choice(
                [id_ for who, id_ in self.said[-100:] if who == member and ("delivery" in id_) == ("delivery" in name)]
                or ["none"]
            )
        if name.endswith("asset"):
            return rng.choice(["CAD", self.instrument("equity", "bond")])
        if name == "instrument" and "account" in kind.__struct_fields__:
            return self.instrument(
                "future", "option", *["bond"] * (kind in (m.Trade, m.Repo, m.Transfer, m.TransferAcceptance))
            )
        choices = {
            "account": ["FIRM", "CLIENT", "MM"], "member": self.members, "rulebook": list(EDITIONS), "bond": [self.instrument("bond")],
            "legs": ["2021-12:1 2030-12:-9999", "1970-01:-1 9999-12:0.001"], "issuer": ["canada", "ontario", "us", "cmb", "acme"],
            "currency": ["CAD", "USD"], "commodity": ["SXF", "TD", "CGB", "BAX"],
            "coupon_steps": ["2022-01-01:0.25"], "by": ["x"], "reason": ["x"], "match": ["1", "2"],
        }  # fmt: skip
        return rng.choice(next((names for key, names in choices.items() if key in name), None) or [self.instrument()])

    def hear(self, event, outputs):
        """Say whether the event was accepted."""
        self.said += [
            (one.member, one.id)
            for one in outputs
            if one.type in ("margin_call", "settlement_instruction", "delivery_instruction", "reconciliation_break")
        ]
        if any(isinstance(one, m.Rejection) and one.input == m.encode(event).decode() for one in outputs):
            return False
        self.sent.append((getattr(event, "member", ""), type(event), getattr(event, "id", "")))
        self.listed |= {event.instrument: event} if isinstance(event, m.Instrument) else {}
        self.members += [event.member] if isinstance(event, m.Member) and event.member not in self.members else []
        return True


def run(seed, length=300):
    """It gives how many events of each type were accepted."""
    teller, intake, accepted = Teller(seed), Intake(), Counter()
    house = msgspec.structs.replace(
        teller.opening[0], rulebook=teller.rng.choice(list(EDITIONS)), settings=teller.rng.choice(SETTINGS)
    )
    holds = [lambda name: name < "B", lambda name: name >= "B"]
    whole, split = LocalHouse([Engine(house)]), LocalHouse([Engine(house, own) for own in holds])
    errors, outputs, others = [], whole.apply(teller.opening[1:]), split.apply(teller.opening[1:])
    whole.engines[0].on_error(errors.append)
    for number in range(length):
        event = teller.tell() if number < length - 1 else m.Clock(ts=teller.now + timedelta(days=9))
        stream = next(stream for stream in STREAMS if type(event) in stream.types)
        frame = intake.read(Source(stream, 0, "odd:"), [m.encode(event)], [number])
        intake.passed_us = max(frame.last_key()[0] - (not isinstance(event, m.Clock)), micros(teller.now) - 1)
        fresh = whole.apply(frame)
        if errors:
            raise errors[0]
        assert not any(isinstance(one, m.Incident) for one in fresh), fresh
        accepted[type(event).__name__] += teller.hear(event, fresh)
        outputs += fresh
        others += split.apply(Frame.from_bytes(frame.to_bytes()))
        if any(isinstance(one, m.MarginStatement) and one.cycle == "close" for one in fresh):
            split.engines = [
                Engine.restore(engine.snapshot(), own) for engine, own in zip(split.engines, holds, strict=True)
            ]
    assert in_order_by_member(others) == in_order_by_member(outputs), (
        "a split and restored house has said something else"
    )
    return accepted


def main(runs=1000, first_seed=1):
    accepted, failures = Counter(), Counter()
    for seed in range(first_seed, first_seed + runs):
        try:
            accepted.update(run(seed))
        except Exception as error:
            cause = error.__cause__ or error
            place = " < ".join(
                f"{frame.name}:{frame.lineno}" for frame in reversed(traceback.extract_tb(cause.__traceback__)[-3:])
            )
            failures[place] += 1
            if failures[place] == 1:
                print(f"seed {seed}: {cause!r:.300} in {place}", flush=True)
    never = sorted({kind.__name__ for kind in KINDS if kind is not m.House} - (+accepted).keys())  # only one is
    print(f"{runs:,} runs, {failures.total():,} failed; {accepted.total():,} events accepted")
    print(f"Never accepted: {', '.join(never) or 'none'}")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

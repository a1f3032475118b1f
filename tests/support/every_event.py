"""One week, over a month's end, in which member B sends every kind of event and meets every step of the day."""

from datetime import date
from decimal import Decimal
from functools import cache

import margind_schemas as m
from support.sandbox import Sandbox, at

MONDAY, TUESDAY, WEDNESDAY = date(2021, 11, 29), date(2021, 11, 30), date(2021, 12, 1)
NEXT_WEEK = date(2021, 12, 8)


class _Recording(Sandbox):
    def __init__(self):
        self.sent = []
        super().__init__(
            MONDAY, clearing_fund={"least_days": 1}, fees={"futures": 1}, lifecycle={"one_sided_book": False}
        )

    def send(self, *events):
        self.sent += events
        return super().send(*events)

    def of_b(self, kind, clock, **fields):
        return self.event(kind, clock, member="B", **fields)

    def for_all(self, kind, clock, **fields):
        return self.send(kind(ts=at(clock, self.day), id=f"e{next(self.ids)}", **fields))


@cache
def every_event():
    week = _Recording()
    for part in (_open, _monday, _tuesday, _the_rest):
        part(week)
    return [week.engine.view.house, *week.sent]


def _open(week):
    week.member("B", capital=Decimal(1000)), week.member("C")
    week.future("SXM", 1000, 50, 0.06, commodity="SXF", asset_class="index")
    week.future("ENDS", 500, 10, 0.05, TUESDAY)
    week.future("OLD", 100, 10, 0.05), week.future("NEW", 50, 10, 0.05)
    week.future("CGB", 125, 1000, 0.02, date(2021, 12, 20), asset_class="bond")
    week.list("TD", "equity", 100, {"margin_interval": 0.1, "vol_scan": 0.05})
    week.list("GOC", "bond", 100, {"haircut": Decimal("0.02")}, expiry=date(2031, 6, 1), coupon=Decimal("0.02"))
    week.list("OIS", "rate", 98, curve="ois", term_days=30)
    week.option("CALL", "TD", "call", 90, 11.0)
    week.option("LAST", "TD", "call", 95, 5.2, TUESDAY), week.option("FAR", "TD", "call", 150, 0.01, TUESDAY)
    week.define(m.Spread, commodity="SXF", legs="2030-09:1 2030-12:-1", charge=500)
    week.define(m.Offset, commodity_a="SXF", commodity_b="TD", ratio_a=1, ratio_b=1, relief=0.1, direction="opposite")
    week.define(m.ScanTier, commodity="TD", periods="2021-11")
    week.define(m.DeliveryCharge, commodity="CGB", period="2021-12", in_spreads=10, outright=25)
    week.define(m.Deliverable, instrument="CGB", bond="GOC", conversion_factor=0.7135)
    week.define(m.ZeroCurve, date=date(2021, 11, 26), term_days=(365,), rates=(0.02,))
    for name in ("SXF", "ENDS", "OLD", "CGB", "CALL", "LAST", "FAR"):
        week.carry(name, long=20, member="B"), week.carry(name, short=10, account="MM", member="B")
        week.carry(name, short=15), week.carry(name, long=5, member="C")
    week.carry("SXM", short=8, member="B"), week.carry("SXM", long=8, member="C")
    week.hold(20_000_000, member="B"), week.hold(100_000), week.hold(50_000, member="C")


def _monday(week):
    firm = {"account": "FIRM"}
    week.deposit("08:00", 100, member="B")
    week.withdraw("09:01", 50, member="B")
    swap = {"deposit_asset": "TD", "deposit_quantity": Decimal(10), "withdraw_asset": "CAD"}
    week.of_b(m.Substitution, "09:02", withdraw_quantity=Decimal(5), **swap)
    week.of_b(m.SpecificDeposit, "09:03", account="MM", instrument="CALL", quantity=3)
    week.of_b(m.SpecificWithdrawal, "09:04", account="MM", instrument="CALL", quantity=1)
    for number, bought in enumerate((4, -2, 3)):
        week.trade("09:40", "SXF", bought, 1001, "CLIENT", member="B", id=f"t{number}")
    both = {"buyer": "B", "buyer_account": "MM", "seller": "A", "seller_account": "MM"}
    week.for_all(m.TwoSidedTrade, "09:40", instrument="ENDS", quantity=1, price=500, **both)
    week.trade("09:41", "GOC", -1_000_000, 100, member="B")
    terms = {"side": "reverse", "quantity": 1_000_000, "price": 100, "rate": 0.03, "end_date": NEXT_WEEK}
    week.of_b(m.Repo, "09:42", instrument="GOC", **terms, **firm)
    week.of_b(m.TradeCancel, "09:43", trade_id="t2")
    week.of_b(m.TradeCorrection, "09:44", trade_id="t1", account="MM")
    week.of_b(m.OpenCloseChange, "09:45", account="CLIENT", instrument="SXF", quantity=1, effect="open")
    week.of_b(m.Transfer, "09:46", instrument="SXF", long=1, to_account="CLIENT", **firm)
    week.of_b(m.MiniOffset, "09:47", instrument="SXF", mini="SXM", quantity=1, **firm)
    week.of_b(m.ExerciseNotice, "09:48", id="n", instrument="CALL", quantity=2, **firm)
    week.of_b(m.ExerciseCancel, "09:49", notice_id="n")
    week.of_b(m.FifoDeclaration, "09:50", instrument="CGB", quantity=2, opened=date(2021, 10, 1), **firm)
    week.send(m.Postponement(ts=at("09:51", MONDAY)))
    week.of_b(m.CashAdjustment, "09:52", amount=Decimal(7), **firm)
    week.for_all(m.ContractAdjustment, "09:53", instrument="OLD", new_instrument="NEW", ratio=2)
    week.tick("10:00", "SXF", 990)
    week.for_all(m.PriceOverride, "10:01", instrument="NEW", price=49)
    week.of_b(m.DeclareNonConforming, "10:02"), week.of_b(m.Reinstate, "10:03")
    (call,) = week.of_b(m.AdvanceCall, "11:00", amount=Decimal(30_000_000))[-1:]
    week.of_b(m.Waiver, "11:01", obligation_id=call.id)
    week.send(m.Receipt(ts=at("11:02", MONDAY), member="B", obligation_id=call.id))
    week.send(m.Outage(ts=at("11:03", MONDAY), until=at("11:04", MONDAY)))
    week.event(m.Transfer, "14:00", member="C", instrument="SXF", long=2, to_member="B", **firm)
    week.of_b(m.TransferAcceptance, "14:01", instrument="SXF", long=2, from_member="C", **firm)
    week.of_b(m.Tender, "14:02", account="MM", instrument="CGB", quantity=1, bond="GOC")
    signed = {"by": "operations", "reason": "a slip at the opening"}
    week.of_b(m.PositionCorrection, "14:02", account="CLIENT", instrument="NEW", long=3, short=2, **signed)
    week.of_b(m.HoldingCorrection, "14:02", asset="GOC", quantity=Decimal(5000), **signed)
    week.of_b(m.AccountCorrection, "14:02", account="CLIENT", account_type="firm", **signed)
    week.for_all(m.InstrumentCorrection, "14:02", instrument="NEW", multiplier=20, **signed)
    week.for_all(m.AmendRules, "14:02", effective=WEDNESDAY, settings={"call_minutes": 45})
    week.for_all(m.AmendRules, "14:02", effective=TUESDAY, settings={"lifecycle": {"one_sided_book": True}})
    week.for_all(m.UnscheduledCycle, "14:03")
    week.for_all(m.SettlementPrice, "18:00", date=MONDAY, instrument="SXF", price=989)


def _tuesday(week):
    week.day = TUESDAY
    week.pay("07:00", 1000), week.event(m.Payment, "07:01", member="B", amount=Decimal(1000))
    week.for_all(m.ClearBreak, "09:00", break_id=f"break//{MONDAY}/cash")
    week.of_b(m.DeliveryConfirmed, "14:30", asset="GOC", quantity=1000)
    week.of_b(m.ExerciseOverride, "15:00", account="FIRM", instrument="LAST", quantity=20)
    week.for_all(m.CorporateAction, "15:10", instrument="TD", new_shares=2)
    week.for_all(m.FinalPrice, "16:00", instrument="ENDS", price=501)


def _the_rest(week):
    week.day = WEDNESDAY
    week.of_b(m.Assignment, "09:51", account="MM", instrument="CALL", quantity=1)
    week.until("17:00", date(2021, 12, 14))
    failed = (event for event in reversed(week.all(m.DeliveryFailed)) if event.member == "B" and event.quantity < 0)
    week.of_b(m.BuyIn, "17:01", delivery_id=next(failed).delivery_id, price=101)
    week.define_now(m.Member, "17:02", member="TAKER")
    week.of_b(m.DeclareNonConforming, "17:02"), week.of_b(m.Suspend, "17:02")
    week.of_b(m.PortAccount, "17:03", account="MM", to_member="TAKER")
    week.of_b(m.CloseOut, "17:04", to_member="TAKER", prices={"SXF": 900})
    week.of_b(m.AllocateLoss, "17:05"), week.of_b(m.Resign, "17:06")
    week.until("18:00")

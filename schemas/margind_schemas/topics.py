"""Which event travels on which topic. A topic's full name is the prefix, `margind` by default, a dot, and its name here."""

from typing import Final, get_args

import margind_schemas as events

INPUT_TOPICS: Final[dict[str, tuple[type[events.Input], ...]]] = {
    "control": get_args(events.ControlEvent),
    "ticks": (events.Tick,),
    "trades": get_args(events.TradeEvent),
    "collateral": get_args(events.CollateralEvent),
}
OUTPUT_TOPICS: Final[dict[str, tuple[type[events.Output], ...]]] = {
    "statements": get_args(events.StatementEvent),
    "calls": get_args(events.CallEvent),
    "fines": get_args(events.FineEvent),
    "settlements": (events.SettlementInstruction,),
    "positions": get_args(events.PositionEvent),
    "deliveries": get_args(events.DeliveryEvent),
    "billing": get_args(events.MonthEvent),
    "risk": get_args(events.RiskEvent),
    "rejections": (events.Rejection,),
    "alerts": get_args(events.AlertEvent),
    "notices": get_args(events.NoticeEvent),
    "warnings": (events.MarginWarning,),
    "updates": (events.MarginUpdate,),
}
TOPIC_OF: Final[dict[type, str]] = {
    kind: topic for topic, kinds in (INPUT_TOPICS | OUTPUT_TOPICS).items() for kind in kinds
}

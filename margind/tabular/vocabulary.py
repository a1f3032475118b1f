"""The headings and words that vendors and brokers use. Every reader takes them from here. An earlier heading beats a later one."""

from typing import Final


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


def _spellings(**meanings: str) -> dict[str, str]:
    return {spelling: meaning for meaning, text in meanings.items() for spelling in (meaning, *text.split())}


TIMES: Final = _words(
    "ts timestamp datetime time ts_event event_time trade_time transact_time quote_time quote_datetime exchange_time "
    "local_time local_timestamp sip_timestamp participant_timestamp window_start open_time start_time bar_time ts_recv "
    "unix unix_time unix_timestamp epoch time_m times heure horodatage"
)
BAR_ENDS: Final = _words("close_time end_time bar_end window_end period_end")
ZONES: Final = _words("time_zone tz")
DATES: Final = _words(
    "date trade_date trading_date trading_day business_date session_date observation_date quote_date price_date "
    "valuation_date exchange_date as_of_date as_of ref_date data_date effective_date time_period dtyyyymmdd trad_dt day dates"
)
INSTRUMENTS: Final = _words(
    "instrument symbol ticker product_code pf_code product root contract code local_symbol trading_symbol raw_symbol "
    "tckr_symb sym sym_root ric security symbole underlying"
)
MONTHS: Final = _words("contract_month delivery_month expiry_month maturity_month expiry expiry_date expiration")
OFFICIAL_PRICES: Final = _words("settlement_price settle settle_price sttlm_pric")
SETTLEMENTS: Final = (*OFFICIAL_PRICES, *_words("settlement mark mark_price market_price"))
CLOSES: Final = _words("close close_price closing_price close_last px_last cls_pric dernier")
TRADED: Final = _words("price last trade_price last_price last_trade last_px px ltp prix")
PRICES: Final = ("price", *SETTLEMENTS, *TRADED, *CLOSES)
QUANTITIES: Final = _words("quantity qty size units")
NET_QUANTITIES: Final = _words("net_quantity net_qty net_position net_pos net position pos")

HEADINGS: Final = {
    "ts": (*TIMES, *DATES),
    "date": DATES,
    "instrument": INSTRUMENTS,
    "price": PRICES,
    "bid": _words("bid_price bid_px bid_px_00 best_bid px_bid"),
    "ask": _words("ask_price ask_px ask_px_00 best_ask px_ask offer offer_price"),
    "quantity": QUANTITIES,
    "long": _words("long_quantity long_qty long_position longs"),
    "short": _words("short_quantity short_qty short_position shorts"),
    "side": _words("buy_sell long_short b_s l_s trade_side direction action"),
    "effect": _words("open_close position_effect"),
    "expiry": _words("expiry_date expiration expiration_date exp_date xpry_dt expiry_dt maturity maturity_date"),
    "right": _words("put_call call_put option_type opt_type option_typ optn_tp option_right cp_flag c_p p_c"),
    "strike": _words("strike_price strike_px strike_pr strk_pric exercise_price"),
    "account": _words("account_id account_number account_no account_code account_name client_account_id acct"),
    "account_type": ("type",),
}

RIGHTS: Final = _spellings(call="c calls ce ca", put="p puts pe pa")
SIDES: Final = _spellings(buy="b bought bot long l", sell="s sold sld short sell_short")
WORDS: Final = {
    "right": RIGHTS,
    "side": SIDES,
    "effect": _spellings(open="o opening", close="c closing"),
    "style": _spellings(american="a amer", european="e euro"),
    "kind": _spellings(future="fut futures", option="opt options", equity="stock stk share shares", index="idx"),
}
ROW_TYPES: Final = _spellings(  # in a table of ticks, without spaces
    trade="t trades trd last lasttrade sale buy sell tick auction settle settlement settlementprice close mid",
    bid="bestbid",
    ask="bestask offer",
    quote="q quotes bbo nbbo",
    other="openinterest oi volume open high low vwap cancel cancelled canceled bust correction previousclose",
)
ORDER_ACTIONS: Final = frozenset(_words("a c m r f n add cancel modify clear delete"))  # the letters are Databento's
NO_VALUE: Final = frozenset({
    "-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "nan", "nd", "null", "none",
    "bank holiday",
})  # fmt: skip

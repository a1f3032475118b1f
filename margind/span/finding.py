"""The contract of a SPAN file that a row of positions means."""

from datetime import date

from margind.portfolio.basis import has_strike, nearest_names, no_expiry, no_strike, require_agreement, require_right
from margind.portfolio.expiries import Dates, expiring, nearest_expiries, parse_symbol
from margind.portfolio.rows import Row
from margind.span.model import RIGHT, ROW_WIDTH, STRIKE, Contract, Family, Series, SpanFile
from margind_core.reference.periods import text_of
from margind_core.refusal import Refusal


def find_contract(file: SpanFile, row: Row) -> Contract:
    """By its product's code and its terms, by an alias that the file gives it, or by a future's symbol."""
    code = row.instrument.upper()
    named = [alias.contract for alias in file.aliases.get(code, ())]
    is_described = code in file.by_code and (row.expiry is not None or not named)
    if len(named) == 1 and not is_described:
        (contract,) = named
        if contract.right or not row.is_option:
            fits = bool(expiring(row.expiry, [contract.series], _dates_of))
            require_agreement(row, contract.right, contract.strike, fits)
            return contract
    if code in file.by_code:
        return _described(row, file.by_code[code])
    if len(named) > 1:
        raise Refusal(
            "instrument", f"{row.instrument!r} is the alias of {len(named):,} contracts; give a code and terms"
        )
    symbol = parse_symbol(code, file.day or date(2020, 1, 1))
    if symbol is not None and symbol.root in file.by_code:
        contract = _described(row._replace(instrument=symbol.root, expiry=symbol.expiry), file.by_code[symbol.root])
        require_agreement(
            row, contract.right, contract.strike, bool(expiring(row.expiry, [contract.series], _dates_of))
        )
        return contract
    nearest = nearest_names(code, [*(families[0].code for families in file.by_code.values()), *file.aliases])
    raise Refusal("instrument", f"{row.instrument[:60]!r} is not a product of {file.name}{nearest}")


def _dates_of(series: Series) -> Dates:
    return Dates(series.period, series.days, not series.family.is_of_options)


def _described(row: Row, families: list[Family]) -> Contract:
    require_right(row)
    families = [one for one in families if one.exchange.upper() == row.exchange.upper()] or families
    listed = [series for family in families if family.is_of_options == row.is_option for series in family.series]
    if not listed and (faults := [family.fault for family in families if family.fault]):
        raise Refusal("instrument", f"{row.instrument} {faults[0]}")
    if not listed:
        raise Refusal(
            "right",
            f"{row.instrument} has no options" if row.is_option else f"is needed, as {row.instrument} has only options",
        )
    found = expiring(row.expiry, listed, _dates_of)
    if not found or (row.expiry is None and not any(series.has_arrays for series in found)):
        raise no_expiry(row, nearest_expiries(row.expiry, map(_dates_of, listed)))
    if len(periods := sorted({series.period for series in found})) > 1:
        raise Refusal(
            "expiry", f"{row.instrument} {row.expiry} could be {', '.join(map(text_of, periods[:5]))}; give the day"
        )
    if row.underlying_expiry is not None:
        underlyings = expiring(row.underlying_expiry, filter(None, (one.underlying for one in found)), _dates_of)
        found = [one for one in found if one.underlying is None or one.underlying in underlyings]
        if not found:
            raise Refusal("underlying_expiry", f"{row.instrument} {row.expiry} is not on {row.underlying_expiry}")
    contracts = _options(row, found) if row.is_option else [Contract(series, None, 0.0) for series in found]
    if len(contracts) > 1:
        if len(found_in := dict.fromkeys(_whereabouts(one.series) for one in contracts[:4])) == 1:
            raise Refusal("instrument", f"{contracts[0]} is in the file {len(contracts):,} times")
        places = " or ".join(found_in)
        raise Refusal(
            "instrument", f"could be {places}; add the column exchange or underlying_expiry, or give an alias"
        )
    return contracts[0]


def _options(row: Row, found: list[Series]) -> list[Contract]:
    sign = 1.0 if row.right == "call" else -1.0
    strikes = [
        (series, strike)
        for series in found
        for right, strike in dict.fromkeys(
            zip(series.rows[RIGHT::ROW_WIDTH], series.rows[STRIKE::ROW_WIDTH], strict=True)
        )
        if right == sign
    ]
    contracts = [
        Contract(series, row.right, strike) for series, strike in strikes if has_strike(strike, row.strike or 0.0)
    ]
    if not contracts:
        raise no_strike(row, (strike for _, strike in strikes))
    return contracts


def _whereabouts(series: Series) -> str:
    on = f" on {text_of(series.underlying.period)}" if series.underlying and series.family.kind == "oof" else ""
    return f"the <{series.family.kind}Pf> {series.family.number} of {series.family.exchange}{on}"

"""A call as colr.003.001.05, a margin call request, and a statement as secl.005.001.02, a margin report."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Final
from xml.etree.ElementTree import Element, indent, tostring

from margind_schemas import CASH, AccountStatement, MarginCall, MarginStatement
from margind_streams.gateway.names import printable, within

COLR_003: Final = "colr.003.001.05"
SECL_005: Final = "secl.005.001.02"
ACCOUNTS_A_PAGE: Final = 500

_FREQUENCIES: Final = {"close": "DAIL", "unscheduled": "ONDE"}


def _node(path: str, *content: Element | str | None, **attributes: str) -> Element:
    """Each name of the path holds the next, and the last holds the content."""
    name, _, rest = path.partition("/")
    node = Element(name, {} if rest else attributes)
    for part in [_node(rest, *content, **attributes)] if rest else content:
        if isinstance(part, str):
            node.text = part
        elif part is not None:
            node.append(part)
    return node


def _amount(path: str, amount: Decimal) -> Element:
    return _node(path, f"{abs(amount):.2f}", Ccy=CASH)


def _direction(amount: Decimal) -> Element:
    """Amounts have no sign. A debit is asked of the member."""
    return _node("CdtDbtInd", "CRDT" if amount < 0 else "DBIT")


def _name(path: str, name: str) -> Element:
    return _node(path, within(35, printable(name)))


def _party(path: str, name: str, sender: str) -> Element:
    return _node(f"{path}/PrtryId", _name("Id", name), _name("Issr", sender))


def _document(message: str, body: Element) -> bytes:
    document = _node("Document", body, xmlns=f"urn:iso:std:iso:20022:tech:xsd:{message}")
    indent(document)
    return bytes(tostring(document, encoding="UTF-8", xml_declaration=True)) + b"\n"


def margin_call_request(call: MarginCall, sender: str) -> bytes:
    """Party A is the house. The message has a place for the due date, but only its free text can hold the time."""
    words = f"kind={call.kind} cycle={call.cycle} due={call.due.isoformat()} id={call.id}"
    result = _node("MrgnCallRslt/MrgnCallAmt", _amount("DueToPtyA", call.amount), _node("AddtlInf", within(210, words)))
    is_for_the_fund = call.kind == "clearing_fund"
    account = _node(
        "CollAcctId",
        _name("Id", call.member),
        _node("Tp/Tp", "DFLT" if is_for_the_fund else "MGIN"),
    )
    body = _node(
        "MrgnCallReq",
        _node("TxId", within(35, call.id)),
        _node(
            "Oblgtn",
            _party("PtyA", sender, sender),
            _party("PtyB", call.member, sender),
            account,
            _node("XpsrTp", "CCPC"),
            _node("ValtnDt/DtTm", call.ts.isoformat()),
        ),
        _node("MrgnCallRslt", _amount("DfltFndAmt", call.amount) if is_for_the_fund else None, result),
        _amount("RqrmntDtlsDueToA/MrgnRqrmnt/VartnMrgnRqrmnt/DlvrMrgnAmt", call.amount),
        _node(
            "XpctdCollDueToA/XpctdCollDtls/VartnMrgn/Dlvry",
            _node("CollTp", "CASH"),
            _node("Dt", call.due.date().isoformat()),
        ),
    )
    return _document(COLR_003, body)


def _total(amount: Decimal) -> Element:
    return _node("TtlMrgnAmt", _amount("Amt", amount), _direction(amount))


def _other_margin(kind: Element, amount: Decimal) -> Element:
    return _node("OthrMrgn", _node("Tp", kind), _node("Amt/RptgAmt", f"{abs(amount):.2f}"), _direction(amount))


def _details(name: str, is_client: bool, requirement: Decimal, *parts: Element) -> Element:
    account = _node("MrgnAcct", _name("Id", name), _node("Tp", "CLIE" if is_client else "HOUS"))
    return _node("RptDtls", account, _node("MrgnClctn", _total(requirement), _node("MrgnTpAmt", *parts)))


def _of_account(account: AccountStatement) -> Element:
    return _details(
        account.account,
        account.account_type == "client",
        account.requirement,
        _node("InitlMrgn/RptgAmt", f"{account.initial_margin:.2f}"),
        _other_margin(_node("Cd", "VAMA"), account.variation_margin),
    )


def _of_the_member(statement: MarginStatement, listed: Decimal, sender: str) -> Element:
    """All of its requirement that is not in the accounts that are `listed`."""
    parts = {"DIFF": statement.difference_fund, "LOSS": statement.unsettled_loss, "UNPD": statement.unpaid_settlement}
    if unlisted := statement.requirement - listed - sum(parts.values()):
        parts["ACCT"] = unlisted
    others = (
        _other_margin(_node("Prtry", _node("Id", code), _name("Issr", sender)), amount)
        for code, amount in parts.items()
    )
    return _details(statement.member, False, statement.requirement - listed, *others)


def margin_report(statement: MarginStatement, accounts: Sequence[AccountStatement], sender: str) -> Iterator[bytes]:
    """Its pages. The message needs an account's type, so one whose statement does not give it is not listed by itself."""
    accounts = [account for account in accounts if account.account_type is not None]
    listed = sum((account.requirement for account in accounts), Decimal(0))
    excess = statement.collateral - statement.requirement
    starts = range(0, max(len(accounts), 1), ACCOUNTS_A_PAGE)
    for number, start in enumerate(starts, 1):
        body = _node(
            "MrgnRpt",
            _node(
                "RptParams",
                _node("RptId", within(35, statement.id)),
                _node("RptDtAndTm/DtTm", statement.ts.isoformat()),
                _node("RptCcy", CASH),
                _node("ClctnDtAndTm", statement.ts.isoformat()),
                _node("Frqcy", _FREQUENCIES.get(statement.cycle, "INDA")),
            ),
            _node(
                "Pgntn", _node("PgNb", str(number)), _node("LastPgInd", "true" if number == len(starts) else "false")
            ),
            _party("ClrMmb", statement.member, sender),
            _node(
                "RptSummry",
                _total(statement.requirement),
                _amount("MinRqrmntDpst", statement.requirement),
                _amount("MrgnRslt/DfcitAmt" if excess < 0 else "MrgnRslt/XcssAmt", excess),
            ),
            _of_the_member(statement, listed, sender) if number == 1 else None,
            *map(_of_account, accounts[start : start + ACCOUNTS_A_PAGE]),
        )
        yield _document(SECL_005, body)

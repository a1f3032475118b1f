"""Which messages an event becomes."""

from collections.abc import Iterator
from typing import Final, Literal, NamedTuple

from margind_schemas import AccountStatement, MarginCall, MarginStatement, Output
from margind_streams.gateway.fix import margin_requirement_report
from margind_streams.gateway.iso20022 import margin_call_request, margin_report

Format = Literal["colr003", "secl005", "fix"]
SOURCES: Final[dict[Format, tuple[str, ...]]] = {
    "colr003": ("margin_call",),
    "secl005": ("account_statement", "margin_statement"),
    "fix": ("margin_statement", "margin_call"),
}


class Translated(NamedTuple):
    """`page` counts from 1."""

    format: Format
    event: Output
    page: int
    body: bytes


class Translator:
    """A member's account statements come just before its own, and wait here for it."""

    def __init__(self, sender: str, formats: tuple[Format, ...] = tuple(SOURCES), fix_count: int = 0) -> None:
        self._sender, self._formats, self.fix_count = sender, formats, fix_count
        self._accounts: dict[str, list[AccountStatement]] = {}

    def forget_accounts(self, member: str) -> None:
        self._accounts.pop(member, None)

    def messages_of(self, event: Output) -> list[Translated]:
        """If it raises, nothing has changed."""
        if isinstance(event, AccountStatement) and "secl005" in self._formats:
            self._accounts.setdefault(event.member, []).append(event)
        if not isinstance(event, MarginCall | MarginStatement):
            return []
        messages = [
            Translated(form, event, page, body)
            for form in self._formats
            for page, body in enumerate(self._pages(form, event), 1)
        ]
        self.fix_count += "fix" in self._formats
        if isinstance(event, MarginStatement):
            self.forget_accounts(event.member)
        return messages

    def _pages(self, form: Format, event: MarginCall | MarginStatement) -> Iterator[bytes]:
        if form == "fix":
            yield margin_requirement_report(event, self._sender, self.fix_count + 1)
        elif form == "colr003" and isinstance(event, MarginCall):
            yield margin_call_request(event, self._sender)
        elif form == "secl005" and isinstance(event, MarginStatement):
            prefix = event.id.replace("statement/", "account/", 1) + "/"
            accounts = [one for one in self._accounts.get(event.member, ()) if one.id.startswith(prefix)]
            yield from margin_report(event, accounts, self._sender)

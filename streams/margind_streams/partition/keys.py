"""The Redis keys. docs/redis.md describes what each holds."""

from datetime import date
from functools import lru_cache
from typing import Final
from urllib.parse import quote, unquote

LAYOUT_VERSION: Final = 1


@lru_cache(maxsize=1 << 17)
def _escaped(name: str) -> str:
    """A name cannot add a colon, a wildcard or a hash tag to a key."""
    return quote(name, safe="")


class Keys:
    def __init__(self, prefix: str, partition: int) -> None:
        self._members = f"{prefix}:v{LAYOUT_VERSION}:member:"
        self.partition = f"{prefix}:v{LAYOUT_VERSION}:partition:{partition}"
        self.reference = f"{self.partition}:reference"
        self.quotes = f"{self.partition}:quotes"
        self.any_of_partition = f"{self.partition}:*"
        self.any_ids = f"{self.partition}:ids:*"
        self.any_trades = f"{self.partition}:trades:*"
        self.any_of_members = f"{self._members}*"
        self._console = f"{prefix}:v{LAYOUT_VERSION}:console:{partition}"
        self.board, self.alive = f"{self._console}:board", f"{self._console}:alive"

    def questions(self, lane: str) -> str:
        return f"{self._console}:{lane}"

    def answer(self, ticket: str) -> str:
        return f"{self._console}:answer:{_escaped(ticket)}"

    def ids(self, day: date) -> str:
        return f"{self.partition}:ids:{day}"

    def trades(self, day: date) -> str:
        return f"{self.partition}:trades:{day}"

    def member(self, member: str) -> str:
        return self._members + _escaped(member)

    def margins(self, member: str) -> str:
        return f"{self.member(member)}:margins"

    def account(self, member: str, account: str) -> str:
        return f"{self._members}{_escaped(member)}:account:{_escaped(account)}"

    def member_of(self, key: bytes) -> str:
        return unquote(key.decode().removeprefix(self._members).partition(":")[0])

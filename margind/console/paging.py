"""A long list, a part at a time."""

from collections.abc import Sequence
from typing import Generic, TypeVar

from msgspec import Struct

_Item = TypeVar("_Item")


class Page(Struct, Generic[_Item]):
    """`next_offset` is null on the last page."""

    items: list[_Item]
    total: int
    next_offset: int | None


def page_at(items: Sequence[_Item], offset: int, total: int) -> Page[_Item]:
    """Of items that have been picked already."""
    return Page(list(items), total, offset + len(items) if offset + len(items) < total else None)


def page(items: Sequence[_Item], offset: int, limit: int) -> Page[_Item]:
    return page_at(items[offset : offset + limit], offset, len(items))

"""An output's id follows from the facts, so that every run gives the same one."""

from collections.abc import Hashable
from functools import lru_cache
from urllib.parse import quote


def fact_id(kind: str, member: str, *facts: Hashable) -> str:
    """An output's id. Names are escaped, so that two different lists of facts cannot spell the same one."""
    return "/".join([kind, *map(_escaped, (member, *facts))])


@lru_cache(maxsize=1 << 15, typed=True)
def _escaped(fact: Hashable) -> str:
    return quote(str(fact), safe=":")


def sequel_id(kind: str, obligation_id: str) -> str:
    """The id of what happens at most once to a call or an instruction."""
    return f"{kind}/{obligation_id}"

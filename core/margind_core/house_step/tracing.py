"""Which events caused a break: the sides that are left when every side that has an opposite is struck out."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable

from margind_schemas import LoneSide


def lone_sides(sides: Iterable[LoneSide]) -> list[LoneSide]:
    """The surest pairs go first. Among trades with the same terms and no `match`, there is no telling which is alone."""
    left = sorted(sides, key=lambda side: (side.member, side.event_id, side.cause, side.quantity, side.cost))
    left = _without_groups(left, lambda side: side.match)
    left = _without_pairs(left, lambda side: (side.cause, side.match is None))
    left = _without_pairs(left, lambda side: side.cause)
    left = _without_pairs(left, lambda _side: None)
    left = _without_groups(left, lambda side: side.cause)
    return _without_groups(left, lambda side: round(side.cost / side.quantity, 2) if side.quantity else None)


def _without_groups(sides: list[LoneSide], key_of: Callable[[LoneSide], Hashable]) -> list[LoneSide]:
    """Leave out each group that sums to nothing."""
    groups = defaultdict[Hashable, list[LoneSide]](list)
    for side in sides:
        groups[key_of(side)].append(side)
    level = {
        key
        for key, own in groups.items()
        if key is not None and not sum(side.quantity for side in own) and not sum(side.cost for side in own)
    }
    return [side for side in sides if key_of(side) not in level]


def _without_pairs(sides: list[LoneSide], kind_of: Callable[[LoneSide], Hashable]) -> list[LoneSide]:
    waiting, paired = defaultdict[Hashable, list[int]](list), set[int]()
    for place, side in enumerate(sides):
        if opposites := waiting[kind_of(side), -side.quantity, -side.cost]:
            paired |= {place, opposites.pop()}
        else:
            waiting[kind_of(side), side.quantity, side.cost].append(place)
    return [side for place, side in enumerate(sides) if place not in paired]

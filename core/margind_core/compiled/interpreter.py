"""Runs kernels as plain Python, until that has cost about as much as loading their machine code would.

While there is none to load, they get a few seconds more, since compiling takes half a minute.

A call is all or nothing. If it outruns the allowance, or does what Python refuses and the machine does not, such as
divide by zero, its tables are put back and the machine code makes the same call.
"""

from collections.abc import Callable, Sequence
from functools import cache
from operator import itemgetter
from typing import Any, Final

import numpy as np

from margind_core.compiled.folder import postpone_compiling

_Array = np.ndarray[Any, Any]

_STEPS: Final = 250_000  # a step is one turn of a loop or one fused multiplication, and takes a microsecond or two
_STEPS_A_CALL: Final = 30
_LARGEST_TABLE_BYTES: Final = 64 << 10
_BEFORE_COMPILING: Final = 8  # times as many steps, and as large a table

_steps_left: float = _STEPS
_largest_table_bytes, _may_extend = _LARGEST_TABLE_BYTES, True


class LeftToMachineCode(Exception):
    """The call has changed nothing."""


def has_allowance() -> bool:
    return _steps_left > 0


def allow(steps: float) -> None:
    """So many, and no more."""
    global _steps_left, _may_extend
    _steps_left, _may_extend = steps, False


def _extend() -> None:
    global _largest_table_bytes, _may_extend
    if _may_extend and postpone_compiling():
        allow(_steps_left + _BEFORE_COMPILING * _STEPS)
        _largest_table_bytes *= _BEFORE_COMPILING
    _may_extend = False


def use_machine_code() -> None:
    """From now on, for a process that will run for long."""
    allow(0)


def spend(steps: float) -> None:
    global _steps_left
    _steps_left -= steps
    if _steps_left <= 0:
        _extend()
        if _steps_left <= 0:
            raise LeftToMachineCode


def counted_range(*bounds: int) -> range:
    spend(len(turns := range(*bounds)))
    return turns


def run(function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    spend(_STEPS_A_CALL)
    before: list[tuple[_Array, _Array]] = []
    plain = [_as_a_kernel_sees_it(argument, before) for argument in arguments]
    try:
        with np.errstate(all="ignore", over="raise"):  # numba widens a small integer where numpy would wrap it
            result = function(*plain)
    except (LeftToMachineCode, ArithmeticError, ValueError):
        for table, rows in before:
            table[...] = rows
        raise LeftToMachineCode from None
    return result.item() if isinstance(result, np.generic) else result


def _as_a_kernel_sees_it(value: Any, before: list[tuple[_Array, _Array]]) -> Any:
    """Each table that may change is added to `before`, with a copy."""
    if isinstance(value, tuple):
        return type(value)(*(_as_a_kernel_sees_it(part, before) for part in value))
    if not isinstance(value, np.ndarray):
        return value
    if value.nbytes > _largest_table_bytes:
        _extend()
        if value.nbytes > _largest_table_bytes:
            use_machine_code()
            raise LeftToMachineCode
    if value.flags.writeable:
        before.append((value, value.copy()))
    elif value.dtype == np.uint8:  # text
        return value.astype(np.int64)
    return value.view(_with_attributes(value.dtype)) if value.dtype.names else value


@cache
def _with_attributes(kind: np.dtype[Any]) -> np.dtype[Any]:
    """numpy's own records are several times slower, and let a method's name hide a column's."""

    def column(name: str) -> property:
        return property(itemgetter(name), lambda row, value: row.__setitem__(name, value))

    with_attributes: np.dtype[Any] = np.dtype(
        (type("Row", (np.void,), {name: column(name) for name in kind.names or ()}), kind)
    )
    return with_attributes

"""Kernels: functions on tables that numba compiles, or that Python runs as they stand while a job is small.

Loading numba takes longer than a small job, and compiling far longer. Nothing here uses fast-math. Every operation is
IEEE-exact, so a value is the same in Python, in a vector lane, in a loop's scalar remainder, and in a batch of any size.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, update_wrapper
from importlib import import_module
from types import FunctionType
from typing import Any, Final, Literal, TypeAlias, TypeVar, cast

import numpy as np

from margind_core.compiled import interpreter
from margind_core.compiled.interpreter import use_machine_code

__all__ = [
    "ROWS_AT_ONCE",
    "Array",
    "Kernel",
    "Record",
    "grown",
    "inlined",
    "instruction",
    "kernel",
    "prefetch",
    "rows_of",
    "subroutine",
    "table",
    "use_machine_code",
    "vector_width",
]

ROWS_AT_ONCE: Final = 500

Array: TypeAlias = np.ndarray[Any, Any]
Record: TypeAlias = Any
Function = TypeVar("Function", bound=Callable[..., Any])


class _Twofold:
    """Something that kernels name, in its form for Python and its form for numba. Each is made when first needed."""

    def __init__(self, plain: Callable[[], Any], machine_code: Callable[[], Any]) -> None:
        self._plain, self._machine_code = plain, machine_code

    @cached_property
    def plain(self) -> Any:
        return self._plain()

    @cached_property
    def machine_code(self) -> Any:
        return self._machine_code()


class _Routine(_Twofold):
    def __init__(self, function: Any, compile_as: str) -> None:
        super().__init__(
            lambda: _linked(function, "plain", range=interpreter.counted_range),
            lambda: getattr(import_module(f"{__name__}.compiler"), compile_as)(_linked(function, "machine_code")),
        )


class Kernel(_Routine):
    def __call__(self, *arguments: Any) -> Any:
        if interpreter.has_allowance():
            try:
                return interpreter.run(self.plain, arguments)
            except interpreter.LeftToMachineCode:
                pass
        return self.machine_code(*arguments)


def _linked(function: FunctionType, form: Literal["plain", "machine_code"], **builtins: Any) -> FunctionType:
    """The same function, with all that it names in one form."""
    names = set(function.__code__.co_names) - {function.__name__}  # a column may have the function's name
    used = {name: function.__globals__.get(name) for name in names}
    forms = {name: getattr(value, form) for name, value in used.items() if isinstance(value, _Twofold)}
    return FunctionType(function.__code__, function.__globals__ | builtins | forms)


def kernel(function: Function) -> Function:
    """A function that Python may call, with arguments by position. Its machine code is kept on disk."""
    return cast(Function, update_wrapper(Kernel(function, "kernel"), function))


def inlined(function: Function) -> Function:
    """Compile a function into its callers, so that a loop around it can be vectorized.

    Only kernels can call it, and it cannot allocate, which spares it numba's reference counting.
    """
    return cast(Function, _Routine(function, "inlined"))


def subroutine(function: Function) -> Function:
    """Like `inlined`, for a function that is too large to repeat in each caller."""
    return cast(Function, _Routine(function, "subroutine"))


def instruction(plain: Function) -> Function:
    """Python's exact equal of the machine instruction that has its name in `instructions`."""
    module = f"{__name__}.instructions"
    return cast(Function, _Twofold(lambda: plain, lambda: getattr(import_module(module), plain.__name__)))


@instruction
def prefetch(rows: Array, row: int) -> None:
    """For kernels: have the processor start fetching a row that will soon be used. It may be past the table's end."""


def vector_width(lanes: int) -> int:
    """For kernels: so many in machine code, and 1 in Python, which gains nothing from whole vectors."""
    return cast(int, _Twofold(lambda: 1, lambda: lanes))


def table(**columns: Any) -> np.dtype[Any]:
    """The type of a table whose rows kernels read by attribute and Python by column."""
    return np.dtype(list(columns.items()), align=True)


def grown(rows: Array, size: int) -> Array:
    """`rows`, padded with zeros to `size`."""
    larger = np.zeros((size, *rows.shape[1:]), rows.dtype)
    larger[: len(rows)].view(np.uint8)[:] = rows.view(np.uint8)  # records are copied far faster as bytes
    return larger


def rows_of(rows: Array) -> Iterator[Any]:
    """As Python's own values, a few at a time, since no other thread runs while numpy converts them."""
    for start in range(0, len(rows), ROWS_AT_ONCE):
        yield from rows[start : start + ROWS_AT_ONCE].tolist()

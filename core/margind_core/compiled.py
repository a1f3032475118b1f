"""How kernels are compiled, and where their machine code is kept.

Nothing here uses fast-math. Every operation is IEEE-exact, so a value is the same in a vector lane, in a loop's
scalar remainder, and in a batch of any size.
"""

import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np

from margind_core.kernel_cache import CheckedCache

Array: TypeAlias = np.ndarray[Any, Any]
Record: TypeAlias = Any
Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_folder() -> str:
    # numba notices a change to a kernel's own file, but not to the files that it calls into. Naming the folder after
    # all of them keeps an upgrade from running yesterday's formulas.
    digest = 0
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if (
            b"\n@kernel" in source
            or b"\n@inlined" in source
            or path.name in ("compiled.py", "terms.py", "charges.py", "schedule.py", "leads.py", "money.py")
        ):
            digest = zlib.crc32(source, digest)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(numba.config.CACHE_DIR or os.path.join(home, "margind", "kernels"), f"{digest:08x}")


_CACHE_FOLDER = _cache_folder()
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the result on disk."""
    compiled = numba.njit(_nrt=True, **_OPTIONS)(function)
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE_FOLDER
    try:
        with suppress(RuntimeError):  # nowhere to write: compile in every process
            compiled._cache = CheckedCache(function)
    finally:
        numba.config.CACHE_DIR = previous
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a function into its callers, so that a loop around it can be vectorized.

    Only kernels can call it, and it cannot allocate, which spares it numba's reference counting.
    """
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Like `inlined`, for a function that is too large to repeat in each caller."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


def table(**columns: Any) -> np.dtype[Any]:
    """The type of a table whose rows kernels read by attribute and Python by column."""
    return np.dtype(list(columns.items()), align=True)


def grown(rows: Array, size: int) -> Array:
    """`rows`, padded with zeros to `size`."""
    larger = np.zeros((size, *rows.shape[1:]), rows.dtype)
    larger[: len(rows)].view(np.uint8)[:] = rows.view(np.uint8)  # records are copied far faster as bytes
    return larger

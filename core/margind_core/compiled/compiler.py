"""numba's options for each kind of function, and where machine code is kept."""

import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

import numba

from margind_core.compiled.cache import CheckedCache

_OPTIONS: Final = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_MARKS: Final = (b"\n@kernel", b"\n@inlined", b"\n@subroutine", b"\n@intrinsic", b"import numba")
_WITH_CONSTANTS: Final = ("terms.py", "charges.py", "schedule.py", "leads.py", "money.py")


def _cache_folder() -> str:
    # numba notices a change to a kernel's own file, but not to the files that it calls into. Naming the folder after
    # all of them keeps an upgrade from running yesterday's formulas.
    digest = 0
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if path.name in _WITH_CONSTANTS or any(mark in source for mark in _MARKS):
            digest = zlib.crc32(source, digest)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(numba.config.CACHE_DIR or os.path.join(home, "margind", "kernels"), f"{digest:08x}")


_CACHE_FOLDER: Final = _cache_folder()


def kernel(function: Callable[..., Any]) -> Any:
    compiled = numba.njit(_nrt=True, **_OPTIONS)(function)
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE_FOLDER
    try:
        with suppress(RuntimeError):  # nowhere to write: compile in every process
            compiled._cache = CheckedCache(function)
    finally:
        numba.config.CACHE_DIR = previous
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    return numba.njit(forceinline=True, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)

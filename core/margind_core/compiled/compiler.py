"""numba's options for each kind of function."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, Final

import numba

from margind_core.compiled.cache import CheckedCache
from margind_core.compiled.folder import cache_folder

_OPTIONS: Final = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    compiled = numba.njit(_nrt=True, **_OPTIONS)(function)
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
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

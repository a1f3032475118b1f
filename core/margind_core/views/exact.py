"""A view's figures must not depend on its caller's decimal context."""

from collections.abc import Callable
from decimal import localcontext
from functools import wraps
from typing import ParamSpec, TypeVar

from margind_core.money import EXACT

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def exactly(method: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    @wraps(method)
    def run(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        with localcontext(EXACT):
            return method(*arguments, **options)

    return run

"""Kernels on several cores. Machine code lets go of the interpreter, so threads are enough."""

import os
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Final, TypeVar

from margind_core.compiled.interpreter import use_machine_code

_MOST_CORES: Final = 8
_Part = TypeVar("_Part")


def usable_cores() -> int:
    """`taskset` can narrow them."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_CORES)


def on_every_core(work: Callable[[_Part], object], parts: Iterable[_Part]) -> None:
    """Each core takes the next part when it is free. The threads end with the call, so a process can still be forked."""
    use_machine_code()  # a call in Python that is taken back would take the other cores' work with it
    every = list(parts)
    waiting, errors = iter(every), list[BaseException]()

    def take_parts() -> None:
        try:
            for part in waiting:
                work(part)
        except BaseException as error:
            errors.append(error)

    helpers = [threading.Thread(target=take_parts, name="kernel") for _ in range(min(usable_cores(), len(every)) - 1)]
    try:
        with suppress(RuntimeError):  # the system allows no more threads
            for helper in helpers:
                helper.start()
        take_parts()
    finally:
        for helper in helpers:
            while helper.is_alive():
                try:
                    helper.join()
                except KeyboardInterrupt as error:  # it must not go on with the tables once the caller has them back
                    errors.append(error)
    if errors:
        raise errors[0]

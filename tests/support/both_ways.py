"""A kernel's call, made as Python on copies of its tables and then as machine code."""

import threading

import numpy as np

from margind_core.compiled import interpreter

_STEPS_A_CALL = 100_000
_ONE_AT_A_TIME = threading.Lock()


def _copied(value):
    if isinstance(value, tuple):
        return type(value)(*map(_copied, value))
    return value.copy() if isinstance(value, np.ndarray) and value.flags.writeable else value


def _bits(value, path="arguments"):
    """Every column but the scratch, where only machine code fills whole vectors. A record's padding has no meaning."""
    if isinstance(value, tuple):
        for name, part in zip(getattr(value, "_fields", range(len(value))), value, strict=True):
            yield from _bits(part, f"{path}.{name}") if name != "scratch" else ()
    elif isinstance(value, np.ndarray) and value.dtype.names:
        for name in value.dtype.names:
            yield from _bits(value[name], f"{path}.{name}")
    else:
        yield path, value.tobytes() if isinstance(value, np.ndarray) else repr(value)


def call_both_ways(kernel, compared, *arguments):
    copies = [_copied(argument) for argument in arguments]
    with _ONE_AT_A_TIME:
        try:
            interpreter.allow(_STEPS_A_CALL)
            in_python = [interpreter.run(kernel.plain, copies)]
        except interpreter.LeftToMachineCode:
            assert dict(_bits(tuple(copies))) == dict(_bits(arguments)), "a call that was given up changed something"
            in_python = []
        finally:
            interpreter.use_machine_code()
    result = kernel.machine_code(*arguments)
    if in_python:
        assert dict(_bits((*copies, *in_python))) == dict(_bits((*arguments, result))), kernel.__name__
        compared[kernel.__name__] += 1
    return result

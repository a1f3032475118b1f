"""Machine instructions that numba has no name for. Each has its equal in Python, marked `@instruction` where it is used."""

from typing import Any, Final

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_SCENARIOS: Final = 16
_CACHE_LINE: Final = 64


@intrinsic  # type: ignore[untyped-decorator]
def fma(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


@intrinsic  # type: ignore[untyped-decorator]
def power_of_two(_typing: Any, biased: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(64))
        return builder.bitcast(builder.shl(bits, ir.Constant(ir.IntType(64), 52)), ir.DoubleType())

    return types.float64(types.float64), generate


@intrinsic  # type: ignore[untyped-decorator]
def add_scaled(_typing: Any, losses: Any, row: Any, contracts: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), _SCENARIOS)
        into, source = (
            builder.bitcast(
                context.make_array(signature.args[n])(context, builder, arguments[n]).data, vector.as_pointer()
            )
            for n in (0, 1)
        )
        scale = ir.Constant(vector, None)
        for lane in range(_SCENARIOS):
            scale = builder.insert_element(scale, arguments[2], ir.Constant(ir.IntType(32), lane))
        scaled = builder.fmul(scale, builder.load(source, align=8))
        builder.store(builder.fadd(builder.load(into, align=8), scaled), into, align=8)

    return types.void(losses, row, types.float64), generate


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_typing: Any, rows: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address, word = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        size = context.get_abi_sizeof(context.get_data_type(signature.args[0].dtype))
        for byte in (*range(0, size - 8, _CACHE_LINE), size - 8):
            line = builder.gep(address, [word(byte)])
            builder.call(function, [line, word(0), word(3), word(1)])  # to read, and to keep, as data

    return types.void(rows, types.int64), generate

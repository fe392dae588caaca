"""An inner product in explicit vectors: LLVM does not vectorise one this short by itself."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16
_FAST = ("contract", "reassoc")


@intrinsic
def dot(typing_context: Any, values: Any, offset: Any, table: Any, row: Any) -> Any:
    """`values[offset:offset + taps] @ table[row]` in float32, unchecked. `taps` is a multiple of LANES."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), LANES)
        left = context.make_array(signature.args[0])(context, builder, arguments[0])
        right = context.make_array(signature.args[2])(context, builder, arguments[2])
        taps = builder.extract_value(right.shape, 1)
        starts = (
            builder.gep(left.data, [arguments[1]]),
            builder.gep(right.data, [builder.mul(arguments[3], taps)]),
        )

        def product(index: Any) -> Any:
            pointers = (builder.bitcast(builder.gep(start, [index]), vector.as_pointer()) for start in starts)
            return builder.fmul(*(builder.load(pointer, align=4) for pointer in pointers), flags=_FAST)

        total = cgutils.alloca_once_value(builder, product(taps.type(0)))
        with cgutils.for_range_slice(builder, taps.type(LANES), taps, taps.type(LANES)) as (index, _):
            builder.store(builder.fadd(builder.load(total), product(index), flags=_FAST), total)
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), vector])
        reduce = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{LANES}f32")
        return builder.call(reduce, [ir.FloatType()(-0.0), builder.load(total)], fastmath=_FAST)

    return types.float32(values, types.int64, table, types.int64), generate

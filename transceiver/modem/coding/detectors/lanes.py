"""A numba value that holds `LANES` float32 instants at once, as one LLVM vector.

Short inner loops over instants vectorise badly: each pays for aliasing checks and keeps its sums in memory.
With this type a kernel reads as scalar code and stays in registers, at whatever width the processor has.
It supports + - * < > >= == between lanes and numbers, & between masks, and the functions below.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from transceiver.modem.kernel import intrinsic

LANES = 64

Lanes = Any  # for annotations: the values exist only inside kernels

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_FUSE = ("contract",)


class _LanesType(types.Type):
    def __init__(self, name: str, element: ir.Type) -> None:
        super().__init__(name)
        self.element = element


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(kind.element, LANES))


_FLOATS, _MASK = _LanesType("Lanes", ir.FloatType()), _LanesType("LaneMask", ir.IntType(1))


def _emitter(result: types.Type, emit: Callable[..., Any]) -> Callable[..., Any]:
    """Typing and code for an intrinsic whose number arguments stand for that number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: list) -> Any:
        vectors = []
        for kind, value in zip(signature.args, values, strict=True):
            if not isinstance(kind, _LanesType):
                number = context.cast(builder, value, kind, types.float32)
                value = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
                value = builder.shuffle_vector(value, value, ir.VectorType(ir.IntType(32), LANES)(None))
            vectors.append(value)
        return emit(builder, *vectors)

    return lambda *kinds: (result(*kinds), generate)


def _unary(result: types.Type, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda context, value: _emitter(result, emit)(value))


def _define(operation: Callable, result: types.Type, emit: Callable[..., Any]) -> None:
    apply = intrinsic(lambda context, left, right: _emitter(result, emit)(left, right))

    @overload(operation)
    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        if isinstance(left, _LanesType) or isinstance(right, _LanesType):
            return lambda left, right: apply(left, right)
        return None


def _call(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{LANES}f32"), [value]
        )

    return emit


def _any_set(builder: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(LANES)(0))


def _row_address(context: Any, builder: Any, kinds: tuple, values: list) -> Any:
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], kinds[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


_ROWS = types.float32[:, ::1]


@intrinsic
def load(context: Any, rows: Any, row: Any) -> Any:
    """A row of a float32 array `[row, LANES]`."""

    def generate(context: Any, builder: Any, signature: Any, values: list) -> Any:
        return builder.load(_row_address(context, builder, signature.args, values), align=4)

    return _FLOATS(_ROWS, row), generate


@intrinsic
def store(context: Any, rows: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: list) -> None:
        builder.store(values[2], _row_address(context, builder, signature.args, values), align=4)

    return types.void(_ROWS, row, _FLOATS), generate


@intrinsic
def where(context: Any, mask: Any, chosen: Any, other: Any) -> Any:
    return _emitter(_FLOATS, lambda builder, *values: builder.select(*values))(mask, chosen, other)


def _select(comparison: str) -> Any:
    """The first argument where the comparison holds, else the second: so a NaN in the first is dropped."""
    pick = _emitter(
        _FLOATS, lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)
    )
    return intrinsic(lambda context, first, second: pick(first, second))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


full = _unary(_FLOATS, lambda builder, value: value)
floor = _unary(_FLOATS, _call("llvm.floor"))
absolute = _unary(_FLOATS, _call("llvm.fabs"))
any_lane = _unary(types.boolean, _any_set)
minimum, maximum = _select("<"), _select(">")

_define(operator.add, _FLOATS, lambda builder, left, right: builder.fadd(left, right, flags=_FUSE))
_define(operator.sub, _FLOATS, lambda builder, left, right: builder.fsub(left, right, flags=_FUSE))
_define(operator.mul, _FLOATS, lambda builder, left, right: builder.fmul(left, right, flags=_FUSE))
_define(operator.and_, _MASK, lambda builder, left, right: builder.and_(left, right))
_define(operator.lt, _MASK, _comparison("<"))
_define(operator.gt, _MASK, _comparison(">"))
_define(operator.ge, _MASK, _comparison(">="))
_define(operator.eq, _MASK, _comparison("=="))

"""Vectors of 16 float32 for kernels whose loops are too short, or too entwined, for LLVM to vectorise.

LLVM lowers them to whatever the processor has. Arrays must be C-contiguous, offsets count elements from
their start, and nothing is bounds-checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from ..kernel import intrinsic

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(operation: Callable, instruction: str) -> None:
    @type_callable(operation)
    def typer(context: Any) -> Callable:
        return lambda left, right: _lanes if left == right == _lanes else None

    @lower_builtin(operation, _lanes, _lanes)
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _data(context: Any, builder: Any, signature: Any, arguments: Any, index: int) -> Any:
    return context.make_array(signature.args[index])(context, builder, arguments[index]).data


def _load(builder: Any, data: Any, offset: Any, dtype: Any) -> Any:
    stored = _VECTOR if dtype == types.float32 else ir.VectorType(ir.IntType(dtype.bitwidth), LANES)
    value = builder.load(builder.bitcast(builder.gep(data, [offset]), stored.as_pointer()), align=1)
    return value if stored is _VECTOR else builder.sitofp(value, _VECTOR)


def _store(builder: Any, value: Any, data: Any, offset: Any) -> None:
    builder.store(value, builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer()), align=1)


def _shuffle(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(_INDEX, LANES), order))


@intrinsic
def splat(typing_context: Any, value: Any) -> Any:
    """`value` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], _INDEX(0))
        return _shuffle(builder, first, first, [0] * LANES)

    return _lanes(types.float32), generate


@intrinsic
def splat_at(typing_context: Any, array: Any, offset: Any) -> Any:
    """One float32 of `array` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(builder.gep(_data(context, builder, signature, arguments, 0), [arguments[1]]))
        first = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
        return _shuffle(builder, first, first, [0] * LANES)

    return _lanes(array, types.int64), generate


@intrinsic
def load(typing_context: Any, array: Any, offset: Any) -> Any:
    """The 16 float32 or int16 from `offset` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load(builder, _data(context, builder, signature, arguments, 0), arguments[1], array.dtype)

    return _lanes(array, types.int64), generate


@intrinsic
def store(typing_context: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _store(builder, arguments[2], _data(context, builder, signature, arguments, 0), arguments[1])

    return types.none(array, types.int64, _lanes), generate


@intrinsic
def prefetch(typing_context: Any, array: Any, offset: Any) -> Any:
    """Start bringing an element into the second-level cache. Any offset is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        byte = ir.IntType(8).as_pointer()
        address = builder.gep(_data(context, builder, signature, arguments, 0), [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [byte, _INDEX, _INDEX, _INDEX])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [builder.bitcast(address, byte), _INDEX(0), _INDEX(2), _INDEX(1)])

    return types.none(array, types.int64), generate


@intrinsic
def total(typing_context: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), _VECTOR])
        reduce = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{LANES}f32")
        return builder.call(reduce, [ir.FloatType()(-0.0), arguments[0]], fastmath=("reassoc",))

    return types.float32(_lanes), generate


@intrinsic
def transpose(typing_context: Any, source: Any, firsts: Any, row: Any, target: Any) -> Any:
    """`target[row + i, lane] = source[firsts[lane] + row + i]` for 16 rows i and all 16 lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        samples, starts, tile = (_data(context, builder, signature, arguments, index) for index in (0, 1, 3))
        at, half = arguments[2], LANES // 2
        offsets = (builder.load(builder.gep(starts, [_INDEX(lane)])) for lane in range(LANES))
        vectors = [_load(builder, samples, builder.add(offset, at), source.dtype) for offset in offsets]
        for _ in range(4):  # four perfect shuffles transpose 16 by 16
            vectors = [
                _shuffle(builder, left, right, [first + i // 2 + i % 2 * LANES for i in range(LANES)])
                for left, right in zip(vectors[:half], vectors[half:], strict=True)
                for first in (0, half)
            ]
        for index, vector in enumerate(vectors):
            _store(builder, vector, tile, builder.mul(builder.add(at, at.type(index)), at.type(LANES)))

    return types.none(source, firsts, types.int64, target), generate

"""2×2 blocks for the kernels: four numbers, row by row, in one SIMD register.

numba does not vectorise straight-line code, so the primitives here say it to LLVM directly, which
then serves any processor. They exist only inside compiled code; under ``NUMBA_DISABLE_JIT`` a
block is a plain array.
"""

import operator
from collections.abc import Callable
from typing import Any, NewType, TypeAlias

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from gridest._support.arrays import Floats
from gridest._support.compile import inlined

Block = NewType("Block", object)
Entries: TypeAlias = tuple[float, float, float, float]

_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_LANES = [ir.IntType(32)(k) for k in range(4)]
_ENTRIES = types.UniTuple(types.float64, 4)


class _BlockType(types.Type):  # type: ignore[misc]
    pass


_BLOCK = _BlockType("gridest.Block")
register_model(_BlockType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _pack(typing: Any, entries: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for k, lane in enumerate(_LANES):
            vector = builder.insert_element(vector, builder.extract_value(values[0], k), lane)
        return vector

    return _BLOCK(_ENTRIES), generate


def _unpack(typing: Any, block: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, [builder.extract_element(values[0], k) for k in _LANES])

    return _ENTRIES(_BLOCK), generate


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [builder.shl(row, row.type(2))]), _VECTOR.as_pointer())


def _load(typing: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_BLOCK(array, row), generate) if array.layout == "C" else None


def _store(typing: Any, array: Any, row: Any, block: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return (types.void(array, row, _BLOCK), generate) if array.layout == "C" else None


def _fused(typing: Any, total: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        product = builder.fmul(values[1], values[2], flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract"])

    return _BLOCK(_BLOCK, _BLOCK, _BLOCK), generate


def _primitive(compiled: Callable[..., Any], plain: Callable[..., Any]) -> Any:
    return plain if config.DISABLE_JIT else intrinsic(compiled)


pack: Callable[[Entries], Block] = _primitive(_pack, np.array)
unpack: Callable[[Block], Entries] = _primitive(_unpack, tuple)
load: Callable[[Floats, Any], Block] = _primitive(_load, lambda array, row: array[row].copy())
"""``load(array, row)`` reads one row of a contiguous (blocks, 4) array."""
store: Callable[[Floats, Any, Block], None] = _primitive(_store, operator.setitem)
"""``store(array, row, block)`` writes one."""
fused: Callable[[Block, Block, Block], Block] = _primitive(
    _fused, lambda total, a, b: total + a * b
)
"""``fused(total, a, b)`` is total + a * b, entry by entry."""


@inlined
def zero() -> Block:
    return pack((-0.0, -0.0, -0.0, -0.0))  # The compiler may drop an addition of -0, but not of 0.


@inlined
def add_product(total: Block, left: Block, right: Block) -> Block:
    """total + left @ right."""
    a, b = unpack(left), unpack(right)
    total = fused(total, pack((a[0], a[0], a[2], a[2])), pack((b[0], b[1], b[0], b[1])))
    return fused(total, pack((a[1], a[1], a[3], a[3])), pack((b[2], b[3], b[2], b[3])))


@inlined
def stacked(first: complex, second: complex) -> Block:
    """The block with these two pairs for its rows."""
    return pack((first.real, first.imag, second.real, second.imag))


@inlined
def transposed(block: Block) -> Block:
    a = unpack(block)
    return pack((a[0], a[2], a[1], a[3]))


@inlined
def add_scaled(total: Block, block: Block, first: float, second: float) -> Block:
    """total + diag(first, second) @ block."""
    return fused(total, block, pack((first, first, second, second)))


@inlined
def scaled(block: Block, first: float, second: float) -> Block:
    """diag(first, second) @ block."""
    return add_scaled(zero(), block, first, second)

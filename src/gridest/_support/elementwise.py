"""Apply a formula on scalars to whole arrays, in one compiled pass.

A step of a filter has hundreds of operations on each meter. As NumPy calls they cost a pass each,
or on a small grid a call each. numba's ufuncs give one result, and its gufuncs and indexed loops
take several times as long to compile as the loop that is built here.
"""

from collections.abc import Callable
from functools import partial, reduce, wraps
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from gridest._support.compile import inlined, kernel

Formula: TypeAlias = Callable[..., tuple[float, ...]]
OnArrays: TypeAlias = Callable[..., tuple[Any, ...]]


def elementwise(arrays: int, sums: int = 0) -> Callable[[Formula], OnArrays]:
    """Let a formula take arrays of one length, or after its first argument scalars.

    Its first ``arrays`` results become arrays of floats, and its last ``sums`` are added up.
    """
    return partial(_plain if numba.config.DISABLE_JIT else _compiled, arrays, sums)


def _plain(arrays: int, sums: int, formula: Formula) -> OnArrays:
    @wraps(formula)
    @np.errstate(all="ignore")
    def apply(*given: Any) -> tuple[Any, ...]:
        results = [formula(*each) for each in zip(*np.broadcast_arrays(*given), strict=True)]
        table = np.array(results, float).reshape(-1, arrays + sums).T.copy()
        return *table[:arrays], *table[arrays:].sum(axis=1)

    return apply


def _compiled(arrays: int, sums: int, formula: Formula) -> OnArrays:
    scalar = inlined(formula)

    def typed(typing: Any, columns: Any) -> Any:
        function = typing.resolve_value_type(scalar)
        given = tuple(getattr(kind, "dtype", kind) for kind in columns.types[arrays:])
        call = typing.resolve_function_type(function, given, {})
        return types.Tuple([types.float64] * sums)(columns), partial(_loop, function, call, arrays)

    loop = numba.extending.intrinsic(typed)

    def fill(*columns: Any) -> Any:
        return loop(columns)

    # The cache files a kernel under its name.
    fill.__name__, fill.__qualname__ = f"{formula.__module__}.{formula.__name__}", formula.__name__
    compiled = kernel(fill)

    @wraps(formula)
    def apply(*given: Any) -> tuple[Any, ...]:
        outputs = tuple(map(np.empty, (len(given[0]),) * arrays))
        return outputs + tuple(compiled(*outputs, *given))

    return apply


def _loop(
    function: Any, call: Any, arrays: int, context: Any, builder: Any, signature: Any, values: Any
) -> Any:
    """Generate the loop over a tuple of the outputs and then the formula's arguments."""
    kinds, each = signature.args[0], cgutils.unpack_tuple(builder, values[0])
    columns = {
        k: context.make_array(kind)(context, builder, each[k])
        for k, kind in enumerate(kinds)
        if isinstance(kind, types.Array)
    }
    length, zero = columns[0].nitems, context.get_constant(types.float64, 0.0)
    differ = [builder.icmp_signed("!=", column.nitems, length) for column in columns.values()]
    with cgutils.if_unlikely(builder, reduce(builder.or_, differ)):
        context.call_conv.return_user_exc(builder, ValueError, ("the arrays' lengths differ",))
    for argument in builder.function.args:  # Only the outputs are written, and they are new.
        if isinstance(argument.type, ir.PointerType):
            argument.add_attribute("noalias")
    totals = [cgutils.alloca_once_value(builder, zero) for _ in signature.return_type]

    with cgutils.for_range(builder, length) as loop:
        for k, column in columns.items():
            each[k] = cgutils.get_item_pointer(context, builder, kinds[k], column, [loop.index])
            if k >= arrays:
                each[k] = context.unpack_value(builder, kinds[k].dtype, each[k])
        results = context.get_function(function, call)(builder, each[arrays:])
        for k, kind in enumerate(call.return_type):
            value = context.cast(builder, builder.extract_value(results, k), kind, types.float64)
            if k < arrays:
                builder.store(value, each[k])
            else:  # In any order, so that it can be done four at a time.
                total = totals[k - arrays]
                builder.store(builder.fadd(builder.load(total), value, flags=["reassoc"]), total)
    return context.make_tuple(builder, signature.return_type, list(map(builder.load, totals)))

"""The one way in which gridest compiles a loop."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np

from gridest._support.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
# Fused multiply-adds are the only liberty taken: NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile ``function`` on first use, cached on disk and free of the GIL.

    numba compiles again for each new mix of argument types, and a read-only or strided array is a
    type of its own. Callers therefore pass writable, contiguous arrays.
    """
    if numba.config.DISABLE_JIT:  # For debuggers and coverage. Compiled code warns of nothing.
        return np.errstate(all="ignore")(function)
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(dispatcher)
    dispatcher.compile = _uncollected()(dispatcher.compile)
    return cast(Function, dispatcher)


@contextmanager
def _uncollected() -> Iterator[None]:
    """Hold off the garbage collector, whose sweeps otherwise take a tenth of a compilation."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def inlined(function: Function) -> Function:
    """Leave ``function`` as it is in Python, and compile it into each kernel that calls it."""
    return cast(Function, numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function))


def short_loops() -> None:
    """Keep the calling kernel's loops as written. Over a few entries, unrolling only costs."""


@numba.extending.type_callable(short_loops)  # type: ignore[untyped-decorator]
def _type_short_loops(context: Any) -> Any:
    return lambda: numba.types.void


@numba.extending.lower_builtin(short_loops)  # type: ignore[untyped-decorator]
def _lower_short_loops(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.function.attributes.add("optsize")
    return context.get_dummy_value()

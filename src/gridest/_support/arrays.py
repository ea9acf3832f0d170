"""Array types, and the checks that turn a caller's arguments into arrays."""

from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from gridest.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Texts: TypeAlias = NDArray[np.str_]
Seed: TypeAlias = int | np.random.Generator | None
Coordinates: TypeAlias = Literal["polar", "rectangular"]


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Make an array that we own read-only, and return it."""
    array.setflags(write=False)
    return array


def as_array(name: str, values: object, dtype: DTypeLike = float) -> NDArray[Any]:
    """Copy ``values`` into a new array, refusing any conversion that would lose something."""
    if type(values) is float is dtype or (type(values) is np.ndarray and values.dtype == dtype):
        return np.array(values, order="C")
    kind = np.dtype(dtype).kind
    try:
        given = np.asarray(values)
        if given.dtype.kind == "c" and kind != "c":
            raise InputError(f"{name} must be real, not complex")
        with np.errstate(invalid="ignore"):
            array = np.array(given, dtype=dtype, order="C")
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    if kind in "ib" and given.size and not np.array_equal(array, given):
        wanted = "whole numbers" if kind == "i" else "True or False"
        raise InputError(f"{name} must hold {wanted}, not {listing(given[array != given])}")
    return array


def column(name: str, values: ArrayLike, size: int, dtype: DTypeLike = float) -> NDArray[Any]:
    """Return a read-only array of ``size`` entries, from that many values or from one for all."""
    array = as_array(name, values, dtype)
    if array.ndim == 0:
        return frozen(np.full(size, array))
    if array.shape != (size,):
        raise InputError(f"{name} needs one value or {size}, but has shape {array.shape}")
    return frozen(array)


def positive(name: str, values: ArrayLike, *, or_zero: bool = False) -> Floats:
    """Return ``values`` as a read-only array, having checked that all are finite and positive."""
    array = as_array(name, values)
    good = np.isfinite(array) & ((array >= 0) if or_zero else (array > 0))
    if not good.all():
        wanted = "zero or positive" if or_zero else "positive"
        raise InputError(f"{name} must be finite and {wanted}, not {listing(array[~good])}")
    return frozen(array)


def count(name: str, value: object, *, least: int = 1) -> int:
    """Return ``value``, having checked that it is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def choice(name: str, value: object, allowed: Iterable[str]) -> None:
    """Check that ``value`` is one of the ``allowed`` words."""
    words = tuple(allowed)
    if value not in words:
        raise InputError(f"{name} must be one of {', '.join(map(repr, words))}, not {value!r}")


def listing(items: Iterable[object], most: int = 10) -> str:
    """Join the first few ``items`` for a message, and count the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def groups(sets: Iterable[Iterable[str]]) -> str:
    """The first few of some groups of names, each in brackets."""
    return listing((f"({listing(group, 5)})" for group in sets), 5)


def wrap(angle: Floats) -> Floats:
    """Bring angles into [-π, π]. One that is already there keeps every digit."""
    return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))


class Lookup:
    """Call it with whole numbers, to find where each stands among distinct ``keys``, or -1."""

    def __init__(self, keys: Ints) -> None:
        self._keys, self._table = keys, None
        # Most grids number their buses closely enough for a table, which spares the search.
        if keys.min() >= 0 and (last := int(keys.max())) < 64 * len(keys):
            self._table = np.zeros(last + 1, np.int64)
            self._table[keys] = np.arange(len(keys))
        else:
            self._sorter = np.argsort(keys)

    def __call__(self, numbers: Ints) -> Ints:
        if self._table is not None:
            position = self._table.take(numbers, mode="clip")
        else:
            rank = self._keys.searchsorted(numbers, sorter=self._sorter)
            position = self._sorter.take(rank, mode="clip")
        return np.where(self._keys[position] == numbers, position, -1)

"""Products with sparse rows, without building a matrix object."""

import numpy as np

from gridest._linalg.blocks import fused, stacked, unpack, zero
from gridest._linalg.pattern import Rows, couple
from gridest._support.arrays import Complexes, Floats
from gridest._support.compile import inlined, kernel, short_loops


@kernel
def times(rows: Rows, entries: Complexes, x: Complexes) -> Floats:
    """(rows,) A x."""
    short_loops()
    product = np.empty(len(rows.member))
    for k in range(len(rows.couples)):
        group, one, two = couple(rows, k)
        top, end = rows.start[group], rows.start[group + 1]
        first, second, sums = rows.offset[one], rows.offset[two], zero()
        for e in range(end - top):
            b = x[rows.unknown[top + e]]
            sums = fused(sums, stacked(entries[first + e], entries[second + e]), stacked(b, b))
        s00, s01, s10, s11 = unpack(sums)
        product[one], product[two] = s00 + s01, s10 + s11
    return product


@kernel
def transposed_times(rows: Rows, entries: Complexes, y: Floats, size: int) -> Complexes:
    """(size,) A' y."""
    short_loops()
    product = np.zeros(size, np.complex128)
    for k in range(len(rows.couples)):
        group, one, two = couple(rows, k)
        top, end = rows.start[group], rows.start[group + 1]
        first, second = rows.offset[one], rows.offset[two]
        p, q = y[one], y[two] if two != one else 0.0
        for e in range(end - top):
            a, b = entries[first + e], entries[second + e]
            product[rows.unknown[top + e]] += mixed(p, a, q, b)
    return product


@inlined
def mixed(p: float, a: complex, q: float, b: complex) -> complex:
    """p a + q b, without making the real factors complex."""
    return complex(p * a.real + q * b.real, p * a.imag + q * b.imag)


def squares(rows: Floats) -> Floats:
    """(n,) The sum of the squares down each column of a few long rows."""
    square = rows * rows
    return np.asarray(square[0] if len(rows) == 1 else np.add.reduce(square))

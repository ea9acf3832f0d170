"""The normal equations A' W A = L D L', assembled, factored and solved in 2×2 blocks.

A factor is a (blocks, 4) array. Below the diagonal a block holds L row by row; on it, ``1/d0``, the
entry of L within the block, and ``1/d1``. An unknown that is *held* at zero has ``1/d = 0``.
"""

import math
from functools import lru_cache

import numpy as np

from gridest._linalg.blocks import (
    add_product,
    fused,
    load,
    pack,
    scaled,
    stacked,
    store,
    transposed,
    unpack,
    zero,
)
from gridest._linalg.pattern import Pairs, Rows, Shape, couple
from gridest._support.arrays import Complexes, Floats
from gridest._support.compile import kernel, short_loops

_WORST = 1e12  # At this condition, rounding leaves the inverse about four good digits.


def factor_normal(
    rows: Rows, pairs: Pairs, shape: Shape, entries: Complexes, weight: Floats, ridge: Floats
) -> Floats:
    """Return the factor of A' W A + diag(ridge), or no blocks if rounding would spoil it."""
    return factor_checked(shape, normal_matrix(rows, pairs, entries, weight, len(shape.row)), ridge)


def factor_checked(shape: Shape, matrix: Floats, ridge: Floats) -> Floats:
    """The same from the normal matrix, which it overwrites.

    The pivots alone do not show a singular matrix: rounding in a stiff part of it can leave a pivot
    of ordinary size in a soft part. One step of inverse iteration does show it, by estimating the
    least eigenvalue that the matrix has once it is scaled to a unit diagonal.
    """
    root = np.empty(ridge.shape)
    if not factorize(shape, matrix, ridge, root):
        return matrix[:0]
    probe, scale = _probe(root.size), root.ravel()
    x = solve(shape, matrix, (probe * scale).view(complex)).view(float) * scale
    return matrix if np.vdot(x, x) <= _WORST * abs(np.vdot(x, probe)) < np.inf else matrix[:0]


def pivot_variances(shape: Shape, factor: Floats) -> Floats:
    """(columns,) The larger 1/d of each: its unknown's variance if all later ones were known."""
    pivots = factor.take(shape.start[:-1], axis=0)
    return np.maximum(pivots[:, 0], pivots[:, 2])


@lru_cache(maxsize=8)
def _probe(size: int) -> Floats:
    """Any fixed sequence without a pattern will do."""
    return np.outer(np.arange(1, size // 2 + 1), (0.7548776662, 0.5698402910)).ravel() % 1 - 0.4


@kernel
def normal_matrix(
    rows: Rows, pairs: Pairs, entries: Complexes, weight: Floats, blocks: int
) -> Floats:
    """A' W A, laid out like a factor."""
    short_loops()
    out = np.empty((blocks, 4))
    for block in range(blocks):
        store(out, block, zero())
    for k in range(len(rows.couples)):
        group, one, two = couple(rows, k)
        first, second = weight[one], weight[two] if two != one else 0.0
        if first == 0.0 and second == 0.0:
            continue
        one, two = rows.offset[one], rows.offset[two]
        for p in range(pairs.start[group], pairs.start[group + 1]):
            left, right, block = pairs.left[p], pairs.right[p], pairs.block[p]
            a = transposed(stacked(entries[one + left], entries[two + left]))
            b = stacked(entries[one + right], entries[two + right])
            store(out, block, add_product(load(out, block), a, scaled(b, first, second)))
    return out


@kernel
def factorize(shape: Shape, a: Floats, ridge: Floats, root: Floats) -> bool:
    """Overwrite ``a`` with the factor of a + diag(ridge); say whether every pivot was positive.

    ``ridge`` is (unknowns, 2), and an infinite entry holds its unknown. ``root`` has that shape
    too, and receives the square root of the diagonal of ``a``.
    """
    short_loops()
    for j in range(len(shape.order)):
        d0, _, _, d1 = unpack(load(a, shape.start[j]))
        root[shape.order[j], 0], root[shape.order[j], 1] = math.sqrt(abs(d0)), math.sqrt(abs(d1))
    for j in range(len(shape.order)):
        top, end, t = shape.start[j], shape.start[j + 1], np.uint64(shape.corner[j])
        d0, _, beside, d1 = unpack(load(a, top))
        d0 += ridge[shape.order[j], 0]
        inner = beside / d0
        d1 += ridge[shape.order[j], 1] - inner * beside
        if not (d0 > 0.0 and d1 > 0.0):
            return False
        r0, r1 = 1.0 / d0, 1.0 / d1
        store(a, top, pack((r0, inner, r1, 0.0)))
        for p in range(top + np.uint32(1), end):  # Now the blocks hold L D.
            store(a, p, add_product(zero(), load(a, p), pack((1.0, -inner, 0.0, 1.0))))
        for p in range(top + np.uint32(1), end):
            own = fused(zero(), load(a, p), pack((r0, r1, r0, r1)))
            update = scaled(transposed(own), -1.0, -1.0)
            for r in range(p, end):
                to = shape.meet[t]
                store(a, to, add_product(load(a, to), load(a, r), update))
                t += np.uint64(1)
            store(a, p, own)
    return True


@kernel
def solve(shape: Shape, factor: Floats, b: Complexes) -> Complexes:
    """Solve L D L' x = b."""
    short_loops()
    y = np.zeros((len(shape.order), 4))  # Each unknown's terms, which are added up in its turn.
    for j in range(len(shape.order)):
        top, given = shape.start[j], b[shape.order[j]]
        (r0, inner, r1, _), (s00, s01, s10, s11) = unpack(load(factor, top)), unpack(load(y, j))
        y0 = given.real - (s00 + s01)
        y1 = given.imag - (s10 + s11) - inner * y0
        for p in range(top + np.uint32(1), shape.start[j + 1]):
            i = shape.row[p]
            store(y, i, fused(load(y, i), load(factor, p), pack((y0, y1, y0, y1))))
        store(y, j, pack((-y0 * r0, -y1 * r1, 0.0, 0.0)))
    return _backward(shape, factor, y)


def back_substitute(shape: Shape, factor: Floats, y: Floats) -> Complexes:
    """Solve L' x = y, where ``y`` is (unknowns, 2) in the order of elimination."""
    return _backward(shape, factor, np.hstack([-y, np.zeros_like(y)]))


@kernel
def _backward(shape: Shape, factor: Floats, y: Floats) -> Complexes:
    """The same from blocks whose first row is -y and whose second is zero. It overwrites them."""
    short_loops()
    x = np.empty(len(y), np.complex128)
    for j in range(len(y) - 1, -1, -1):
        top, sums = shape.start[j], load(y, j)
        for p in range(top + np.uint32(1), shape.start[j + 1]):
            sums = fused(sums, load(factor, p), load(y, shape.row[p]))
        s00, s01, s10, s11 = unpack(sums)
        x1 = -s01 - s11
        x0 = -s00 - s10 - unpack(load(factor, top))[1] * x1
        store(y, j, pack((x0, x0, x1, x1)))
        x[shape.order[j]] = complex(x0, x1)
    return x

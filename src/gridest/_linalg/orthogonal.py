"""Sparse least squares by Givens rotations, for problems that the normal equations cannot hold.

Forming A' W A squares the condition number, so rows whose scales differ by 1e8 lose everything.
Rotating the rows into a triangle does not. The triangle has the pattern of the normal equations'
factor and is stored in the same way, so solves and the selected inverse work on it unchanged.
"""

from typing import NamedTuple

import numpy as np

from gridest._linalg.ldl import back_substitute
from gridest._linalg.pattern import Pattern, Rows, Shape, entry_unknowns, starts
from gridest._support.arrays import Bools, Complexes, Floats, Ints
from gridest._support.compile import kernel

_RANK_TOLERANCE = 1e-10


class NullSpace(NamedTuple):
    """What a set of rows leaves undetermined."""

    free: Bools
    """(unknowns, 2) A smallest set of unknowns that, if held, leaves the rest determined."""
    vectors: Complexes
    """(count, unknowns) Random vectors of the null space."""

    @property
    def support(self) -> Bools:
        """(unknowns,) Which pairs the null space moves."""
        return np.asarray(np.abs(self.vectors).max(axis=0) > 1e-7)


def least_squares(
    pattern: Pattern, entries: Complexes, weight: Floats, target: Floats, ridge: Floats
) -> tuple[Floats, Complexes]:
    """Minimise |A x - target|² in W, plus the ridge; return the factor and x."""
    factor, rotated = _triangle(pattern, entries, weight, target, ridge, 0.0)
    return factor, back_substitute(pattern.shape, factor, rotated)


def null_space(
    pattern: Pattern,
    entries: Complexes,
    used: Bools,
    held: Bools,
    count: int = 2,
    shortest: float = 0.0,
) -> NullSpace:
    """Find the null space of the ``used`` rows, whatever their scale, with ``held`` at zero.

    A row under the ``shortest`` length counts for that much less.
    """
    shape, length = pattern.shape, squared_lengths(pattern.rows, entries)
    # A row that is all rounding must not be scaled up into a real one.
    weight = used / np.maximum(length, max(_RANK_TOLERANCE, shortest**2))
    ridge = np.where(held, np.inf, 0.0)
    factor, _ = _triangle(pattern, entries, weight, np.zeros(len(used)), ridge, _RANK_TOLERANCE)
    lost = (factor[shape.start[:-1]][:, [0, 2]] == 0) & ~held[shape.order]
    draws = np.random.default_rng(0).uniform(1, 2, (count, *lost.shape)) * lost
    free = np.empty_like(lost)
    free[shape.order] = lost
    return NullSpace(free, np.array([back_substitute(shape, factor, draw) for draw in draws]))


def squared_lengths(rows: Rows, entries: Complexes) -> Floats:
    """(rows,) Each row's squared Euclidean length."""
    return np.add.reduceat(entries.view(float) ** 2, 2 * rows.offset[:-1].astype(np.int64))


def _triangle(
    pattern: Pattern, entries: Complexes, weight: Floats, target: Floats, ridge: Floats, tiny: float
) -> tuple[Floats, Floats]:
    """Sort the rows by their first column, heaviest first, and rotate them into a factor."""
    rows, shape = pattern.rows, pattern.shape
    offset = rows.offset.astype(np.int64)
    column = np.argsort(shape.order)[entry_unknowns(rows)]
    lead = np.minimum.reduceat(column, offset[:-1])
    queue = np.lexsort((-weight * squared_lengths(rows, entries), lead))
    queue = queue[weight[queue] > 0]
    first = starts(np.bincount(lead[queue], minlength=len(shape.order)))
    root = np.sqrt(weight)
    scaled = entries * np.repeat(root, np.diff(offset))
    ridge = np.sqrt(ridge[shape.order])
    return _eliminate(shape, first, queue, offset, column, scaled, target * root, ridge, tiny)


@kernel
def _eliminate(
    shape: Shape,
    first: Ints,
    queue: Ints,
    offset: Ints,
    column: Ints,
    entries: Complexes,
    target: Floats,
    ridge: Floats,
    tiny: float,
) -> tuple[Floats, Floats]:
    """Multifrontal QR. Each column has a small dense triangle, whose rest goes to its parent's."""
    size = len(shape.order)
    factor, rotated = np.zeros((len(shape.row), 4)), np.zeros((size, 2))
    fronts = [np.zeros((0, 0)) for _ in range(size)]
    place = np.zeros(size, np.int64)
    for j in range(size):
        top = np.int64(shape.start[j])
        front = _open_front(shape, fronts, j, place)
        width, row = len(front), np.zeros(len(front) + 1)
        for r in queue[first[j] : first[j + 1]]:
            for e in range(offset[r], offset[r + 1]):
                row[place[column[e]]], row[place[column[e]] + 1] = entries[e].real, entries[e].imag
            row[width] = target[r]
            _absorb(front, row)
        for c in range(2):
            if 0.0 < ridge[j, c] < np.inf:
                row[c] = ridge[j, c]
                _absorb(front, row)
            if ridge[j, c] == np.inf or abs(front[c, c]) <= tiny:  # Held, or of no rank.
                front[c, c] = 0.0
                for k in range(c + 1, width + 1):
                    row[k], front[c, k] = front[c, k], 0.0
                _absorb(front, row)
                continue
            inverse = 1.0 / front[c, c]
            factor[top, 2 * c], rotated[j, c] = inverse * inverse, front[c, width] * inverse
            if c == 0:
                factor[top, 1] = front[0, 1] * inverse
            for k in range(2, width):
                factor[top + k // 2, 2 * (k % 2) + c] = front[c, k] * inverse
        if width > 2:
            parent = _open_front(shape, fronts, int(np.int64(shape.row[top + 1])), place)
            row = np.zeros(len(parent) + 1)
            for i in range(2, width):
                for k in range(i, width):
                    row[place[shape.row[top + k // 2]] + k % 2] = front[i, k]
                row[-1] = front[i, width]
                _absorb(parent, row)
        fronts[j] = np.zeros((0, 0))
    return factor, rotated


@kernel
def _open_front(shape: Shape, fronts: list[Floats], j: int, place: Ints) -> Floats:
    """Return column j's triangle, and note in ``place`` where each unknown stands in it."""
    top, blocks = np.int64(shape.start[j]), np.int64(shape.start[j + 1] - shape.start[j])
    for k in range(blocks):
        place[shape.row[top + k]] = 2 * k
    if len(fronts[j]) == 0:
        fronts[j] = np.zeros((2 * blocks, 2 * blocks + 1))
    return fronts[j]


@kernel
def _absorb(front: Floats, row: Floats) -> None:
    """Rotate ``row`` into the triangle ``front``, leaving it zero."""
    for i in range(len(front)):
        if row[i] == 0.0:
            continue
        length = np.hypot(front[i, i], row[i])
        cosine, sine = front[i, i] / length, row[i] / length
        kept, moving = front[i, i:], row[i:]
        for k in range(len(kept)):
            a, b = kept[k], moving[k]
            kept[k], moving[k] = cosine * a + sine * b, cosine * b - sine * a
        row[i] = 0.0
    row[-1] = 0.0

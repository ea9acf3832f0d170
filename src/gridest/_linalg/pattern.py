"""The structure of a sparse least-squares problem, worked out once."""

from typing import NamedTuple, TypeAlias

import numpy as np
import qdldl
import scipy.sparse as sp
from numpy.typing import NDArray

from gridest._support.arrays import Ints
from gridest._support.compile import inlined, kernel, short_loops

Index: TypeAlias = NDArray[np.uint32]  # Unsigned, so that numba does not test for negative indices.


class Rows(NamedTuple):
    """Where the rows have entries. Rows come in groups that touch the same unknowns."""

    start: Index
    """(groups + 1,) Each group's range in ``unknown``."""
    unknown: Index
    first: Index
    """(groups + 1,) Each group's range in ``member``."""
    member: Index
    """(rows,) The rows, group by group."""
    offset: Index
    """(rows + 1,) Each row's range in an array of entries."""
    couples: Index
    """(couples, 3) A group and two of its rows, or the same row twice if it is left over.

    Most groups are the two parts of a power or a phasor, which kernels thus take in one pass.
    """


class Pairs(NamedTuple):
    """For each group, every pair of its unknowns and the block of the factor where they meet."""

    start: Index
    left: Index
    """The place in the group of the unknown that is eliminated later."""
    right: Index
    block: Index


class Shape(NamedTuple):
    """The 2×2 blocks of a lower-triangular factor, by columns in the order of elimination."""

    order: Index
    """(unknowns,) The unknown in each column."""
    start: Index
    """(unknowns + 1,) Each column's range of blocks. The diagonal block comes first."""
    row: Index
    """(blocks,)"""
    corner: Index
    """(unknowns,) Where each column's part of ``meet`` begins."""
    meet: Index
    """For each block under a column's diagonal, with itself and then each later one, the block
    where their two rows meet. A column with the same rows as the last one shares its part."""


class Pattern(NamedTuple):
    """Everything about a problem that its numbers do not change."""

    rows: Rows
    pairs: Pairs
    shape: Shape


def index(values: object) -> Index:
    """Convert to the kernels' index type."""
    return np.array(values, np.uint32)


def starts(lengths: Ints) -> Ints:
    """The boundaries of consecutive ranges with these lengths."""
    bounds = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, out=bounds[1:], dtype=np.int64)
    return bounds


def ranges(first: Ints, lengths: Ints) -> Ints:
    """``range(first[k], first[k] + lengths[k])`` for each k, joined."""
    bounds = starts(lengths)
    return np.asarray((first - bounds[:-1]).repeat(lengths) + np.arange(bounds[-1]))


def group_rows(start: Ints, unknown: Ints, group: Ints) -> Rows:
    """Describe rows of which row r touches ``unknown[start[g]:start[g + 1]]``, g = ``group[r]``."""
    first = starts(np.bincount(group, minlength=len(start) - 1))
    member = np.argsort(group, kind="stable")
    ranked = group[member]
    one = np.flatnonzero((np.arange(len(group)) - first[ranked]) % 2 == 0)
    two = np.minimum(one + 1, first[1:][ranked[one]] - 1)
    couples = np.column_stack([ranked[one], member[one], member[two]])
    offset = starts(np.diff(start)[group])
    return Rows(*map(index, (start, unknown, first, member, offset, couples)))


def entry_unknowns(rows: Rows) -> Ints:
    """The unknown that each entry multiplies."""
    group = np.empty(len(rows.member), np.int64)
    group[rows.member] = np.repeat(np.arange(len(rows.first) - 1), np.diff(rows.first))
    start = rows.start.astype(np.int64)
    return rows.unknown[ranges(start[group], np.diff(start)[group])].astype(np.int64)


@inlined
def couple(rows: Rows, k: int) -> tuple[np.uint32, np.uint32, np.uint32]:
    """The group and the two rows of ``rows.couples[k]``."""
    return rows.couples[k, 0], rows.couples[k, 1], rows.couples[k, 2]


def analyse(rows: Rows, size: int) -> Pattern:
    """Order ``size`` unknowns to keep the factor sparse, and place every pair of them in it."""
    start = rows.start.astype(np.int64)
    length, every = np.diff(start), np.arange(start[-1])
    first, remaining = np.repeat(start[:-1], length), np.repeat(start[1:], length) - every
    one, other = np.repeat(every, remaining), ranges(every, remaining)
    shape = _shape(rows.unknown[one], rows.unknown[other], size)

    rank = index(np.argsort(shape.order))[rows.unknown]
    ranked = np.argsort(first * size + rank, kind="stable")
    block = _meetings(shape.start, shape.row, rank[ranked], start[:-1], length, len(one))
    place, pair_start = index(ranked - first), index(starts(length * (length + 1) // 2))
    return Pattern(rows, Pairs(pair_start, place[other], place[one], block), shape)


def _shape(one: Index, other: Index, size: int) -> Shape:
    """Take the minimum-degree order and the fill from qdldl, on a stand-in of one entry a block.

    That is the identity, plus 1 for each of these pairs of unknowns that share a group.
    """
    every = np.arange(size + 1, dtype=np.int64)
    keys = np.maximum(one, other).astype(np.int64) * size + np.minimum(one, other)
    keys, counts = np.unique(np.append(keys, every[:-1] * (size + 1)), return_counts=True)
    layout = (keys % size).astype(np.int32), keys.searchsorted(every * size).astype(np.int32)
    stand_in = sp.csc_matrix((counts.astype(float), *layout), shape=(size, size))
    lower, _, order = qdldl.Solver(stand_in, upper=True).factors()
    lower.sort_indices()
    below = np.diff(lower.indptr).astype(np.int64)
    start = starts(below + 1)
    row = np.insert(index(lower.indices), lower.indptr[:-1], every[:-1])

    # A column whose first row is the next column has no row that the next lacks.
    new = np.append(True, (below[:-1] != below[1:] + 1) | (row[start[:-2] + 1] != every[1:-1]))
    pairs = below * (below + 1) // 2
    end = np.cumsum(pairs * new)
    meet = _meetings(index(start), row, row, start[:-1][new] + 1, below[new], int(end[-1]))
    return Shape(index(order), index(start), row, index(end - pairs), meet)


@kernel
def _meetings(
    start: Index, row: Index, among: Index, first: Ints, length: Ints, size: int
) -> Index:
    """The ``size`` blocks where the rising columns in each range of ``among`` meet, as ``meet``."""
    short_loops()
    blocks, k = np.empty(size, np.uint32), 0
    for each in range(len(first)):
        end = first[each] + length[each]
        for p in range(first[each], end):
            block = np.uint64(start[among[p]])
            for r in range(p, end):
                while row[block] != among[r]:
                    block += np.uint64(1)
                blocks[k] = block
                k += 1
    return blocks

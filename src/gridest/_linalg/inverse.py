"""The entries of a sparse matrix's inverse on its factor's pattern (Takahashi's recurrence)."""

import numpy as np

from gridest._linalg.blocks import (
    add_product,
    add_scaled,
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
from gridest._support.arrays import Complexes, Floats, Ints
from gridest._support.compile import kernel, short_loops


@kernel
def selected_inverse(shape: Shape, factor: Floats) -> Floats:
    """Return Z = inv(L D L') wherever L has a block, from Z[:, j] = e_j / d_j - Z L[:, j]."""
    short_loops()
    z = np.empty((len(factor), 4))
    for j in range(len(shape.order) - 1, -1, -1):
        top, end, t = shape.start[j], shape.start[j + 1], np.uint64(shape.corner[j])
        (r0, inner, r1, _), sums = unpack(load(factor, top)), zero()
        for p in range(top + np.uint32(1), end):
            store(z, p, zero())
        for p in range(top + np.uint32(1), end):  # Column j gathers Z L[:, j], from Z's lower half.
            own = load(factor, p)
            total = add_product(load(z, p), load(z, shape.meet[t]), own)
            first, second = zero(), zero()  # The terms of each row of the sum of known' @ L.
            for r in range(p + np.uint32(1), end):
                t += np.uint64(1)
                known, other = load(z, shape.meet[t]), load(factor, r)
                store(z, r, add_product(load(z, r), known, own))
                k00, k01, k10, k11 = unpack(known)
                first = fused(first, pack((k00, k00, k10, k10)), other)
                second = fused(second, pack((k01, k01, k11, k11)), other)
            t += np.uint64(1)
            a, b = unpack(first), unpack(second)
            terms = pack((a[0] + a[2], a[1] + a[3], b[0] + b[2], b[1] + b[3]))
            total = add_scaled(total, terms, 1.0, 1.0)
            total = add_product(zero(), total, pack((-1.0, 0.0, inner, -1.0)))
            store(z, p, total)
            sums = add_product(sums, transposed(own), total)
        s00, s01, _, s11 = unpack(sums)
        z11 = r1 - s11
        z10 = -s01 - inner * z11
        store(z, top, pack((r0 - s00 - inner * z10, z10, z10, z11)))
    return z


def diagonal_blocks(shape: Shape, inverse: Floats) -> Floats:
    """(unknowns, 2, 2) The selected inverse's diagonal blocks, in the unknowns' own order."""
    top = np.empty(len(shape.order), np.int64)
    top[shape.order] = shape.start[:-1]
    return inverse.take(top, axis=0).reshape(-1, 2, 2)


@kernel
def quadratic_forms(rows: Rows, pairs: Pairs, entries: Complexes, inverse: Floats) -> Floats:
    """(rows,) The diagonal of A Z A', from the selected inverse Z."""
    short_loops()
    forms = np.empty(len(rows.member))
    for k in range(len(rows.couples)):
        group, one, two = couple(rows, k)
        first, second, sums = rows.offset[one], rows.offset[two], zero()
        for p in range(pairs.start[group], pairs.start[group + 1]):
            left, right = pairs.left[p], pairs.right[p]
            a = stacked(entries[first + left], entries[second + left])
            b = stacked(entries[first + right], entries[second + right])
            twice = 1.0 + (left != right)
            product = add_product(zero(), a, load(inverse, pairs.block[p]))
            sums = fused(sums, product, scaled(b, twice, twice))
        s00, s01, s10, s11 = unpack(sums)
        forms[one], forms[two] = s00 + s01, s10 + s11
    return forms


def forms_by_solving(
    shape: Shape, factor: Floats, offset: Ints, unknown: Ints, entries: Complexes
) -> Floats:
    """The diagonal of A inv(L D L') A', for any rows whose unknowns meet in the factor.

    Each is a sum of squares from one sparse solve. That is slower than the selected inverse, but
    loses only the square root of the digits that it does when L has very large entries.
    """
    return _solve_forms(shape, factor, offset, np.argsort(shape.order)[unknown], entries)


@kernel
def _solve_forms(
    shape: Shape, factor: Floats, offset: Ints, column: Ints, entries: Complexes
) -> Floats:
    forms, y = np.zeros(len(offset) - 1), np.zeros((len(shape.order), 2))
    for r in range(len(forms)):
        j = len(y)
        for e in range(offset[r], offset[r + 1]):
            y[column[e], 0], y[column[e], 1] = entries[e].real, entries[e].imag
            j = min(j, column[e])
        while j >= 0:  # Up the elimination tree, where alone the solution is not zero.
            top, end = shape.start[j], shape.start[j + 1]
            y0, y1 = y[j, 0], y[j, 1] - factor[top, 1] * y[j, 0]
            forms[r] += y0 * y0 * factor[top, 0] + y1 * y1 * factor[top, 2]
            y[j, 0], y[j, 1] = 0.0, 0.0
            for p in range(top + np.uint32(1), end):
                y[shape.row[p], 0] -= factor[p, 0] * y0 + factor[p, 1] * y1
                y[shape.row[p], 1] -= factor[p, 2] * y0 + factor[p, 3] * y1
            j = int(np.int64(shape.row[top + 1])) if end - top > 1 else -1
    return forms

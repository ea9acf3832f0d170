"""The entries of a sparse matrix's inverse on its factor's pattern (Takahashi's recurrence)."""

import numpy as np

from gridest._arrays import Complexes, Floats, Ints
from gridest._compile import kernel
from gridest._linalg.pattern import Pairs, Rows, Shape


@kernel
def selected_inverse(shape: Shape, factor: Floats) -> Floats:
    """Return Z = inv(L D L') wherever L has a block, from Z[:, j] = e_j / d_j - Z L[:, j]."""
    z = np.zeros((len(factor), 4))
    for j in range(len(shape.order) - 1, -1, -1):
        top, end = shape.start[j], shape.start[j + 1]
        for p in range(top + np.uint32(1), end):
            q = np.uint64(shape.start[shape.row[p]])
            l00, l01, l10, l11 = factor[p, 0], factor[p, 1], factor[p, 2], factor[p, 3]
            s00, s01 = z[q, 0] * l00 + z[q, 1] * l10, z[q, 0] * l01 + z[q, 1] * l11
            s10, s11 = z[q, 2] * l00 + z[q, 3] * l10, z[q, 2] * l01 + z[q, 3] * l11
            for r in range(p + np.uint32(1), end):
                q += np.uint64(1)
                while shape.row[q] != shape.row[r]:
                    q += np.uint64(1)
                z00, z01, z10, z11 = z[q, 0], z[q, 1], z[q, 2], z[q, 3]
                m00, m01, m10, m11 = factor[r, 0], factor[r, 1], factor[r, 2], factor[r, 3]
                z[r, 0] = z[r, 0] - z00 * l00 - z01 * l10
                z[r, 1] = z[r, 1] - z00 * l01 - z01 * l11
                z[r, 2] = z[r, 2] - z10 * l00 - z11 * l10
                z[r, 3] = z[r, 3] - z10 * l01 - z11 * l11
                s00 += z00 * m00 + z10 * m10
                s01 += z00 * m01 + z10 * m11
                s10 += z01 * m00 + z11 * m10
                s11 += z01 * m01 + z11 * m11
            z[p, 0], z[p, 1] = z[p, 0] - s00, z[p, 1] - s01
            z[p, 2], z[p, 3] = z[p, 2] - s10, z[p, 3] - s11
        inner, z00, z10, z11 = factor[top, 1], factor[top, 0], 0.0, factor[top, 2]
        for p in range(top + np.uint32(1), end):
            z[p, 0] -= inner * z[p, 1]
            z[p, 2] -= inner * z[p, 3]
            z00 -= factor[p, 0] * z[p, 0] + factor[p, 2] * z[p, 2]
            z10 -= factor[p, 0] * z[p, 1] + factor[p, 2] * z[p, 3]
            z11 -= factor[p, 1] * z[p, 1] + factor[p, 3] * z[p, 3]
        z10 -= inner * z11
        z[top, 0], z[top, 1], z[top, 2], z[top, 3] = z00 - inner * z10, z10, z10, z11
    return z


def diagonal_blocks(shape: Shape, inverse: Floats) -> Floats:
    """(unknowns, 2, 2) The selected inverse's diagonal blocks, in the unknowns' own order."""
    blocks = np.empty((len(shape.order), 4))
    blocks[shape.order] = inverse[shape.start[:-1]]
    return blocks.reshape(-1, 2, 2)


@kernel
def quadratic_forms(rows: Rows, pairs: Pairs, entries: Complexes, inverse: Floats) -> Floats:
    """(rows,) The diagonal of A Z A', from the selected inverse Z."""
    forms = np.empty(len(rows.member))
    for group in range(len(rows.start) - 1):
        for k in range(rows.first[group], rows.first[group + 1]):
            offset, total = rows.offset[rows.member[k]], 0.0
            for p in range(pairs.start[group], pairs.start[group + 1]):
                a, b = entries[offset + pairs.left[p]], entries[offset + pairs.right[p]]
                block = pairs.block[p]
                term = a.real * (inverse[block, 0] * b.real + inverse[block, 1] * b.imag)
                term += a.imag * (inverse[block, 2] * b.real + inverse[block, 3] * b.imag)
                total += term if pairs.left[p] == pairs.right[p] else 2.0 * term
            forms[rows.member[k]] = total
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

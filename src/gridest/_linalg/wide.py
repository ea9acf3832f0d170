"""The normal equations and the quadratic forms for groups of many rows over many unknowns.

A three-phase feeder's groups are such, and pay for a matrix product each.
"""

import numpy as np

from gridest._linalg.ldl import factor_checked
from gridest._linalg.pattern import Pairs, Rows, Shape
from gridest._support.arrays import Complexes, Floats
from gridest._support.compile import kernel


@kernel
def _gathered(rows: Rows, entries: Complexes, group: int) -> Floats:
    top, width = rows.first[group], rows.start[group + 1] - rows.start[group]
    matrix = np.empty((rows.first[group + 1] - top, 2 * width))
    for k in range(len(matrix)):
        for e in range(width):
            entry = entries[rows.offset[rows.member[top + k]] + e]
            matrix[k, 2 * e], matrix[k, 2 * e + 1] = entry.real, entry.imag
    return matrix


def factor_wide(
    rows: Rows, pairs: Pairs, shape: Shape, entries: Complexes, weight: Floats, ridge: Floats
) -> Floats:
    """As ``factor_normal``."""
    return factor_checked(shape, _normal(rows, pairs, entries, weight, len(shape.row)), ridge)


@kernel
def _normal(rows: Rows, pairs: Pairs, entries: Complexes, weight: Floats, blocks: int) -> Floats:
    out = np.zeros((blocks, 4))
    for group in range(len(rows.first) - 1):
        if rows.first[group] == rows.first[group + 1]:
            continue
        matrix = _gathered(rows, entries, group)
        weighted = np.empty_like(matrix)
        for k in range(len(matrix)):
            w = weight[rows.member[rows.first[group] + k]]
            for e in range(matrix.shape[1]):
                matrix[k, e] = matrix[k, e] if w != 0.0 else 0.0
                weighted[k, e] = w * matrix[k, e]
        normal = np.dot(weighted.T, matrix)
        for p in range(pairs.start[group], pairs.start[group + 1]):
            i, j = 2 * pairs.left[p], 2 * pairs.right[p]
            for k in range(4):
                out[pairs.block[p], k] += normal[i + k // 2, j + k % 2]
    return out


@kernel
def wide_forms(rows: Rows, pairs: Pairs, entries: Complexes, inverse: Floats) -> Floats:
    """As ``quadratic_forms``."""
    forms = np.zeros(len(rows.member))
    for group in range(len(rows.first) - 1):
        if rows.first[group] == rows.first[group + 1]:
            continue
        matrix = _gathered(rows, entries, group)
        z = np.empty((matrix.shape[1], matrix.shape[1]))
        for p in range(pairs.start[group], pairs.start[group + 1]):
            for k in range(4):
                i, j = 2 * pairs.left[p] + k // 2, 2 * pairs.right[p] + k % 2
                z[i, j] = z[j, i] = inverse[pairs.block[p], k]
        product = np.dot(matrix, z)
        for k in range(len(matrix)):
            total = 0.0
            for e in range(matrix.shape[1]):
                total += product[k, e] * matrix[k, e]
            forms[rows.member[rows.first[group] + k]] = total
    return forms

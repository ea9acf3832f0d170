"""The sparse kernels against dense NumPy."""

import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose

from gridest._linalg import inverse, ldl, orthogonal
from gridest._linalg.pattern import analyse, entry_unknowns, group_rows, starts
from support.grids import seeds


def random_problem(seed, rows_per_unknown=5):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 25))
    groups = [[k, *np.setdiff1d(rng.choice(size, rng.integers(3)), k)] for k in range(size)]
    group = rng.permutation(np.repeat(np.arange(size), rows_per_unknown))
    rows = group_rows(starts([len(g) for g in groups]), np.concatenate(groups), group)
    entries = rng.normal(size=2 * rows.offset[-1]).view(complex)
    dense = np.zeros((len(group), size), complex)
    dense[np.repeat(np.arange(len(group)), np.diff(rows.offset)), entry_unknowns(rows)] = entries
    return rng, analyse(rows, size), entries, dense.view(float)


@given(seeds)
def test_both_factors_solve_and_invert_like_dense_algebra(seed):
    rng, pattern, entries, a = random_problem(seed)
    weight, target = rng.uniform(0.5, 2, len(a)), rng.normal(size=len(a))
    weight[0] = 0
    ridge = rng.choice([0, 0.3, np.inf], (a.shape[1] // 2, 2), p=[0.6, 0.3, 0.1])
    free = np.isfinite(ridge.ravel())
    normal = (a.T * weight @ a)[np.ix_(free, free)] + np.diag(ridge.ravel()[free])
    covariance = np.zeros((len(free), len(free)))
    covariance[np.ix_(free, free)] = np.linalg.inv(normal)
    b = a.T @ (weight * target)
    blocks = [covariance[k : k + 2, k : k + 2] for k in range(0, len(free), 2)]

    rotated, x = orthogonal.least_squares(pattern, entries, weight, target, ridge)
    assert_allclose(x.view(float), covariance @ b, atol=1e-9)
    for factor in (ldl.factor_normal(*pattern, entries, weight, ridge), rotated):
        x = ldl.solve(pattern.shape, factor, b.view(complex))
        assert_allclose(x.view(float), covariance @ b, atol=1e-9)
        z = inverse.selected_inverse(pattern.shape, factor)
        assert_allclose(inverse.diagonal_blocks(pattern.shape, z), blocks, atol=1e-9)
        forms = inverse.quadratic_forms(pattern.rows, pattern.pairs, entries, z)
        assert_allclose(forms, np.diag(a @ covariance @ a.T), atol=1e-9)
        layout = pattern.rows.offset.astype(int), entry_unknowns(pattern.rows)
        assert_allclose(
            inverse.forms_by_solving(pattern.shape, factor, *layout, entries), forms, atol=1e-9
        )


@given(seeds)
def test_a_singular_problem_is_refused_and_its_null_space_found(seed):
    rng, pattern, entries, a = random_problem(seed, rows_per_unknown=3)
    used = rng.random(len(a)) < 0.7
    held = np.zeros((a.shape[1] // 2, 2), bool)
    _, values, basis = np.linalg.svd(a * used[:, None])
    basis = basis[values < 1e-11]
    null = orthogonal.null_space(pattern, entries, used, held)
    assert null.free.sum() == len(basis)
    assert_allclose(a[used] @ null.vectors.view(float).T, 0, atol=1e-6)
    moved = np.abs(basis).max(axis=0, initial=0).reshape(-1, 2).max(axis=1) > 1e-10
    assert list(null.support) == list(moved)
    weight = used * 10 ** rng.uniform(0, 4, len(a))
    factor = ldl.factor_normal(*pattern, entries, weight, held * 0.0)
    assert (len(factor) == 0) == (len(basis) > 0)


@given(seeds)
def test_rotations_survive_weights_that_span_twenty_orders(seed):
    rng, pattern, entries, a = random_problem(seed)
    truth, weight = rng.normal(size=a.shape[1]), 10 ** rng.uniform(0, 20, len(a))
    ridge = np.zeros((len(truth) // 2, 2))
    _, x = orthogonal.least_squares(pattern, entries, weight, a @ truth, ridge)
    assert_allclose(x.view(float), truth, atol=1e-7)

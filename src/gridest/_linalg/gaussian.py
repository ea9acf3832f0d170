"""The dense Gaussian belief, and the one predict and one update that every Kalman filter shares."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from gridest._arrays import Floats
from gridest._compile import kernel

_STIFF = 1e9  # Past this ratio of prior to posterior variance, the normal equations lose digits.


class Gaussian(NamedTuple):
    """A mean and its covariance, which may be singular. Nothing ever writes to either."""

    mean: Floats
    covariance: Floats


class Transition(NamedTuple):
    """x' = F x + offset + w, with w of covariance Q."""

    matrix: float | Floats
    """F: a number, its (states,) diagonal, or (states, states)."""
    offset: float | Floats
    noise: Floats
    """Q: (states, states)."""

    def move(self, x: Floats) -> Floats:
        """F x + offset, for (..., states)."""
        return np.asarray(self.scale(x) + self.offset)

    def scale(self, x: Floats) -> Floats:
        """F x, for (..., states)."""
        full = isinstance(self.matrix, np.ndarray) and self.matrix.ndim == 2
        return x @ np.transpose(self.matrix) if full else x * self.matrix


def predict(belief: Gaussian, transition: Transition) -> Gaussian:
    """x = F x + offset and P = F P F' + Q."""
    spread = transition.scale(transition.scale(belief.covariance).T)
    return Gaussian(transition.move(belief.mean), spread + transition.noise)


def update(prior: Gaussian, jacobian: Floats, residual: Floats, variance: Floats) -> Gaussian:
    """Condition on ``residual`` = H (x - prior mean) + v, with independent noise v.

    ``jacobian`` is (readings, states) and mostly zero. A NaN residual or an infinite ``variance``
    leaves its reading out. With P = S S' the result is S inv(I + S' H' inv(R) H S) S': no matrix
    is readings by readings, and a singular P needs no inverse.
    """
    information, pull, arrived = _information(jacobian, residual, variance)
    if not arrived:
        return prior
    root, triangular = _root(prior.covariance)
    if triangular:
        inner = blas.dtrmm(1.0, root, information.T, side=1, lower=1, overwrite_b=1)
        inner = blas.dtrmm(1.0, root, inner, trans_a=1, lower=1, overwrite_b=1)
    else:
        inner = root.T @ information @ root
    if not _add_identity(inner.T) < _STIFF:
        return _update_by_rotation(prior, root, jacobian, residual, variance)
    lower = lapack.dpotrf(inner, lower=1, overwrite_a=1)[0]
    half = blas.dtrsm(1.0, lower, root, side=1, lower=1, trans_a=1, overwrite_b=1)
    return Gaussian(prior.mean + half @ (pull @ half), half @ half.T)


def square_root(covariance: Floats) -> Floats:
    """An S with S S' = ``covariance``: Cholesky's, or from the eigenvectors if it is singular."""
    return _root(covariance)[0]


def _root(covariance: Floats) -> tuple[Floats, bool]:
    lower, failed = lapack.dpotrf(covariance.T, lower=1)
    if not failed:
        return lower, True
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0)), False  # Anything below zero is rounding.


def _update_by_rotation(
    prior: Gaussian, root: Floats, jacobian: Floats, residual: Floats, variance: Floats
) -> Gaussian:
    """The same update by QR, heaviest rows first, for a vague prior or a very exact meter."""
    used, size = np.isfinite(residual) & np.isfinite(variance), len(root)
    readings = np.column_stack([jacobian[used] @ root, residual[used]])
    rows = np.vstack([readings / np.sqrt(variance[used, None]), np.eye(size, size + 1)])
    upper = np.triu(lapack.dgeqrf(rows[np.argsort(-np.abs(rows[:, :size]).max(axis=1))])[0][:size])
    half = blas.dtrsm(1.0, upper[:, :size], root, side=1)
    return Gaussian(prior.mean + half @ upper[:, size], half @ half.T)


@kernel
def _information(
    jacobian: Floats, residual: Floats, variance: Floats
) -> tuple[Floats, Floats, int]:
    """H' inv(R) H and H' inv(R) r, passing over H's zeros, and the number of readings used."""
    size = jacobian.shape[1]
    information, pull, arrived = np.zeros((size, size)), np.zeros(size), 0
    columns = np.empty(size, np.uint32)
    for r in range(len(residual)):
        weight, row, found = 1.0 / variance[r], jacobian[r], 0
        if np.isnan(residual[r]) or weight == 0.0:
            continue
        arrived += 1
        for k in range(size):
            if row[k] != 0.0:
                columns[found] = k
                found += 1
        for a in range(found):
            scaled = weight * row[columns[a]]
            pull[columns[a]] += scaled * residual[r]
            for b in range(found):
                information[columns[a], columns[b]] += scaled * row[columns[b]]
    return information, pull, arrived


@kernel
def _add_identity(matrix: Floats) -> float:
    """Add I in place, and return the largest entry of the diagonal."""
    largest = 0.0
    for k in range(len(matrix)):
        matrix[k, k] += 1.0
        largest = max(largest, matrix[k, k])
    return largest

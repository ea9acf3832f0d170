"""Solve a large grid's few weak nodes on their own, between the steps of all the rest.

Behind a branch whose whole flow is about a meter's noise, an angle is uncertain by tenths of a
radian. There the problem is far from linear, and Gauss-Newton takes a dozen steps or more, each of
them over the whole grid. With those nodes always at their own optimum, the rest needs half as many
and no new factor. This is variable projection, and leads to the same solution.
"""

import copy

import numpy as np

from gridest._linalg.ldl import pivot_variances
from gridest._linalg.pattern import Index, analyse, group_rows, ranges, starts
from gridest._support.arrays import Complexes, Floats, Ints
from gridest.filters._least_squares.newton import (
    CONVERGED,
    LINEAR,
    MEMORY,
    advance,
    corrected_solve,
    gauss_newton,
)
from gridest.filters._least_squares.problem import NO_FACTOR, Problem, Solution
from gridest.measurements._internal import misfit

_LARGE = (
    5000  # Nodes. On fewer, a step of them all costs little more than a solve of the weak ones.
)
_WEAK = 0.01**2  # The variance in log V from which a step of one sigma is no longer linear.
_FEW = 0.01  # The share of the nodes that may be weak.
_RINGS = 2  # Their neighbours go with them, which saves two steps in eight. More save none.


def with_weak_nodes_apart(
    problem: Problem, start: Complexes, factor: Floats, tolerance: float, budget: int, slack: float
) -> tuple[int, Solution]:
    """As ``gauss_newton``, which takes over unless ``factor`` shows weak nodes and serves well."""
    if (weak := _weak_part(problem, factor)) is None:
        return gauss_newton(problem, start, factor, tolerance, budget, slack)
    (part, nodes), model, shape = weak, problem.model, problem.model.pattern.shape
    given = model.rows, model.admittance, model.kind, problem.z, problem.weight
    past = np.empty((2 * MEMORY, len(start)), complex)
    voltage, trial, best, done = start, start.copy(), np.inf, 0
    while done < min(MEMORY, budget - 1):
        trial[nodes] = gauss_newton(part, trial[nodes], NO_FACTOR, tolerance, budget)[1].voltage
        objective, pull = misfit(*given, trial)
        if not objective < best * (1 + 1e-9):  # The margin is for rounding.
            break
        if done:
            past[MEMORY + done - 1] -= pull
        step = corrected_solve(shape, factor, past, done, pull)
        past[done], past[MEMORY + done] = step, pull
        voltage, best, done = trial, objective, done + 1
        trial, size = advance(voltage, step, 1.0, None), np.abs(step.view(float)).max()
        if size < tolerance or (size < LINEAR and abs(np.vdot(step, pull).real) < slack):
            return CONVERGED, Solution(trial, factor, done, objective)
    status, found = gauss_newton(problem, voltage, NO_FACTOR, tolerance, budget - done, slack)
    return status, found._replace(iterations=done + found.iterations)


def _weak_part(problem: Problem, factor: Floats) -> tuple[Problem, Ints] | None:
    """The problem of the meters around the weak nodes, with its edge held, and its nodes."""
    whole, size = problem.model, len(problem.ridge)
    if size < _LARGE or len(factor) == 0 or whole.terms or whole.further:
        return None
    shape, free = whole.pattern.shape, np.zeros(size, bool)
    nodes = shape.order[pivot_variances(shape, factor) > _WEAK].astype(np.int64)
    if not 0 < len(nodes) <= _FEW * size:
        return None
    start, unknown, first, member = whole.rows[:4]
    for _ in range(_RINGS):
        free[nodes] = True
        sites = np.unique(start.searchsorted(free.take(unknown).nonzero()[0], "right") - 1)
        taken, length = _spans(start, sites)
        nodes, own = np.unique(unknown[taken].astype(np.int64), return_inverse=True)
    members, count = _spans(first, sites)
    rows, model = member[members], copy.copy(whole)
    model.rows = group_rows(starts(length), own, np.arange(len(sites)).repeat(count))
    model.admittance, model.kind = whole.admittance[taken], whole.kind[rows]
    model.pattern = analyse(model.rows, len(nodes))
    ridge = np.where(free[nodes, None], problem.ridge[nodes], np.inf)
    return Problem(model, problem.z[rows], problem.weight[rows], ridge), nodes


def _spans(bounds: Index, groups: Ints) -> tuple[Ints, Ints]:
    """The places that these groups take up between their ``bounds``, and how many each has."""
    first, end = bounds[groups].astype(np.int64), bounds[groups + 1].astype(np.int64)
    return ranges(first, end - first), end - first

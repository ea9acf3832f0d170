"""Minimise a loss that grows only linearly, one linearisation after another.

Two things that a linearisation leaves out would make the steps creep. A precise reading or a
constraint confines the state to a curved valley, so each trial is corrected back onto its floor.
And a current's magnitude is a cone, round which a step must not jump; see ``careful``.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridest._support.arrays import Complexes, Floats, Ints
from gridest.filters._least_squares.careful import with_angles
from gridest.filters._least_squares.diagnosis import HIGHEST_VOLTAGE, LOWEST_VOLTAGE
from gridest.filters._least_squares.newton import LONGEST_STEP, advance, all_within
from gridest.filters._least_squares.problem import Problem
from gridest.filters._least_squares.solver import TOLERANCE, Solver
from gridest.filters._static.interior import Regression, loss, regress
from gridest.measurements._internal import CURRENT_PARTS

UNBOUNDED = 100.0
"""A cap that no pull reaches: with no softness it makes a row a constraint."""
_GAP = 1e-8  # How near each linear problem comes to its least loss, per reading.
_SETTLED = 1e-6  # A step that lowers the loss by less, per reading, is the last.
# Five steps that together gain less than this only drift along a flat floor: the loss is a
# log-likelihood, so they make the state 1 % likelier.
_DRIFT, _DRIFT_STEPS = 0.01, 5
_FRESH_CAPS = 2  # The caps follow the state for this many steps. Then the loss must stand still.
_CORRECTIONS = 3


class Loss(NamedTuple):
    """What each row's residual costs; see ``interior``."""

    cap: Floats
    """(rows,)"""
    softness: Floats
    """(rows,)"""

    def total(self, problem: Problem, voltage: Complexes) -> float:
        if not all_within(voltage, LOWEST_VOLTAGE, HIGHEST_VOLTAGE):
            return np.inf
        return float(loss(in_sigmas(problem, voltage), *self).sum())


def in_sigmas(problem: Problem, voltage: Complexes) -> Floats:
    """(rows,) The residuals over their sigmas."""
    return np.asarray(problem.residual(problem.model.h(voltage)) * np.sqrt(problem.weight))


def descend(
    solver: Solver, problem: Problem, voltage: Complexes, loss_at: Callable[[Complexes], Loss]
) -> tuple[Complexes, int | None]:
    """Return where the descent from ``voltage`` ends, and its steps, or None if they ran out."""
    # Far out, a reading's pull does not depend on its size, which could only swamp the sums.
    expected, far = (
        problem.model.h(voltage),
        1e6 / np.sqrt(np.where(problem.used, problem.weight, 1)),
    )
    problem = problem._replace(z=expected + problem.residual(expected).clip(-far, far))
    cones = np.flatnonzero((problem.model.kind == CURRENT_PARTS.magnitude) & problem.used)
    bent, rows = with_angles(problem, cones), len(problem.z)
    strict, cost = min(1.0, solver.tolerance / TOLERANCE), loss_at(voltage)
    pull, gains = in_sigmas(problem, voltage).clip(-cost.cap, cost.cap), []
    for iteration in range(1, solver.max_iterations + 1):
        if 1 < iteration <= 1 + _FRESH_CAPS:
            cost = loss_at(voltage)
        weight, residual, local = _linearised(bent, cones, voltage, cost, pull)
        linear = regress(bent._replace(weight=weight), voltage, residual, *local, _GAP)
        before, last = cost.total(problem, voltage), voltage
        voltage, after = _search(problem, voltage, before, cost, linear)
        pull = linear.pull[:rows] * np.sqrt(
            weight[:rows] / np.where(problem.used, problem.weight, 1)
        )
        gains.append((before - after) / strict)
        drifting = len(gains) >= _DRIFT_STEPS and sum(gains[-_DRIFT_STEPS:]) < _DRIFT
        still = np.abs(voltage - last).max() < solver.tolerance
        if still or drifting or gains[-1] < _SETTLED * problem.used.sum():
            return voltage, iteration
    return voltage, None


def _linearised(
    bent: Problem, cones: Ints, voltage: Complexes, cost: Loss, pull: Floats
) -> tuple[Floats, Floats, Loss]:
    """The weights, residuals and loss of a step, with a row for the curvature round each cone."""
    expected, rows = bent.model.h(voltage), len(pull)
    weight, residual = bent.weight.copy(), bent.residual(expected)
    cap = np.r_[cost.cap, np.full(len(cones), UNBOUNDED)]
    weight[rows:] = np.maximum(-pull[cones], 0) * np.sqrt(weight[cones]) * expected[cones]
    past = cones[(bent.z[cones] < 0) & (expected[cones] > 0)]
    stiffer = -residual[past] / expected[past]
    weight[past] *= stiffer
    cap[past] /= np.sqrt(stiffer)
    residual[past] = -expected[past]
    return weight, residual, Loss(cap, np.r_[cost.softness, np.ones(len(cones))])


def _search(
    problem: Problem, voltage: Complexes, least: float, cost: Loss, linear: Regression
) -> tuple[Complexes, float]:
    """The best state along the step, and its loss, which at the step's start is ``least``."""
    model, gain, rows = problem.model, linear.gain, len(problem.z)
    slopes, weight = gain.model.matrix(gain.entries)[:rows], gain.weight[:rows]
    change = (slopes @ linear.step.conj()).real

    def reach(length: float) -> tuple[Complexes, float]:
        trial = advance(voltage, linear.step, length, None)
        total = cost.total(problem, trial)
        for _ in range(_CORRECTIONS if total < np.inf else 0):
            bend = model.residual(gain.expected[:rows] + length * change, model.h(trial))
            corrected = advance(trial, gain.solve(slopes.T @ (weight * bend)), 1.0, None)
            if not (lower := cost.total(problem, corrected)) < total:
                break
            trial, total = corrected, lower
        return trial, total

    full = LONGEST_STEP / max(np.abs(linear.step.real).max(), LONGEST_STEP)
    best, start = voltage, least
    # A reading that pulls a current outward flattens the loss, so a step can also be too short.
    for lengths in (2.0 ** np.arange(5), 0.5 ** np.arange(1, 12)):
        for length in full * lengths:
            trial, total = reach(length)
            if total < least:
                best, least = trial, total
            elif least < start or length >= full:
                break
    return best, least

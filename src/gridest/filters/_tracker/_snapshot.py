"""The first stage of a step: solve the scan on its own, and set its bad readings aside.

The past may cast doubt on a reading, but only the other readings can condemn it. That is why a
real change, on which every meter agrees, cannot be taken for bad data.
"""

from typing import NamedTuple

import numpy as np

from gridest._arrays import Complexes, Floats, Ints
from gridest.errors import ConvergenceError
from gridest.filters._least_squares.bad_data import Screened, reject, threshold
from gridest.filters._least_squares.currents import straighten
from gridest.filters._least_squares.problem import NO_FACTOR, Problem, Solution
from gridest.filters._tracker._setting import Setting

STAND_IN = 1e-4
"""The weight of a prediction that stands in for a reading, as a share of the reading's."""
_PULL = 0.02  # The most that a stand-in may add to the objective if its reading was right.
_DOUBT = 4.0**2
_CHECKED = 10.0**2  # The other readings can judge one if they give its value to within 10 sigma.
_NONE: Ints = np.zeros(0, np.int64)


class Checks(NamedTuple):
    """What it takes to test a scan's residuals. It holds while the weights and the state do."""

    weight: Floats
    """(meters,) The readings' weights, for which these were made."""
    factor: Floats
    variance: Floats
    """(meters,) The variance of each reading as the scan alone estimates it."""
    scale: Floats
    """(meters,) A residual squared times this is over 1 if the reading is suspect."""


class Snapshot(NamedTuple):
    """A scan solved on its own."""

    voltage: Complexes
    expected: Floats
    """(rows,) h at ``voltage``."""
    rejected: Ints
    checks: Checks


class Expectation(NamedTuple):
    """What the last scan leaves for this one."""

    voltage: Complexes
    variance: Floats
    """(meters,) How far each true value may be from that of ``voltage``."""
    checks: Checks | None


def take_snapshot(
    setting: Setting, problem: Problem, weight: Floats, expectation: Expectation | None
) -> Snapshot:
    """Solve ``problem``, whose readings have this ``weight``.

    A clean scan with the same weights as the last needs no factorisation.
    """
    problem, count = straighten(problem), len(weight)
    if expectation is None:
        return _finish(setting, _screen(setting, problem, None), weight)
    kept = expectation.checks
    if kept and np.array_equal(kept.weight, weight) and problem.model is setting.constraints.model:
        solution = _try_solve(setting, problem, expectation.voltage, kept.factor)
        if solution:
            expected = problem.model.h(solution.voltage)
            if (problem.residual(expected)[:count] ** 2 * kept.scale).max() <= 1:
                checks = kept._replace(factor=solution.factor)
                return Snapshot(solution.voltage, expected, _NONE, checks)

    # Bad readings side by side can outvote a good one. So first leave out all that are far from
    # their prediction, and keep them out only if the rest of the scan says that they are wrong.
    predicted = problem.model.h(expectation.voltage)
    miss = problem.residual(predicted)[:count]
    doubted = np.flatnonzero(miss * miss * weight > _DOUBT * (1 + weight * expectation.variance))
    found = _screen(setting, _without(problem, doubted, predicted), expectation.voltage)
    if len(doubted):
        # The stand-ins may all be wrong, and can then move any estimate by this many of its sigmas.
        limit = threshold(setting.false_alarm, count) + np.sqrt(_PULL * len(doubted))
        checked = (weight * found.residuals.gain.reading_variance[:count])[doubted] < _CHECKED
        wrong = checked & (np.abs(found.residuals.surprise(problem))[doubted] > limit)
        doubted = doubted[wrong]
        if not wrong.all():
            found = _screen(setting, _without(problem, doubted, predicted), found.solution.voltage)
    return _finish(setting, found._replace(rejected=np.union1d(found.rejected, doubted)), weight)


def _try_solve(
    setting: Setting, problem: Problem, start: Complexes | None, factor: Floats = NO_FACTOR
) -> Solution | None:
    try:
        return setting.solver.solve(problem, setting.meters, start, factor)
    except ConvergenceError:
        return None


def _screen(setting: Setting, problem: Problem, start: Complexes | None) -> Screened:
    solution = _try_solve(setting, problem, start)
    return reject(setting.solver, problem, setting.meters, solution, setting.false_alarm)


def _without(problem: Problem, rows: Ints, predicted: Floats) -> Problem:
    """Put a faint prediction in the place of these readings, so that no bus is left with none."""
    z, weight = problem.z.copy(), problem.weight.copy()
    miss = problem.residual(predicted)[rows]
    z[rows], weight[rows] = predicted[rows], np.minimum(STAND_IN * weight[rows], _PULL / miss**2)
    return problem._replace(z=z, weight=weight)


def _finish(setting: Setting, found: Screened, weight: Floats) -> Snapshot:
    residuals, gain = found.residuals, found.residuals.gain
    limit = threshold(setting.false_alarm, int(residuals.testable.sum()))
    weight = weight.copy()
    weight[found.rejected] = 0
    reusable = not gain.stiff and gain.model is setting.constraints.model
    checks = Checks(
        weight,
        gain.factor if reusable else NO_FACTOR,
        np.abs(gain.reading_variance[: len(weight)]),
        residuals.weight / np.where(residuals.testable, residuals.redundancy, np.inf) / limit**2,
    )
    return Snapshot(found.solution.voltage, gain.expected, found.rejected, checks)

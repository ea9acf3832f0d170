"""A scan solved on its own, with its gross errors set aside."""

from typing import NamedTuple

import numpy as np

from gridest._support.arrays import Complexes, Floats, Ints
from gridest.filters._least_squares.bad_data import Residuals, Screened, reject, threshold
from gridest.filters._least_squares.posterior import Gain
from gridest.filters._least_squares.problem import NO_FACTOR, Problem
from gridest.filters._tracker.setting import Setting

NONE: Ints = np.zeros(0, np.int64)


class Checks(NamedTuple):
    """What it takes to test a scan's residuals. It holds while the weights and the state do."""

    weight: Floats
    """(meters,) The readings' weights, for which these were made."""
    gain: Gain
    factor: Floats
    variance: Floats
    """(meters,) The variance of each reading as the scan alone estimates it."""
    scale: Floats
    """(meters,) A residual squared times this is over 1 if the reading is suspect."""


class Snapshot(NamedTuple):
    """A scan solved on its own."""

    voltage: Complexes
    expected: Floats
    """(meters,) h at ``voltage``."""
    checks: Checks
    rejected: Ints = NONE
    spikes: Ints = NONE
    """Those of the rejected that only the past contradicts."""
    discredited: Ints = NONE
    """Those of the rejected that agree with their own past, which is therefore wrong too."""

    @classmethod
    def of(cls, setting: Setting, found: Screened, weight: Floats) -> "Snapshot":
        """From a solution of readings that had this ``weight`` before any was rejected."""
        residuals, gain, voltage = found.residuals, found.residuals.gain, found.solution.voltage
        testable, weight, limit = residuals.testable, weight.copy(), np.inf
        weight[found.rejected] = 0
        if setting.false_alarm is not None:
            limit = threshold(setting.false_alarm, int(testable.sum()))
        reusable = gain.model is setting.constraints.model and not gain.stiff
        checks = Checks(
            weight,
            gain,
            gain.factor if reusable else NO_FACTOR,
            np.abs(gain.reading_variance[: len(weight)]),
            residuals.weight / np.where(testable, residuals.redundancy, np.inf) / limit**2,
        )
        return cls(voltage, setting.model.h(voltage), checks, found.rejected)


def solve_rejecting(setting: Setting, problem: Problem, start: Complexes | None) -> Screened:
    """Solve ``problem`` as WLS with rejection would."""
    solver, meters = setting.solver, setting.meters
    if setting.false_alarm is None:
        solution = solver.solve(problem, meters, start)
        residuals = Residuals(problem, solution.voltage, len(meters))
        return Screened(problem, solution, residuals, NONE, [])
    first = solver.attempt(problem, meters, start)
    return reject(solver, problem, meters, first, setting.false_alarm)


def solve_if_clean(
    setting: Setting, problem: Problem, start: Complexes, kept: Checks
) -> Snapshot | None:
    """The snapshot, if every reading passes the ``kept`` checks. It needs no factorisation."""
    voltage, count = None, len(kept.weight)
    if setting.linear and np.array_equal(problem.weight, kept.gain.weight):
        voltage = setting.in_one_step(problem, kept.gain)
    if voltage is None:
        solution = setting.rough_solver.attempt(problem, setting.meters, start, kept.factor)
        if solution is None:
            return None
        voltage, kept = solution.voltage, kept._replace(factor=solution.factor)
    expected = problem.model.h(voltage)
    residual = problem.model.residual(problem.z, expected)[:count]
    if np.count_nonzero(residual * residual * kept.scale <= 1) < count:
        return None
    return Snapshot(voltage, expected[:count], kept)

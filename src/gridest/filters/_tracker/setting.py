"""What the Tracker works out once for a set of meters."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridest._linalg.products import times
from gridest._support.arrays import Bools, Complexes, Floats
from gridest._support.cached import cached_property
from gridest.filters._least_squares.bad_data import read_false_alarm
from gridest.filters._least_squares.branch_tests import Taps
from gridest.filters._least_squares.constraints import Constraints
from gridest.filters._least_squares.diagnosis import HIGHEST_VOLTAGE, LOWEST_VOLTAGE
from gridest.filters._least_squares.newton import all_within
from gridest.filters._least_squares.posterior import Gain
from gridest.filters._least_squares.problem import Problem, on_datum
from gridest.filters._least_squares.solver import Solver
from gridest.filters._tracker.compass import Compass
from gridest.measurements import Meters
from gridest.measurements._internal import BranchEnds, ZeroInjection, having, read_zero_injection

# A meter with a leverage of 1/3 shares its step with two others, which the memory takes for
# independent steps, so each counts it thrice. Flows and phasors also share theirs with meters far
# along the path of the power. These further factors keep the bars honest on grids of 14 to 1,354
# buses. The steps are learnt against them, so only their ratio matters much: at 1 and not 3, the
# angles' bars cover 3 to 5 points less on 118 buses.
_OVERLAP_AT_BUS, _OVERLAP_ON_PATH = 1.5, 4.5


class Options(NamedTuple):
    """The Tracker's arguments, as plain values."""

    zero_injection: bool | tuple[int, ...]
    reject_bad_data: bool
    detect_switching: bool
    false_alarm: float
    tolerance: float
    max_iterations: int

    @classmethod
    def read(
        cls,
        zero_injection: ZeroInjection,
        reject_bad_data: bool,
        detect_switching: bool,
        false_alarm: float,
        tolerance: float,
        max_iterations: int,
    ) -> "Options":
        solver, rate = Solver(tolerance, max_iterations), read_false_alarm(false_alarm)
        zeros = read_zero_injection(zero_injection)
        flags = bool(reject_bad_data), bool(detect_switching)
        return cls(zeros, *flags, rate, solver.tolerance, solver.max_iterations)


class Setting:
    """The meters, the constraints and the solver. Nothing here changes from scan to scan.

    ``false_alarm`` is None if no reading is to be rejected.
    """

    def __init__(self, meters: Meters, options: Options) -> None:
        self.meters, self.options = meters, options
        self.false_alarm = options.false_alarm if options.reject_bad_data else None
        self.solver = Solver(options.tolerance, options.max_iterations)
        self.rough_solver = replace(self.solver, slack=1.0)
        """For a scan on its own. Its last step moves nothing by over one standard deviation, and
        leaves a small part of that. Only the estimate needs the full tolerance."""
        self.names = meters.names  # Made now, or they would delay the first scan with a rejection.
        self.constraints = Constraints(meters, options.zero_injection)
        self.model = model = meters._model
        balanced = not meters.network._three_phase
        self.watchful = options.reject_bad_data and options.detect_switching and balanced
        """Whether untold switching is looked for."""
        self.any_silent = bool(model.silent.any())
        self.voltmeter: Bools = model.voltmeter
        self.family = np.unique(2 * model.kind + (model.branch > 0), return_inverse=True)[1]
        """(meters,) Meters of one kind, on buses or on branches, learn from each other."""
        on_path = (model.branch > 0) | model.phasor
        self.overlap: Floats = np.where(on_path, _OVERLAP_ON_PATH, _OVERLAP_AT_BUS)
        self._datum = np.where(model.held(~model.silent), np.inf, 0.0)
        island = model.circuit.island
        self.turning = np.unique(island[model.node[model.phasor]])
        """The islands that have phasor meters, whose common angle is therefore free."""
        self.turns: Complexes = 1j * (island == self.turning[:, None])
        """(turning, nodes) The change of log V as each of them turns by a radian."""
        self._phasors = [
            np.flatnonzero(model.phasor & (island[model.node] == k)) for k in self.turning
        ]
        parts, self._alike = having(model.kind, "linear"), None
        if parts.any():
            places = np.where(parts, model.place, -1 - np.arange(len(model)))
            self._alike = np.unique(places, return_inverse=True, return_counts=True)[1:]
        self._plain = not (len(self.constraints) or model.further)
        self.linear = self._plain and balanced and bool((parts | model.silent).all())
        """Whether every reading is linear in the voltages, as those of rectangular PMUs are."""

    @cached_property
    def ends(self) -> BranchEnds:
        """For untold switching, as is ``taps``."""
        return BranchEnds(self.constraints.model)

    @cached_property
    def taps(self) -> Taps:
        return Taps(self.ends)

    @cached_property
    def compass(self) -> Compass:
        return Compass(self.model, self.turning)

    def isotropic(self, values: Floats) -> Floats:
        """(meters,) With the mean for the rectangular parts of each phasor, which a turn mixes."""
        if self._alike is None:
            return values
        phasor, parts = self._alike
        return np.asarray((np.bincount(phasor, values) / parts)[phasor])

    def unheard(self, weight: Floats) -> list[bool]:
        """(turning,) Which islands have no phasor of any ``weight``."""
        return [not (weight[rows[0]] > 0 or weight[rows].any()) for rows in self._phasors]

    def pose(self, z: Floats, weight: Floats) -> Problem:
        """The problem of these readings, with the constraints."""
        if self._plain and not any(self.unheard(weight)):
            return Problem(self.model, z, weight, self._datum)
        return self.constraints.pose(z, weight)

    def on_datum(self, problem: Problem, voltage: Complexes) -> Complexes:
        """``voltage`` itself, unless ``problem`` holds an angle that phasors usually set free."""
        return voltage if problem.ridge is self._datum else on_datum(problem, voltage)

    def in_one_step(self, problem: Problem, gain: Gain) -> Complexes | None:
        """The solution, if the readings are ``linear``. ``gain`` must have the same weights."""
        if not self.linear or problem.ridge is not self._datum or gain.stiff:
            return None
        voltage = gain.voltage * (1 + gain.fitted(problem.z - gain.expected))
        return voltage if all_within(voltage, LOWEST_VOLTAGE, HIGHEST_VOLTAGE) else None

    def changes(self, entries: Complexes, moves: Iterable[Complexes]) -> Floats:
        """(moves, meters) H times each of (moves, nodes) changes of log V."""
        return np.array([times(self.model.rows, entries, move) for move in moves])

    def fitted(self, gain: Gain, change: Floats) -> Complexes:
        """(nodes,) The change of log V that best fits a ``change`` of the readings."""
        return gain.fitted(self.padded(change))

    def projected(self, gain: Gain, change: Floats) -> Floats:
        """(meters,) The part of a ``change`` of the readings that some change of state explains."""
        return gain.changes(self.fitted(gain, change))[: len(change)]

    def padded(self, values: Floats) -> Floats:
        """(rows,) The meters' values, and zeros for the constraints."""
        return values if self._plain else np.concatenate([values, np.zeros(len(self.constraints))])

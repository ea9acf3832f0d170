"""Solve a problem by the quickest method that works on it."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gridest._support.arrays import Complexes, Floats, count, positive
from gridest.errors import ConvergenceError, GridestError, UnobservableError
from gridest.filters._least_squares.careful import careful_gauss_newton
from gridest.filters._least_squares.currents import straighten
from gridest.filters._least_squares.diagnosis import (
    HIGHEST_VOLTAGE,
    LOWEST_VOLTAGE,
    not_converged,
    require_observable,
    require_undamped,
    strange,
)
from gridest.filters._least_squares.newton import (
    CONVERGED,
    ILL_CONDITIONED,
    all_within,
    gauss_newton,
)
from gridest.filters._least_squares.problem import NO_FACTOR, Problem, Solution
from gridest.filters._least_squares.rivals import half_phasors, minima, turned
from gridest.filters._least_squares.start import cold_start
from gridest.filters._least_squares.weak import with_weak_nodes_apart
from gridest.measurements import Meters
from gridest.measurements._internal import having

TOLERANCE = 1e-8
MAX_ITERATIONS = 50


@dataclass(frozen=True)
class Solver:
    """The limits of the iteration. It keeps no state: the caller hands back what it wants kept."""

    tolerance: float = TOLERANCE
    max_iterations: int = MAX_ITERATIONS
    slack: float = 0.0
    """A warm solve also ends with a step that lowers the objective by less than this."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "tolerance", float(positive("tolerance", self.tolerance)))
        object.__setattr__(self, "max_iterations", count("max_iterations", self.max_iterations))

    def solve(
        self,
        problem: Problem,
        meters: Meters,
        start: Complexes | None = None,
        factor: Floats = NO_FACTOR,
    ) -> Solution:
        """Try ``start`` with the kept ``factor``, then a cold start, then the careful path.

        ``start`` must have each held coordinate where it belongs, and ``factor`` must be for these
        weights or ones much like them. ``meters`` names the problem's first rows in errors.

        Raises
        ------
        UnobservableError, ConvergenceError
        """
        if problem.model.further or problem.model.rigid:
            require_undamped(problem, meters)
        if len(problem.model.ammeters):
            straight = straighten(problem, meters._sigma)
            if straight is not problem:  # Its rows differ from scan to scan, so keep no factor.
                return self._solve(straight, meters, start, NO_FACTOR)._replace(factor=NO_FACTOR)
        return self._solve(problem, meters, start, factor)

    def attempt(
        self,
        problem: Problem,
        meters: Meters,
        start: Complexes | None = None,
        factor: Floats = NO_FACTOR,
    ) -> Solution | None:
        """As ``solve``, with None for a problem that does not converge."""
        try:
            return self.solve(problem, meters, start, factor)
        except ConvergenceError:
            return None

    def _solve(
        self, problem: Problem, meters: Meters, start: Complexes | None, factor: Floats
    ) -> Solution:
        if start is not None:
            limits = self.tolerance, self.max_iterations, self.slack
            status, warm = with_weak_nodes_apart(problem, start, factor, *limits)
            if status == ILL_CONDITIONED and (stiff := self._stiff(problem, meters, start)):
                status, warm = CONVERGED, stiff
            if status == CONVERGED and _plausible(problem, warm):
                # One bad scan can lead to a false minimum, where every later start would stay.
                if warm.objective > len(problem.z) and strange(problem.model, warm.voltage):
                    with np.errstate(over="ignore", invalid="ignore"), suppress(GridestError):
                        return min(
                            warm, self._solve_cold(problem, meters), key=lambda s: s.objective
                        )
                return warm
        with np.errstate(over="ignore", invalid="ignore"):  # Wild readings end in the diagnosis.
            return self._solve_cold(problem, meters)

    def _stiff(self, problem: Problem, meters: Meters, start: Complexes) -> Solution | None:
        """The careful path from a warm start. Any trouble is left for the cold one to name."""
        with np.errstate(over="ignore", invalid="ignore"), suppress(UnobservableError):
            require_observable(problem, meters, start)
            return careful_gauss_newton(problem, start, self.tolerance, self.max_iterations)
        return None

    def _solve_cold(self, problem: Problem, meters: Meters) -> Solution:
        limits = self.tolerance, self.max_iterations
        start = cold_start(problem)
        status, reached = gauss_newton(problem, start, NO_FACTOR, *limits)
        if status == CONVERGED and _plausible(problem, reached):
            if reached.objective > problem.used.sum() and half_phasors(problem).any():
                return self._lowest(problem, start, reached)
            return reached
        circuit = problem.model.circuit
        if status == ILL_CONDITIONED:
            # Away from any special point, only a lack of readings can lower the rank.
            jitter = (
                np.random.default_rng(0).normal(0, 0.02, 2 * circuit.size) * ~problem.held.ravel()
            )
            require_observable(
                problem, meters, circuit.no_load_voltage * np.exp(jitter.view(complex))
            )
        solution = careful_gauss_newton(problem, reached.voltage, *limits)
        if solution is not None and _plausible(problem, solution):
            require_observable(problem, meters, solution.voltage)
            return solution
        # Readings that fix the state only through the losses fix it too weakly to converge.
        if _has_rank_at_no_load(problem):
            require_observable(problem, meters, circuit.no_load_voltage)
        raise not_converged(problem, meters, reached.voltage)

    def _lowest(self, problem: Problem, start: Complexes, reached: Solution) -> Solution:
        """The minimum ``reached``, unless the start leads to a lower one when it is turned."""
        limits = self.tolerance, self.max_iterations
        for rival in minima(problem, turned(problem, start), *limits):
            if not strange(problem.model, rival.voltage):
                status, other = gauss_newton(problem, rival.voltage, NO_FACTOR, *limits)
                return (
                    other
                    if status == CONVERGED and other.objective < reached.objective
                    else reached
                )
        return reached


def _plausible(problem: Problem, solution: Solution) -> bool:
    return all_within(problem.model.levels(solution.voltage), LOWEST_VOLTAGE, HIGHEST_VOLTAGE)


def _has_rank_at_no_load(problem: Problem) -> bool:
    """Whether the rank at no load is a fair test, which it is not for meters singular there."""
    return not (problem.used & having(problem.model.kind, "singular")).any()

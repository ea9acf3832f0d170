"""Weighted least squares: the static estimator."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridest._arrays import Complexes
from gridest.filters._estimate import Estimate, node_estimate
from gridest.filters._least_squares.posterior import Posterior
from gridest.filters._least_squares.problem import NO_FACTOR, Problem, Solution, on_datum, pose
from gridest.filters._least_squares.solver import MAX_ITERATIONS, TOLERANCE, Solver
from gridest.filters._scan import read_scan, require_meters
from gridest.measurements._meters import Meters
from gridest.network._network import Network


class _Last(NamedTuple):
    gaps: bytes
    problem: Problem
    solution: Solution


class WLS:
    """Minimise the sum of ((z - h(V)) / sigma)² for each scan on its own.

    It is sparse throughout and needs no start. Each scan begins from the last one's solution and
    factor, which changes how soon it converges but not where.

    Parameters
    ----------
    meters : Meters
    tolerance : float
        The iteration ends when no magnitude (per-unit) or angle (radians) moves by more.
    max_iterations : int
        For each attempt: from the last solution, from a cold start, and by the careful path.

    Notes
    -----
    ``diagnostics["iterations"]`` counts the steps of the attempt that converged.
    """

    def __init__(
        self, meters: Meters, *, tolerance: float = TOLERANCE, max_iterations: int = MAX_ITERATIONS
    ) -> None:
        self.meters = require_meters(meters)
        self._solver = Solver(tolerance, max_iterations)
        self._last: _Last | None = None

    def step(self, z: ArrayLike) -> Estimate:
        """Estimate the state from one (meters,) scan.

        Raises
        ------
        UnobservableError
            If the readings that arrived do not determine every voltage.
        ConvergenceError
            If no plausible state fits them.
        """
        meters, last = self.meters, self._last
        scan = read_scan(meters, z)
        gaps = np.isnan(scan).tobytes()
        start: Complexes | None
        if last is not None and gaps == last.gaps:
            problem = Problem(last.problem.model, scan, last.problem.weight, last.problem.ridge)
            start, factor = last.solution.voltage, last.solution.factor
        else:
            problem, factor = pose(meters._model, scan, meters.sigma**-2), NO_FACTOR
            start = None if last is None else on_datum(problem, last.solution.voltage)
        solution = self._solver.solve(problem, meters, start, factor)
        self._last = _Last(gaps, problem, solution)
        posterior = Posterior(problem.model, problem.weight, problem.ridge, solution.voltage)
        notes = {"iterations": solution.iterations}
        return node_estimate(meters, solution.voltage, scan, posterior, notes)

    def set_network(self, network: Network) -> None:
        """Use ``network`` from the next scan on, after a branch is switched or a tap moved."""
        self.meters, self._last = self.meters.with_network(network), None

    def __repr__(self) -> str:
        return f"WLS({self.meters!r})"

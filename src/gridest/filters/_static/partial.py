"""Cut a problem down to what its readings determine."""

import numpy as np

from gridest._support.arrays import Bools, Complexes, Floats
from gridest.errors import UnobservableError
from gridest.filters._least_squares.diagnosis import HIGHEST_VOLTAGE, require_observable, strange
from gridest.filters._least_squares.newton import advance, gauss_newton
from gridest.filters._least_squares.posterior import Gain
from gridest.filters._least_squares.problem import NO_FACTOR, Problem, on_datum, pose
from gridest.filters._least_squares.rivals import half_phasors, minima, turned
from gridest.filters._least_squares.solver import Solver
from gridest.filters._least_squares.start import cold_start
from gridest.measurements import Meters
from gridest.measurements._internal import Linearised, having, ordinary_voltage

_BEND = 3.0  # The most sigmas by which a row may be from linear, within the error bars.
_SPREAD = 0.1  # The widest error bar on log V at which a linearisation means anything.
_PROBES = 4
_TIE = 2 * np.log(1000)  # A minimum this much higher than another is 1000 times less likely.
_LEAP = 15.0  # Standard deviations by which to leap from one minimum, in search of the next.
_APART = 4.0  # Standard deviations by which two minima must differ at a bus to be two.


def observable_part(
    solver: Solver, problem: Problem, meters: Meters
) -> tuple[Problem, Bools, Complexes]:
    """Return a problem of full rank, (nodes,) which voltages it only stands in for, and a start.

    It holds just enough coordinates. Where they are held changes neither a residual nor a voltage
    that the readings determine. But a voltage can have rank and still be fixed only by the losses,
    with two solutions or none. So the readings that fit two angles, and the powers that are far
    from linear within the error bars, are left out. That makes such a voltage plainly unobservable.
    A voltage on which two equally good minima disagree is not determined either.

    Raises
    ------
    UnobservableError
        If no voltage is determined.
    """
    # A current's angle turns by any amount near zero current, which only its magnitude rules out.
    aimless = half_phasors(problem) & having(problem.model.kind, "singular")
    if aimless.any():
        problem = pose(problem.model, problem.z, problem.weight * ~aimless)
    model, whole, start = problem.model, problem, cold_start(problem)
    at = ordinary_voltage(model.circuit)
    linear, power = Linearised(model, at), having(model.kind, "power")
    idle = model.circuit.no_load_voltage
    twin = model.circuit.node[model.circuit.bus]  # A further node is as hidden as its own.
    while True:
        loose = linear.null_space(problem.used, whole.held).support
        hidden = loose[twin]
        if hidden.all():
            require_observable(problem._replace(ridge=whole.ridge), meters, at)
        if loose.any():
            held = linear.best_holds(problem.used, problem.held)
            problem = problem._replace(ridge=np.where(held, np.inf, 0.0))
        # With no load there are no losses, so whatever only they fix shows as singular.
        strained = power & (_strain(problem, idle) > 1) | _two_faced(linear, problem, whole.held)
        if not strained.any():
            # What was left out still tells minima apart, if all that it depends on is determined.
            known = np.abs(linear.matrix) @ hidden == 0
            full = problem._replace(weight=np.where(known, whole.weight, problem.weight))
            voltage, rivals = _best(solver, full, start, hidden)
            if not np.abs(voltage).max() < HIGHEST_VOLTAGE:  # The fault is a reading's.
                return problem, hidden, start
            strained = power & (_strain(problem, voltage) > 1)
        if not strained.any():
            break
        problem = problem._replace(weight=problem.weight * ~strained)
    if rivals:
        spread = Gain(model, full.weight, full.ridge, voltage).node_variance.sum(axis=1)
        apart = np.abs(np.array(rivals) - voltage).max(axis=0)
        hidden = hidden | (apart > _APART * np.sqrt(spread) + 10 * solver.tolerance)[twin]
    if hidden.all():
        raise UnobservableError(
            "two states fit the readings that arrived, and differ at every bus. It takes one whole "
            "voltage phasor to tell them apart.",
            model.network.bus_ids[model.network.energised],
        )
    return full, hidden, voltage


def _best(
    solver: Solver, problem: Problem, start: Complexes, hidden: Bools
) -> tuple[Complexes, list[Complexes]]:
    """The lowest minimum that could be a grid's state, and the others that are about as low."""
    model, limits = problem.model, (solver.tolerance, solver.max_iterations)
    voltage = gauss_newton(problem, start, NO_FACTOR, *limits)[1].voltage
    starts = [voltage]
    if np.abs(voltage).max() < HIGHEST_VOLTAGE and not (problem.used | model.silent).all():
        errors = _typical_errors(Gain(model, problem.weight, problem.ridge + 1.0, voltage))
        starts += [
            advance(voltage, error, leap, None) for error in errors for leap in (_LEAP, -_LEAP)
        ]
    if half_phasors(problem).any():
        for shape in (start, on_datum(problem, model.circuit.no_load_voltage)):
            starts += turned(problem, shape)
    found = minima(problem, starts, *limits)
    found = [each for each in found if not strange(model, np.where(hidden, np.nan, each.voltage))]
    if not found:
        return voltage, []
    ties = [each.voltage for each in found if each.objective < found[0].objective + _TIE]
    return ties[0], ties[1:]


def _two_faced(linear: Linearised, problem: Problem, datum: Bools) -> Bools:
    """(rows,) The readings, such as Q and |I|, that alone fix an angle and fit two values of it."""
    even = problem.used & having(problem.model.kind, "even")
    null = linear.null_space(problem.used & ~even, datum | [True, False])
    return even & linear.moved(null.vectors)


def _typical_errors(gain: Gain) -> list[Complexes]:
    """A few (nodes,) draws of the error in log V, for a gain whose ridge is 1."""
    rng, root, errors = np.random.default_rng(0), np.sqrt(gain.weight), []
    transposed = gain.model.matrix(gain.entries).T
    for _ in range(_PROBES):
        pull = transposed @ (root * rng.standard_normal(len(root)))
        errors.append(gain.solve(pull + rng.standard_normal(2 * len(pull)).view(complex)))
    return errors


def _strain(problem: Problem, voltage: Complexes) -> Floats:
    """(rows,) How far typical errors of the state take each row from linear; 1 is the limit."""
    model, root = problem.model, np.sqrt(problem.weight)
    gain = Gain(model, problem.weight, problem.ridge + 1.0, voltage)  # No error exceeds about 1.
    squares, small = np.zeros(len(root)), 0.01
    for error in _typical_errors(gain):
        ahead, behind = (
            model.residual(model.h(advance(voltage, error, length, None)), gain.expected)
            for length in (small, -small)
        )
        squares += (0.5 * (ahead + behind) / small**2) ** 2
    bend = root * np.sqrt(squares / _PROBES)
    spread = np.sqrt(gain.node_variance.max(axis=1))[model.entry_nodes]
    widest = np.maximum.reduceat(spread, model.rows.offset[:-1].astype(np.int64))
    return np.asarray(np.maximum(np.sqrt(bend / _BEND), problem.used * widest / _SPREAD))

"""A starting point from the readings alone, near enough for Gauss-Newton."""

import copy

import numpy as np

from gridest._linalg.ldl import factor_normal, solve
from gridest._linalg.orthogonal import least_squares, squared_lengths
from gridest._linalg.products import transposed_times
from gridest._support.arrays import Bools, Complexes, Floats, Ints
from gridest.filters._least_squares.currents import paired, straighten
from gridest.filters._least_squares.newton import LONGEST_STEP, advance
from gridest.filters._least_squares.problem import Problem, on_datum
from gridest.measurements._internal import CODES, VOLTAGE_PARTS, Model, PhaseModel, having

_STIFFEST = 1e12  # No row may outweigh the damping by more, so the normal equations always hold.
_DAMPING = 1.0
_ROUGH = 0.02  # A step this small is near enough.
_ROUGH_ALONE = 0.25  # The same with no other meters. It leaves its square, as a moving load does.
_TURNS = np.exp(2j * np.pi * np.arange(64) / 64)


def cold_start(problem: Problem) -> Complexes:
    """(nodes,) Begin at no load, let the powers shape the grid, then turn it onto the phasors."""
    model, powers = problem.model, _as_powers(problem)
    voltage = model.seated(model.circuit.no_load_voltage.copy())
    if isinstance(model, PhaseModel):
        return on_datum(problem, _fit_phases(problem, powers, voltage))
    if (powers.used & having(powers.model.kind, "power")).any():
        voltage = _fit_powers(powers, voltage)
    if (problem.used & model.phasor).any():
        voltage = _fit_phasors(problem, voltage)
    return on_datum(problem, model.seated(voltage))


def _fit_phases(problem: Problem, powers: Problem, nodes: Complexes) -> Complexes:
    """The same from the model's loads. Powers are nearly linear in the legs' currents."""
    model, ridge = powers.model, np.full(problem.ridge.shape, _DAMPING)
    ridge[model.circuit.reference, 1] = np.inf
    rows = _shaping(model) | (having(model.kind, "linear") & ~model.phasor)  # Those are assumed.
    nodes = _rotated_step(powers._replace(ridge=ridge), rows, nodes)
    if not (problem.used & model.phasor).any():
        return nodes
    nodes = nodes * np.exp(1j * phasor_turns(problem, nodes))[model.circuit.island]
    linear = _rectangular(problem)._replace(ridge=np.full(ridge.shape, _DAMPING))
    rows = _shaping(linear.model) | having(linear.model.kind, "linear")
    return _rotated_step(linear, rows, nodes)


def _rotated_step(problem: Problem, rows: Bools, nodes: Complexes) -> Complexes:
    model = problem.model
    expected, entries = model.linearise(nodes)
    given = entries, problem.weight * rows, problem.residual(expected), problem.ridge
    step = np.nan_to_num(least_squares(model.pattern, *given)[1], posinf=0, neginf=0)
    return advance(nodes, step, 1 / max(np.abs(step).max(), 1.0), model.terms)


def _as_powers(problem: Problem) -> Problem:
    """Rewrite each current that is metered by its size and its lag as P and Q, at 1 per-unit."""
    given, used = problem.model, problem.used
    lags = np.flatnonzero(used & (given.kind == CODES["phi"]))
    if len(lags) == 0:
        return problem
    sizes = given.ammeters[used[given.ammeters]]
    _, *both = np.intersect1d(given.place[sizes], given.place[lags], return_indices=True)
    size, lag = sizes[both[0]], lags[both[1]]
    model, z, weight = copy.copy(given), problem.z.copy(), problem.weight.copy()
    model.pattern, model.kind = given.pattern, given.kind.copy()
    model.kind[size], model.kind[lag] = CODES["p"], CODES["q"]
    return _resolved(Problem(model, z, weight, problem.ridge), size, lag)


def _fit_powers(problem: Problem, voltage: Complexes) -> Complexes:
    """Fit the angles to the active powers, then take damped steps on the magnitudes as well."""
    model = problem.model
    ridge = np.full(problem.ridge.shape, _DAMPING)
    ridge[model.circuit.reference, 1] = np.inf
    angles_only = np.column_stack([np.full(len(ridge), np.inf), ridge[:, 1]])
    active = having(model.kind, "quantity", "active power")
    step = _damped_step(problem._replace(ridge=angles_only), active, voltage)
    voltage = model.seated(advance(voltage, step, 1.0, None))
    shaping = _shaping(model)
    rough = _ROUGH if (problem.used & ~shaping).any() else _ROUGH_ALONE
    for _ in range(6):
        step = _damped_step(problem._replace(ridge=ridge), shaping, voltage)
        voltage = _limited(voltage, step)
        if np.abs(step).max() < rough:
            break
    return voltage


def _shaping(model: Model) -> Bools:
    """(rows,) The powers and the voltage magnitudes: smooth at no load, and blind to a turn."""
    return having(model.kind, "power") | having(model.kind, "voltmeter")


def phasor_turns(problem: Problem, voltage: Complexes) -> Floats:
    """(islands,) The angle by which to turn each island to best meet its phasors, or 0 if none."""
    given, circuit = problem.model, problem.model.circuit
    currents = having(given.kind, "needs_current")
    if not given.held_islands(problem.used & ~currents).any():  # They would be outvoted anyway.
        problem = problem._replace(weight=problem.weight * ~currents)
    linear = _rectangular(problem)
    model = linear.model
    expected, readings = model.h(voltage), np.where(linear.used, linear.z, 0)
    # Turning by φ reads cos φ h(V) + sin φ h(jV). Voltages say more about φ than currents do.
    phasor = (expected + 1j * model.h(1j * voltage)) * having(model.kind, "linear")
    votes = phasor * readings.clip(-2, 2)  # So that one wild reading does not decide.
    votes[currents] *= 1e-6
    lone = (model.kind == VOLTAGE_PARTS.angle) & linear.used
    votes[lone] = np.exp(1j * (readings - expected)[lone])
    turn = np.zeros(len(circuit.reference), complex)
    np.add.at(turn, circuit.island[model.node], votes)
    return np.angle(turn)


def _fit_phasors(problem: Problem, voltage: Complexes) -> Complexes:
    """Turn each island onto its phasors, then fit them, which is linear in Re V and Im V."""
    linear = _rectangular(problem)
    model, rows = linear.model, having(linear.model.kind, "linear")
    voltage = voltage * np.exp(1j * phasor_turns(problem, voltage))[model.circuit.island]
    voltage = _best_turn(linear, rows & linear.used, voltage)
    damped = linear._replace(ridge=np.full(linear.ridge.shape, _DAMPING))
    if (problem.used & having(model.kind, "power")).any():
        rows |= _shaping(model)  # They keep the shape where there is no phasor.
        return _limited(voltage, _damped_step(damped, rows, voltage))
    fitted: Complexes = voltage * (1 + _damped_step(damped, rows, voltage))
    return np.where(np.abs(fitted) > 1e-6, fitted, voltage)


def _best_turn(linear: Problem, rows: Bools, voltage: Complexes) -> Complexes:
    """Try turns all round the circle. A phasor that has lost one part votes for a wrong one."""
    model, island = linear.model, linear.model.circuit.island
    phasor = (model.h(voltage) - 1j * model.h(1j * voltage))[rows]
    z, owner = linear.z[rows].clip(-1e9, 1e9), island[model.node[rows]]
    islands = len(model.circuit.reference)
    costs = [
        np.bincount(owner, np.log(np.hypot(z - (turn * phasor).real, 0.1)), islands)
        for turn in _TURNS
    ]
    return np.asarray(voltage * _TURNS[np.argmin(costs, axis=0)][island])


def _limited(voltage: Complexes, step: Complexes) -> Complexes:
    return advance(voltage, step, LONGEST_STEP / max(np.abs(step.real).max(), LONGEST_STEP), None)


def _rectangular(problem: Problem) -> Problem:
    """Rewrite each magnitude and angle of one phasor as two linear readings."""
    problem = straighten(problem, None)
    size, angle = paired(problem, VOLTAGE_PARTS.magnitude, VOLTAGE_PARTS.angle)
    model, z, weight = copy.copy(problem.model), problem.z.copy(), problem.weight.copy()
    model.pattern, model.kind = problem.model.pattern, model.kind.copy()
    model.kind[size], model.kind[angle] = VOLTAGE_PARTS.real, VOLTAGE_PARTS.imag
    return _resolved(Problem(model, z, weight, problem.ridge), size, angle)


def _resolved(problem: Problem, size: Ints, angle: Ints) -> Problem:
    """Put, in place, the two components of each of these pairs of readings."""
    model, z, weight, _ = problem
    model.angles = np.setdiff1d(model.angles, angle, assume_unique=True)
    weight[size] = weight[angle] = 1 / (1 / weight[size] + z[size] ** 2 / weight[angle])
    z[size], z[angle] = z[size] * np.cos(z[angle]), z[size] * np.sin(z[angle])
    return problem


def _damped_step(problem: Problem, rows: Bools, voltage: Complexes) -> Complexes:
    """One Gauss-Newton step on some rows. It exists whether or not they observe the grid."""
    model = problem.model
    expected, entries = model.linearise(voltage)
    ceiling = _STIFFEST / np.maximum(squared_lengths(model.rows, entries), 1.0)
    weight: Floats = np.minimum(problem.weight * rows, ceiling)
    pull = transposed_times(model.rows, entries, weight * problem.residual(expected), len(voltage))
    for damping in (1.0, 1e3):
        factor = factor_normal(*model.pattern, entries, weight, damping * problem.ridge)
        if len(factor):
            step = solve(model.pattern.shape, factor, pull)
            return np.where(np.isfinite(step), step, 0)
    return np.zeros_like(voltage)

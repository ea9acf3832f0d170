"""Fit each scan's state so that no wrong reading pulls it far, and see what the others imply."""

from typing import NamedTuple

import numpy as np

from gridest._support.arrays import Complexes, Floats
from gridest.filters._internal import LONGEST_STEP, Constraints, Gain, Problem, advance, cold_start
from gridest.measurements._internal import Model, having

_CORE = 3.0  # Sigmas within which a reading has its whole weight. Beyond, its pull falls as 1 / r.
_COOLING = 3.0  # The core narrows by this factor in each step, from one that holds most readings.
_STEPS = 6  # Once the core is at its narrowest. Later ones only shuffle readings at its edge.
_SETTLED = 1e-4  # Of the objective per row. The step after one this small is lost in the noise.
DAMPING = 1.0  # As an error bar this is 1 per-unit. It keeps an unobservable bus where it is.
_HUSHED = 1e-6  # Of a weight: a sigma of a milliradian then counts as a radian.
_CRITICAL = 1e-9  # The least redundancy, for a reading that nothing checks.


class States(NamedTuple):
    """Fitted scans. Each array is (scans, meters) unless it says otherwise."""

    voltage: Complexes
    """(scans, nodes)"""
    residual: Floats
    """(scans, rows) The meters' and then the constraints'. Zero where there is no reading."""
    trust: Floats
    """The share of its weight that each reading kept."""
    implied: Floats
    """What all the other readings say that each should be."""
    doubt: Floats
    """The variance of ``implied``."""


def fit_states(
    constraints: Constraints, values: Floats, sigma: Floats, start: States | None = None
) -> States:
    """Fit (scans, meters) quantities, from the ``start``'s voltages and trust or from nothing."""
    fits = []
    for k, (z, width) in enumerate(zip(values, sigma, strict=True)):
        problem = constraints.pose(z, width**-2.0)
        if start is None:
            voltage, trust = _first_guess(problem, len(z))
        else:
            voltage, trust = start.voltage[k], start.trust[k]
        fits.append(_fit(problem, voltage, trust, cold=start is None))
    return States(*map(np.array, zip(*fits, strict=True)))


def misfit(model: Model, z: Floats, sigma: Floats, voltage: Complexes) -> Floats:
    """(meters,) The loss that the fit minimises, with that of the meters on dead equipment."""
    residual = model.residual(np.r_[z, np.zeros(len(model) - len(z))], model.h(voltage))[: len(z)]
    squares = np.nan_to_num(residual / sigma) ** 2
    beyond = _CORE**2 * (1 + np.log(np.maximum(squares / _CORE**2, 1)))
    return np.asarray(np.minimum(squares, beyond))


def gain_at(problem: Problem, voltage: Complexes, trust: Floats | None = None) -> Gain:
    """The damped gain, with the meters' weights cut to their ``trust``."""
    weight = problem.weight.copy()
    if trust is not None:
        weight[: len(trust)] *= trust
    return Gain(problem.model, weight, problem.ridge + DAMPING, voltage)


def _first_guess(problem: Problem, meters: int) -> tuple[Complexes, Floats]:
    """A cold start that passes over the readings which are far larger than others of their kind."""
    model, trust = problem.model, np.ones(len(problem.z))
    size = np.abs(problem.residual(model.h(model.seated(model.circuit.no_load_voltage))))
    for kind in np.unique(model.kind[:meters][problem.used[:meters]]):
        alike = np.flatnonzero(((model.kind == kind) & problem.used)[:meters])
        voltmeter = having(kind, "voltmeter")
        usual = np.quantile(size[alike], 0.5 if voltmeter else 0.75)
        widest = 3 * np.maximum(usual, problem.weight[alike] ** -0.5)
        trust[alike] = (widest / np.maximum(size[alike], widest)) ** 4
    # A reversed current phasor is so precise that it would turn the flow round to suit it. So they
    # have no say until the other readings have shown which are plausible.
    trust[model.phasor & having(model.kind, "needs_current")] *= _HUSHED
    return cold_start(problem._replace(weight=problem.weight * trust)), trust[:meters]


def _fit(
    problem: Problem, voltage: Complexes, trust: Floats, *, cold: bool
) -> tuple[Complexes, Floats, Floats, Floats, Floats]:
    """Reweighted Gauss-Newton. From a cold start the loss goes from convex to redescending."""
    model, meters = problem.model, len(trust)
    root, core, left = np.sqrt(problem.weight[:meters]), np.inf if cold else _CORE, _STEPS
    while True:
        gain = gain_at(problem, voltage, trust)
        residual = problem.residual(gain.expected)
        step = np.nan_to_num(gain.fitted(residual), posinf=0.0, neginf=0.0)
        change = gain.changes(step)
        voltage = advance(
            voltage, step, LONGEST_STEP / max(np.abs(step).max(), LONGEST_STEP), model.terms
        )
        left -= core == _CORE
        if left == 0 or (core == _CORE and gain.weight @ change**2 < _SETTLED * len(change)):
            break
        size = np.abs(residual - change)[:meters] * root
        if core > _CORE:
            core = max(min(core / _COOLING, _COOLING**3 * np.quantile(size, 0.9)), _CORE)
        trust = (core / np.maximum(size, core)) ** 2

    variance = np.maximum(gain.reading_variance[:meters], 0)
    redundancy = np.maximum(1 - gain.weight[:meters] * variance, _CRITICAL)
    own = ((residual - change) * problem.used)[:meters]
    implied = (gain.expected + change)[:meters] + own - own / redundancy
    return voltage, problem.residual(model.h(voltage)), trust, implied, variance / redundancy

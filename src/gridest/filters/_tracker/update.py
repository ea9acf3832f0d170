"""Update: take the scan into the memory of the readings, and find the state that fits that."""

import math
from typing import NamedTuple

import numpy as np

from gridest._linalg.products import squares
from gridest._support.arrays import Complexes, Floats
from gridest._support.elementwise import elementwise
from gridest.filters._least_squares.currents import straighten
from gridest.filters._least_squares.newton import all_within
from gridest.filters._least_squares.posterior import Gain, Posterior, bus_covariance
from gridest.filters._least_squares.problem import NO_FACTOR, Problem
from gridest.filters._tracker.innovation import Innovation
from gridest.filters._tracker.memory import Memory
from gridest.filters._tracker.predict import Prediction
from gridest.filters._tracker.scan import Scan
from gridest.filters._tracker.setting import Setting
from gridest.filters._tracker.snapshot import Snapshot
from gridest.filters._tracker.state import Belief
from gridest.filters._uncertainty import Stated

_LINEAR = 0.01  # A gain serves for the error bars within this distance in log V.
_SLIGHT = 0.02  # Chance alone puts about half this share of the residuals down to bias.
_GATHERED = 1 / 3  # A memory's variance falls no further in one scan, so that it cannot overshoot.


class Spread(NamedTuple):
    """The ``Uncertainty`` inv(G) + Y'Y, where Y is the error that the modes leave."""

    sparse: Posterior
    shared: Complexes
    deviations: Floats

    def std(self) -> Floats:
        return self.deviations

    def covariance(self) -> Floats:
        shared = self.shared.view(float)
        matrix = Gain(*self.sparse).dense_inverse() + shared.T @ shared
        return bus_covariance(self.sparse.model, self.sparse.voltage, matrix)

    def compact(self) -> Stated:
        return Stated(self.deviations)


def update(
    setting: Setting, scan: Scan, prediction: Prediction, snapshot: Snapshot, innovation: Innovation
) -> tuple[Belief, Spread]:
    """Return the new belief and its uncertainty.

    Time averages only the fresh noise, so each meter counts with the variance of its memory plus
    that of its bias. The gain has the pattern of WLS's.
    """
    fade = innovation.fade
    if len(snapshot.discredited):
        fade = fade.copy()
        fade[snapshot.discredited] = np.inf
    (own,) = _faded(prediction.belief.own, fade, scan.stated)
    shared = prediction.effects * np.sqrt(innovation.modes.variances)[:, None]
    memory = Memory(prediction.value, own, shared)
    memory = memory.updated(innovation.value, scan.noise, scan.weight > 0)
    memory = memory.compressed(1 / (memory.own + scan.bias), len(innovation.modes.score))
    weight = 1 / (memory.own + scan.bias)

    voltage, gain = _solve(setting, setting.pose(memory.value, weight), snapshot)
    moves = np.array([setting.fitted(gain, row) for row in memory.shared])
    sparse = Posterior(gain.model, gain.weight, gain.ridge, gain.voltage)
    spread = Spread(sparse, moves, gain.bus_std(moves))

    leverage = np.maximum(weight * gain.reading_variance[: len(weight)], 1e-12)
    leverage = setting.isotropic(leverage)
    last, count = prediction.belief, len(innovation.modes.score)
    prior = last.variance + innovation.fade * last.leverage + squares(shared[:count])
    noise = scan.noise * scan.weight * snapshot.checks.variance
    known, own = _gathered(memory.own, leverage, squares(memory.shared), prior, noise, last.own)
    own[scan.faint] = np.inf
    offset = _offset(setting, scan, memory.value, weight, voltage, gain)
    return Belief(voltage, offset, own, moves, leverage, known), spread


@elementwise(1)
def _faded(own: float, fade: float, stated: float) -> tuple[float, ...]:
    """No memory fades past 1 pu and 100 sigma, so that a dark bus stays solvable."""
    return (min(own + fade, max(1 + 1e4 * stated, own)),)


def _solve(setting: Setting, problem: Problem, snapshot: Snapshot) -> tuple[Complexes, Gain]:
    """The solution and the gain there. One factor serves both, unless the snapshot was far off."""
    straight = straighten(problem, setting.meters._sigma)
    start = setting.on_datum(problem, snapshot.voltage)
    gain = Gain(straight.model, straight.weight, problem.ridge, start)
    if (voltage := setting.in_one_step(problem, gain)) is None:
        factor = NO_FACTOR if gain.stiff else gain.factor
        solution = setting.solver.solve(straight, setting.meters, start, factor)
        if len(setting.constraints):
            _, solution = setting.constraints.enforce(setting.solver, straight, solution)
        voltage = solution.voltage
    if not all_within(voltage - start, 0.0, _LINEAR):
        gain = Gain(straight.model, straight.weight, problem.ridge, voltage)
    return voltage, gain


@elementwise(2)
def _gathered(
    own: float, leverage: float, shared: float, prior: float, noise: float, before: float
) -> tuple[float, ...]:
    """The variance of a reading's estimate, and the variance of its memory.

    Every voltmeter of a feeder tells of its source's voltage, but they move with the load and are
    forgotten at once. So that this is not lost, the source's own memory inherits their weight: no
    reading is taken as less well known than a Kalman filter of the snapshots' value of it would.
    """
    known, share = leverage * own + shared, 1.0
    if noise > 0 and before < math.inf:
        share = min(max(1 / (known / prior + known / noise), _GATHERED), 1.0)
    return known * share, own * share


def _offset(
    setting: Setting, scan: Scan, value: Floats, weight: Floats, voltage: Complexes, gain: Gain
) -> Floats:
    """(meters,) The part of each residual that is bias, and so belongs in the next prediction.

    Any part of that which a change of state could explain is taken out, or it would move the state.
    """
    if np.dot(scan.bias, weight) < _SLIGHT * len(weight):
        return np.zeros(len(weight))
    offset = setting.model.residual(value, setting.model.h(voltage)) * scan.bias * weight
    offset[scan.faint] = 0
    return offset - setting.projected(gain, offset)

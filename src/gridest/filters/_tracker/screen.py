"""Screen: solve the scan on its own, and set its bad readings aside.

The past may cast doubt on a reading, but it takes the other readings to condemn it. That is why a
real change, on which every meter agrees, is not taken for bad data. Bad readings side by side can
outvote a good one, so those that the past doubts are left out together, and the rest judge them.
"""

import math
from contextlib import suppress

import numpy as np

from gridest._support.arrays import Bools, Complexes, Floats, Ints
from gridest._support.elementwise import elementwise
from gridest.errors import ConvergenceError
from gridest.filters._least_squares.bad_data import Residuals, threshold
from gridest.filters._least_squares.currents import straighten
from gridest.filters._least_squares.diagnosis import strange
from gridest.filters._least_squares.problem import Problem
from gridest.filters._tracker.predict import Prediction
from gridest.filters._tracker.scan import Scan
from gridest.filters._tracker.setting import Setting
from gridest.filters._tracker.snapshot import Checks, Snapshot, solve_if_clean, solve_rejecting
from gridest.filters._tracker.state import State
from gridest.filters._tracker.walks import JUMP

_STAND_IN = 1e-4  # A prediction in a reading's place has 100 times its sigma, and so no vote.
_PULL = 0.02  # The most that a stand-in may add to the objective if its reading was right.
_CHECKED = 10.0**2  # The others can judge a reading if they give its value to within 10 sigma.
_SEEN = 40.0**2  # Past this they say nothing of it, and it is followed whatever it reads.
_FAR_TURNED = 0.1  # Radians, at which a rectangular phasor's checks are 1 % out.
_WILD = 100.0  # A reading this far out is seldom right, and may keep a scan from converging.
_CHANCE = 6.0  # Among thousands of sound readings a few are doubted, but none is this far out.


def screen(setting: Setting, state: State, scan: Scan, prediction: Prediction | None) -> Snapshot:
    """Solve ``scan``, with the prediction faintly filling its gaps."""
    problem = straighten(with_stand_ins(setting, scan, prediction), setting.meters._sigma)
    # The past may be a false solution, which would go on rejecting all that contradicts it.
    if prediction and not (
        len(state.rejected) and strange(setting.model, prediction.belief.voltage)
    ):
        with suppress(ConvergenceError):
            return _with_the_past(setting, state, scan, prediction, problem)
    return Snapshot.of(setting, solve_rejecting(setting, problem, None), scan.weight)


def _with_the_past(
    setting: Setting, state: State, scan: Scan, prediction: Prediction, problem: Problem
) -> Snapshot:
    weight, count = scan.weight, len(scan.z)
    start, predicted = setting.on_datum(problem, prediction.belief.voltage), prediction.expected
    if start is not prediction.belief.voltage or problem.model is not setting.model:
        predicted = problem.model.h(start)
    miss = problem.model.residual(problem.z, predicted)[:count]
    modes = np.dot(prediction.variances, prediction.effects**2)
    (surprise,) = _surprise(
        miss, weight, scan.stated, prediction.belief.variance, prediction.step, modes
    )
    worst = surprise[surprise.argmax()]
    calm = setting.false_alarm is None or worst < _CHANCE
    kept = _reusable(setting, state, problem, weight, start)
    if kept and (calm or worst < _WILD):
        clean = solve_if_clean(setting, problem, start, kept)
        if clean and (
            calm or _borne_out(setting, scan, predicted[:count], clean, surprise >= _CHANCE)
        ):
            return clean
    doubted = np.flatnonzero(surprise > JUMP)
    if calm:
        found = solve_rejecting(setting, problem, start)
        if (
            setting.false_alarm is None
            or not len(doubted)
            or np.isin(found.rejected, doubted).all()
        ):
            return _discrediting(Snapshot.of(setting, found, weight), doubted)

    found = solve_rejecting(setting, _without(problem, doubted, predicted), start)
    limit = threshold(setting.options.false_alarm, count)
    wrong, spike = _judge(problem, found.residuals, doubted, predicted, limit)
    # A meter that stays away from its prediction was no spike, and is now believed.
    spike &= (surprise[doubted] > state.alarm.limit) & ~np.isin(doubted, state.spikes)
    out = doubted[wrong | spike]
    if len(out) < len(doubted):
        found = solve_rejecting(setting, _without(problem, out, predicted), found.solution.voltage)
    found = found._replace(rejected=np.union1d(found.rejected, out))
    return _discrediting(Snapshot.of(setting, found, weight), doubted)._replace(
        spikes=doubted[spike]
    )


@elementwise(1)
def _surprise(
    miss: float, weight: float, stated: float, known: float, step: float, modes: float
) -> tuple[float, ...]:
    """In sigmas. The step counts thrice, since a reading that is doubted in vain costs a solve."""
    return (abs(miss) / math.sqrt(stated + known + 3 * step + modes) if weight > 0 else 0.0,)


def _borne_out(
    setting: Setting, scan: Scan, predicted: Floats, clean: Snapshot, jumped: Bools
) -> bool:
    """Whether the rest of a clean scan moved with each reading that ``jumped``, unlike a spike."""
    variance = clean.checks.variance[jumped]
    redundancy = np.maximum(1 - scan.weight[jumped] * variance, 1 / _SEEN)
    jump, residual = (
        setting.model.residual(scan.z, h)[jumped] for h in (predicted, clean.expected)
    )
    return not _unsupported(
        jump - residual / redundancy, residual / redundancy, variance / redundancy
    ).any()


def _unsupported(moved: Floats, left: Floats, variance: Floats) -> Bools:
    """Whether the rest of the scan, which gives each reading with this variance, stayed behind."""
    return np.asarray(np.abs(moved) <= np.maximum(np.abs(left), 3 * variance**0.5))


def _discrediting(snapshot: Snapshot, doubted: Ints) -> Snapshot:
    return snapshot._replace(discredited=np.setdiff1d(snapshot.rejected, doubted))


def _reusable(
    setting: Setting, state: State, problem: Problem, weight: Floats, start: Complexes
) -> Checks | None:
    """The last snapshot's checks, if they are for these rows, these weights and this frame."""
    kept = state.checks
    if (
        kept is None
        or problem.model is not setting.constraints.model
        or np.count_nonzero(kept.weight != weight)
    ):
        return None
    turned = len(setting.turning) and np.abs(start - kept.gain.voltage).max() > _FAR_TURNED
    return None if turned else kept


def with_stand_ins(setting: Setting, scan: Scan, prediction: Prediction | None) -> Problem:
    """The scan's problem, with a faint prediction for each reading that it lacks."""
    used = scan.weight > 0
    if prediction is None or np.count_nonzero(used) == len(used):
        return setting.pose(scan.z, scan.weight)
    stand_in = np.minimum(_STAND_IN / scan.stated, 1 / prediction.belief.own)
    z = np.where(used, scan.z, prediction.expected)
    return setting.pose(z, np.where(used, scan.weight, stand_in))


def _without(problem: Problem, rows: Ints, predicted: Floats) -> Problem:
    """Put a faint prediction in the place of these readings, so that no bus is left with none."""
    z, weight = problem.z.copy(), problem.weight.copy()
    miss = problem.residual(predicted)[rows]
    z[rows], weight[rows] = predicted[rows], np.minimum(_STAND_IN * weight[rows], _PULL / miss**2)
    return problem._replace(z=z, weight=weight)


def _judge(
    problem: Problem, rest: Residuals, rows: Ints, predicted: Floats, limit: float
) -> tuple[Bools, Bools]:
    """Which ``rows`` the ``rest`` of the scan contradicts, and which others jumped alone.

    A meter can be too precise for the rest to contradict. But a real change does not move one meter
    alone, so one that jumps with no support, and no other jump near it, may be a spike.
    """
    model, variance = problem.model, np.abs(rest.gain.reading_variance[rows])
    vagueness = problem.weight[rows] * variance
    # The stand-ins may all be wrong, and can then move any estimate by this many of its sigmas.
    limit += np.sqrt(_PULL * len(rows))
    wrong = (vagueness < _CHECKED) & (np.abs(rest.surprise(problem))[rows] > limit)

    moved = model.residual(rest.gain.expected, predicted)[rows]
    left = problem.residual(rest.gain.expected)[rows]
    alone = ~wrong & _unsupported(moved, left, variance) & (vagueness < _SEEN)
    if alone.any():
        touches = model.matrix(np.ones(len(model.entry_nodes), complex))[rows].real
        alone &= touches @ (touches.T @ ~wrong > 1) == 0
    return wrong, alone

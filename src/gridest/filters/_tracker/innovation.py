"""How far a scan is from its prediction, and how large a step the grid must have taken.

Steps have heavy tails. So each cause has its learnt variance only while the scan agrees with that,
and is otherwise allowed the step that it was seen to take.
"""

import math
from typing import NamedTuple

import numpy as np

from gridest._support.arrays import Floats
from gridest._support.elementwise import elementwise
from gridest.filters._tracker.modes import Modes, fit_modes
from gridest.filters._tracker.predict import Prediction
from gridest.filters._tracker.scan import Scan
from gridest.filters._tracker.setting import Setting
from gridest.filters._tracker.snapshot import Snapshot
from gridest.filters._tracker.walks import JUMP, surprise


class Innovation(NamedTuple):
    """A scan set against its prediction. The arrays have one value for each meter."""

    value: Floats
    """The reading less its prediction, or zero if it is missing."""
    modes: Modes
    score: Floats
    """Of the reading's own step, as the whole scan sees it."""
    gain: Floats
    """The Kalman gain that ``score`` has."""
    whole: Floats
    """If something ``jumped``, the score with the modes' part left in."""
    fade: Floats
    """What the step that it is allowed adds to the variance of the meter's memory."""
    jumped: bool
    """Whether something moved by more than the alarm's limit."""


def innovate(
    setting: Setting, scan: Scan, prediction: Prediction, snapshot: Snapshot, limit: float
) -> Innovation:
    """Split the innovation into the modes' part and each reading's own."""
    belief, step, checks = prediction.belief, prediction.step, snapshot.checks
    value = setting.model.residual(scan.z, prediction.value)
    value, overlap, precision = _weighed(
        value, scan.weight, scan.noise, belief.own, belief.leverage, setting.overlap, step
    )
    modes, known = fit_modes(prediction, value, precision), precision > 0
    common = np.dot(modes.amounts, prediction.effects)

    # Seen through the scan's own solution, a step has the noise of all the meters together.
    miss = setting.projected(checks.gain, (value - common) * known)
    errors = scan.weight, checks.variance, scan.noise, scan.stated, belief.leverage, belief.own
    score, gain, variance, alarms, freedom, slope, information = _scored(
        miss, known, *errors, step, limit
    )
    jumped, count = bool(alarms or abs(modes.score[0]) > limit), np.count_nonzero(known)

    # A restless scan: one step of Fisher scoring for a common factor, less two standard errors.
    error = math.sqrt(2 * count / max(freedom, 1.0) / (information + 1))
    more = max(slope / (information + 1) - 2 * error, 0.0)
    streak, whole = prediction.motion.steps.streak, score
    fade, squares = _faded(score, streak, variance, step, known, overlap, more)
    if jumped:  # It also moves most readings by too little to see, but all in step, which adds up.
        fade += overlap * known * variance * max(squares / max(count, 1) - 1, 0)
        whole = score + common * known / np.sqrt(variance)
    return Innovation(value, modes, score, gain, whole, fade, jumped)


@elementwise(3)
def _weighed(
    value: float,
    weight: float,
    noise: float,
    own: float,
    leverage: float,
    overlap: float,
    step: float,
) -> tuple[float, ...]:
    """The innovation, how many times its step counts, and its precision apart from the modes."""
    overlap /= leverage
    if weight > 0:
        return value, overlap, 1 / (own + overlap * step + noise)
    return 0.0, overlap, 0.0


@elementwise(3, sums=4)
def _scored(
    miss: float,
    known: bool,
    weight: float,
    resolution: float,
    noise: float,
    stated: float,
    leverage: float,
    own: float,
    step: float,
    limit: float,
) -> tuple[float, ...]:
    """The score, its gain and the miss's variance. Then, summed: the alarms, how many independent
    scores these are worth, and the slope and the information for a factor on every step.
    """
    if not known:
        return 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0
    prior, freedom = leverage * own + step, weight * resolution
    variance = freedom * noise + prior
    score, share = miss / math.sqrt(variance), step / variance
    # Among thousands of learnt steps some are well short, so an event needs a margin. So may the
    # noise be, as on a weak branch, where Q is quadratic in it.
    alarm = 1.0 if miss**2 > limit**2 * (variance + 3 * step + stated / 4) else 0.0
    slope = share * (min(score**2, JUMP**2) - 1)
    return score, prior / variance, variance, alarm, freedom, slope, share**2


@elementwise(1, sums=1)
def _faded(
    score: float,
    streak: float,
    variance: float,
    step: float,
    known: bool,
    overlap: float,
    more: float,
) -> tuple[float, ...]:
    """The fade if every step is ``more`` than usual, and the sum of the squared scores then."""
    widened, jump = variance + more * step, surprise(score, streak) * variance
    allowed = step * (1 + more) + (jump if known and jump > JUMP**2 * widened else 0.0)
    return overlap * allowed, score**2 * variance / widened

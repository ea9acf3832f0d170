"""Learn: how fast the grid moves, and how much of each meter's error is fresh."""

import numpy as np

from gridest.filters._tracker.innovation import Innovation
from gridest.filters._tracker.motion import Motion
from gridest.filters._tracker.predict import Prediction
from gridest.filters._tracker.scan import Scan
from gridest.filters._tracker.setting import Setting
from gridest.filters._tracker.snapshot import Snapshot
from gridest.filters._tracker.state import Belief, State

_REVIEW = 10  # Scans between two reviews of what changes slowly and costs much to work out.
_FREQUENCY = 0.15  # The rate of turning is the mean of the last seven or so.


def learn(
    setting: Setting,
    state: State,
    scan: Scan,
    prediction: Prediction,
    snapshot: Snapshot,
    innovation: Innovation,
    belief: Belief,
) -> State:
    """The state after this scan, which led to ``belief``."""
    motion = _motion(setting, scan, prediction, innovation, again=state.alarm.raised)
    residual, checks = setting.model.residual, snapshot.checks
    news = residual(scan.z, snapshot.expected), residual(scan.z, state.repeats.last)
    weight = scan.weight * ~scan.memoryless if np.count_nonzero(scan.memoryless) else scan.weight
    noise = state.noise.observe(*news, weight, checks.variance, scan.repeats)
    if state.scans < _REVIEW or state.scans % _REVIEW == 0:
        noise, motion = noise.estimated(setting.family), motion.near(setting, belief.voltage)
    stale = innovation.jumped or motion.anchor is not prediction.motion.anchor
    stale |= checks.gain.model is not setting.constraints.model
    return state._replace(
        noise=noise,
        repeats=scan.repeats,
        alarm=state.alarm.after(innovation.jumped),
        belief=belief,
        motion=motion,
        checks=None if stale else checks,
        rejected=snapshot.rejected,
        spikes=snapshot.spikes,
        scans=state.scans + 1,
    )


def _motion(
    setting: Setting, scan: Scan, prediction: Prediction, innovation: Innovation, *, again: bool
) -> Motion:
    """One event says nothing of the usual steps, unless it comes ``again`` at once."""
    motion, modes = prediction.motion, innovation.modes
    if innovation.jumped and not again:
        motion = motion._replace(modes=motion.modes.restarted(), steps=motion.steps.restarted())
    else:
        steps = motion.steps.after(innovation.score, innovation.gain)
        steps = steps._replace(variance=setting.isotropic(steps.variance))
        motion = motion._replace(modes=motion.modes.after(modes.score, modes.gain), steps=steps)
    if len(setting.turning) == 0:
        return motion
    since = motion.coasted + prediction.elapsed
    trust = np.where(modes.jumped[1:], 1.0, _FREQUENCY)
    rate = motion.rate + trust * modes.amounts[1 : len(modes.score)] / np.maximum(since, 1)
    return motion._replace(rate=rate, coasted=since * setting.unheard(scan.weight))

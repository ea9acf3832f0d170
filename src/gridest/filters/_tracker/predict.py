"""Predict: what the last estimate and the learnt motion expect of a scan."""

from typing import NamedTuple

import numpy as np

from gridest._support.arrays import Floats
from gridest.filters._tracker.motion import Motion
from gridest.filters._tracker.scan import Scan
from gridest.filters._tracker.setting import Setting
from gridest.filters._tracker.state import Belief


class Prediction(NamedTuple):
    """The readings that are expected, and the independent causes that may move them."""

    belief: Belief
    """The last, turned into this scan's frame."""
    motion: Motion
    elapsed: float
    """Usual intervals since the last scan."""
    expected: Floats
    """(meters,) h at the belief's voltage."""
    value: Floats
    """(meters,) What each meter should read, with its bias."""
    effects: Floats
    """(causes, meters) Of each mode, and then of each error that earlier modes left."""
    variances: Floats
    """(causes,)"""
    step: Floats
    """(meters,) The variance of each reading's own step."""


def predict(
    setting: Setting, belief: Belief, motion: Motion, scan: Scan, elapsed: float
) -> Prediction:
    """Carry ``belief`` over this many usual intervals."""
    model, voltage, turns = setting.model, belief.voltage, len(setting.turning)
    moves = [motion.load, *belief.shared]
    if turns:
        usual = motion.rate * elapsed
        slip = setting.compass.slip(scan.z, scan.weight, voltage, usual)
        voltage = voltage * np.exp(np.dot(usual + slip, setting.turns))
        moves[1:1] = model.as_steps(voltage, setting.turns)
    expected, entries = model.linearise(voltage)
    effects, value = setting.changes(entries, moves), expected + belief.offset
    if turns:  # The frame only serves to linearise in. The turn that is expected is the usual one.
        value -= np.dot(slip, effects[1 : 1 + turns])
    own, variances = belief.own, np.ones(len(moves))
    if len(scan.faint) or np.count_nonzero(scan.memoryless):
        own = np.where(scan.memoryless, np.inf, own)
        own[scan.faint] = np.inf
    variances[: 1 + turns] = motion.modes.variance * elapsed
    belief, step = belief._replace(voltage=voltage, own=own), motion.steps.variance * elapsed
    return Prediction(belief, motion, elapsed, expected, value, effects, variances, step)

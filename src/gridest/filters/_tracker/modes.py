"""How far each mode moved in a scan."""

import math
from typing import NamedTuple

import numpy as np

from gridest._support.arrays import Bools, Floats
from gridest._support.compile import kernel, short_loops
from gridest.filters._tracker.predict import Prediction
from gridest.filters._tracker.walks import JUMP, surprise


class Modes(NamedTuple):
    """What a scan says of the modes. ``amounts`` and ``variances`` go on over every cause."""

    score: Floats
    gain: Floats
    amounts: Floats
    variances: Floats
    """Widened for any that jumped."""
    jumped: Bools


def fit_modes(prediction: Prediction, innovation: Floats, precision: Floats) -> Modes:
    """A mode's score is b inv(S) v over its spread, for an innovation v of covariance S."""
    effects, streak = prediction.effects, prediction.motion.modes.streak
    variances, weighted = prediction.variances.copy(), effects * precision
    normal, evidence = np.dot(weighted, effects.T), np.dot(weighted, innovation)
    count = len(streak)
    score, gain, jumped = np.zeros(count), np.zeros(count), np.zeros(count, bool)
    while True:
        information, pull = normal.copy(), evidence.copy()
        _marginalise(information, pull, variances)
        worst, most = -1, JUMP**2
        for k, told in enumerate(information.diagonal()[:count].tolist()):
            # The step's share of the innovation's variance is a steady filter's gain, squared.
            if (share := told * variances[k]) > 1e-12 and not jumped[k]:
                score[k], gain[k] = pull[k] / math.sqrt(told), math.sqrt(min(share, 1))
                if (size := surprise(score[k], streak[k])) > most:
                    worst, most = k, size
        if worst < 0:
            return Modes(score, gain, variances * pull, variances, jumped)
        # One mode's jump spills into the others, so free only the worst and look again.
        variances[worst] += most / information[worst, worst]
        jumped[worst] = True


@kernel
def _marginalise(information: Floats, pull: Floats, variances: Floats) -> None:
    """Turn B inv(S) B' and B inv(S) v from those with no cause in S, by adding each in its turn."""
    short_loops()
    for k in range(len(pull)):
        left = 1 / (1 + variances[k] * max(information[k, k], 0.0))
        for i in range(len(pull)):
            if i != k:
                share = variances[k] * left * information[k, i]
                pull[i] -= share * pull[k]
                for j in range(len(pull)):
                    information[i, j] -= share * information[k, j]
        pull[k] *= left
        for i in range(len(pull)):  # The cause's own row is scaled, to spare it cancellation.
            information[i, k] = information[k, i] = left * information[k, i]

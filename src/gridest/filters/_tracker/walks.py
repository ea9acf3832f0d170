"""Random walks whose step sizes are learnt from how far each prediction misses."""

import math
from typing import NamedTuple

import numpy as np

from gridest._support.arrays import Floats, Ints
from gridest._support.compile import inlined, kernel, short_loops
from gridest._support.elementwise import elementwise

JUMP = 4.0
"""Standard deviations. Noise passes this once in 16,000 times, so such a miss is a real step."""
# The rates of learning, in log variance for a unit of slope: from a walk's own scores, and from its
# family's mean. They find a step's size in some tens of scans, and then wander by about a third.
_OWN, _SHARED = 0.1, 0.2
_STEEPEST = 3.0  # So that one outlier changes a variance by no more than a few ordinary scans do.
_STREAK = 0.7  # It spans about three scans, and so shows a step of half the size that one does.


class Walks(NamedTuple):
    """Independent random walks, one for each meter or for each mode.

    A *score* is a prediction's miss over its standard deviation.
    """

    variance: Floats
    """Of a step in the usual interval."""
    least: Floats
    """The variance has no slope to climb at zero, so it is kept above this."""
    family: Ints
    lag: Floats
    """The past scores, each weighted by its share in the present prediction."""
    streak: Floats
    """The fading sum of the last few scores."""

    @classmethod
    def start(cls, variance: Floats, least: Floats, family: Ints) -> "Walks":
        return cls(variance, least, family, 0 * variance, 0 * variance)

    def after(self, score: Floats, gain: Floats) -> "Walks":
        """Climb the likelihood of the scores of Kalman filters with this ``gain``.

        Scores that are large, or that keep their sign, ask for larger steps.
        """
        slope, shared = _slopes(self.family, self.lag, score, gain)
        past = self.variance, self.least, self.lag, self.streak
        variance, lag, streak = _climbed(*past, score, gain, slope, shared)
        return Walks(variance, self.least, self.family, lag, streak)

    def restarted(self) -> "Walks":
        """The same step sizes, with no past scores."""
        return self.start(self.variance, self.least, self.family)


@inlined
def surprise(score: float, streak: float) -> float:
    """The square of a score, or of the ``streak`` that it extends if that is more unusual."""
    return max(score * score, (1 - _STREAK**2) * (_STREAK * streak + score) ** 2)


@kernel
def _slopes(family: Ints, lag: Floats, score: Floats, gain: Floats) -> tuple[Floats, Floats]:
    """The slope of the likelihood in each walk's log variance, and the mean of its family's."""
    short_loops()
    slope, shared, families = np.empty(len(score)), np.empty(len(score)), 0
    for each in family:
        families = max(families, each + 1)
    pull, mass = np.zeros(families), np.zeros(families)
    for k in range(len(score)):
        z, g, own = score[k], gain[k], np.uint64(family[k])
        slope[k] = min(max(g * (z * z - 1) + 2 * (1 - g) * z * lag[k], -_STEEPEST), _STEEPEST)
        pull[own], mass[own] = pull[own] + slope[k] * g, mass[own] + g * g
    for k in range(len(score)):
        shared[k] = pull[np.uint64(family[k])] / (1 + mass[np.uint64(family[k])])
    return slope, shared


@elementwise(3)
def _climbed(
    variance: float,
    least: float,
    lag: float,
    streak: float,
    score: float,
    gain: float,
    slope: float,
    shared: float,
) -> tuple[float, ...]:
    x = _OWN * slope + _SHARED * shared * math.sqrt(gain)
    growth = (12 + x * (6 + x)) / (12 - x * (6 - x))  # Padé's exp(x), which is far quicker.
    variance = max(variance * growth, least)
    if surprise(score, streak) < JUMP**2:
        return variance, lag + gain * (score - lag), _STREAK * streak + score
    return variance, 0.0, 0.0  # After a jump, the past is no longer in the filter.

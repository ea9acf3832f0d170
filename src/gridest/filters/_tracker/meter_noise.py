"""How much of each meter's error is fresh in every scan, and how much is a bias that stays.

Only the fresh part averages out. It shows as scatter from one scan to the next, and whatever that
leaves of the stated variance is taken for bias.
"""

import math
from typing import NamedTuple

import numpy as np

from gridest._support.arrays import Floats, Ints
from gridest._support.elementwise import elementwise
from gridest.filters._tracker.repeats import Repeats

_MEMORY = 1000  # Scans. It gives one meter's scatter to 5 %, and a meter ages more slowly.
_CHECKED = 0.2  # The redundancy under which a residual is mostly other meters' noise.
_RESTLESS = 8.0  # A mean squared change, four times that of noise alone, which hides the noise.
_ALIKE = 10.0  # The odds beforehand that a group of meters is like the one that it belongs to.
LEAST_FRESH = 1e-8
"""Of the stated variance, for readings with no noise at all."""
_MOST = 4.0  # Of the stated variance. Past this, rejection cuts the scatter short.


class Evidence(NamedTuple):
    """Fading sums for each meter, in units of its stated sigma."""

    scatter: Floats
    """The variance that the change of the normalised residual shows, times the redundancy."""
    redundancy: Floats
    drift: Floats
    """The normalised residuals."""
    residuals: Floats
    """How many there are in ``drift``."""
    reversal: Floats
    """Minus the product of two successive changes of the reading."""
    swing: Floats
    """The square of the second of them."""
    pairs: Floats


class MeterNoise(NamedTuple):
    """What is known of each meter's error. The first two are shares of its stated variance."""

    fresh: Floats
    bias: Floats
    sums: Floats
    """(7, meters) The fields of ``Evidence``."""
    residual: Floats
    """The recent normalised residual, or NaN."""
    change: Floats
    """The last change of the reading in sigmas, or NaN."""

    @classmethod
    def start(cls, count: int) -> "MeterNoise":
        nothing, unknown = np.zeros(count), np.full(count, np.nan)
        return cls(nothing + 1, nothing, np.zeros((len(Evidence._fields), count)), unknown, unknown)

    def observe(
        self, residual: Floats, change: Floats, weight: Floats, variance: Floats, habit: Repeats
    ) -> "MeterNoise":
        """Take in a scan's residuals and changes. ``weight`` is zero where there is no news.

        ``variance`` is that of each reading as the scan alone estimates it. Where other meters
        check a reading, the change of its residual is free of both the grid's movement and the
        bias. Elsewhere the reading's own changes must do: noise makes one undo the last, so that
        their mean product is minus its variance, and a random walk adds nothing to that.
        """
        past, counts = (self.residual, self.change), (habit.changes, habit.repeats, habit.run)
        *sums, recent, change = _observed(
            *self.sums, *past, residual, change, weight, variance, *counts
        )
        return MeterNoise(self.fresh, self.bias, np.array(sums), recent, change)

    def estimated(self, family: Ints) -> "MeterNoise":
        """Work out the shares: for all the meters, then each family, then each meter.

        Each group keeps the value of the one that it belongs to, unless its own evidence differs.
        """
        e = Evidence(*self.sums)

        def total(values: Floats) -> Floats:
            return np.asarray(np.bincount(family, values), float)

        # A square of noise has a variance of 2. A term of ``scatter`` has 3, as each overlaps the
        # next, and one of ``reversal`` has 7/4 of the square of the mean swing.
        swing = e.swing / np.maximum(e.pairs, 1)
        worth = (swing < _RESTLESS) * (8 / 7) / np.maximum(swing, 2) ** 2
        reversal = np.maximum(e.reversal, swing * np.sqrt(e.pairs) / 2)  # A trend is no evidence.
        squares, count = e.scatter / 1.5 + worth * reversal, e.redundancy / 1.5 + worth * e.pairs
        fresh = _refined(np.ones(1), squares.sum(), count.sum())
        fresh = _refined(fresh, total(squares), total(count))
        fresh = _refined(fresh[family], squares, count)

        # A bias also shows in the mean residual, even if the scatter alone fills the sigma.
        size, bias = total(e.residuals**2) + 1e-9, np.maximum(1 - fresh, 0)
        expected = e.residuals * (fresh + bias * e.residuals)
        excess = total(e.drift**2 - expected) / size
        excess = _if_real(excess, (2 * total(expected**2) + 1e-9) / size**2)
        return self._replace(fresh=fresh, bias=np.minimum(bias + np.maximum(excess, 0)[family], 1))


@elementwise(9)
def _observed(
    scatter: float,
    checked: float,
    drift: float,
    residuals: float,
    reversal: float,
    swing: float,
    pairs: float,
    recent: float,
    last_change: float,
    residual: float,
    change: float,
    weight: float,
    variance: float,
    changes: float,
    repeats: float,
    run: float,
) -> tuple[float, ...]:
    """The fields of ``Evidence``, the recent normalised residual, and the change in sigmas."""
    kept, redundancy = 1 - 1 / _MEMORY, 1 - weight * variance
    scatter, checked = kept * scatter, kept * checked
    drift, residuals = kept * drift, kept * residuals
    reversal, swing, pairs = kept * reversal, kept * swing, kept * pairs
    change = change * math.sqrt(weight) if redundancy <= _CHECKED else math.nan
    if not math.isnan(change * last_change):
        reversal, swing, pairs = reversal - change * last_change, swing + change**2, pairs + 1
    if weight > 0 and redundancy > _CHECKED:
        normalised = residual * math.sqrt(weight / redundancy)
        drift, residuals, departure = drift + normalised, residuals + 1, normalised - recent
        if math.isnan(departure):
            recent = normalised
        else:  # The running mean spans many of a meter's runs. If none repeats, it is the last.
            readings = changes + repeats + run + 1
            renewal = max((changes + 1) ** 2, readings) / readings**2
            scatter += (1 - renewal / 2) * departure**2 * redundancy
            checked, recent = checked + redundancy, recent + renewal * departure
    return scatter, checked, drift, residuals, reversal, swing, pairs, recent, change


def _refined(share: Floats, squares: Floats, count: Floats) -> Floats:
    """The ``share`` of a wider group, moved as far as a sum of ``count`` squares differs."""
    samples = count + 1
    own = np.minimum(np.maximum((squares + share) / samples, LEAST_FRESH), _MOST)
    return np.asarray(share * np.exp(_if_real(np.log(own / share), 2 / samples)))


def _if_real(difference: Floats, variance: Floats) -> Floats:
    """A difference, measured with this variance, times the probability that it is not chance.

    Beforehand it is either zero, or normal with a variance of 1.
    """
    fit = np.exp(-0.5 * difference**2 / (variance * (1 + variance)))
    return np.asarray(difference / (1 + _ALIKE * np.sqrt(1 + 1 / variance) * fit))

"""Readings that repeat: a forecast, a value held within a dead band, or a meter that has stuck."""

import math
from typing import NamedTuple

import numpy as np

from gridest._support.arrays import Bools, Floats
from gridest._support.elementwise import elementwise

NEARLY_ALL = 0.75
"""The share of the meters that points to their feed, or to the grid, and not to each of them."""
_CHANCE = 1e-6  # A run this unlikely is a fault: one false alarm in 1,000 scans of 1,000 meters.
_SHORTEST = 3  # Repeats in a row that condemn a meter which has never repeated itself.
_LIVELY = 8  # Changes that a meter must have shown before its habit is known.
_HABIT = 0.1  # A meter that repeats more often has runs of any length while its value is still.
_BAND = 0.25  # Sigmas. Noise soon makes a smaller change than this, unless a dead band hides it.


class Repeats(NamedTuple):
    """Each meter's habit of repeating itself exactly."""

    last: Floats
    """The last reading that arrived."""
    run: Floats
    """Repeats since the last change."""
    changes: Floats
    repeats: Floats
    """Before the present run."""
    band: Floats
    """The smallest change that it has reported."""
    stuck: Bools
    """Whether the value that it holds has been found stale."""

    @classmethod
    def start(cls, count: int) -> "Repeats":
        none, unknown = np.zeros(count), np.full(count, np.nan)
        return cls(unknown, none, none, none, none + np.inf, np.zeros(count, bool))

    def after(self, z: Floats) -> "Repeats":
        last, run, changes, repeats, band = _counted(z, *self)
        return Repeats(last, run, changes, repeats, band, self.stuck & (changes == self.changes))

    @property
    def holding(self) -> Bools:
        """(meters,) Which have repeated their value for long enough that they may have stuck."""
        return self.run >= _SHORTEST

    def judged(self, sigma: Floats, *, exact: bool) -> "Repeats":
        """With those meters stuck that hold a value for longer than they ever would.

        One with a dead band may do so for ever, and only the other meters can contradict it. Zero
        is what an idle line really reads. If the readings are ``exact`` and nearly all repeat, the
        grid is at rest.
        """
        if exact and np.count_nonzero(self.run) > NEARLY_ALL * len(sigma):
            return self
        rate = (self.repeats + 0.05) / (self.repeats + self.changes + 1)
        lively = (self.changes >= _LIVELY) & (rate < _HABIT) & (self.band < _BAND * sigma)
        unlikely = self.run * np.log(rate) < np.log(_CHANCE)
        return self.with_stuck(self.holding & lively & unlikely & (self.last != 0))

    def with_stuck(self, stuck: Bools) -> "Repeats":
        return self._replace(stuck=self.stuck | stuck)

    def pardoned(self) -> "Repeats":
        return self._replace(stuck=self.stuck & False)


@elementwise(5)
def _counted(
    z: float, last: float, run: float, changes: float, repeats: float, band: float, stuck: bool
) -> tuple[float, ...]:
    change = abs(z - last)
    if change > 0:  # A fault is no habit, so a run that was stuck counts as a short one.
        return z, 0.0, changes + 1, repeats + (_SHORTEST if stuck else run), min(band, change)
    return last if math.isnan(z) else z, run + (change == 0), changes, repeats, band

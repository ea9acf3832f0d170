"""Watch the taps for a step that is too small to get any meter rejected.

A tap's *pull* is the residuals' projection on its signature. Biased meters and wrong impedances
give it a standing value, so only a departure from its usual one counts.
"""

from typing import NamedTuple

import numpy as np

from gridest._support.arrays import Floats
from gridest._support.elementwise import elementwise
from gridest.filters._least_squares.bad_data import threshold
from gridest.filters._least_squares.branch_tests import (
    WIDEST_STEP,
    BranchChange,
    one_meter,
    stepped,
)
from gridest.filters._least_squares.switching import MARGIN
from gridest.filters._tracker.setting import Setting
from gridest.filters._tracker.snapshot import Checks

_NEW = 0.3  # The share of a scan in the recent mean, at which three scans show a step best.
_RECENT = _NEW / (2 - _NEW)  # The variance of that mean, over one scan's.
_LEARNING, _MEMORY = 10, 200  # Scans before the usual pull is known, and that it is a mean of.
_FALSE_ALARM = 1e-6  # In a scan, over all the taps.
_ODD = 3.0**2  # Variances, which noise passes once in 370 times.
_LOWEST = threshold(_FALSE_ALARM, 1) ** 2
_TESTED = 3  # Taps side by side pull alike, so the largest pull need not be the right one.
_SETTLING = 25  # Scans after which a tap that was found is estimated again, five times as well.


class TapWatch(NamedTuple):
    """What is known of each tap's pull."""

    recent: Floats
    """(meters,) The fading mean of the residuals."""
    usual: Floats
    """(taps,)"""
    scatter: Floats
    """(taps,) The variance of the pull of ``recent``."""
    scans: int = 0
    found: int = -1
    """The tap that moved last, while it settles."""
    since: int = 0
    total: float = 0.0
    """The sum of its pulls since then, less the usual."""

    @classmethod
    def start(cls, setting: Setting) -> "TapWatch":
        return cls(np.zeros(len(setting.meters)), *np.zeros((2, len(setting.taps.branch))))

    @property
    def settled(self) -> bool:
        """Whether it is time to estimate again the tap that moved last."""
        return self.found >= 0 and self.since == _SETTLING

    def settling(self, setting: Setting, change: BranchChange) -> "TapWatch":
        """The watch once ``change`` has been made."""
        found = -1 if change.tap is None else int(setting.taps.branch.searchsorted(change.branch))
        return self._replace(found=found, since=0, total=0.0)

    def after(
        self, setting: Setting, checks: Checks, residual: Floats
    ) -> tuple["TapWatch", BranchChange | None]:
        """The watch after a scan with this residual, and any tap that has moved or settled."""
        taps = setting.taps
        recent = self.recent + max(_NEW, 1 / (self.scans + 1)) * (residual - self.recent)
        left = checks.gain.unexplained(setting.padded(recent))
        departure = taps.pulls(checks.gain, left) - self.usual
        watch, tap, step = self._learnt(recent, departure), -1, np.inf
        if self.settled:
            watch, tap = watch._replace(found=-1), self.found
            step = self.total / (_SETTLING + 1 - 1 / _NEW) / taps.signature(checks.gain, tap)[1]
        elif self.scans >= _LEARNING and np.count_nonzero(departure**2 > _LOWEST * self.scatter):
            tap, step = self._likeliest(setting, checks, departure, left[: len(residual)], residual)
        if not abs(step) < WIDEST_STEP:
            return watch, None
        change = stepped(setting.meters.network, int(taps.branch[tap]), step)
        return (watch if self.settled else self), change

    def _likeliest(
        self, setting: Setting, checks: Checks, departure: Floats, left: Floats, residual: Floats
    ) -> tuple[int, float]:
        """The tap that explains most of what is ``left``, and its step, or an infinite one."""
        weight, redundancy = checks.weight, 1 - checks.weight * checks.variance
        normalised = left * np.sqrt(weight / np.maximum(redundancy, 1e-3) / _RECENT)
        score = departure**2 / (self.scatter + 1e-300)
        best, found = threshold(_FALSE_ALARM, len(score)) ** 2, (-1, np.inf)
        for tap in np.argsort(-score)[:_TESTED].tolist():
            if score[tap] <= best:
                break
            signature, information = setting.taps.signature(checks.gain, tap)
            if self.usual[tap] ** 2 > _ODD * information:
                continue  # The model never fitted here, so the pull wanders as meters come and go.
            signature = signature[: len(weight)]
            chance = information * (_RECENT + 1 / min(self.scans, _MEMORY))
            fit = departure[tap] ** 2 / max(chance, self.scatter[tap])
            if fit > max(best, one_meter(normalised, redundancy, weight, signature) + MARGIN):
                pull = float(weight * signature @ residual) - self.usual[tap]
                best, found = fit, (tap, pull / information)
        return found

    def _learnt(self, recent: Floats, departure: Floats) -> "TapWatch":
        usual, scatter = _followed(self.usual, self.scatter, departure, self.scans)
        total = self.total
        if self.found >= 0:
            usual[self.found], total = self.usual[self.found], total + departure[self.found]
        return TapWatch(recent, usual, scatter, self.scans + 1, self.found, self.since + 1, total)


@elementwise(2)
def _followed(usual: float, scatter: float, departure: float, scans: int) -> tuple[float, ...]:
    square = departure**2 if scans > 0 else 0.0
    # What may be the start of a step is learnt slowly, or it would soon seem usual.
    slowly = square > _ODD * scatter and scans >= _LEARNING
    share = 1 / (_MEMORY if slowly else min(scans + 1, _MEMORY))
    return usual + share * departure, scatter + share * (square - scatter)

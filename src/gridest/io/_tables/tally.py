"""Count the readings of a series of scans, to notice dead meters and times that do not line up."""

import numpy as np

from gridest._support.arrays import Floats, Ints
from gridest._support.dates import SECOND
from gridest._support.times import Stamp

_CLOSE = 15 * SECOND
"""Readings this near in time are likely to be from one round of polling."""
_ROUNDS = 50  # Of one meter's readings, from which to tell how often it reports.
_PERIODS = np.array([1, 2, 4, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1800, 3600])


class Tally:
    """The number of ``scans`` so far, and of each meter's ``readings``."""

    def __init__(self, size: int) -> None:
        self.scans, self._close = 0, 0
        self._missing = np.zeros(size, np.int64)
        self._last = Stamp(0)
        self._followed: int | None = None
        self._heard_at: list[float] = []

    def add(self, stamp: Stamp, scan: Floats) -> None:
        if self.scans and stamp.dated and stamp.value - self._last.value <= _CLOSE:
            self._close += 1
        if np.count_nonzero(missing := np.isnan(scan)):
            self._missing += missing
        if len(self._heard_at) < _ROUNDS and not missing.all():
            self._followed = int(missing.argmin()) if self._followed is None else self._followed
            if not missing[self._followed]:
                self._heard_at.append(float(stamp.seconds))
        self.scans, self._last = self.scans + 1, stamp

    @property
    def readings(self) -> Ints:
        return self.scans - self._missing

    @property
    def is_sparse(self) -> bool:
        """Whether the usual scan lacks a third of the meters that report at all."""
        return bool(0 < 3 * self.readings.sum() <= 2 * self.scans * np.count_nonzero(self.readings))

    @property
    def is_staggered(self) -> bool:
        """Whether scans come close together, and no meter is in more than half of them."""
        return bool(2 * self.readings.max() <= self.scans <= 2 * self._close)

    def advice(self) -> str:
        live = self.readings[self.readings > 0]
        return (
            "the meters are stamped at different times, so on average a scan has only "
            f"{live.sum() / self.scans:.3g} of their {len(live)} readings; gather them with "
            f"interval={self._period:g} if that is how often each reports"
        )

    @property
    def _period(self) -> float:
        """The usual time between one meter's readings, less its jitter. A minute if none shows."""
        steps = np.diff(np.unique(self._heard_at))
        usual = float(np.median(steps)) if len(steps) else 60.0
        nearest = float(_PERIODS[np.abs(np.log(_PERIODS / usual)).argmin()])
        return nearest if abs(usual / nearest - 1) < 0.1 else float(f"{usual:.3g}")

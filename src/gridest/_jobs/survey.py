"""What a series of scans holds, from one pass that keeps only a few of them."""

from array import array

import numpy as np

from gridest._support.arrays import Floats
from gridest._support.times import Stamp
from gridest.io._internal import Scan

_KEPT = 64  # Scans at most, so that some share a network even if it is often switched.


class Survey:
    """The times, each meter's count and range of readings, and a ``sample`` from all over."""

    def __init__(self, size: int) -> None:
        self.count = 0
        self.first = self.last = self.before_longest = Stamp(0)
        self.steps = array("d")
        """From each scan's time to the next one's."""
        self.readings = np.zeros(size, np.int64)
        self.low, self.high = np.full((2, size), np.nan)
        self.sample: list[Scan] = []
        self._longest, self._heard, self._stride = -np.inf, 0, 1

    def add(self, stamp: Stamp, z: Floats) -> None:
        if self.count:
            self.steps.append(step := float(stamp.seconds - self.last.seconds))
            if step > self._longest:
                self._longest, self.before_longest = step, self.last
        else:
            self.first = stamp
        self.count, self.last = self.count + 1, stamp
        if not (heard := ~np.isnan(z)).any():
            return
        self.readings += heard
        self.low, self.high = np.fmin(self.low, z), np.fmax(self.high, z)
        if self._heard % self._stride == 0:
            self.sample.append((stamp, z))
            if len(self.sample) > _KEPT:
                self.sample, self._stride = self.sample[::2], 2 * self._stride
        self._heard += 1

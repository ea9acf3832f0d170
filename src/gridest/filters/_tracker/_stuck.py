"""Notice a meter that has stopped updating, before its value has had time to become wrong."""

from typing import NamedTuple

import numpy as np

from gridest._arrays import Bools, Floats

_RUN = 3  # Repeats in a row that condemn a meter which never repeats.
_LIVELY = 8  # Changes in a row that show that a meter never repeats.


class Repeats(NamedTuple):
    """Each meter's habit of repeating itself exactly.

    Noise makes that all but impossible for some meters. Others repeat all the time, through coarse
    steps or a dead band, and these are never accused.
    """

    last: Floats
    run: Floats
    """Repeats since the last change."""
    changes: Floats
    """Changes since the last repeat."""
    habitual: Bools
    """Whether it has ever repeated itself briefly and then moved on."""

    @classmethod
    def start(cls, count: int) -> "Repeats":
        return cls(np.full(count, np.nan), np.zeros(count), np.zeros(count), np.zeros(count, bool))

    def after(self, z: Floats) -> "Repeats":
        arrived, same = ~np.isnan(z), z == self.last
        if not (same.any() or self.run.any()):
            return self._replace(
                last=np.where(arrived, z, self.last), changes=self.changes + arrived
            )
        moved = arrived & ~same
        resumed = moved & (self.run > 0)
        return Repeats(
            np.where(arrived, z, self.last),
            np.where(moved, 0, self.run + same),
            np.where(resumed, 0, self.changes + moved),
            self.habitual | (resumed & (self.run < _RUN)),
        )

    def stuck(self, z: Floats) -> Bools:
        """(meters,) Which of these readings are stale. Zero is what an idle line really reads."""
        long = self.run >= _RUN
        if not long.any():
            return long
        # A habit that many meters have is a property of the system, not a fault.
        if np.count_nonzero((self.run > 0) | self.habitual) > 0.25 * len(z):
            return np.zeros_like(long)
        lively: Bools = (self.changes >= _LIVELY) & ~self.habitual
        return np.asarray(long & lively & (z == self.last) & (z != 0))

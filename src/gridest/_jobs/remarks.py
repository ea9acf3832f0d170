"""What a run's estimates say about its input, which a table of voltages would not show."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from gridest._support.arrays import Floats, listing
from gridest.filters import Estimate
from gridest.network._internal import phase_wires

_USUAL = 0.75, 1.3
_FALSE_ALARM = 0.001  # That any sound meter of a run is called biased.
_WILD = 30.0  # Sigmas. A residual counts for no more, so that one wild reading makes no bias.


class Remarks:
    """A tally over the scans. Its size is bounded by the number of meters."""

    def __init__(self) -> None:
        self._rejected: Counter[str] = Counter()
        self._level: float | None = None
        self._names: Sequence[str] = ()
        self._sums: Floats = np.zeros((3, 1))
        """How many residuals each meter has had, their sum in sigmas, and that of their squares."""

    def add(self, estimate: Estimate) -> None:
        self._rejected.update(estimate.rejected)
        if self._level is None:
            self._level = float(
                np.median(estimate.vm[(estimate.vm > 0) & phase_wires(estimate.network)])
            )
            self._names = estimate.meters.names
        scaled = estimate.residual / estimate.meters.sigma
        heard = ~np.isnan(scaled) & (estimate.meters.systematic != 1)
        scaled = np.where(heard, scaled, 0).clip(-_WILD, _WILD)
        self._sums = self._sums + np.array([heard, scaled, scaled * scaled])

    def as_plain(self) -> tuple[dict[str, int], float | None, Sequence[str], list[list[float]]]:
        return self._rejected, self._level, self._names, self._sums.tolist()

    def absorb(
        self,
        rejected: dict[str, int],
        level: float | None,
        names: Sequence[str],
        sums: list[list[float]],
    ) -> None:
        """Add the ``as_plain`` of later scans."""
        self._rejected.update(rejected)
        self._level = level if self._level is None else self._level
        self._names, self._sums = self._names or names, self._sums + sums

    def biased(self) -> dict[str, float]:
        """The mean residual in sigmas, where it is over one and beyond chance, worst first."""
        count, total, squares = self._sums
        mean, freedom = total / np.maximum(count, 1), np.maximum(count - 1, 1)
        variance = (squares - total * mean).clip(0) / freedom
        limit = stdtrit(freedom, _FALSE_ALARM / 2 / len(count))
        found = np.flatnonzero(
            (count > 2) & (np.abs(mean) > 1) & (count * mean**2 > limit**2 * variance)
        )
        return {self._names[k]: mean[k] for k in found[np.argsort(-np.abs(mean[found]))]}

    def lines(self) -> list[str]:
        lines = []
        if self._level is not None and not _USUAL[0] < self._level < _USUAL[1]:
            lines.append(
                f"warning: the first scan's voltages are near {self._level:.2f} pu. Check the base "
                "kV and the units: V and kV are line to line, V_LN and kV_LN line to neutral"
            )
        if biased := self.biased():
            each = (f"{name} ({bias_in_words(mean)})" for name, mean in biased.items())
            lines.append(f"biased over the run: {listing(each, 5)}")
        if self._rejected:
            worst = (f"{name} ({count})" for name, count in self._rejected.most_common())
            lines.append(f"readings rejected: {self._rejected.total()}, from {listing(worst, 5)}")
        if biased:
            lines.append("`gridest audit` tells whether those meters are at fault, or the model")
        return lines


def bias_in_words(mean: float) -> str:
    """A mean residual from ``Remarks.biased``."""
    size = f"over {_WILD:.0f}" if abs(mean) >= _WILD else f"{abs(mean):.1f}"
    return f"{size} sigma {'high' if mean > 0 else 'low'}"

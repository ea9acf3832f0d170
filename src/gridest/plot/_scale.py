"""A scale of voltages on which one filter that diverges does not flatten the rest.

Each line carries its ``Series``, so the scale is of all that share the axes, in whatever order they
were drawn. What must stay readable is the truth and the soundest estimate of each place.
"""

from collections import defaultdict
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridest._support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

OFF_SCALE = "off the scale"
TRUTH: dict[str, Any] = {"color": "black", "label": "truth", "zorder": 3}

_FLATTENED = 8  # Times its own span: on a longer scale, what matters has no shape left.
_REACH = 1.5  # Spans, on each side of what matters, that a shortened scale still shows.
# No scale is shortened to show less than this, in per-unit or degrees: about a meter's accuracy.
_LEAST_SPAN = {"vm": 0.005, "va": 0.5, "vm_std": 0.0005, "va_std": 0.05}
_HIGHEST = 2.0  # Per-unit. An earth fault lifts a sound phase to √3, and nothing lasting is higher.


class Series(NamedTuple):
    """The values of one line, with half the width of its interval."""

    place: str
    """The bus or the phase. Series of one place should agree."""
    value: Floats
    half: Floats | None = None
    true: bool = False


def note(line: "Line2D", series: Series) -> None:
    """Have ``frame`` allow for a line."""
    vars(line)["_gridest"] = series


def count(ax: "Axes") -> int:
    """How many estimates the axes show."""
    return sum(not series.true for _, series in _noted(ax))


def limits(core: Floats, values: Floats, quantity: str) -> tuple[float, float]:
    """The range of ``values``, or of those near ``core`` if the others would flatten that."""
    low, high = core.min(), core.max()
    span = max(high - low, _LEAST_SPAN[quantity])
    values = np.r_[core, values[np.isfinite(values)]]
    if np.ptp(values) > _FLATTENED * span:
        values = values[(values >= low - _REACH * span) & (values <= high + _REACH * span)]
    return float(values.min()), float(values.max())


def frame(ax: "Axes", quantity: str) -> None:
    """Choose the y scale, unless the user has, and mark the values that are beyond it."""
    from gridest.plot._artists import mark_beyond

    noted, places = _noted(ax), defaultdict(list)
    for _, series in noted:
        places[series.place].append(series)
    core = np.concatenate([_core(each, quantity) for each in places.values()])
    if len(core):
        every = np.concatenate([_edges(series) for _, series in noted])
        low, high = limits(core, every, quantity)
        if ((every < low) | (every > high)).any():
            ax.dataLim.intervaly = low, high
        else:
            ax.update_datalim([(0, low), (0, high)], updatex=False)
        ax.autoscale_view(scalex=False)
    mark_beyond(ax, [line for line, series in noted if not series.true], OFF_SCALE)


def _noted(ax: "Axes") -> list[tuple["Line2D", Series]]:
    return [(line, vars(line)["_gridest"]) for line in ax.lines if "_gridest" in vars(line)]


def _edges(series: Series) -> Floats:
    half = 0 if series.half is None else series.half
    return np.concatenate([series.value, series.value - half, series.value + half])


def _core(rivals: list[Series], quantity: str) -> Floats:
    """The values of one place that must be seen."""
    truth = _known(np.concatenate([[], *(each.value for each in rivals if each.true)]))
    expected = truth if len(truth) or quantity != "vm" else np.ones(1)
    estimates = [each for each in rivals if not each.true and len(_known(each.value))]
    if not estimates:
        return truth
    best = min(estimates, key=lambda each: float(np.ptp(np.r_[expected, _known(each.value)])))
    value = _known(best.value)
    value = value[value <= _HIGHEST] if quantity == "vm" else value
    if len(value) == 0:
        return truth
    # A band that grows without end does so from where it was narrow.
    halves = (_known(each.half) for each in estimates if each.half is not None)
    width = min((np.quantile(half, 0.1) for half in halves if len(half)), default=0.0)
    seen = np.r_[truth, np.median(value)] if len(truth) else value
    return np.concatenate([seen - width, seen + width])


def _known(values: Floats) -> Floats:
    return values[np.isfinite(values)]

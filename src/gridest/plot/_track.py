"""Voltages over time, in their confidence bands."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gridest._support.arrays import Floats, choice
from gridest.errors import InputError
from gridest.filters import Track
from gridest.network._internal import bus_listing, bus_voltages
from gridest.plot import _canvas as canvas
from gridest.plot import _quantities as quantities
from gridest.plot import _scale as scale
from gridest.plot._scale import Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKS = 12  # Along a line: enough to follow it through a crossing without its colour.


def track(
    track: Track,
    buses: ArrayLike,
    *,
    quantity: Literal["vm", "va"] = "vm",
    truth: ArrayLike | None = None,
    confidence: float | None = 0.95,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the voltage at some buses against time, with a confidence band.

    A line has a gap wherever its bus is de-energised or unknown, and failed scans are marked along
    the bottom. Angles are unwrapped, so one that drifts past 180° carries on. A filter that
    diverges leaves the plot, and arrowheads at the edge show where.

    Parameters
    ----------
    track : Track
    buses : int, str or sequence
        Bus numbers or names.
    quantity : {"vm", "va"}
        The magnitude in per-unit, or the angle in degrees.
    truth : (scans, buses) complex, optional
        For every bus of the network.
    confidence : float or None
        The probability that the band holds at each scan. None draws no band, which spares a sparse
        filter's track the work of finding its error bars.
    label : str, optional
        The track's name in the legend, for when several share the axes.
    ax : matplotlib.axes.Axes, optional
    """
    if not isinstance(track, Track):
        raise InputError(
            f"plot.track needs the Track from run(), not {type(track).__name__}; "
            "for one estimate, use plot.profile"
        )
    choice("quantity", quantity, ("vm", "va"))
    at = quantities.positions(track.network, buses)
    value = quantities.part(track.voltage[:, at], quantity)
    true = np.full_like(value, np.nan)
    if truth is not None:
        voltage = bus_voltages(track.network, truth, name="truth", ndim=2)
        if len(voltage) != len(track):
            raise InputError(f"there are {len(track)} scans, but {len(voltage)} rows of truth")
        true = quantities.part(voltage[:, at], quantity)
    if quantity == "va":
        guide = _unwrapped(np.where(np.isnan(true), value, true))
        value, true = quantities.beside(value, guide), quantities.beside(true, guide)
    value, true = quantities.displayed(value, quantity), quantities.displayed(true, quantity)
    half = None
    if confidence is not None:
        half = quantities.half_width(track, quantity, confidence, np.s_[:, at])

    ax = canvas.axes(ax)
    time, xlabel = _time_axis(ax, track.time)
    network = track.network
    for k, bus in enumerate(network.bus_ids[at]):
        own = network.buses.name[at[k]] if network._three_phase else bus_listing(network, bus)
        place = canvas.literal(f"bus {own}")
        name = place if label is None else f"{canvas.literal(label)}, {place}"
        _band(ax, time, Series(place, value[:, k], None if half is None else half[:, k]), name)
        if truth is not None:
            form = "--" if len(time) > 1 else "_"
            (line,) = ax.plot(time, true[:, k], form, linewidth=1, **scale.TRUTH)
            scale.note(line, Series(place, true[:, k], true=True))
    canvas.rug(ax, time[~track.ok], "failed scan", alarm=True)
    scale.frame(ax, quantity)
    return canvas.finish(ax, xlabel, quantities.axis_label(quantity, confidence, half))


def _unwrapped(angle: Floats) -> Floats:
    """(scans, buses) Angles made continuous in time and across gaps, from nearby starts."""
    unwrapped, start = angle.copy(), np.full(angle.shape[1], np.nan)
    for k, column in enumerate(unwrapped.T):
        if (known := np.isfinite(column)).any():
            column[known] = np.unwrap(column[known])
            start[k] = column[known][0]
    return np.asarray(unwrapped + (quantities.gathered(start) - start))


def _time_axis(ax: "Axes", time: Any) -> tuple[Any, str]:
    """Prepare the x axis for a track's times, and return them as it takes them, and its label."""
    import matplotlib.dates as dates
    import pandas as pd
    from matplotlib.ticker import MaxNLocator

    index = pd.Index(time)
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds().to_numpy(), "time (s)"
    if not isinstance(index, pd.DatetimeIndex):
        numbers = index.to_numpy(float)
        if not np.array_equal(numbers, np.arange(len(numbers))):
            return numbers, "time (in the scans' own unit)"
        ax.xaxis.set_major_locator(
            MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        )
        return numbers, "scan"
    # Dates with no zone are shown as they are, whatever zone matplotlib is set to.
    zone = index.tz or dates.UTC
    locator = dates.AutoDateLocator(zone)  # type: ignore[no-untyped-call]
    ax.xaxis.axis_date(zone)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
    if index.tz is None:
        return index.to_numpy(), "time"
    return index.tz_convert(None).to_numpy(), f"time ({canvas.literal(zone)})"


def _band(ax: "Axes", time: Any, series: Series, label: str) -> None:
    """Draw a line in its band. A value between two gaps makes no line, so it gets a dot."""
    value, half, number = series.value, series.half, scale.count(ax)
    known = np.r_[False, np.isfinite(value), False]
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    style, step = canvas.look(number), max(len(value) // _MARKS, 1)
    style["marker"] = style["marker"] if number else ""  # The first is told by having none.
    style["markevery"] = number * step // 3 % step, step
    (line,) = ax.plot(time, value, linewidth=1.3, markersize=4.5, label=label, **style)
    scale.note(line, series)
    colour = line.get_color()
    if alone.any():
        ax.plot(time[alone], value[alone], ".", color=colour)
    if half is not None:
        low, high = value - half, value + half
        ax.fill_between(time, low, high, color=colour, alpha=0.25, linewidth=0)
        if alone.any():
            ax.vlines(time[alone], low[alone], high[alone], colour, alpha=0.25, linewidth=3)

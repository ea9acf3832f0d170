"""How far each reading is from what the estimate implies."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gridest._support.arrays import Floats, Ints
from gridest.errors import InputError
from gridest.filters import BadDataReport, Estimate
from gridest.plot import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINEAR_UP_TO = 5.0
_RING = 9  # Points across, around a reading that stands out.
_TICKS = 4  # On each side, beyond the linear part.


def residuals(source: Estimate | BadDataReport, *, ax: "Axes | None" = None) -> "Axes":
    """Plot each meter's residual, marked by its kind, and name the readings that stand out.

    When a gross error would flatten the rest, the scale is logarithmic beyond ±5. Meters with no
    residual are marked along the bottom.

    Parameters
    ----------
    source : Estimate or BadDataReport
        An estimate gives residual / sigma, with lines at ±3, and its rejected readings. A report
        gives the normalised residuals, with lines at its threshold, and its suspects.
    ax : matplotlib.axes.Axes, optional
    """
    if isinstance(source, BadDataReport):
        value, limit, names = source.normalised_residual, source.threshold, source.suspects
        ylabel, line, word = "normalised residual (σ)", f"threshold, ±{limit:.2f}", "suspect"
    elif isinstance(source, Estimate):
        value, limit, names = source.residual / source.meters.sigma, 3.0, source.rejected
        ylabel, line, word = "residual / σ", "±3σ", "rejected"
    else:
        raise InputError(
            "plot.residuals needs one scan's Estimate or BadDataReport, "
            f"not {type(source).__name__}"
        )
    meters = source.meters
    marked = np.array([meters.index(name) for name in names], np.int64)
    known, kinds = np.isfinite(value), meters.kind

    ax = canvas.axes(ax)
    size = float(np.clip(40 / np.sqrt(len(meters)), 1, 4))
    for k, kind in enumerate(dict.fromkeys(kinds[known].tolist())):
        x = np.flatnonzero(known & (kinds == kind))
        ax.plot(x, value[x], linestyle="", markersize=size, label=kind, **canvas.look(k))
    if np.isfinite(limit):
        for y in (-limit, limit):
            ax.axhline(y, color="0.3", linestyle="--", linewidth=0.8, label=line)
    if len(marked):
        style: dict[str, Any] = {"color": canvas.ALARM, "fillstyle": "none", "markersize": _RING}
        ax.plot(marked, value[marked], "o", label=word, **style)
        _name_largest(ax, marked[known[marked]], value, meters.names)
    canvas.rug(ax, np.flatnonzero(~known), "no residual")
    if (largest := np.abs(value[known]).max(initial=0)) > 3 * _LINEAR_UP_TO:
        _compress(ax, largest)
    ax.margins(y=0.1)
    canvas.name_ticks(ax, meters.names)
    return canvas.finish(ax, "meter", ylabel)


def _name_largest(ax: "Axes", marked: Ints, value: Floats, names: tuple[str, ...]) -> None:
    from gridest.plot._artists import Labels

    labels = Labels(ax, marked + 1j * value[marked], _RING / 2)
    for k in marked[np.argsort(-np.abs(value[marked]))][: canvas.MOST_NAMED].tolist():
        name, way = canvas.literal(names[k]), -1 if k > len(value) / 2 else 1
        labels.add(name, complex(k, value[k]), _RING / 2 + 1, way, color=canvas.ALARM, size="small")


def _compress(ax: "Axes", largest: float) -> None:
    """Keep about a third of the axis for the ordinary residuals, beside one of size ``largest``."""
    from matplotlib.ticker import FixedLocator, StrMethodFormatter

    decades = int(np.log10(largest))
    ax.set_yscale("symlog", linthresh=_LINEAR_UP_TO, linscale=max(decades / 2, 1))
    powers = 10.0 ** np.arange(decades, 0, -int(np.ceil(decades / _TICKS)))
    ticks = np.r_[3, powers, 3 * powers if 2 * decades <= _TICKS else []]
    ax.yaxis.set_major_locator(FixedLocator(sorted([*-ticks, 0, *ticks])))
    ax.yaxis.set_minor_locator(FixedLocator([]))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))

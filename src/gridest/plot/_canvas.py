"""What every plot needs: axes, colours and markers, literal text, ticks and legends."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gridest._support.arrays import Texts
from gridest._support.html import shorten
from gridest.errors import InputError
from gridest.network import Network
from gridest.network._internal import with_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ALARM = "#b2182b"
MUTED = "0.6"
MOST_NAMED = 10
"""How many rejected readings a plot names. It marks them all."""

# Okabe and Ito's colours, less the yellow that white hides, and Tol's indigo. There is one more
# marker than there are colours, so that 56 series pass before a pair repeats.
_COLOURS = "#0072b2", "#e69f00", "#009e73", "#56b4e9", "#d55e00", "#332288", "#cc79a7"
_MARKERS = "osD<P*>X"
_MOST_TICKS = 30
_LONGEST_TICK = 24  # Characters. Upright, that is a third of a figure's height.
_CHARACTER = 7.5  # Points of an axes' first width that one needs, as a legend will take some.
_MOST_ENTRIES = 16  # Of a legend, which then fills a figure's height.


def axes(ax: "Axes | None", size: tuple[float, float] = (8.5, 4.5)) -> "Axes":
    """Return the caller's axes, or those of a new figure of ``size`` inches."""
    try:
        from matplotlib.axes import Axes
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            "gridest.plot needs matplotlib: pip install 'gridest[plot]'", name=error.name
        ) from error
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    return ax


def look(series: int) -> dict[str, Any]:
    """The colour and the marker of a series, from 0. A user's own cycle of colours is kept."""
    import matplotlib

    cycle = matplotlib.rcParams["axes.prop_cycle"]
    own = cycle != matplotlib.rcParamsDefault["axes.prop_cycle"]
    colours = cycle.by_key().get("color", _COLOURS) if own else _COLOURS
    return {"color": colours[series % len(colours)], "marker": _MARKERS[series % len(_MARKERS)]}


def literal(value: object, most: int = 60) -> str:
    """A user's text, in the form in which matplotlib shows it as it is."""
    import matplotlib

    text = shorten(str(value), most)
    if matplotlib.rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    # A legend leaves out any label that starts with an underscore.
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def bus_labels(network: Network) -> Texts:
    """(buses,) Each bus's name, with its number unless the name alone tells which it is."""
    names, numbers = network.buses.name, network.bus_ids.astype(str)
    _, which, uses = np.unique(names, return_inverse=True, return_counts=True)
    # A name that is a number would be taken for one.
    clear = (uses[which] == 1) & (~np.char.isdigit(names) | (names == numbers))
    both = np.array([*map(with_name, network.bus_ids, names)], str)
    return np.where(clear & (names != ""), names, both)


def name_ticks(ax: "Axes", names: Sequence[Any]) -> None:
    """Label x = 0, 1, ... with ``names``: all of a few, or those that fit at the present zoom."""
    from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator

    def name(x: float, _: object) -> str:
        return literal(names[round(x)], _LONGEST_TICK) if 0 <= round(x) < len(names) else ""

    few = len(names) <= _MOST_TICKS
    ax.xaxis.set_major_locator(
        FixedLocator(range(len(names))) if few else MaxNLocator(integer=True, min_n_ticks=1)
    )
    ax.xaxis.set_major_formatter(FuncFormatter(name))
    longest = max((len(str(each)) for each in names), default=0)
    room = 72 * ax.bbox.width / ax.figure.dpi / _CHARACTER
    if (longest + 1) * (len(names) if few else 10) > room:
        ax.tick_params(axis="x", labelrotation=90, labelsize="small")


def rug(ax: "Axes", x: Any, label: str, *, alarm: bool = False) -> None:
    """Mark the places along the bottom edge where there is no value to draw."""
    if len(x):
        marker, colour, size = ("x", ALARM, 5) if alarm else ("|", MUTED, 9)
        style: dict[str, Any] = {"color": colour, "label": label, "markersize": size}
        ax.plot(x, np.full(len(x), 0.025), marker, transform=ax.get_xaxis_transform(), **style)
        ax.margins(y=0.1)


def finish(ax: "Axes", xlabel: str, ylabel: str) -> "Axes":
    """Label the axes, and give them a faint grid and a legend."""
    from matplotlib.ticker import ScalarFormatter

    if isinstance(formatter := ax.yaxis.get_major_formatter(), ScalarFormatter):
        formatter.set_useOffset(False)  # 1.0601 reads better than 0.0001 + 1.06.
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.grid(alpha=0.25)
    # Beside the axes it hides nothing, but only a layout engine makes room for it there.
    if ax.figure.figure.get_layout_engine() is None:
        legend(ax, loc="best")
    else:
        legend(ax, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def legend(ax: "Axes", **placing: Any) -> None:
    """List each label once, however many plots share the axes, and the truth last."""
    from matplotlib.lines import Line2D

    handles, labels = ax.get_legend_handles_labels()
    entries = [*dict(zip(labels, handles, strict=True)).items()]
    entries.sort(key=lambda entry: entry[0] == "truth")
    if (extra := len(entries) - _MOST_ENTRIES) > 0:  # The last say what the other marks mean.
        entries[-extra - 4 : -3] = [(f"and {extra + 1:,} more", Line2D([], [], linestyle=""))]
    if entries:
        texts, keys = zip(*entries, strict=True)
        for handle in ax.legend(keys, texts, fontsize="small", **placing).legend_handles:
            if isinstance(handle, Line2D):
                handle.set_markersize(float(np.clip(handle.get_markersize(), 5, 8)))
                if handle.get_markeredgewidth():
                    handle.set_markeredgewidth(1)

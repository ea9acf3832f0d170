"""The grid as a diagram, with its voltages and its meters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gridest._support.arrays import Bools, Complexes, Floats, Ints, as_array, choice, listing
from gridest.errors import InputError
from gridest.filters import Estimate
from gridest.measurements import Meters
from gridest.measurements._internal import having
from gridest.network import GridState, Network
from gridest.network._internal import closed_branches, require_balanced
from gridest.plot import _canvas as canvas
from gridest.plot import _quantities as quantities
from gridest.plot import _scale as scale
from gridest.plot._layout import clearest_ways, layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from gridest.plot._artists import Labels

_MOST_NUMBERED = 150
_MOST_NAMED = 60  # Beyond this, names run into one another.
_MOST_METERED = 500
_OUTLYING = 0.05  # The share of the buses that may be off each end of the colours: one of 14.
# How far along its branch a meter is drawn, so that the two sorts do not hide each other.
_ALONG, _PHASOR_ALONG = 0.27, 0.41


def network(
    source: Estimate | GridState | Meters | Network,
    *,
    quantity: Literal["vm", "va", "vm_std", "va_std"] = "vm",
    positions: Mapping[int, ArrayLike] | ArrayLike | None = None,
    show_meters: bool | None = None,
    show_numbers: bool | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the grid, with each bus coloured by its voltage or by that voltage's uncertainty.

    A meter at a bus is a frame round it, and one on a branch is a dot near its end: a diamond if it
    reads a phasor, and otherwise a square. A rejected reading is a red cross, and an open branch is
    dashed. A few values that are far beyond the rest are arrowheads, and off the colour bar.

    Parameters
    ----------
    source : Estimate, GridState, Meters or Network
        The last two have no voltages, so their buses are plain.
    quantity : {"vm", "va", "vm_std", "va_std"}
        What the colour shows, in per-unit or degrees.
    positions : mapping of bus number to (x, y), or (buses, 2) array, optional
        By default the places follow from the branches, and are the same every time.
    show_meters : bool, optional
        By default they are shown for ``Meters``, and for an estimate of up to 500 buses. Rejected
        readings are always shown.
    show_numbers : bool, optional
        Whether to write each bus's number, or on a grid of up to 60 buses its name. By default
        they are written for up to 150 buses.
    ax : matplotlib.axes.Axes, optional
    """
    if not isinstance(source, GridState | Meters | Network):
        raise InputError(
            "plot.network needs an Estimate, a GridState, Meters or a Network, "
            f"not {type(source).__name__}"
        )
    grid = source if isinstance(source, Network) else source.network
    require_balanced(grid, "plot.network, unlike plot.profile,")
    size, value = len(grid.buses), _colour_values(source, quantity)
    ends = grid.index(np.column_stack([grid.branches.from_bus, grid.branches.to_bus]))
    given = None if positions is None else _read_positions(grid, positions)

    ax = canvas.axes(ax, (7.5, 5.5) if size <= 60 else (10, 7.5))
    place = layout(size, ends) if given is None else given
    sheet = _Sheet(ax, place, ends, float(np.clip(45 / size**0.35, 1.2, 16)))
    _draw_branches(sheet, grid)
    _draw_buses(sheet, grid, value, quantity)
    labels = _labels(sheet, source)
    if isinstance(source, Meters) and show_meters is not False:
        _draw_meters(sheet, source)
    if isinstance(source, Estimate):
        if size <= _MOST_METERED if show_meters is None else show_meters:
            _draw_meters(sheet, source.meters)
        _draw_rejected(sheet, source, labels)
    if size <= _MOST_NUMBERED if show_numbers is None else show_numbers:
        _write_numbers(sheet, grid, labels)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.08)
    ax.set_axis_off()
    canvas.legend(ax, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
    return ax


@dataclass(frozen=True, eq=False)
class _Sheet:
    """The axes, with each bus's place x + jy, each branch's buses, and a bus's width in points."""

    ax: "Axes"
    place: Complexes
    ends: Ints
    width: float

    def mark(self, places: Complexes, marker: str, size: float, **style: Any) -> None:
        if len(places):
            self.ax.plot(places.real, places.imag, marker, markersize=size, **style)

    def sites(self, meters: Meters) -> Complexes:
        """(meters,) Where each meter is drawn."""
        own, branch = meters._channels.position, meters.branch
        far = np.where(branch > 0, np.r_[0, self.ends.sum(axis=1)][branch] - own, own)
        along = np.where(having(meters._channels.kind, "phasor"), _PHASOR_ALONG, _ALONG)
        return self.place[own] + along * (self.place[far] - self.place[own])

    def rejected(self, estimate: Estimate) -> Complexes:
        """(rejected,) Where each of those meters is drawn."""
        meters = estimate.meters
        return self.sites(meters)[[meters.index(name) for name in estimate.rejected]]


def _colour_values(source: GridState | Meters | Network, quantity: str) -> Floats | None:
    choice("quantity", quantity, quantities.LABELS)
    if quantity.endswith("_std"):
        if not isinstance(source, Estimate):
            raise InputError(f"only an Estimate has {quantity}, and this is {source!r}")
        return quantities.displayed(getattr(source, quantity), quantity)
    if not isinstance(source, GridState):
        return None
    value = quantities.part(source.voltage, quantity)
    return quantities.displayed(quantities.gathered(value) if quantity == "va" else value, quantity)


def _read_positions(grid: Network, positions: Any) -> Complexes:
    if hasattr(positions, "columns"):  # A table's rows go by its index, not by their order.
        positions = dict(zip(positions.index, positions.to_numpy(), strict=True))
    if isinstance(positions, Mapping):
        if absent := [bus for bus in grid.bus_ids.tolist() if bus not in positions]:
            raise InputError(f"positions has no entry for bus {listing(absent)}")
        positions = [positions[bus] for bus in grid.bus_ids.tolist()]
    xy = as_array("positions", positions)
    if xy.shape != (len(grid.buses), 2):
        raise InputError(
            f"positions needs an (x, y) for each of the {len(grid.buses)} buses, "
            f"but has shape {xy.shape}"
        )
    if (bad := ~np.isfinite(xy).all(axis=1)).any():
        raise InputError(f"the position of bus {listing(grid.bus_ids[bad])} is not finite")
    return np.asarray(xy[:, 0] + 1j * xy[:, 1])


def _draw_branches(sheet: _Sheet, grid: Network) -> None:
    closed = closed_branches(grid)
    for chosen, dashes, label in ((closed, "-", None), (~closed, "--", "open branch")):
        # One line, broken by NaN, draws far sooner than a line for each branch.
        path = np.pad(sheet.place[sheet.ends[chosen]], ((0, 0), (0, 1)), constant_values=np.nan)
        width = max(sheet.width / 12, 0.3)
        sheet.mark(path.ravel(), dashes, 0, color="0.65", linewidth=width, label=label, zorder=1)


def _draw_buses(sheet: _Sheet, grid: Network, value: Floats | None, quantity: str) -> None:
    live: Bools = grid.energised
    place, width = sheet.place, sheet.width
    apart = max(width, 4)
    sheet.mark(place[~live], "o", apart, color="0.85", markeredgecolor="0.6", label="de-energised")
    if value is None:
        sheet.mark(place[live], "o", width, color="lightsteelblue", markeredgewidth=0)
        return
    known = live & np.isfinite(value)
    hollow: dict[str, Any] = {"color": "white", "markeredgecolor": canvas.ALARM}
    sheet.mark(place[live & ~known], "o", apart, label="unknown", **hollow)
    if known.any():
        _colour(sheet, place[known], value[known], quantity)


def _colour(sheet: _Sheet, place: Complexes, value: Floats, quantity: str) -> None:
    few = int(_OUTLYING * len(value) + 0.5)
    low, high = scale.limits(np.sort(value)[few : len(value) - few], value, quantity)
    colours = "cividis" if quantity.endswith("_std") else "viridis"
    style: dict[str, Any] = {"cmap": colours, "vmin": low, "vmax": high, "linewidths": 0}
    dots = sheet.ax.scatter(place.real, place.imag, sheet.width**2, value, zorder=2, **style)
    under, over = value < low, value > high
    arrow: dict[str, Any] = {"color": "white", "markeredgecolor": "black", "label": scale.OFF_SCALE}
    for beyond, marker in ((under, "v"), (over, "^")):
        sheet.mark(place[beyond], marker, max(sheet.width / 2, 5), zorder=3, **arrow)
    ends = ("neither", "min", "max", "both")[int(under.any()) + 2 * int(over.any())]
    label = quantities.LABELS[quantity]
    bar = sheet.ax.figure.colorbar(dots, ax=sheet.ax, label=label, shrink=0.8, extend=ends)
    bar.ax.ticklabel_format(useOffset=False)


def _labels(sheet: _Sheet, source: object) -> "Labels":
    """They keep off the buses and the rejected readings."""
    from gridest.plot._artists import Labels

    rejected = sheet.rejected(source) if isinstance(source, Estimate) else np.zeros(0)
    return Labels(sheet.ax, np.r_[sheet.place, rejected], sheet.width / 2)


def _write_numbers(sheet: _Sheet, grid: Network, labels: "Labels") -> None:
    size = float(np.clip(0.7 * sheet.width, 6, 9))
    ways = clearest_ways(sheet.place, sheet.ends).tolist()
    names = canvas.bus_labels(grid) if len(grid.buses) <= _MOST_NAMED else grid.bus_ids
    for bus, place, way in zip(names.tolist(), sheet.place.tolist(), ways, strict=True):
        labels.add(canvas.literal(bus), place, 0.75 * sheet.width, way, size=size)


def _draw_meters(sheet: _Sheet, meters: Meters) -> None:
    sites, at_bus = sheet.sites(meters), meters.branch == 0
    phasor = having(meters._channels.kind, "phasor")
    for chosen, marker, colour, name in (
        (~phasor, "s", "0.35", "meter"),
        (phasor, "D", "#e69f00", "phasor meter"),
    ):
        frame: dict[str, Any] = {"fillstyle": "none", "markeredgewidth": sheet.width / 16}
        buses, branches = np.unique(sites[chosen & at_bus]), np.unique(sites[chosen & ~at_bus])
        sheet.mark(buses, marker, 1.2 * sheet.width, color=colour, label=f"bus {name}", **frame)
        dot: dict[str, Any] = {"color": colour, "markeredgewidth": 0}
        sheet.mark(branches, marker, 0.35 * sheet.width, label=f"branch {name}", **dot)


def _draw_rejected(sheet: _Sheet, estimate: Estimate, labels: "Labels") -> None:
    sites, size = sheet.rejected(estimate), max(0.7 * sheet.width, 8)
    style: dict[str, Any] = {"color": canvas.ALARM, "zorder": 4}
    sheet.mark(sites, "X", size, markeredgecolor="white", label="rejected", **style)
    names: dict[complex, list[str]] = {}
    for site, name in zip(sites.tolist(), estimate.rejected, strict=True):
        names.setdefault(site, []).append(canvas.literal(name))
    if len(names) <= canvas.MOST_NAMED:
        for site, here in names.items():
            text = listing(here, 3).replace(", ", "\n") if len(here) > 1 else here[0]
            labels.add(text, site, 0.75 * max(size, sheet.width), size="small", **style)

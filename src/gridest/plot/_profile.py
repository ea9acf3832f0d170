"""One state's voltages along the buses, with their error bars."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gridest._support.arrays import Bools, Floats, Ints, choice
from gridest.errors import InputError
from gridest.filters import Estimate
from gridest.network import GridState, Network, ThreePhaseNetwork
from gridest.network._internal import bus_voltages, phase_wires
from gridest.plot import _canvas as canvas
from gridest.plot import _quantities as quantities
from gridest.plot import _scale as scale
from gridest.plot._scale import Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def profile(
    state: GridState,
    buses: ArrayLike | None = None,
    *,
    quantity: Literal["vm", "va"] = "vm",
    truth: ArrayLike | None = None,
    confidence: float | None = 0.95,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot one state's voltage at each bus, with error bars if it is an estimate.

    Buses that are de-energised or unknown are marked along the bottom. A three-phase network has a
    series for each phase, and its neutrals are drawn only if ``buses`` is given. The values of a
    filter that has diverged are arrowheads at the edge.

    Parameters
    ----------
    state : Estimate or GridState
    buses : sequence, optional
        Bus numbers or names in the order to draw them, as along a feeder. The default is all.
    quantity : {"vm", "va"}
        The magnitude in per-unit, or the angle in degrees.
    truth : GridState or (buses,) complex, optional
        For every bus of the network.
    confidence : float or None
        The probability that each bar holds. None draws no bars.
    label : str, optional
        The state's name in the legend.
    ax : matplotlib.axes.Axes, optional
    """
    if not isinstance(state, GridState):
        raise InputError(
            f"plot.profile needs one Estimate or GridState, not {type(state).__name__}; "
            "for a series, use plot.track"
        )
    choice("quantity", quantity, ("vm", "va"))
    network = state.network
    at = np.flatnonzero(phase_wires(network))
    at = at if buses is None else quantities.positions(network, buses)
    voltage = np.full((2, len(at)), np.nan, complex)
    voltage[0] = state.voltage[at]
    if truth is not None:
        voltage[1] = bus_voltages(network, truth, name="truth", ndim=1)[at]
    parts = quantities.part(voltage, quantity)
    if quantity == "va" and not network._three_phase:
        parts = quantities.gathered(parts)
    (value, true), half = quantities.displayed(parts, quantity), None
    if isinstance(state, Estimate) and confidence is not None:
        half = quantities.half_width(state, quantity, confidence, at)
    if label is None and truth is not None and not network._three_phase:
        label = "estimate" if isinstance(state, Estimate) else "state"

    ax = canvas.axes(ax)
    x, ticks, phases = _along(network, at)
    size = float(np.clip(40 / np.sqrt(len(at)), 1, 5))
    for phase, own in phases.items():
        name = ", ".join(filter(None, ["" if label is None else canvas.literal(label), phase]))
        series = Series(phase, value[own], None if half is None else half[own])
        _dots(ax, x[own], series, size, name or None)
        if truth is not None:
            dash: dict[str, Any] = {"markersize": 2 * size, "markeredgewidth": size / 4}
            (line,) = ax.plot(x[own], true[own], "_", **dash, **scale.TRUTH)
            scale.note(line, Series(phase, true[own], true=True))
    canvas.rug(ax, x[voltage[0] == 0], "de-energised")
    canvas.rug(ax, x[np.isnan(voltage[0])], "unknown", alarm=True)
    canvas.name_ticks(ax, ticks)
    scale.frame(ax, quantity)
    return canvas.finish(ax, "bus", quantities.axis_label(quantity, confidence, half))


def _along(network: Network, at: Ints) -> tuple[Floats, list[str], dict[str, Bools]]:
    """Each value's x, the names at x = 0, 1, ..., and the values of each phase."""
    if not isinstance(network, ThreePhaseNetwork):
        names = canvas.bus_labels(network)[at].tolist()
        return np.arange(len(at), dtype=float), names, {"": np.ones(len(at), bool)}
    place = {name: k for k, name in enumerate(dict.fromkeys(network.bus_ids[at].tolist()))}
    phases, which = np.unique(network.phase[at], return_inverse=True)
    # The phases stand side by side, so that their bars do not hide each other.
    x = np.array([place[name] for name in network.bus_ids[at]])
    x = x + 0.6 * ((which + 0.5) / len(phases) - 0.5)
    return x, [*place], {f"phase {phase}": which == k for k, phase in enumerate(phases)}


def _dots(ax: "Axes", x: Floats, series: Series, size: float, label: str | None) -> None:
    value, half, style = series.value, series.half, canvas.look(scale.count(ax))
    (dots,) = ax.plot(x, value, linestyle="", markersize=size, label=label, **style)
    scale.note(dots, series)
    if half is not None:
        ax.vlines(x, value - half, value + half, style["color"], linewidth=size / 3, alpha=0.6)

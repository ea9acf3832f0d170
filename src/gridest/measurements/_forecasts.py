"""Forecasts from the case's own loads, for the buses that have no meter."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from gridest._support.arrays import Floats, as_array, positive
from gridest.errors import InputError
from gridest.measurements._allocation import Allocation, find_allocation
from gridest.measurements._channels import Channels, as_totals, unnamed
from gridest.measurements._kinds import P, Q
from gridest.measurements._meters import Meters
from gridest.measurements._names import complete_names
from gridest.measurements._scans import Scans
from gridest.measurements._three_phase.standard import phase_forecasts
from gridest.network import ThreePhaseNetwork

FORECAST_SHARE = 0.3
"""A customer's demand is commonly this far from its profile."""
_LEAST = 0.1  # Of the apparent power. A Q of zero in a case is a blank more often than a fact.


@dataclass(frozen=True, eq=False)
class Forecasts:
    """The readings that go after each scan's own."""

    values: Floats = field(default_factory=lambda: np.zeros(0))
    """As in the case."""
    allocation: Allocation | None = None

    def __len__(self) -> int:
        return len(self.values)

    def appender(self) -> Callable[[Floats], Floats]:
        """Make a function that lengthens each scan of one series in turn."""
        if (allocation := self.allocation) is None:
            return lambda z: np.concatenate([z, self.values])
        level = allocation.levels()
        return lambda z: np.concatenate([z, self.values + (level(z) - 1) * allocation.slope])

    def appended(self, scans: Floats) -> Floats:
        """(..., meters + forecasts) A whole series."""
        whole, append = np.empty((*scans.shape[:-1], scans.shape[-1] + len(self))), self.appender()
        for at in np.ndindex(scans.shape[:-1]):
            whole[at] = append(scans[at])
        return whole


def with_forecasts(meters: Meters, share: float, allocate: bool = True) -> tuple[Meters, Forecasts]:
    """The meters with their forecasts at the end, and what those read."""
    added, values = _forecasts(meters, share)
    joined = meters + added
    allocation = find_allocation(joined, len(added), share) if allocate else None
    return joined, Forecasts(values, allocation)


@overload
def add_forecasts(
    meters: Meters, scans: Scans, *, share: float = ..., allocate: bool = ...
) -> tuple[Meters, Scans]: ...
@overload
def add_forecasts(
    meters: Meters, scans: ArrayLike, *, share: float = ..., allocate: bool = ...
) -> tuple[Meters, Floats]: ...
def add_forecasts(
    meters: Meters, scans: Any, *, share: float = FORECAST_SHARE, allocate: bool = True
) -> tuple[Any, Any]:
    """Add the case's own P and Q as a reading, at each bus where no meter reads that injection.

    A power that the case does not schedule gets none: a reference's P, and the Q of a bus that
    holds its voltage. A bus with no load or generator is forecast as zero. On a three-phase
    network each load and generator has a forecast of its own, of its total.

    Parameters
    ----------
    meters : Meters
    scans : Scans, (scans, meters) or (meters,)
    share : float
        Each sigma is this share of the bus's load plus its generation, in P or in Q, and of no less
        than a tenth of their apparent power. An empty bus takes a tenth of the median bus's.
    allocate : bool
        Whether the loads' forecasts rise and fall together, to the level that each scan's meters of
        active power and current show. If not, or with no such meter, they stay as in the case.

    Returns
    -------
    meters : Meters
        With the forecasts at the end, named like ``forecast_p_4``. Their ``systematic`` is 1.
    scans : Scans or array
        With the forecasts' values at the end of each scan.
    """
    if not isinstance(meters, Meters):
        raise InputError(f"add_forecasts needs Meters first, not a {type(meters).__name__}")
    if hasattr(scans, "items"):
        raise InputError("pass readings by name through read_scans or meters.to_per_unit first")
    readings = np.ma.filled(scans, np.nan) if np.ma.isMaskedArray(scans) else scans
    readings = as_array("scans", readings)
    if readings.shape[-1:] != (len(meters),):
        raise InputError(f"scans must be of {len(meters)} meters, but has shape {readings.shape}")
    joined, forecasts = with_forecasts(meters, float(positive("share", share)), allocate)
    readings = forecasts.appended(readings)
    if isinstance(scans, Scans):
        return joined, Scans._from_parts(joined, readings, scans.time)
    return joined, readings


def _forecasts(meters: Meters, share: float) -> tuple[Meters, Floats]:
    if isinstance(network := meters.network, ThreePhaseNetwork):
        channels, values = phase_forecasts(network, meters._model, share, _LEAST)
    else:
        channels, values = _at_buses(meters, share)
    channels = channels._replace(
        name=np.array([f"forecast_{name}" for name in complete_names(network, channels)], object),
        named=np.ones(len(values), bool),
        systematic=np.ones(len(values)),
    )
    return Meters._from_channels(network, channels), values


def _at_buses(meters: Meters, share: float) -> tuple[Channels, Floats]:
    network, model = meters.network, meters._model
    circuit, generators, load = network._circuit, network.generators, network.buses.load
    at, output = network.index(generators.bus), generators.power * generators.in_service
    value = circuit.total(output, at) - circuit.total(load)
    size = circuit.total(np.abs(output.view(float)).view(complex), at)
    size += circuit.total(np.abs(load.view(float)).view(complex))
    if not (apparent := np.abs(size)).any() or not load.any():
        raise InputError("the case has no loads to take forecasts from")
    apparent[apparent == 0] = np.median(apparent[apparent > 0])
    sigma = share * np.maximum(size.view(float).reshape(-1, 2), _LEAST * apparent[:, None])

    wanted = np.column_stack([~circuit.slack, np.isnan(circuit.setpoint)])
    for part, kind in enumerate((P, Q)):
        reading = (model.kind == kind) & (model.branch == 0)
        wanted[model.node[reading & (model.within < 0)], part] = False
        if (inner := model.inner) is not None:  # Meters on all its parts read a node's total too.
            read = abs(inner.links[model.within[reading & (model.within >= 0)]]).sum(axis=0)
            unread = inner.wiring.earthed & (read == 0)
            wanted[:, part] &= circuit.total(unread, inner.wiring.position) != 0
    node, is_q = np.nonzero(wanted)
    channels = unnamed(np.where(is_q, Q, P), circuit.bus[node], 0 * node, sigma[wanted])
    return as_totals(network, channels), value.view(float).reshape(-1, 2)[wanted]

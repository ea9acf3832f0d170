"""The usual sets of meters: an RTU's and a PMU's."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gridest._support.arrays import Coordinates, Ints, as_array, choice, listing, positive
from gridest.errors import InputError
from gridest.measurements._channels import Channels, as_totals, unnamed
from gridest.measurements._kinds import CODES
from gridest.measurements._meters import Meters
from gridest.measurements._three_phase.standard import (
    crowded_sources,
    injecting_phases,
    phase_ends,
    phases_at,
)
from gridest.network import Network, ThreePhaseNetwork
from gridest.network._internal import require_network


def rtu(
    network: Network,
    *,
    voltages: ArrayLike | None = None,
    injections: ArrayLike | None = None,
    flows: ArrayLike | None = None,
    ends: Literal["from", "to", "both"] = "from",
    voltage_sigma: float = 0.004,
    power_sigma: float = 0.01,
) -> Meters:
    """Meter voltage magnitudes, injections and flows, in that order, with each P before its Q.

    On a three-phase network each phase has its own meters, buses and flows go by name, and by
    default only the phases with a source, a generator or a load have an injection meter. A source
    that shares its bus with those is metered as well.

    Parameters
    ----------
    network : Network
    voltages, injections : sequence of int, optional
        Bus numbers. The default is every energised bus, and ``[]`` is none. Busbars that closed
        switches couple have one meter, which reads their total, unless several of them are listed.
    flows : sequence of int or of (bus, to_bus), optional
        Branch numbers, or pairs of buses metered at the first. The default is every live branch
        that is no switch.
    ends : {"from", "to", "both"}
        Where a branch given by its number is metered.
    voltage_sigma, power_sigma : float
        Per-unit.
    """
    choice("ends", ends, ("from", "to", "both"))
    at_voltages, at_injections = (_at(require_network(network), b) for b in (voltages, injections))
    sources = at_injections[:0], at_injections[:0]
    if isinstance(network, ThreePhaseNetwork):
        at_injections = injecting_phases(network, injections)
        sources = crowded_sources(network, at_injections)
    branch, position = _branch_ends(network, flows, ends)
    volts = {"vm": float(positive("voltage_sigma", voltage_sigma))}
    power = dict.fromkeys("pq", float(positive("power_sigma", power_sigma)))
    return _join(
        network,
        _channels(volts, at_voltages),
        as_totals(network, _channels(power, at_injections)),
        _channels(power, *sources),
        _channels(power, position, branch),
    )


def pmu(
    network: Network,
    buses: ArrayLike,
    *,
    coordinates: Coordinates = "rectangular",
    currents: bool = True,
    voltage_sigma: float = 0.001,
    current_sigma: float = 0.001,
    angle_sigma: float = 0.001,
) -> Meters:
    """Meter the voltage phasor at ``buses``, and then the current leaving them on each branch.

    Parameters
    ----------
    network : Network
    buses : sequence of int
    coordinates : {"rectangular", "polar"}
        Real and imaginary parts, which are linear in the voltages, or magnitude and angle.
    currents : bool
        False meters the voltages alone.
    voltage_sigma, current_sigma : float
        Per-unit, on each rectangular part or on the magnitude.
    angle_sigma : float
        Radians, for polar readings.
    """
    choice("coordinates", coordinates, ("polar", "rectangular"))
    at = _at(require_network(network), buses)
    branch, position = _branch_ends(network, None, "both")
    keep = np.flatnonzero(np.isin(position, at) & currents)
    rank = np.zeros(len(network.buses), np.int64)
    rank[at] = np.arange(len(at))
    keep = keep[np.argsort(rank[position[keep]], kind="stable")]
    v, i, angle = (
        float(positive("voltage_sigma", voltage_sigma)),
        float(positive("current_sigma", current_sigma)),
        float(positive("angle_sigma", angle_sigma)),
    )
    volts, amperes = {"vm": v, "va": angle}, {"i_mag": i, "i_ang": angle}
    if coordinates == "rectangular":
        volts, amperes = {"v_re": v, "v_im": v}, {"i_re": i, "i_im": i}
    return _join(network, _channels(volts, at), _channels(amperes, position[keep], branch[keep]))


def _at(network: Network, buses: ArrayLike | None) -> Ints:
    if isinstance(network, ThreePhaseNetwork):
        return phases_at(network, buses)
    return network._circuit.bus if buses is None else network.index(buses).ravel()


def _branch_ends(network: Network, flows: ArrayLike | None, ends: str) -> tuple[Ints, Ints]:
    """The branch number and the bus position of each metered end."""
    if isinstance(network, ThreePhaseNetwork):
        return phase_ends(network, flows, ends)
    circuit, switch = network._circuit, network.branches.impedance == 0
    every = np.flatnonzero(circuit.live & ~switch) + 1
    branch = every if flows is None else as_array("flows", flows, np.int64)
    if branch.ndim == 2 and branch.shape[1] == 2:
        pairs = Meters(network, kind="p", bus=branch[:, 0], to_bus=branch[:, 1].tolist(), sigma=1)
        return pairs.branch, network.index(pairs.bus)
    branch = branch.ravel()
    if len(unfit := np.unique(branch[(branch < 1) | (branch > len(switch))])):
        raise InputError(
            f"branch {listing(unfit)} cannot be metered: branches run from 1 to {len(switch)}"
        )
    sides = {"from": [0], "to": [1], "both": [0, 1]}[ends]
    position = circuit.ends[branch - 1][:, sides]
    # A branch that is open at one end has only the other to be metered at.
    distinct = np.diff(position, axis=1, prepend=-1) != 0
    return np.repeat(branch, distinct.sum(axis=1)), position[distinct]


def _channels(sigmas: dict[str, float], position: Ints, branch: Ints | None = None) -> Channels:
    """One meter of each kind in ``sigmas`` at each place."""
    branch = 0 * position if branch is None else branch
    which = np.arange(len(position) * len(sigmas)) % len(sigmas)
    kind, sigma = np.array([CODES[kind] for kind in sigmas]), np.array([*sigmas.values()])
    places = position.repeat(len(sigmas)), branch.repeat(len(sigmas))
    return unnamed(kind[which], *places, sigma[which])


def _join(network: Network, *parts: Channels) -> Meters:
    return Meters._from_channels(network, Channels(*map(np.concatenate, zip(*parts, strict=True))))

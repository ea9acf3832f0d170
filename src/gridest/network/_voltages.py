"""Arrays of voltages, be they one state's or a whole track's."""

import numpy as np

from gridest._support.arrays import Bools, Complexes, Floats, as_array
from gridest.errors import InputError
from gridest.network._messages import bus_listing
from gridest.network._network import Network
from gridest.network._three_phase import results as by_phase
from gridest.network._three_phase.network import ThreePhaseNetwork
from gridest.network._three_phase.primitive import NEUTRAL


def bus_voltages(
    network: Network, voltage: object, *, name: str = "voltage", ndim: int | None = None
) -> Complexes:
    """Copy a caller's voltages (arrays, states or a list of either) into (..., buses)."""
    if isinstance(voltage, list | tuple):
        voltage = [getattr(item, "voltage", item) for item in voltage]
    array = as_array(name, getattr(voltage, "voltage", voltage), complex)
    if array.shape[-1:] != (len(network.buses),) or ndim not in (None, array.ndim):
        raise InputError(
            f"{name} needs one complex value for each of the {len(network.buses)} buses, "
            f"but has shape {array.shape}"
        )
    return array


def unbalance_of(network: Network, voltage: Complexes) -> Floats:
    if isinstance(network, ThreePhaseNetwork):
        return by_phase.unbalance(network._conductors, voltage)
    return 0 * np.abs(voltage)


def phase_wires(network: Network) -> Bools:
    """(buses,) Which are meant to be near 1 per-unit: all but a three-phase network's neutrals."""
    if isinstance(network, ThreePhaseNetwork):
        return network._conductors.node < NEUTRAL
    return np.ones(len(network.buses), bool)


def link_powers(states: object, links: int) -> Complexes | None:
    """(..., links) The powers inside the nodes that a state, a track or a list carries."""
    each = states if isinstance(states, list | tuple) else [states]
    powers = [getattr(state, "_powers", np.zeros(0)) for state in each]
    if not powers or any(power.shape[-1] != links for power in powers):
        return None
    return np.array(powers if each is states else powers[0])


def extremes(vm: Floats, network: Network) -> tuple[str, str]:
    """The lowest and highest magnitude, with their buses, of those that are live and known."""
    live = np.flatnonzero((vm > 0) & phase_wires(network))
    if len(live) == 0:
        return "", ""
    low, high = live[vm[live].argmin()], live[vm[live].argmax()]
    lowest, highest = (
        f"{vm[k]:.4f} pu at bus {bus_listing(network, network.bus_ids[k])}" for k in (low, high)
    )
    return lowest, highest

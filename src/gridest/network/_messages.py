"""Networks in messages: their buses by name, and the refusal of one of the wrong kind."""

from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from gridest._support.arrays import listing
from gridest.errors import InputError
from gridest.network._network import Network


def counted_buses(network: Network) -> str:
    return f"{len(network.buses)} {'conductors' if network._three_phase else 'buses'}"


def bus_listing(network: Network, buses: ArrayLike) -> str:
    """The first few of some bus numbers for a message, each with its name if it has one."""
    ids = np.ravel(buses)
    if network._three_phase:
        return listing(dict.fromkeys(ids.tolist()))
    return listing(map(with_name, ids.tolist(), network.buses.name[network.index(ids)].tolist()))


def with_name(number: int, name: str) -> str:
    """A bus or a branch for a message, as in ``12 (Riverside)``."""
    return f"{number} ({name})" if name else str(number)


def refuse_three_phase(what: str) -> NoReturn:
    raise InputError(f"{what} needs a balanced network, and this one is three-phase")


def require_balanced(network: Network, what: str) -> Network:
    """Check the network of something that cannot take three phases."""
    if require_network(network)._three_phase:
        refuse_three_phase(what)
    return network


def require_network(network: object) -> Network:
    """Check an argument, and say how to get a network from what is often given in its place."""
    if isinstance(network, Network):
        return network
    kind, advice = type(network).__name__, ""
    if kind == "pandapowerNet":
        advice = "; convert it with from_pandapower"
    elif isinstance(network, str) or hasattr(network, "__fspath__"):
        advice = "; read it with load_case"
    elif isinstance(getattr(network, "network", None), Network):
        advice = "; pass its .network"
    raise InputError(f"a Network is needed, not {kind}{advice}")

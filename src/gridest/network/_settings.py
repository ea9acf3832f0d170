"""What an operator can change about the branches, and how it stands."""

import numpy as np

from gridest._support.arrays import Bools, Floats
from gridest.network._messages import with_name
from gridest.network._network import Network

_SETTINGS = "in_service", "from_open", "to_open", "tap", "shift"


def branch_settings(network: Network) -> Floats:
    """(settings, branches) Each branch's status, tap and shift. Three phases have no such table."""
    if network._three_phase:
        return np.zeros((len(_SETTINGS), 0))
    return np.array([getattr(network.branches, name) for name in _SETTINGS], float)


def with_branch_settings(network: Network, settings: Floats) -> Network:
    """The network with these settings: itself, if it has them."""
    if np.array_equal(settings, branch_settings(network)):
        return network
    branches = network.branches
    columns = {
        name: values.astype(getattr(branches, name).dtype)
        for name, values in zip(_SETTINGS, settings, strict=True)
    }
    return network.replace(branches=branches.replace(**columns))


def closed_branches(network: Network) -> Bools:
    """(branches,) Which are in service and closed at both ends."""
    return network.branches._closed


def transformers(network: Network) -> Bools:
    """(branches,) Which may have a tap changer. Not every format says which are transformers."""
    branches = network.branches
    high, low = network.buses.base_kv[network.index([branches.from_bus, branches.to_bus])]
    marked = (branches.kind == "transformer") | (branches.tap != 1) | (branches.shift != 0)
    return np.asarray((marked | (np.abs(high - low) > 0.1 * low)) & (branches.impedance != 0))


def what_changed(old: Network, new: Network, branch: int) -> str:
    """Say how the branch with this number differs, as in ``branch 7 (north) has opened``."""
    k, closed = branch - 1, closed_branches(new)[branch - 1]
    name = f"branch {with_name(branch, new.branches.name[k])}"
    if closed != closed_branches(old)[k]:
        return f"{name} has {'closed' if closed else 'opened'}"
    return (
        f"the tap of {name} has moved from {old.branches.tap[k]:.4g} to {new.branches.tap[k]:.4g}"
    )

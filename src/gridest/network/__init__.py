"""Grid models, their importers and the power flow."""

from gridest.network._elements import Branches, Buses, Generators
from gridest.network._load import load_case
from gridest.network._network import Network
from gridest.network._pandapower import from_pandapower
from gridest.network._power_flow import power_flow
from gridest.network._state import GridState

__all__ = [
    "Branches",
    "Buses",
    "Generators",
    "GridState",
    "Network",
    "from_pandapower",
    "load_case",
    "power_flow",
]

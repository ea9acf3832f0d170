"""What the packages built on ``network`` may use of it, and users may not."""

from pathlib import Path

from gridest.network._circuit import Circuit, components
from gridest.network._messages import (
    bus_listing,
    counted_buses,
    refuse_three_phase,
    require_balanced,
    require_network,
    with_name,
)
from gridest.network._moves import load_moves, redistribute
from gridest.network._power_flow import PowerFlowEquations, phase_flow_series, power_flow_series
from gridest.network._results import bus_keys, bus_names, in_amperes, in_kilovolts, name_column
from gridest.network._settings import (
    branch_settings,
    closed_branches,
    transformers,
    what_changed,
    with_branch_settings,
)
from gridest.network._three_phase.ieee13 import ieee13
from gridest.network._three_phase.ports import decompose
from gridest.network._three_phase.primitive import (
    GROUND,
    NEUTRAL,
    Legs,
    Primitive,
    Terminal,
    across,
    read_nodes,
)
from gridest.network._three_phase.results import (
    by_conductor,
    flow_columns,
    flow_ports,
    unbalance_slopes,
    whole_buses,
)
from gridest.network._voltages import (
    bus_voltages,
    extremes,
    link_powers,
    phase_wires,
    unbalance_of,
)
from gridest.network._wiring import Wiring, closed_switches

BUNDLED_CASES = Path(__file__).with_name("cases")

__all__ = [
    "BUNDLED_CASES",
    "GROUND",
    "NEUTRAL",
    "Circuit",
    "Legs",
    "PowerFlowEquations",
    "Primitive",
    "Terminal",
    "Wiring",
    "across",
    "branch_settings",
    "bus_keys",
    "bus_listing",
    "bus_names",
    "bus_voltages",
    "by_conductor",
    "closed_branches",
    "closed_switches",
    "components",
    "counted_buses",
    "decompose",
    "extremes",
    "flow_columns",
    "flow_ports",
    "ieee13",
    "in_amperes",
    "in_kilovolts",
    "link_powers",
    "load_moves",
    "name_column",
    "phase_flow_series",
    "phase_wires",
    "power_flow_series",
    "read_nodes",
    "redistribute",
    "refuse_three_phase",
    "require_balanced",
    "require_network",
    "transformers",
    "unbalance_of",
    "unbalance_slopes",
    "what_changed",
    "whole_buses",
    "with_branch_settings",
    "with_name",
]

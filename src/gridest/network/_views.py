"""How networks and their states look in a notebook."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gridest import _html
from gridest._arrays import Floats, Ints, listing

if TYPE_CHECKING:
    from gridest.network._elements import _Table
    from gridest.network._network import Network
    from gridest.network._state import GridState

# The headings of each column of the three tables. A complex column has two.
_HEADINGS = {
    "ids": ("bus",),
    "load": ("load_p_pu", "load_q_pu"),
    "shunt": ("shunt_g_pu", "shunt_b_pu"),
    "impedance": ("r_pu", "x_pu"),
    "charging": ("charging_pu",),
    "from_shunt": ("from_g_pu", "from_b_pu"),
    "to_shunt": ("to_g_pu", "to_b_pu"),
    "asymmetry": ("asymmetry_r_pu", "asymmetry_x_pu"),
    "power": ("p_pu", "q_pu"),
    "vm": ("vm_pu",),
}
_HIDDEN_IF_ZERO = {"from_shunt", "to_shunt", "asymmetry", "from_open", "to_open"}


def elements_view(elements: "_Table") -> str:
    title = f"{type(elements).__name__}: {_html.counted(len(elements), 'row')}"
    return _html.view(title, {}, _elements_table(elements))


def network_view(network: "Network") -> str:
    parts = {"bus": network.buses, "branch": network.branches, "generator": network.generators}
    load = network.buses.load[network.buses.in_service].sum() * network.base_mva
    levels = np.unique(network.buses.base_kv)[::-1]
    facts = {
        "base": f"{network.base_mva:g} MVA",
        "voltage levels": listing(f"{kv:g} kV" for kv in levels[np.isfinite(levels)]),
        "load": f"{load.real:,.6g} MW, {load.imag:,.6g} Mvar",
        "reference bus": listing(network.reference),
        "de-energised buses": listing(network.bus_ids[~network.energised]),
    }
    tables = (
        _html.folded(
            _html.counted(len(part), row, type(part).__name__.lower()), _elements_table(part)
        )
        for row, part in parts.items()
    )
    return _html.view(f"Network {network.name}".strip(), facts, *tables)


def state_view(
    state: "GridState", columns: Mapping[str, Floats], facts: Mapping[str, object] | None = None
) -> str:
    buses = state.network.bus_ids
    lowest, highest = extremes(state.vm, buses)
    own = {
        "network": state.network.name,
        "lowest voltage": lowest,
        "highest voltage": highest,
        "de-energised buses": listing(buses[state.vm == 0]),
        "unknown buses": listing(buses[np.isnan(state.vm)]),
    }
    title = f"{type(state).__name__}: {_html.counted(len(buses), 'bus', 'buses')}"
    return _html.view(title, {**own, **(facts or {})}, _html.table({"bus": buses, **columns}))


def extremes(vm: Floats, buses: Ints) -> tuple[str, str]:
    """The lowest and highest magnitude, with their buses, of those that are live and known."""
    live = np.flatnonzero(vm > 0)
    if len(live) == 0:
        return "", ""
    low, high = live[vm[live].argmin()], live[vm[live].argmax()]
    return f"{vm[low]:.4f} pu at bus {buses[low]}", f"{vm[high]:.4f} pu at bus {buses[high]}"


def elements_columns(elements: "_Table") -> dict[str, Any]:
    """Real columns with their units in their names. The first is the row's number."""
    given = vars(elements)
    columns: dict[str, Any] = {} if "ids" in given else {elements._row: range(1, len(elements) + 1)}
    for name, values in given.items():
        if name == "voltage":
            columns |= {"start_vm_pu": np.abs(values), "start_va_deg": np.angle(values, deg=True)}
        elif name == "shift":
            columns["shift_deg"] = np.degrees(values)
        elif name not in _HIDDEN_IF_ZERO or values.any():
            columns |= zip(_HEADINGS.get(name, (name,)), (values.real, values.imag), strict=False)
    return columns


def _elements_table(elements: "_Table") -> str:
    return _html.table(elements_columns(elements))

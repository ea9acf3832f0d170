"""A grid's voltages, and what follows from them."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from gridest._support import html
from gridest._support.arrays import Complexes, Floats, frozen
from gridest._support.cached import cached_property
from gridest.network._messages import bus_listing, counted_buses, require_balanced, require_network
from gridest.network._network import Network
from gridest.network._results import bus_keys, bus_names, in_amperes, in_kilovolts, name_column
from gridest.network._three_phase import results as by_phase
from gridest.network._three_phase.network import ThreePhaseNetwork
from gridest.network._voltages import bus_voltages, extremes, phase_wires, unbalance_of
from gridest.network._wiring import Wiring, closed_switches, where_known

if TYPE_CHECKING:
    import pandas as pd


class GridState:
    """The voltage at every bus of a network. It is read-only, and converts to its ``voltage``.

    A power flow's or an estimator's state also knows what the voltages do not show: how a node's
    power divides among its loads, generators and switches.

    Parameters
    ----------
    network : Network
    voltage : (buses,) complex
        Per-unit, in the order of ``network.bus_ids``. Zero at a de-energised bus.
    """

    network: Network
    voltage: Complexes
    _scheduled = False
    """Whether the loads and generators are known to take the case's own shares."""

    def __init__(self, network: Network, voltage: ArrayLike) -> None:
        require_network(network)
        vars(self).update(network=network, voltage=frozen(bus_voltages(network, voltage, ndim=1)))

    @cached_property
    def vm(self) -> Floats:
        """(buses,) Voltage magnitudes, per-unit."""
        return frozen(np.abs(self.voltage))

    @cached_property
    def va(self) -> Floats:
        """(buses,) Voltage angles in radians, within ±π."""
        return frozen(np.angle(self.voltage))

    @cached_property
    def unbalance(self) -> Floats:
        """(conductors,) The negative sequence over the positive, at each one's three-phase bus.

        It is NaN at a bus that lacks a phase, and zero on a balanced network.
        """
        return frozen(unbalance_of(self.network, self.voltage))

    @cached_property
    def injection(self) -> Complexes:
        """(buses,) Generation minus load, P + jQ per-unit.

        Buses fused by closed switches have their total at the first of them; see
        ``busbar_injection``.
        """
        if isinstance(self.network, ThreePhaseNetwork):
            return frozen(by_phase.injection(self.network, *self._at_ports(self.network)))
        circuit = self.network._circuit
        voltage = circuit.to_nodes(self.voltage)
        power = np.zeros(len(self.voltage), complex)
        power[circuit.bus] = voltage * (circuit.admittance @ voltage).conj()
        return frozen(power)

    @cached_property
    def busbar_injection(self) -> Complexes:
        """(buses,) Each bus's own generation minus load. A P or Q that is not known is NaN."""
        if self.network._three_phase:
            return self.injection
        own, free = (self._wiring.injection(each) for each in (self._powers, self._freedom))
        return frozen(where_known(own, free))

    @cached_property
    def flows(self) -> Complexes:
        """(branches, 2) The power P + jQ that enters each branch at its from end and its to end.

        In a closed switch, a P or a Q that is not determined is NaN.
        """
        circuit = require_balanced(self.network, "flows, unlike flows_frame(),")._circuit
        voltage = self.voltage[circuit.ends]
        power = voltage * np.einsum("bij,bj->bi", circuit.two_port, voltage).conj()
        power[~circuit.live] = 0
        power[circuit.turned] = power[circuit.turned, ::-1]
        if len(switch := np.flatnonzero(closed_switches(self.network))):
            through = self._known[self._wiring.first["switch"] + switch]
            power[switch] += np.column_stack([through, -through])
        return frozen(power)

    def to_frame(self, *, engineering_units: bool = False) -> "pd.DataFrame":
        """Return a table with a row for each bus, and the unit in each column's name.

        The buses' names follow, if they have any. ``engineering_units`` adds the voltages in kV.
        A three-phase network has a row for each conductor, with ``bus`` and ``phase`` as columns.
        """
        import pandas as pd

        network, own = self.network, self._columns()
        columns = own | name_column(bus_names(network))
        if engineering_units:
            columns |= in_kilovolts(network, own)
        if network._three_phase:
            return pd.DataFrame(bus_keys(network) | columns)
        return pd.DataFrame(columns, index=pd.Index(network.bus_ids, name="bus"))

    def flows_frame(self, *, engineering_units: bool = False) -> "pd.DataFrame":
        """Return a table of ``flows`` with a row for each branch, in MW and Mvar.

        The branches' names follow, if they have any. ``engineering_units`` adds the currents in A.
        A three-phase network has a row for each conductor at each end, always with its current.
        """
        import pandas as pd

        if isinstance(network := self.network, ThreePhaseNetwork):
            ports, keys = by_phase.flow_ports(network)
            return pd.DataFrame(
                keys | by_phase.flow_columns(network, *self._at_ports(network), ports)
            )
        branches, power = self.network.branches, self.flows * self.network.base_mva
        columns: dict[str, NDArray[Any]] = {
            "from_bus": branches.from_bus,
            "to_bus": branches.to_bus,
        }
        for end, flow in zip(("from", "to"), power.T, strict=True):
            columns |= {f"p_{end}_mw": flow.real, f"q_{end}_mvar": flow.imag}
        columns |= name_column(branches.name)
        if engineering_units:
            columns |= in_amperes(self.network, self.voltage, self.flows)
        return pd.DataFrame(columns, index=pd.RangeIndex(1, len(branches) + 1, name="branch"))

    def elements_frame(self) -> "pd.DataFrame":
        """Return the power that goes into each named load, generator and shunt, in MW and Mvar.

        A generator's output is negative. A P or a Q that is not determined is NaN.
        """
        import pandas as pd

        if isinstance(network := self.network, ThreePhaseNetwork):
            totals = by_phase.element_columns(network, *self._at_ports(network), self._freedom)
            return pd.DataFrame(totals).set_index("element")
        shunts = network.shunts
        names = {
            "load": network.loads.name,
            "generator": network.generators.name,
            "shunt": shunts.name,
        }
        drawn = self.vm[network.index(shunts.bus)] ** 2 * shunts.admittance.conj()
        power = np.r_[self._known[: self._wiring.first["rest"]], drawn * shunts.in_service]
        labels = [
            f"{kind}.{name or f'#{number}'}"
            for kind, column in names.items()
            for number, name in enumerate(column.tolist(), 1)
        ]
        columns = {
            "bus": np.r_[network.loads.bus, network.generators.bus, shunts.bus],
            "p_mw": power.real * network.base_mva,
            "q_mvar": power.imag * network.base_mva,
        }
        return pd.DataFrame(columns, index=pd.Index(labels, name="element"))

    @cached_property
    def _wiring(self) -> Wiring:
        return Wiring(self.network)

    @cached_property
    def _powers(self) -> Complexes:
        """(links,) A power for every link, which is the case's share where no more is known."""
        if isinstance(self.network, ThreePhaseNetwork):  # Its links are its legs.
            ports = self.network._ports
            current = ports.leg_currents(self.voltage, ports.power)
            return np.asarray((ports.across @ self.voltage) * current.conj())
        return self._wiring.powers(self.voltage)

    def _at_ports(self, network: ThreePhaseNetwork) -> tuple[Complexes, Complexes]:
        return self.voltage, by_phase.port_currents(network, self.voltage, self._powers)

    @cached_property
    def _freedom(self) -> Complexes:
        """(links,) A change of ``_powers`` that would fit all that is known just as well."""
        if isinstance(self.network, ThreePhaseNetwork):  # Here it is of each piece's total.
            return np.zeros(len(self.network.equipment), complex)
        return self._wiring.circulation() if self._scheduled else self._wiring.freedom()

    @property
    def _known(self) -> Complexes:
        return where_known(self._powers, self._freedom)

    def _columns(self) -> dict[str, Floats]:
        power = self.injection * self.network.base_mva
        return {
            "vm_pu": self.vm,
            "va_deg": np.degrees(self.va),
            "p_mw": power.real,
            "q_mvar": power.imag,
        } | ({"unbalance_percent": 100 * self.unbalance} if self.network._three_phase else {})

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.voltage, dtype)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} is read-only")

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[name] = frozen(value) if isinstance(value, np.ndarray) else value

    def _repr_html_(self) -> str:
        return self._view(self._columns(), {})

    def _view(self, columns: dict[str, Floats], facts: dict[str, str]) -> str:
        buses = self.network.bus_ids
        lowest, highest = extremes(self.vm, self.network)
        own = {
            "network": self.network.name,
            "lowest voltage": lowest,
            "highest voltage": highest,
            "de-energised buses": bus_listing(self.network, buses[self.vm == 0]),
            "unknown buses": bus_listing(self.network, buses[np.isnan(self.vm)]),
        }
        rows = ("conductor",) if self.network._three_phase else ("bus", "buses")
        title = f"{type(self).__name__}: {html.counted(len(buses), *rows)}"
        keys = bus_keys(self.network) | name_column(bus_names(self.network))
        return html.view(title, own | facts, html.table(keys | columns))

    def __repr__(self) -> str:
        vm = self.vm[(self.vm > 0) & phase_wires(self.network)]
        span = f", vm {vm.min():.4f} to {vm.max():.4f} pu" if len(vm) else ""
        return f"<{type(self).__name__}: {counted_buses(self.network)}{span}>"

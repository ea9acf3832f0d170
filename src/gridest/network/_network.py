"""The grid model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gridest._support import html
from gridest._support.arrays import Bools, Ints, Lookup, as_array, count, frozen, listing, positive
from gridest._support.cached import cached_property
from gridest.errors import InputError
from gridest.network._circuit import Circuit, build_circuit
from gridest.network._elements import Branches, Buses, Generators
from gridest.network._names import Directory, Element
from gridest.network._parts import Loads, Shunts

if TYPE_CHECKING:
    import networkx as nx


class Network:
    """A balanced grid, per-unit. It never changes: the ``with_`` methods derive a new one.

    Parameters
    ----------
    buses : Buses
    branches : Branches, optional
    generators : Generators, optional
    reference : int or sequence of int, optional
        The buses that hold their angle and balance the power. The default is the first generator's
        bus, or the first bus. An island without one takes its first bus that holds a voltage. If it
        has none it is de-energised, and its voltages are zero.
    base_mva : float
    name : str
    loads : Loads, optional
    shunts : Shunts, optional
        The named parts of ``buses.load`` and ``buses.shunt``, for meters to refer to.
    """

    buses: Buses
    branches: Branches
    generators: Generators
    reference: Ints
    base_mva: float
    name: str
    loads: Loads
    shunts: Shunts
    _three_phase = False

    def __init__(
        self,
        buses: Buses,
        branches: Branches | None = None,
        generators: Generators | None = None,
        *,
        reference: ArrayLike | None = None,
        base_mva: float = 100.0,
        name: str = "",
        loads: Loads | None = None,
        shunts: Shunts | None = None,
    ) -> None:
        if len(buses) == 0:
            raise InputError("a network needs at least one bus")
        branches = Branches([], [], []) if branches is None else branches
        generators = Generators([]) if generators is None else generators
        if reference is None:
            reference = np.r_[generators.bus[generators.in_service], buses.ids][0]
        vars(self).update(
            buses=buses,
            branches=branches,
            generators=generators,
            reference=frozen(as_array("reference", reference, np.int64).ravel()),
            base_mva=float(positive("base_mva", base_mva)),
            name=name,
            loads=Loads([]) if loads is None else loads,
            shunts=Shunts([]) if shunts is None else shunts,
        )
        for row, numbers in (
            ("branch", branches.from_bus),
            ("branch", branches.to_bus),
            ("generator", generators.bus),
            ("load", self.loads.bus),
            ("shunt", self.shunts.bus),
            ("reference", self.reference),
        ):
            unknown = np.flatnonzero(self._find(numbers) < 0)
            if len(unknown):
                places = (f"{row} {k + 1} names bus {numbers[k]}" for k in unknown)
                raise InputError(f"{listing(places)}, which the bus table does not have")

    @property
    def bus_ids(self) -> Ints:
        """The bus numbers, in the order that every array over buses follows."""
        return self.buses.ids

    @property
    def energised(self) -> Bools:
        """(buses,) Whether each bus is in service and connected to a source."""
        return self._circuit.node >= 0

    @property
    def ybus(self) -> sp.csr_array:
        """(buses, buses) The sparse admittance matrix. Closed switches are not part of it."""
        return self._circuit.assemble(np.arange(len(self.buses)), len(self.buses))

    def index(self, buses: ArrayLike) -> Ints:
        """Return where the given buses, by number or by name, stand in ``bus_ids``."""
        if not isinstance(buses, np.ndarray) or buses.dtype.kind in "OUT":
            given = np.asarray(buses, object)
            if any(isinstance(bus, str) for bus in given.flat):
                buses = np.reshape([self.find_bus(bus) for bus in given.flat], given.shape)
        numbers = as_array("bus numbers", buses, np.int64)
        position = self._find(numbers)
        if (position < 0).any():
            raise InputError(f"the network has no bus {listing(np.unique(numbers[position < 0]))}")
        return position

    def find_bus(self, bus: int | str) -> int:
        """Return the number of a bus that is given by its number, its name or ``name@kV``.

        Text that is a whole number is always the bus's number. Case and spacing count only between
        names that differ in nothing else. A name that fits several buses is refused, with a list.
        """
        return self._directory.bus(bus)

    def find_element(self, element: str, *, bus: int | str | None = None) -> Element:
        """Return the ``table`` and the ``number``, from 1, of an element such as ``"load.s12"``.

        The kind is ``line``, ``transformer``, ``switch``, ``branch``, ``load``, ``generator`` or
        ``shunt``, and may be left out. ``load.#3`` is the third load. ``bus`` keeps to the elements
        at that bus or behind its switches, which settles a name that repeats and picks a
        three-winding transformer's arm.
        """
        return self._directory.element(element, None if bus is None else self.find_bus(bus))

    def graph(self) -> "nx.MultiGraph":
        """Return the buses and the branches that join them, each edge keyed by its number."""
        import networkx as nx

        graph = nx.MultiGraph(name=self.name)
        for bus, base_kv, on in zip(self.bus_ids, self.buses.base_kv, self.energised, strict=True):
            graph.add_node(int(bus), base_kv=float(base_kv), energised=bool(on))
        branches = self.branches
        closed = branches._closed & self.buses.in_service[self._circuit.ends].all(axis=1)
        for k in np.flatnonzero(closed).tolist():
            ends = int(branches.from_bus[k]), int(branches.to_bus[k])
            graph.add_edge(*ends, key=k + 1, impedance=complex(branches.impedance[k]))
        return graph

    def with_branch(
        self,
        branch: int | str,
        *,
        in_service: bool | None = None,
        tap: float | None = None,
        shift: float | None = None,
    ) -> "Network":
        """Derive the network with one branch switched, or with its tap moved.

        ``branch`` is its number from 1, or its name. Putting it in service closes both its ends.
        """
        if isinstance(branch, str):
            table, number = self.find_element(branch)
            if table != "branch":
                raise InputError(f"{branch!r} is a {table}, not a line, transformer or switch")
            branch = number
        if count("branch", branch) > len(self.branches):
            raise InputError(f"there is no branch {branch}: the network has {len(self.branches)}")
        columns = {}
        changes = {"in_service": in_service, "tap": tap, "shift": shift}
        if in_service:
            changes |= {"from_open": False, "to_open": False}
        for name, value in changes.items():
            if value is not None:
                columns[name] = getattr(self.branches, name).copy()
                columns[name][branch - 1] = as_array(name, value, columns[name].dtype)
        return self.replace(branches=self.branches.replace(**columns))

    def with_loads(self, load: ArrayLike | Mapping[int, complex]) -> "Network":
        """Derive the network with other loads: P + jQ per-unit for every bus, or by bus number.

        The named ``loads`` of a bus keep their shares of its P and of its Q.
        """
        if isinstance(load, Mapping):
            changed = self.buses.load.copy()
            changed[self.index(list(load))] = as_array("load", list(load.values()), complex)
            load = changed
        buses, at = self.buses.replace(load=load), self.index(self.loads.bus)
        parts = self.loads._rescaled(self.buses.load[at], buses.load[at])
        return self.replace(buses=buses, loads=parts)

    def replace(self, **parts: Any) -> "Network":
        """Derive the network with any of the constructor's arguments replaced."""
        names: tuple[str, ...]
        names = ("buses", "branches", "generators", "reference", "base_mva", "name")
        names += ("loads", "shunts")
        return Network(**{**{name: getattr(self, name) for name in names}, **parts})

    @cached_property
    def _circuit(self) -> Circuit:
        return build_circuit(self.buses, self.branches, self.generators, self.reference, self.index)

    @cached_property
    def _directory(self) -> Directory:
        return Directory(self.buses, self.branches, self.generators, self.loads, self.shunts)

    @cached_property
    def _find(self) -> Lookup:
        """Like ``index``, with -1 for a number that is no bus."""
        return Lookup(self.bus_ids)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Network is read-only; use .replace({name}=...)")

    def _repr_html_(self) -> str:
        parts = {"bus": self.buses, "branch": self.branches, "generator": self.generators}
        load = self.buses.load[self.buses.in_service].sum() * self.base_mva
        levels = np.unique(self.buses.base_kv)[::-1]
        facts = {
            "base": f"{self.base_mva:g} MVA",
            "voltage levels": listing(f"{kv:g} kV" for kv in levels[np.isfinite(levels)]),
            "load": f"{load.real:,.6g} MW, {load.imag:,.6g} Mvar",
            "reference bus": listing(self.reference),
            "de-energised buses": listing(self.bus_ids[~self.energised]),
        }
        tables = (
            html.folded(
                html.counted(len(part), row, type(part).__name__.lower()),
                html.table(part._columns()),
            )
            for row, part in parts.items()
        )
        return html.view(f"Network {self.name}".strip(), facts, *tables)

    def __repr__(self) -> str:
        name = f" {html.shorten(str(self.name), 80)!r}" if self.name else ""
        return (
            f"<Network{name}: {html.counted(len(self.buses), 'bus', 'buses')}, "
            f"{html.counted(len(self.branches), 'branch', 'branches')}, "
            f"{html.counted(len(self.generators), 'generator')}, base {self.base_mva:g} MVA>"
        )

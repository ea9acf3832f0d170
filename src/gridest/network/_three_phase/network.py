"""The unbalanced grid model."""

import difflib
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gridest._support import html
from gridest._support.arrays import Bools, Ints, Texts, count, frozen, listing, positive
from gridest._support.cached import cached_property
from gridest.errors import InputError
from gridest.network._elements import Buses
from gridest.network._messages import refuse_three_phase
from gridest.network._names import Element
from gridest.network._network import Network
from gridest.network._three_phase.circuit import PhaseCircuit, bus_edges
from gridest.network._three_phase.conductors import Conductors
from gridest.network._three_phase.equipment import Equipment
from gridest.network._three_phase.ports import Ports
from gridest.network._three_phase.primitive import Primitive, read_nodes

if TYPE_CHECKING:
    import networkx as nx

_BALANCED_ONLY = "branches", "generators", "loads", "shunts", "reference"
_SYNONYMS = {"trafo": "transformer", "gen": "generator", "switch": "line", "vsource": "source"}


class ThreePhaseNetwork(Network):
    """An unbalanced grid. Every array over buses has an entry for each *conductor* of each bus.

    ``bus_ids`` holds each conductor's bus, by name, and ``phase`` its phase. A voltage is to
    ground, per-unit of its bus's line-to-neutral base. The network never changes.

    Parameters
    ----------
    equipment : sequence of Equipment
    base_kv : mapping of str to float, optional
        Line to line, by bus. The default is the rating of the source or the winding that feeds it.
    base_mva : float
        The base of every power, be it a phase's or a total.
    name : str
    """

    equipment: tuple[Equipment, ...]
    _parts: tuple[Primitive, ...]
    _conductors: Conductors
    _three_phase = True

    def __init__(
        self,
        equipment: Iterable[Equipment],
        *,
        base_kv: Mapping[str, float] | None = None,
        base_mva: float = 1.0,
        name: str = "",
    ) -> None:
        equipment = tuple(equipment)
        if not all(isinstance(each, Equipment) for each in equipment):
            raise InputError("equipment must be a list of such as Equipment.line(...)")
        parts = tuple(each._primitive for each in equipment)
        if not any(len(part.emf) for part in parts):
            raise InputError("a three-phase network needs a source")
        uses = Counter(part.label.casefold() for part in parts)
        if repeated := [label for label, times in uses.items() if times > 1]:
            raise InputError(f"more than one piece of equipment is named {listing(repeated)}")
        wires = Conductors(parts)
        buses = Buses(
            np.arange(1, len(wires) + 1),
            base_kv=wires.base_kv(parts, base_kv or {})[wires.bus],
            voltage=0.0,
            name=[f"{b}.{p}" for b, p in zip(wires.names[wires.bus], wires.phase, strict=True)],
        )
        vars(self).update(
            equipment=equipment,
            buses=buses,
            base_mva=float(positive("base_mva", base_mva)),
            name=name,
            _parts=parts,
            _conductors=wires,
        )

    @cached_property
    def bus_ids(self) -> Any:
        """(conductors,) The name of each one's bus."""
        return frozen(self._conductors.names[self._conductors.bus])

    @property
    def phase(self) -> Texts:
        """(conductors,) ``a``, ``b``, ``c``, ``n``, or the number of any further one."""
        return self._conductors.phase

    @property
    def energised(self) -> Bools:
        """(conductors,) Whether each is connected to a source."""
        return self._ports.live.copy()

    @property
    def ybus(self) -> sp.csr_array:
        """(conductors, conductors) The admittance matrix, with the sources' own impedances."""
        ports = self._ports
        return sp.csr_array(ports.incidence.T @ ports.primitive @ ports.incidence)

    def index(self, buses: ArrayLike) -> Ints:
        """Return the positions of all the conductors of ``"671"``, or of just ``"671.a"``."""
        wires, found = self._conductors, list[int | None]()
        for label in np.asarray(buses, object).flat:
            name, dot, phases = str(label).partition(".")
            bus = self._bus(name)
            own = [wires.at.get((bus, node)) for node in read_nodes(phases) or [-1]]
            if dot and None in own:
                has = listing(self.phase[wires.of_bus(bus)])
                raise InputError(f"bus {wires.names[bus]} has no phase {phases!r:.50}, only {has}")
            found += own if dot else wires.of_bus(bus)
        return np.array(found, np.int64)

    def find_bus(self, bus: int | str) -> Any:
        """Return a bus's name as the network spells it. A number is a name here."""
        return str(self._conductors.names[self._bus(bus)])

    def find_element(self, element: str, *, bus: int | str | None = None) -> Element:
        """Return the kind of ``"load.s12"`` as ``table``, and its ``number`` from 1.

        That is its place in ``equipment``. The kind may be left out where the name alone, or with
        ``bus``, settles it.
        """
        text = str(element).strip().casefold()
        kind, _, name = text.partition(".")
        known = self._elements
        every = known.get(f"{_SYNONYMS.get(kind, kind)}.{name}") or known.get(text)
        if not every:
            labels = [self._parts[k].label for k in known.get(name, [])]
            close = labels or _close(text, (part.label for part in self._parts))
            hint = f"; did you mean {listing(map(repr, close))}?" if close else ""
            raise InputError(f"the network has no equipment named {element!r:.200}{hint}")
        at = None if bus is None else self._bus(bus)
        found = [k for k in every if at is None or at in self._conductors.buses_of(self._parts[k])]
        if len(found) == 1:
            return Element(self._parts[found[0]].kind, found[0] + 1)
        there = listing(repr(self.equipment[k])[12:-1] for k in found or every)
        if found:
            raise InputError(f"{element!r} could be {there}. Give its kind too")
        raise InputError(f"{element!r} is not at bus {bus}; there is {there}")

    def graph(self) -> "nx.MultiGraph":
        """Return the buses by name, with an edge wherever live equipment joins two."""
        import networkx as nx

        graph, wires = nx.MultiGraph(name=self.name), self._conductors
        live = np.bincount(wires.bus, self._ports.live) > 0
        for name, kv, on in zip(
            wires.names, self.buses.base_kv[wires.first[:-1]], live, strict=True
        ):
            graph.add_node(str(name), base_kv=float(kv), energised=bool(on))
        graph.add_edges_from(wires.names[bus_edges(self._ports)].tolist())
        return graph

    def with_branch(
        self,
        branch: int | str,
        *,
        in_service: bool | None = None,
        tap: float | None = None,
        shift: float | None = None,
    ) -> "ThreePhaseNetwork":
        """Derive the network with some equipment switched, or its last winding's tap moved.

        ``branch`` is its name, or its number from 1, as :meth:`find_element` and an audit give it.
        """
        if shift is not None:
            refuse_three_phase("a shift")
        number = self.find_element(branch).number if isinstance(branch, str) else branch
        if count("branch", number) > len(self.equipment):
            raise InputError(
                f"there is no equipment number {number}: the network has {len(self.equipment)}. "
                f"Give a name as text, such as 'line.{number}'"
            )
        equipment, k = [*self.equipment], number - 1
        part = (
            self._parts[k] if tap is None else self._parts[k].with_tap(float(positive("tap", tap)))
        )
        if in_service is not None:
            part = part._replace(in_service=bool(in_service))
        equipment[k] = Equipment._of(part)
        return self.replace(equipment=equipment)

    def with_loads(self, load: Any) -> "ThreePhaseNetwork":
        """Derive the network with some loads, by name, at other totals: P + jQ per-unit.

        A load's legs keep their shares.
        """
        if not isinstance(load, Mapping):
            raise InputError("a three-phase network takes loads by name, as {'load.671': 1 + 0.5j}")
        equipment = [*self.equipment]
        for name, total in load.items():
            part = self._parts[k := self.find_element(name).number - 1]
            if len(old := part.legs.power) == 0 or not np.isfinite(total):
                raise InputError(
                    f"{part.label} must be a load or a generator, and its power finite"
                )
            share = old / old.sum() if old.sum() else np.full(len(old), 1 / len(old), complex)
            legs = part.legs._replace(power=share * total * 1e6 * self.base_mva)
            equipment[k] = Equipment._of(part._replace(legs=legs))
        return self.replace(equipment=equipment)

    def replace(self, **parts: Any) -> "ThreePhaseNetwork":
        """Derive the network with any of the constructor's arguments replaced."""
        bases = dict(zip(self.bus_ids.tolist(), self.buses.base_kv.tolist(), strict=True))
        own = {name: getattr(self, name) for name in ("equipment", "base_mva", "name")}
        return ThreePhaseNetwork(**{**own, "base_kv": bases, **parts})

    def _bus(self, bus: object) -> int:
        """The position among the buses, which is not that among the conductors."""
        wires, name = self._conductors, str(bus).strip()
        if (position := wires.position.get(name.casefold())) is None:
            close = _close(name, wires.names.tolist())
            hint = f"; did you mean {listing(map(repr, close))}?" if close else ""
            raise InputError(f"the network has no bus named {name!r:.200}{hint}")
        return position

    @cached_property
    def _elements(self) -> dict[str, list[int]]:
        known: dict[str, list[int]] = {}
        for k, part in enumerate(self._parts):
            for key in (part.label, part.name):
                known.setdefault(str(key).casefold(), []).append(k)
        return known

    @cached_property
    def _ports(self) -> Ports:
        base_kv = self.buses.base_kv[self._conductors.first[:-1]]
        return Ports(self._parts, self._conductors, base_kv, self.base_mva)

    @cached_property
    def _circuit(self) -> Any:
        return PhaseCircuit(self._ports)

    def __getattr__(self, name: str) -> NoReturn:
        if name in _BALANCED_ONLY:
            refuse_three_phase(f"whatever reads a network's {name}")
        raise AttributeError(f"a ThreePhaseNetwork has no attribute {name!r}")

    def _repr_html_(self) -> str:
        kinds, wires = Counter(part.kind for part in self._parts), self._conductors
        load = self._ports.power[self._ports.power.real > 0].sum() * self.base_mva
        facts = {
            "buses": f"{len(wires.names):,}, with {len(wires):,} conductors",
            "equipment": listing(f"{many:,} {kind}" for kind, many in kinds.items()),
            "voltage levels": listing(f"{kv:.4g} kV" for kv in np.unique(self.buses.base_kv)[::-1]),
            "load": f"{load.real:,.6g} MW, {load.imag:,.6g} Mvar",
            "de-energised": listing(self.buses.name[~self.energised]),
        }
        return html.view(f"ThreePhaseNetwork {self.name}".strip(), facts)

    def __repr__(self) -> str:
        name = f" {html.shorten(str(self.name), 80)!r}" if self.name else ""
        buses = html.counted(len(self._conductors.names), "bus", "buses")
        return (
            f"<ThreePhaseNetwork{name}: {buses}, "
            f"{html.counted(len(self.buses), 'conductor')}, base {self.base_mva:g} MVA>"
        )


def _close(name: str, names: Iterable[str]) -> list[str]:
    """Only names that start alike are compared, which keeps a table full of slips quick."""
    alike = [each for each in names if each[:2].casefold() == name[:2].casefold()][:2000]
    return difflib.get_close_matches(name[:200], alike, n=3)

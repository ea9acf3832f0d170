"""Put together a network from an operator's model, in which equipment is listed piece by piece."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from gridest._support.arrays import Complexes, Ints
from gridest.errors import InputError
from gridest.network import Branches, Buses, Generators, Loads, Network, Shunts
from gridest.network._internal import components

Columns: TypeAlias = dict[str, Any]
"""Arguments for one of a network's tables. The first has a value for each row."""

# Per-unit. A ratio needs some impedance, and a star's arm can come to none. This much drops less
# than the last digit of a stored voltage, and leaves the admittances ten good digits.
_LEAST_IMPEDANCE = 1e-6
_PLAUSIBLE = 0.5  # Per-unit. A voltage further than this from 1 is a worse start than none.


@dataclass
class Model:
    """A network under construction. Each table is a list of parts, per-unit on ``base_mva``.

    A bus's ``voltage`` is NaN where the file stores none.
    """

    name: str
    base_mva: float
    buses: list[Columns] = field(default_factory=list)
    branches: list[Columns] = field(default_factory=list)
    generators: list[Columns] = field(default_factory=list)
    loads: list[Columns] = field(default_factory=list)
    shunts: list[Columns] = field(default_factory=list)
    unmodelled: list[Columns] = field(default_factory=list)
    """Terminals whose power cannot be worked out. They become the last generators."""
    notes: list[str] = field(default_factory=list)
    """What the user is to be warned of."""

    def new_ids(self, how_many: int) -> Ints:
        """Numbers for further buses, such as star points, which follow on from the largest."""
        largest = max((int(part["ids"].max(initial=0)) for part in self.buses), default=0)
        return largest + 1 + np.arange(how_many)

    def network(self, reference: Sequence[int] | Ints, *, one_each: bool = False) -> Network:
        """Build the network. With ``one_each``, an island keeps only its first ``reference``."""
        given, wiring = _stack(Buses, self.buses, "ids"), _wiring(self.branches)
        if len(given["ids"]) == 0:
            raise InputError("the model has no buses")
        stored = given.pop("voltage")
        network = Network(
            Buses(**given),
            Branches(**wiring),
            Generators(**_stack(Generators, self.generators + self.unmodelled, "bus")),
            reference=reference,
            base_mva=self.base_mva,
            name=self.name,
            loads=Loads(**_stack(Loads, self.loads, "bus")),
            shunts=Shunts(**_stack(Shunts, self.shunts, "bus")),
        )
        loads, shunts = network.loads, network.shunts
        network = network.replace(
            buses=network.buses.replace(
                load=_totals(network, loads.bus, loads.power * loads.in_service),
                shunt=_totals(network, shunts.bus, shunts.admittance * shunts.in_service),
            )
        )
        if one_each:
            island = _groups(network, switches_only=False)[network.index(network.reference)]
            first = np.sort(np.unique(island, return_index=True)[1])
            network = network.replace(reference=network.reference[first])
        network = _with_stored(network, stored.astype(complex))
        if not network.energised.any():
            raise InputError("the model has no source: no reference bus or generator is in service")
        return _balanced(network, sum(len(part["bus"]) for part in self.unmodelled))


def is_solved(voltage: Complexes) -> bool:
    """Whether stored voltages are a solution, as opposed to a flat start or none at all."""
    return len(np.unique(np.angle(voltage[np.abs(voltage) > 0]).round(9))) > 1


def mismatch(network: Network) -> Complexes:
    """(nodes,) The power that the stored voltages call for, beyond what is scheduled."""
    circuit, generators = network._circuit, network.generators
    voltage = circuit.to_nodes(network.buses.voltage)
    supply = circuit.total(generators.power * generators.in_service, network.index(generators.bus))
    drawn = voltage * (circuit.admittance @ voltage).conj() + circuit.total(network.buses.load)
    return np.asarray(drawn - supply)


def _stack(table: type[Any], parts: list[Columns], *required: str) -> dict[str, NDArray[Any]]:
    """Join parts end to end. What one leaves out takes the table's default."""
    defaults = dict.fromkeys(required, 0) | table.__init__.__kwdefaults__
    sizes = [len(part[required[0]]) for part in parts]
    return {
        name: np.concatenate(
            [np.full(0, default)]
            + [
                np.broadcast_to(part.get(name, default), size)
                for part, size in zip(parts, sizes, strict=True)
                if size
            ]
        )
        for name, default in defaults.items()
    }


def _wiring(parts: list[Columns]) -> dict[str, NDArray[Any]]:
    wiring = _stack(Branches, parts, "from_bus", "to_bus", "impedance")
    size = np.abs(wiring["impedance"])
    plain = (size == 0) & (wiring["tap"] == 1) & (wiring["shift"] == 0)
    raised = (size < _LEAST_IMPEDANCE) & ~plain
    wiring["impedance"] = np.where(raised, 1j * _LEAST_IMPEDANCE, wiring["impedance"])
    return wiring


def _totals(network: Network, bus: Ints, values: Complexes) -> Complexes:
    total = np.zeros(len(network.buses), complex)
    np.add.at(total, network.index(bus), values)
    return total


def _groups(network: Network, *, switches_only: bool) -> Ints:
    """(buses,) Label the buses that closed branches join, whether energised or not."""
    branches = network.branches
    closed = branches._closed
    if switches_only:
        closed &= branches.impedance == 0
    ends = network.index(np.column_stack([branches.from_bus, branches.to_bus]))
    return components(len(network.buses), ends[closed])


def _with_stored(network: Network, stored: Complexes) -> Network:
    """Take up the stored voltages, and have the generators hold them if they are a solution.

    That stands for the remote regulation and the reactive limits by which they came about.
    """
    known, group = np.abs(stored) > 0, _groups(network, switches_only=True)
    shared = np.full(len(stored), np.nan, complex)
    shared[group[known]] = stored[known]
    stored = np.where(known, stored, shared[group])
    generators = network.generators
    if is_solved(stored):
        solved = np.abs(stored)[network.index(generators.bus)]
        holds = np.isfinite(generators.vm) & (solved > 0)
        generators = generators.replace(vm=np.where(holds, solved, generators.vm))
        stored = _interpolated(network, stored)
    voltage = np.where(np.isnan(stored), 1, stored)
    return network.replace(buses=network.buses.replace(voltage=voltage), generators=generators)


def _interpolated(network: Network, stored: Complexes) -> Complexes:
    """Fill in what a solution leaves out, such as star points, as if they injected nothing."""
    circuit = network._circuit
    voltage = circuit.to_nodes(stored)
    absent = np.isnan(voltage)
    if not absent.any():
        return stored
    rows = circuit.admittance[np.flatnonzero(absent)]
    try:
        found = splu(rows[:, absent].tocsc()).solve(-rows @ np.nan_to_num(voltage))
    except RuntimeError:  # An island has no stored voltage at all.
        return stored
    voltage[absent] = np.where(np.abs(np.abs(found) - 1) < _PLAUSIBLE, found, np.nan)
    return np.where(np.isnan(stored) & network.energised, circuit.to_buses(voltage), stored)


def _balanced(network: Network, unmodelled: int) -> Network:
    """Let the last generators share what the stored solution leaves over at their nodes."""
    if not (unmodelled and is_solved(network.buses.voltage)):
        return network
    generators = network.generators
    node = network._circuit.node[network.index(generators.bus)]
    takes = (np.arange(len(node)) >= len(node) - unmodelled) & generators.in_service & (node >= 0)
    power = generators.power.copy()
    power[takes] = mismatch(network)[node[takes]] / np.bincount(node[takes])[node[takes]]
    return network.replace(generators=generators.replace(power=power))

"""A network as the solvers see it: electrical nodes, islands and admittances.

A *node* is an energised bus, or a group of them fused by closed switches. Solvers work on nodes, so
none of them has to know about bus numbers, switches or dead islands.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridest._support.arrays import Bools, Complexes, Floats, Ints
from gridest._support.cached import cached_property
from gridest.network._elements import Branches, Buses, Generators

_SLIGHT = 0.02  # Radians. The load puts more than this across an ordinary branch.


@dataclass(frozen=True, eq=False)
class Circuit:
    """The electrical structure of a network. Nothing here depends on the loads."""

    node: Ints
    """(buses,) The node of each bus, or -1 where it is de-energised."""
    bus: Ints
    """(nodes,) The position of each node's first bus."""
    island: Ints
    """(nodes,) The island of each node."""
    reference: Ints
    """(islands,) The node whose angle is the island's datum."""
    reference_angle: Floats
    """(islands,)"""
    slack: Bools
    """(nodes,) Where the power flow holds magnitude and angle."""
    setpoint: Floats
    """(nodes,) The magnitude that the power flow holds, or NaN at a load node."""
    ends: Ints
    """(branches, 2) The position of each branch's from bus and to bus.

    A *stub*, which is open at one end, has the other end's bus twice. So it joins nothing, and is a
    loop with all its admittance at the first end.
    """
    turned: Bools
    """(branches,) The stubs whose first end here is the branch's to end."""
    live: Bools
    """(branches,) In service and energised."""
    two_port: Complexes
    """(branches, 2, 2) End currents = two_port @ end voltages. Zero unless live."""
    ratio: Complexes
    """(branches,) From voltage over to voltage at no load."""
    shunt: Complexes
    """(buses,) Zero where de-energised."""

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.bus)

    @cached_property
    def plain(self) -> bool:
        """Whether every bus is a node of its own."""
        return np.array_equal(self.bus, np.arange(len(self.node)))

    def with_further(self, node: Ints) -> "Circuit":
        """The circuit with more nodes, each a twin of one of these that has no bus or branch."""
        if len(node) == 0:
            return self
        every = np.r_[np.arange(self.size), node]
        twins = {
            name: getattr(self, name)[every] for name in ("bus", "island", "slack", "setpoint")
        }
        wider = replace(self, **twins)
        vars(wider)["no_load_voltage"] = self.no_load_voltage[every]
        return wider

    @cached_property
    def admittance(self) -> sp.csr_array:
        """(nodes, nodes) The admittance matrix, with every diagonal entry stored."""
        return self.assemble(self.node, self.size)

    def assemble(self, index: Ints, size: int) -> sp.csr_array:
        """Sum the admittances into a matrix in which bus k has row and column ``index[k]``."""
        ends, on = index[self.ends[self.live]], self.node >= 0
        rows = np.concatenate([ends.repeat(2), index[on]])
        columns = np.concatenate([np.hstack([ends, ends]).ravel(), index[on]])
        values = np.concatenate([self.two_port[self.live].ravel(), self.shunt[on]])
        return sp.csr_array((values, (rows, columns)), shape=(size, size))

    def to_nodes(self, values: NDArray[Any]) -> NDArray[Any]:
        """Pick each node's value from (..., buses), into a new contiguous array."""
        return values.take(self.bus, axis=-1)

    def to_buses(self, values: NDArray[Any]) -> NDArray[Any]:
        """Spread (..., nodes) over the buses, into a new array with zero at the dead ones."""
        if self.plain:
            return values.copy()
        spread = np.zeros((*values.shape[:-1], len(self.node)), values.dtype)
        spread[..., self.node >= 0] = values[..., self.node[self.node >= 0]]
        return spread

    def total(self, values: Complexes, position: Ints | None = None) -> Complexes:
        """Sum (..., k) into (..., nodes), where entry k sits at bus ``position[k]`` (default k)."""
        node = self.node if position is None else self.node[position]
        sums = np.zeros((*values.shape[:-1], self.size), complex)
        np.add.at(sums.T, node[node >= 0], values.T[node >= 0])
        return sums

    @cached_property
    def no_load_voltage(self) -> Complexes:
        """(nodes,) Unit phasors that follow the phase shifts out from each reference.

        They minimise the sum of |y| |V_from exp(-j shift) - V_to|², so a shift in a loop is shared
        round the loop and a vector group's shift is taken whole. Shifts that are all slight are
        passed over.
        """
        flat: Complexes = np.exp(1j * self.reference_angle)[self.island]
        turn = np.exp(1j * np.angle(self.ratio[self.live]))
        if (turn.real > np.cos(_SLIGHT)).all():
            return flat
        start, end = self.node[self.ends[self.live]].T
        # The square root keeps a branch of almost no impedance from swamping the others.
        root = np.abs(self.two_port[self.live, 0, 1]) ** 0.25
        rows = np.arange(len(turn))
        drop = sp.csr_array(
            (np.r_[root / turn, -root], (np.r_[rows, rows], np.r_[start, end])),
            shape=(len(turn), self.size),
        )
        anchor = np.zeros(self.size)
        anchor[self.reference] = 1.0
        stiffness = sp.csc_array(drop.conj().T @ drop + sp.diags_array(anchor))
        angle = np.angle(splu(stiffness, permc_spec="MMD_AT_PLUS_A").solve(anchor * flat))
        angle += (self.reference_angle - angle[self.reference])[self.island]
        return np.asarray(np.exp(1j * angle))


def build_circuit(
    buses: Buses,
    branches: Branches,
    generators: Generators,
    reference: Ints,
    index: Callable[[Ints], Ints],
) -> Circuit:
    """Find a network's nodes, islands and admittances. ``index`` gives bus numbers' positions."""
    ends = np.column_stack([index(branches.from_bus), index(branches.to_bus)])
    two_port, ratio = branches._two_port(), branches.tap * np.exp(1j * branches.shift)
    stub = branches.from_open != branches.to_open
    turned = stub & branches.from_open
    if stub.any():
        ends[turned], two_port[turned] = ends[turned, ::-1], two_port[turned, ::-1, ::-1]
        ends[stub, 1], two_port[stub], ratio[stub] = ends[stub, 0], open_far_end(two_port[stub]), 1
    closed = branches.in_service & buses.in_service[ends].all(axis=1)
    closed &= ~(branches.from_open & branches.to_open)
    group = components(len(buses), ends[closed & (branches.impedance == 0)])
    area = components(len(buses), ends[closed])

    at = index(generators.bus)
    holding = generators.in_service & np.isfinite(generators.vm) & buses.in_service[at]
    named = index(reference)
    named = named[buses.in_service[named]]
    # An island with no reference of its own takes its first bus that holds a voltage.
    sources = np.concatenate([named, np.sort(at[holding])])
    areas, first = np.unique(area[sources], return_index=True)
    energised = np.bincount(areas, minlength=len(buses))[area] > 0

    _, bus, inverse = np.unique(group[energised], return_index=True, return_inverse=True)
    bus = np.flatnonzero(energised)[bus]
    node = np.full(len(buses), -1)
    node[energised] = inverse

    slack_buses = np.concatenate([named, sources[first]])
    slack = np.zeros(len(bus), bool)
    slack[node[slack_buses]] = True
    setpoint = np.full(len(bus), np.nan)
    setpoint[node[slack_buses]] = np.abs(buses.voltage[slack_buses])
    setpoint[node[at[holding]]] = generators.vm[holding]

    live = closed & energised[ends[:, 0]]
    return Circuit(
        node=node,
        bus=bus,
        island=np.searchsorted(areas, area[bus]),
        reference=node[sources[first]],
        reference_angle=np.angle(buses.voltage[sources[first]]),
        slack=slack,
        setpoint=setpoint,
        ends=ends,
        turned=turned,
        live=live,
        two_port=two_port * live[:, None, None],
        ratio=ratio,
        shunt=buses.shunt * energised,
    )


def open_far_end(two_port: Complexes) -> Complexes:
    """Eliminate the second end, through which no current flows."""
    (near, across), (back, far) = two_port.transpose(1, 2, 0)
    switch = across == 0
    reduced = np.zeros_like(two_port)
    reduced[:, 0, 0] = near + np.where(switch, far, -across * back / np.where(switch, 1, far))
    return reduced


def components(size: int, edges: Ints) -> Ints:
    """Label connected components in the order of their first vertex."""
    if len(edges) == 0:
        return np.arange(size)
    first = np.concatenate([[0], np.bincount(edges[:, 0], minlength=size).cumsum()], dtype=np.int32)
    far = edges[edges[:, 0].argsort(), 1].astype(np.int32)
    graph = sp.csr_array((np.ones(len(edges)), far, first), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)

"""A set of meters as the solvers see it: arrays over nodes, ready for the kernels."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gridest._linalg.orthogonal import NullSpace, null_space
from gridest._linalg.pattern import Pattern, analyse, entry_unknowns, group_rows, ranges, starts
from gridest._support.arrays import Bools, Complexes, Floats, Ints, wrap
from gridest._support.cached import cached_property
from gridest.errors import InputError
from gridest.measurements import _kernels
from gridest.measurements._inner import find_inner
from gridest.measurements._kinds import CURRENT_PARTS, SILENT, having
from gridest.measurements._parts import COUPLED
from gridest.network import Network
from gridest.network._internal import Wiring, link_powers


class Model:
    """The measurement function of meters with kind codes, bus positions, branches and parts.

    Voltages here are writable, contiguous arrays over *nodes*; see ``Circuit``. They end with any
    further nodes of ``Inner``. Branch 0 means a bus quantity, and with no ``part`` an injection is
    its whole node's.
    """

    shortest = 0.0
    """The length under which a row of the Jacobian is not scaled up, for a test of rank."""
    terms: Any = None
    """What the kernels need for meters that are sums of terms, as three-phase ones are."""

    def __init__(
        self, network: Network, kind: Ints, position: Ints, branch: Ints, part: Ints | None = None
    ) -> None:
        self.network, circuit = network, network._circuit
        self.position, self.branch, self._nominal_kind = position, branch, kind
        self.part: Ints = np.full(len(kind), COUPLED) if part is None else part
        if circuit.size == 0:
            raise InputError("no bus of the network is energised: it needs a reference in service")
        silent = (circuit.node[position] < 0) | ~np.append(True, circuit.live)[branch]
        parts = network.loads.in_service, network.generators.in_service, network.shunts.in_service
        silent |= (kind == SILENT) | ~np.concatenate([[True], *parts, [True]])[self.part]
        self.kind: Ints = np.where(silent, SILENT, kind)
        self.node: Ints = np.where(silent, 0, circuit.node[position])
        self.station: Ints = self.node
        """(meters,) Equal for the meters of one bus."""
        self.silent: Bools = silent
        self.phasor: Bools = having(self.kind, "phasor")
        self.angles: Ints = np.flatnonzero(having(self.kind, "quantity", "angle"))
        self.ammeters: Ints = np.flatnonzero(self.kind == CURRENT_PARTS.magnitude)

        end = 2 * (branch - 1) + (position != np.append(0, circuit.ends[:, 0])[branch])
        place = np.where(branch > 0, 2 * circuit.size + end, circuit.size + self.node)
        place = np.where(having(self.kind, "needs_current"), place, self.node)
        self.inner, self.within = find_inner(network, self.kind, position, branch, self.part)
        """(meters,) The place in ``inner`` of each, or -1."""
        beyond = 2 * circuit.size + 2 * len(circuit.ends)
        self.place: Ints = np.where(self.within < 0, place, beyond + self.within)
        """(meters,) Equal for the meters that read one voltage, or one current."""
        self.further = 0 if self.inner is None else len(self.inner.node)
        """How many of the nodes stand for currents."""
        self.circuit = circuit if self.inner is None else circuit.with_further(self.inner.node)
        # A current's magnitude and angle have a site to themselves, so that it can be turned.
        polar = (self.kind == CURRENT_PARTS.magnitude) | (self.kind == CURRENT_PARTS.angle)
        start, node, admittance = self._every_site()
        # Sites of one length go together, so that a processor foresees where each loop will end.
        sites = 2 * (np.diff(start)[self.place] * len(start) + self.place) + polar
        sites, self.site = np.unique(sites, return_inverse=True)
        length, places = np.divmod(sites // 2, len(start))
        taken = ranges(start[places], length)
        self.rows = group_rows(starts(length), node[taken], self.site)
        self.admittance: Complexes = admittance[taken]

    def _every_site(self) -> tuple[Ints, Ints, Complexes]:
        """Each node's voltage, each node's injection, each end of each branch, and ``inner``."""
        circuit = self.network._circuit
        ybus = circuit.admittance
        nodes = np.arange(circuit.size)
        row = np.repeat(nodes, np.diff(ybus.indptr))
        own_first = np.argsort(2 * row + (ybus.indices != row), kind="stable")
        ends = circuit.node[circuit.ends][:, [0, 1, 1, 0]]
        two_port = circuit.two_port.reshape(-1, 4)[:, [0, 1, 3, 2]]
        looped = ends[:, 0] == ends[:, 1]  # Switches have fused this branch's two ends.
        two_port[looped, ::2] += two_port[looped, 1::2]
        kept = ~np.outer(looped, [False, True, False, True])
        inner = (nodes[:0],) * 3 if self.inner is None else self.inner.sites
        lengths = np.ones_like(nodes), np.diff(ybus.indptr), np.repeat(2 - looped, 2), inner[0]
        return (
            starts(np.concatenate(lengths)),
            np.concatenate([nodes, ybus.indices[own_first], ends[kept], inner[1]]),
            np.concatenate([0 * nodes, ybus.data[own_first], two_port[kept], inner[2]]),
        )

    def __len__(self) -> int:
        return len(self.kind)

    @cached_property
    def pattern(self) -> Pattern:
        """The ordering and the structure of the gain matrix's factor."""
        return analyse(self.rows, self.circuit.size)

    @cached_property
    def entry_nodes(self) -> Ints:
        """The node of each of the Jacobian's entries."""
        return entry_unknowns(self.rows)

    def extended(
        self, kind: Ints, position: Ints, branch: Ints, part: Ints | None = None
    ) -> "Model":
        """The model with more meters after these."""
        own = self._nominal_kind, self.position, self.branch, self.part
        part = np.full(len(kind), COUPLED) if part is None else part
        more = zip(own, (kind, position, branch, part), strict=True)
        return type(self)(self.network, *(np.concatenate(pair).astype(np.int64) for pair in more))

    @cached_property
    def voltmeter(self) -> Bools:
        """(meters,) Which read the size of a voltage that is about 1 per-unit."""
        return having(self.kind, "voltmeter")

    @property
    def rigid(self) -> bool:
        """Whether its constraints are always too heavy for the normal equations."""
        return False

    def turned(self, direction: Floats) -> Complexes:
        """The ``admittance`` with which each site's current is read from this direction."""
        turn = np.repeat(np.exp(-1j * direction), np.diff(self.rows.start))
        return np.asarray(self.admittance * turn)

    def as_steps(self, voltage: Complexes, relative: Complexes) -> Complexes:
        """(..., nodes) The solvers' steps that make these ``relative`` changes of ``voltage``."""
        return relative

    def levels(self, voltage: Complexes) -> Complexes:
        """The voltages by which to judge whether (nodes,) are a grid's state."""
        return voltage

    def unseen(self, null: NullSpace) -> Bools:
        """(buses,) Which voltages a null space moves."""
        return self.circuit.to_buses(null.support)

    def nodes(self, voltage: Complexes, state: object = None) -> Complexes:
        """(..., nodes) From (..., buses) voltages, and any further part that ``state`` has."""
        nodes = self.circuit.to_nodes(voltage)
        if self.inner is not None and self.further:
            wiring = self.inner.wiring
            power = wiring.powers(voltage, link_powers(state, len(wiring.present)))
            nodes[..., -self.further :] = self.inner.further(nodes, power)
        return nodes

    def seated(self, voltage: Complexes) -> Complexes:
        """(nodes,) These voltages, with the further nodes at the case's own powers."""
        if self.inner is None or not self.further:
            return voltage
        return np.concatenate([voltage[: -self.further], self.inner.first_guess(voltage)])

    @cached_property
    def wiring(self) -> Wiring:
        """The links inside the nodes, with one for each busbar that has an injection meter."""
        injection = having(self.kind, "needs_current") & (self.branch == 0) & (self.part == 0)
        return self.inner.wiring if self.inner else Wiring(self.network, self.position[injection])

    def powers(self, voltage: Complexes) -> Complexes:
        """(links,) The powers inside the nodes, at (nodes,) voltages."""
        if self.inner is not None and self.further:
            return self.inner.powers(voltage)
        return self.wiring.powers(self.circuit.to_buses(voltage))

    def freedom(self, voltage: Complexes, used: Bools) -> Complexes:
        """(links,) A random change of those powers that none of the ``used`` meters would show."""
        if self.inner is None or not self.further:
            return self.wiring.freedom()
        slopes = self.matrix(self.linearise(voltage, np.ones_like(voltage))[1])
        return self.inner.freedom(voltage, slopes[np.flatnonzero(used)][:, -self.further :])

    @cached_property
    def real(self) -> Bools:
        """(nodes,) Which are not further ones."""
        return np.arange(self.circuit.size) < self.circuit.size - self.further

    def shortfall(self, entries: Complexes, used: Bools, null: NullSpace) -> int:
        """How many more readings the voltages need, given the ``used`` rows' null space.

        That is its size, less that of the part in which only further currents move.
        """
        if not self.further:
            return int(null.free.sum())
        if not null.support[self.real].any():
            return 0
        held = np.repeat(self.real[:, None], 2, axis=1)
        loops = null_space(self.pattern, entries, used, held, shortest=self.shortest)
        return int(null.free.sum() - loops.free.sum())

    def h(self, voltages: Complexes) -> Floats:
        """(..., meters) The exact readings at (..., nodes) voltages."""
        flat = voltages.reshape(-1, self.circuit.size)
        values = _kernels.evaluate(self.rows, self.admittance, self.kind, flat)
        return values.reshape(*voltages.shape[:-1], len(self))

    def linearise(
        self, voltage: Complexes, along: Complexes | None = None
    ) -> tuple[Floats, Complexes]:
        """The exact readings and the Jacobian's entries, in log V or with dV = ``along`` * dx."""
        along = voltage if along is None else along
        return _kernels.linearise(self.rows, self.admittance, self.kind, voltage, along)

    def matrix(self, entries: Complexes) -> sp.csr_array:
        """(meters, nodes) The entries as a complex sparse matrix A, with dh = Re(conj(A) dx)."""
        layout = self.entry_nodes.copy(), self.rows.offset.astype(np.int64)
        return sp.csr_array((entries.copy(), *layout), shape=(len(self), self.circuit.size))

    def residual(self, z: Floats, expected: Floats) -> Floats:
        """(..., meters) z - expected, with the angles wrapped."""
        residual = z - expected
        if len(self.angles):
            residual[..., self.angles] = wrap(residual[..., self.angles])
        return residual

    def held_islands(self, used: Bools) -> Bools:
        """(islands,) Which have no phasor among the ``used`` meters, and so keep their datum."""
        held = np.ones(len(self.circuit.reference), bool)
        held[self.circuit.island[self.node[used & self.phasor]]] = False
        return held

    def held(self, used: Bools) -> Bools:
        """(nodes, 2) Which log-magnitudes and angles the ``used`` meters leave as a datum."""
        held = np.zeros((self.circuit.size, 2), bool)
        held[self.circuit.reference[self.held_islands(used)], 1] = True
        return held

"""Meters inside a node: on one load or generator of several, on a switch, or on one busbar.

Where Kirchhoff's law gives such a current from the voltages and the other metered currents, it is
one more row over them. Otherwise it is one more unknown I. That is carried as a further node, with
the voltage V - I / y for a fictitious admittance y, so that no solver has to know of it.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridest._support.arrays import Bools, Complexes, Floats, Ints
from gridest.measurements._kinds import having
from gridest.network import Network
from gridest.network._internal import Wiring, closed_switches

# Over the size of the node's load and generation. A further node is then within 2 % of its own, and
# still a plausible voltage when the case understates the power tenfold.
_STIFFNESS = 50.0


def find_inner(
    network: Network, kind: Ints, position: Ints, branch: Ints, part: Ints
) -> tuple["Inner | None", Ints]:
    """The places inside nodes that have meters, if any, and each meter's place there or -1."""
    circuit, current, within = (
        network._circuit,
        having(kind, "needs_current"),
        np.full(len(kind), -1),
    )
    node = circuit.node + 1  # The dead buses are node 0 here.
    busbar = current & (branch == 0) & (part == 0) & (np.bincount(node)[node[position]] > 1)
    inside = current & ((part > 0) | np.append(False, closed_switches(network))[branch])
    if not (busbar | inside).any():
        return None, within
    wiring = Wiring(network, position[busbar])
    links = np.bincount(wiring.position, wiring.earthed, len(node))
    inside |= busbar & (links < np.bincount(node, links)[node])[position]  # Else it is the total.
    if not inside.any():
        return None, within
    keys = np.array([position, branch, np.maximum(part, 0)])[:, inside]
    places, inverse = np.unique(keys, axis=1, return_inverse=True)
    within[inside] = inverse.ravel()
    return Inner(network, wiring, *places), within


class Inner:
    """The currents at some places inside nodes, each given as a bus position, a branch and a part.

    Attributes
    ----------
    wiring : Wiring
    links : (places, links) sparse
        The links whose currents each place adds up.
    by_bus : (places, buses) sparse
        The share of each bus's supply from its branches in each place's current.
    node : (further,)
        The node that each further one hangs from.
    sites : tuple of three arrays
        How many terms each place's current has, then their nodes and admittances. Its own is first.
    """

    def __init__(
        self, network: Network, wiring: Wiring, position: Ints, branch: Ints, part: Ints
    ) -> None:
        self.wiring, self.circuit = wiring, network._circuit
        circuit, at = self.circuit, self.circuit.node[position]
        self.links, own = _links(network, wiring, position, branch, part)
        chosen, by_bus, by_chosen = _eliminate(wiring, self.links, at, branch > 0)
        self.node: Ints = at[chosen]
        self.by_bus = by_bus
        self._sums = self.links[chosen]
        self._admittance: Complexes = np.asarray(-1j * self._stiffness(branch[chosen] > 0), complex)

        size, live, k = circuit.size + len(chosen), circuit.node >= 0, np.arange(len(chosen))
        spread = _entries(1.0, np.flatnonzero(live), circuit.node[live], (len(live), size))
        near, far = (
            _entries(self._admittance, k, end, (len(k), size))
            for end in (self.node, circuit.size + k)
        )
        terms = (by_chosen @ (near - far) - by_bus @ wiring.ybus @ spread).tocoo()
        home = terms.col == at[terms.row]
        np.add.at(own, terms.row[home], terms.data[home])
        place = np.r_[np.arange(len(at)), terms.row[~home]]
        order = np.argsort(place, kind="stable")
        nodes, admittances = np.r_[at, terms.col[~home]], np.r_[own, terms.data[~home]]
        self.sites = np.bincount(place), nodes[order], admittances[order]

    def _stiffness(self, switch: Bools) -> Floats:
        """(further,) The size of y. A switch may also carry all that the node's branches do."""
        wiring, circuit = self.wiring, self.circuit
        size = circuit.total(np.abs(wiring.nominal), wiring.position).real
        branches = np.abs(circuit.admittance.diagonal())[self.node]
        if not size.any():
            return np.asarray(np.maximum(branches, 1.0))
        own = np.where(circuit.slack, size.sum(), np.maximum(size, np.median(size[size > 0])))
        through = switch * np.minimum(branches, _STIFFNESS * size.sum())
        return np.asarray(np.maximum(_STIFFNESS * own[self.node], through))

    def further(self, voltage: Complexes, power: Complexes) -> Complexes:
        """(..., further) The voltages that carry (..., links) powers, at those of the nodes."""
        own, flat = voltage[..., self.node], power.reshape(-1, power.shape[-1])
        return self._behind(own, (self._sums @ flat.T).T.reshape(own.shape))

    def first_guess(self, voltage: Complexes) -> Complexes:
        """(further,) Those of the case's powers. None is zero, where an ammeter has no slope."""
        power = self._sums @ self.wiring.nominal
        faint = np.abs(self._admittance) * 1e-3 * (1 + 0.3j)
        return self._behind(voltage[self.node], np.where(power == 0, faint, power))

    def _behind(self, own: Complexes, power: Complexes) -> Complexes:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(own - (power / own).conj() / self._admittance)

    def powers(self, voltage: Complexes) -> Complexes:
        """(links,) The powers at (nodes + further,) voltages. The unmetered share as usual."""
        own, buses = voltage[self.node], self.circuit.to_buses(voltage[: self.circuit.size])
        metered = own * (self._admittance * (own - voltage[self.circuit.size :])).conj()
        shared, supply = self.wiring.powers(buses), self.wiring.supply(np.nan_to_num(buses))
        given = np.nan_to_num(shared), supply, self._sums, np.nan_to_num(metered)
        return np.where(np.isnan(shared), shared, self.wiring.fitted(*given))

    def freedom(self, voltage: Complexes, slopes: sp.csr_array) -> Complexes:
        """(links,) A random change of the powers that no reading would show.

        ``slopes`` is (readings, further), with d reading = Re(conj(slope) dV) at each further node.
        """
        rows = sp.hstack([slopes.real, slopes.imag], "csr")
        rows.data = np.nan_to_num(rows.data)
        length = np.sqrt((rows * rows).sum(axis=1))
        rows = sp.diags_array(1 / np.where(length > 0, length, 1)) @ rows
        # ε inv(G + ε) projects onto the null space of G, and twice leaves no trace of the rest.
        small, draw = 1e-9, np.random.default_rng(1).standard_normal(rows.shape[1])
        factor = splu(sp.csc_array(rows.T @ rows + small * sp.eye_array(len(draw))))
        real, imag = (small * factor.solve(small * factor.solve(draw))).reshape(2, -1)
        change = np.nan_to_num(voltage[self.node]) * (1j * (real + 1j * imag)).conj()
        return self.wiring.freedom(self._sums, change)


def _entries(
    values: Complexes | Floats | float, rows: Ints, columns: Ints, shape: tuple[int, int]
) -> sp.csr_array:
    return sp.csr_array((values * np.ones(len(rows)), (rows, columns)), shape=shape)


def _links(
    network: Network, wiring: Wiring, position: Ints, branch: Ints, part: Ints
) -> tuple[sp.csr_array, Complexes]:
    """Each place's current is a sum over (places, links), plus an admittance times its voltage."""
    circuit, shape = wiring.circuit, (len(part), len(wiring.present))
    switch, shunt = np.flatnonzero(branch), np.flatnonzero(part > wiring.first["rest"])
    single = np.flatnonzero((part > 0) & (part <= wiring.first["rest"]))
    busbar = np.flatnonzero((part == 0) & (branch == 0))
    end = (position[switch] != circuit.ends[branch[switch] - 1, 0]).astype(np.int64)

    links = _entries(1.0, single, part[single] - 1, shape)
    links += _entries(1.0 - 2 * end, switch, wiring.first["switch"] + branch[switch] - 1, shape)
    earthed = wiring.incidence @ sp.diags_array(wiring.earthed.astype(float))
    links -= _entries(1.0, busbar, position[busbar], (len(part), earthed.shape[0])) @ earthed
    own = np.zeros(len(part), complex)
    own[switch] = circuit.two_port[branch[switch] - 1, end, end]
    own[shunt] = network.shunts.admittance[part[shunt] - 1 - wiring.first["rest"]]
    links.eliminate_zeros()
    return links, own


def _eliminate(
    wiring: Wiring, links: sp.csr_array, node: Ints, switch: Bools
) -> tuple[Ints, sp.csr_array, sp.csr_array]:
    """Choose the places whose currents must be unknowns, a switch's only if nothing else will do.

    Return them, and every place's current as a sum of the buses' supplies and of theirs.
    """
    members, owned = _grouped(wiring.circuit.node), _grouped(wiring.circuit.node[wiring.position])
    chosen: list[int] = []
    found = []
    for at, places in _grouped(node).items():
        buses, inside = members[at], owned[at][wiring.present[owned[at]]]
        laws, sums = (_block(m, r, inside) for m, r in ((wiring.incidence, buses), (links, places)))
        left = sums - np.linalg.solve(laws @ laws.T, laws @ sums.T).T @ laws
        new = []
        for k in np.argsort(switch[places], kind="stable").tolist():
            if (square := left[k] @ left[k]) > 1e-9:
                left = left - np.outer(left @ left[k] / square, left[k])
                new.append(k)
        basis = np.vstack([laws, sums[new]])
        weights = np.linalg.solve(basis @ basis.T, basis @ sums.T).T.round(9)
        terms = np.r_[buses, len(wiring.circuit.node) + len(chosen) + np.arange(len(new))]
        place, term = np.nonzero(weights)
        found.append((weights[place, term], places[place], terms[term]))
        chosen += places[new].tolist()
    count = len(wiring.circuit.node)
    shape = len(node), count + len(chosen)
    values, rows, columns = map(np.concatenate, zip(*found, strict=True))
    both = _entries(values, rows, columns, shape)
    return np.array(chosen, np.int64), both[:, :count], both[:, count:]


def _grouped(labels: Ints) -> dict[int, Ints]:
    """The positions at which each label stands."""
    order = np.argsort(labels, kind="stable")
    found, first = np.unique(labels[order], return_index=True)
    return dict(zip(found.tolist(), np.split(order, first[1:]), strict=True))


def _block(matrix: sp.csr_array, rows: Ints, columns: Ints) -> Floats:
    """Some rows, dense, of a matrix that has their entries all in these sorted columns."""
    block = np.zeros((len(rows), len(columns)))
    for k, row in enumerate(rows.tolist()):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        block[k, np.searchsorted(columns, matrix.indices[span])] = matrix.data[span]
    return block

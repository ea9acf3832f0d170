"""How much of a scan's misfit a change of one branch would explain, to first order.

Any such change adds a current at each end of the branch. The meters there see it, and the state
takes up part of what they see. The rest is its *signature*, on which the residuals are projected.
"""

from typing import NamedTuple

import numpy as np

from gridest._support.arrays import Complexes, Floats, Ints
from gridest.filters._least_squares.bad_data import Residuals
from gridest.filters._least_squares.posterior import Gain
from gridest.filters._least_squares.problem import Problem
from gridest.measurements._internal import BranchEnds
from gridest.network import Network
from gridest.network._internal import closed_branches

WIDEST_STEP = 0.25
"""No tap changer moves its ratio by a larger share than this, from one limit to the other."""
_PROBES = 12  # Draws of noise, which give the spread of each branch's score to 20 %.
_SHORTLIST = 20  # The branches of a loop score alike, and few loops are longer.
_RELATED = 0.1  # The squared correlation from which a bad meter could pass for a signature.


class BranchChange(NamedTuple):
    """A branch, from 0, that has opened or closed, or else has this ``tap``."""

    branch: int
    tap: float | None = None

    def made(self, network: Network) -> Network:
        """The network with this change."""
        if self.tap is not None:
            return network.with_branch(self.branch + 1, tap=self.tap)
        return network.with_branch(
            self.branch + 1, in_service=not closed_branches(network)[self.branch]
        )


def tap_currents(two_port: Complexes, voltage: Complexes) -> Complexes:
    """(..., 2) The change of the end currents as the tap grows by its own size."""
    currents = -two_port[..., 0] * voltage[..., :1]
    currents[..., 0] -= (two_port[..., 0, :] * voltage).sum(axis=-1)
    return currents


def stepped(network: Network, branch: int, step: float) -> BranchChange:
    """The tap for a first-order ``step``. The currents are nearly linear in its inverse."""
    return BranchChange(branch, float(network.branches.tap[branch] / (1 - step)))


def likely_changes(
    ends: BranchEnds, problem: Problem, voltage: Complexes, margin: float
) -> list[BranchChange]:
    """The changes that explain more than any one bad meter, by ``margin``, with the best first."""
    residuals = Residuals(problem, voltage, len(problem.z))
    slopes, found = ends.slopes(voltage), []
    for branch in _shortlist(ends, slopes, residuals).tolist():
        found += _tested(ends, slopes, residuals, problem, branch, margin)
    return [change for _, change in sorted(found, key=lambda each: -each[0])]


def _shortlist(ends: BranchEnds, slopes: Complexes, residuals: Residuals) -> Ints:
    """The branches in which a series voltage would explain most."""
    gain, circuit = residuals.gain, ends.model.circuit
    along = (
        np.c_[1 / circuit.ratio, -np.ones(len(circuit.ratio))]
        * gain.voltage[ends.node[:, 1:]].conj()
    )
    series = slopes * along.ravel()[ends.end]

    def pulls(residual: Floats) -> Floats:
        terms = series * (gain.weight * residual)[ends.row]
        return np.array(
            [np.bincount(ends.end // 2, x, len(along)) for x in (terms.real, terms.imag)]
        )

    rng, sigma = np.random.default_rng(0), np.where(gain.weight > 0, gain.weight, np.inf) ** -0.5
    draws = (sigma * rng.standard_normal(len(sigma)) for _ in range(_PROBES))
    spread = sum(pulls(gain.unexplained(noise)) ** 2 for noise in draws)
    # Where the state takes up the whole of it, as on a radial branch, only rounding is left.
    rounding = 1e-12 * np.bincount(
        ends.end // 2, np.abs(series) ** 2 * gain.weight[ends.row], len(along)
    )
    score = (pulls(residuals.residual) ** 2 / (spread + rounding + 1e-300)).sum(axis=0)
    score *= (ends.node >= 0).all(axis=1) & (ends.node[:, 0] != ends.node[:, 1])
    best = np.argsort(-score)[:_SHORTLIST]
    return np.asarray(best[score[best] > 0])


def _tested(
    ends: BranchEnds,
    slopes: Complexes,
    residuals: Residuals,
    problem: Problem,
    branch: int,
    margin: float,
) -> list[tuple[float, BranchChange]]:
    """Fit both end currents freely, and then ask which change gives those."""
    gain, network, weight = residuals.gain, ends.model.network, residuals.weight
    pairs = ends.of(branch)
    seen, part = np.zeros((4, len(weight))), 2 * (ends.end[pairs] % 2)
    seen[[part, part + 1], ends.row[pairs]] = slopes[pairs].real, slopes[pairs].imag
    moves = np.array([gain.fitted(each) for each in seen])
    signatures = seen - np.array([gain.changes(move) for move in moves])
    plain, information = (seen * weight) @ seen.T, (signatures * weight) @ signatures.T
    pull = signatures @ (weight * residuals.residual)
    currents = np.linalg.lstsq(information + 1e-12 * plain, pull, rcond=None)[0]

    bar = margin + one_meter(
        residuals.normalised, residuals.redundancy, weight, currents @ signatures
    )
    if (explained := float(currents @ pull)) <= bar:
        return []
    if not ends.closed[branch]:
        return [(explained, BranchChange(branch))]

    nodes, two_port = ends.node[branch], ends.model.circuit.two_port[branch]
    step = gain.fitted(problem.residual(gain.expected))[nodes] - currents @ moves[:, nodes]
    flowing = currents + (two_port @ (gain.voltage[nodes] * (1 + step))).view(float)
    found = [(explained - float(flowing @ plain @ flowing), BranchChange(branch))]
    if ends.transformer[branch]:
        tap = tap_currents(two_port, gain.voltage[nodes]).view(float)
        if abs(size := float(tap @ pull / (tap @ information @ tap + 1e-300))) < WIDEST_STEP:
            found.append((size * float(tap @ pull), stepped(network, branch, size)))
    return [each for each in found if each[0] > bar]


def one_meter(normalised: Floats, redundancy: Floats, weight: Floats, signature: Floats) -> float:
    """The most misfit that one bad meter explains, of those that could pass for ``signature``."""
    share = weight * signature**2
    return float((normalised[share > _RELATED * redundancy * share.sum()] ** 2).max(initial=0))


class Taps:
    """How the rows of a model see each transformer's tap grow by its own size."""

    def __init__(self, ends: BranchEnds) -> None:
        self.ends, model = ends, ends.model
        self.branch: Ints = np.flatnonzero(ends.transformer)
        self._pairs = np.flatnonzero(np.isin(ends.end // 2, self.branch))
        self._row, end = ends.row[self._pairs], ends.end[self._pairs]
        self._tap = self.branch.searchsorted(end // 2)
        two_port = (model.circuit.two_port * ends.closed[:, None, None])[end // 2]
        pair = np.arange(len(end)), end % 2
        self._terms = np.array([tap_currents(two_port, unit)[pair] for unit in np.eye(2) + 0j])
        self._nodes = ends.node[end // 2].T
        self._kept: dict[Gain, Floats] = {}

    def pulls(self, gain: Gain, residual: Floats) -> Floats:
        """(taps,) The projection of a (rows,) residual that no change of state explains on each."""
        terms = self._slopes(gain) * gain.weight[self._row] * residual[self._row]
        return np.asarray(np.bincount(self._tap, terms, len(self.branch)), float)

    def signature(self, gain: Gain, tap: int) -> tuple[Floats, float]:
        """(rows,) One tap's signature, and its squared length in sigmas."""
        seen = np.bincount(self._row, self._slopes(gain) * (self._tap == tap), len(gain.weight))
        values = gain.unexplained(np.asarray(seen, float))
        return values, float(gain.weight @ values**2) + 1e-300

    def _slopes(self, gain: Gain) -> Floats:
        """The entries of the (taps, rows) derivative, kept for as long as the gain is."""
        if (slopes := self._kept.get(gain)) is None:
            currents = (self._terms * gain.voltage[self._nodes]).sum(axis=0)
            slopes = (self.ends.slopes(gain.voltage, self._pairs).conj() * currents).real
            # The gain reads a faint current in another form, and its angle has no slope to trust.
            slopes = slopes * (gain.model.kind[self._row] == self.ends.model.kind[self._row])
            self._kept = {gain: slopes}
        return slopes

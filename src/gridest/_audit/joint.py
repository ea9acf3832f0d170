"""One sparse least-squares problem for the states of a few typical scans and all that they share.

Over many scans the states differ and the errors do not. Scans that are alike say the same of those
errors, so each group of them is condensed to its mean. What is left is small enough to factor
whole, and the selected inverse then gives every parameter's variance.
"""

from typing import NamedTuple

import numpy as np

from gridest._audit.equipment import Slopes
from gridest._audit.factors import DenseFactor, SparseFactor
from gridest._audit.states import DAMPING, States
from gridest._linalg.pattern import analyse, group_rows, starts
from gridest._linalg.products import times, transposed_times
from gridest._support.arrays import Bools, Complexes, Floats, Ints
from gridest.filters._internal import Constraints
from gridest.measurements._internal import Model, having

# The work grows as the cube of the number of groups. A day's loads have three or four shapes, so
# five groups hold most of what there is to learn, and past twelve nothing is gained.
_FEWEST, _MOST = 5, 12
_BLOCKS = 1_000_000  # Of the factor, at 32 bytes each, if the fewest groups allow.
_CROWDED = 30  # Entries in the mean row, from which dense matrices are the quicker.
_NO_WEIGHT = 1e-100  # Of a meter with no reading in a group, in place of a zero to divide by.


def group_scans(model: Model, states: States, sigma: Floats) -> Ints:
    """(scans,) Number the groups of scans in which the meters should read alike."""
    from scipy.cluster.hierarchy import cut_tree, ward

    expected = model.h(states.voltage)[:, : len(sigma)] / sigma
    expected = expected[:, ~having(model.kind[: len(sigma)], "quantity", "angle")]
    expected -= expected.mean(axis=0)
    products = expected @ expected.T
    squares = np.add.outer(products.diagonal(), products.diagonal()) - 2 * products
    count = np.clip(np.sqrt(_BLOCKS / len(model.pattern.shape.row)), _FEWEST, _MOST)
    count = count if model.terms is None else _FEWEST
    tree = ward(np.sqrt(squares.clip(0))[np.triu_indices(len(squares), 1)])
    return np.asarray(cut_tree(tree, min(int(count), len(squares))).ravel(), np.int64)


class Typical(NamedTuple):
    """Groups of scans, each condensed to one."""

    voltage: Complexes
    """(groups, nodes)"""
    residual: Floats
    """(groups, rows) The mean of the scans' own residuals, which holds no error of curvature."""
    variance: Floats
    """(groups, meters) What the noise leaves in that mean."""


def condense(states: States, group: Ints, sigma: Floats, good: Bools, guess: Bools) -> Typical:
    """Average the ``good`` readings. A ``guess`` serves where a group has none, and counts once."""
    voltages, residuals, variances = [], [], []
    for members in (np.flatnonzero(group == k) for k in range(group.max() + 1)):
        voltage, residual = states.voltage[members], states.residual[members]
        turn = np.exp(1j * np.angle(voltage @ voltage[0].conj()))  # Phasors turn with frequency.
        voltages.append((voltage / turn[:, None]).mean(axis=0) * np.exp(1j * np.angle(turn.sum())))
        counts = np.where(good[members].any(axis=0), good[members], guess[members] / len(group))
        weight, mean = counts / sigma[members] ** 2, residual.mean(axis=0)
        total = np.maximum(weight.sum(axis=0), _NO_WEIGHT)
        mean[: len(total)] = (weight * residual[:, : len(total)]).sum(axis=0) / total
        residuals.append(mean)
        variances.append(1 / total)
    return Typical(np.array(voltages), np.array(residuals), np.array(variances))


class Layout:
    """Where the joint problem has entries.

    The unknowns come in pairs: each meter's gain and offset, the equipment's parameters, and then
    each group's log V.
    """

    def __init__(self, model: Model, slopes: Slopes, meters: int, pairs: int, groups: int) -> None:
        self.meters, self.pairs, nodes = meters, pairs, model.circuit.size
        self._given: tuple[Ints | int, ...] = model.entry_nodes, slopes.row, groups
        own, size = np.arange(meters), pairs + nodes
        state_rows = np.repeat(np.arange(len(model)), np.diff(model.rows.offset))
        row = np.r_[own, slopes.row, state_rows]
        column = np.r_[own, meters + slopes.parameter // 2, pairs + model.entry_nodes]
        keys, self._place = np.unique(row * size + column, return_inverse=True)
        self._half = np.where(slopes.parameter % 2, 1j, 1)
        length, column = np.tile(np.bincount(keys // size), groups), keys % size
        unknown = column + nodes * np.outer(np.arange(groups), column >= pairs)
        self.shared: Bools = (unknown < pairs).ravel()
        """(entries,) Which multiply a parameter."""
        self.rows = group_rows(starts(length), unknown.ravel(), np.arange(len(length)))
        dense = length.mean() > _CROWDED and not model.rigid
        self.pattern = None if dense else analyse(self.rows, pairs + groups * nodes)

    def fits(self, model: Model, slopes: Slopes, groups: int) -> bool:
        """Whether it serves for these too."""
        now: tuple[Ints | int, ...] = model.entry_nodes, slopes.row, groups
        return all(np.array_equal(a, b) for a, b in zip(self._given, now, strict=True))

    def entries(
        self, model: Model, slopes: Slopes, voltage: Complexes, residual: Floats
    ) -> Complexes:
        """One group's part of the Jacobian."""
        expected, by_state = model.linearise(voltage)
        # A gain multiplies the reading, in which the correction is linear even past a change of
        # sign. A voltage moves too little to tell a gain from an offset, and to try would take any
        # sluggishness of the meter for a huge pair of them.
        by_gain = np.where(model.voltmeter, 1.0, expected + residual)
        parts = np.r_[by_gain[: self.meters] + 1j, slopes.at(voltage) * self._half, by_state]
        real, imag = (np.bincount(self._place, part) for part in (parts.real, parts.imag))
        return np.asarray(real + 1j * imag)


class Joint:
    """The problem, linearised at ``values`` of the parameters and factored.

    Parameters
    ----------
    wander : (meters,)
        The variance of the slow errors, which averaging within a group does not remove.
    values, prior : (parameters,)
        Each parameter has a prior of mean zero and this variance. With none it is held.

    Attributes
    ----------
    estimate, variance : (parameters,)
        The posterior.
    """

    def __init__(
        self,
        layout: Layout,
        constraints: Constraints,
        slopes: Slopes,
        typical: Typical,
        wander: Floats,
        values: Floats,
        prior: Floats,
    ) -> None:
        self._layout, self.typical, self.values = layout, typical, values
        heard = np.where(typical.variance < 0.5 / _NO_WEIGHT, 0.0, np.nan)
        posed = list(map(constraints.pose, heard, 1 / (typical.variance + wander)))
        for problem in posed if constraints.assumed else ():  # They err alike in every group.
            problem.weight[constraints.rows] /= len(posed)
        self._weight = np.concatenate([problem.weight for problem in posed])
        self._residual, self._groups = typical.residual.ravel(), len(posed)
        model = constraints.model
        groups = zip(typical.voltage, typical.residual, strict=True)
        self._entries = np.concatenate([layout.entries(model, slopes, *each) for each in groups])
        precision = np.divide(1, prior, out=np.full(len(prior), np.inf), where=prior > 0)
        ridge = np.vstack([precision.reshape(-1, 2), *(each.ridge + DAMPING for each in posed)])

        given = self._entries, self._weight, ridge
        self._factor = (
            DenseFactor(layout.rows, *given)
            if layout.pattern is None
            else SparseFactor(layout.pattern, *given)
        )
        pull = transposed_times(
            layout.rows, self._entries, self._weight * self._residual, len(ridge)
        )
        pull.view(float)[: len(values)] -= values * np.where(prior > 0, precision, 0)
        self._step = self._factor.solve(pull)
        self.estimate: Floats = values + self._step.view(float)[: len(values)]
        self.variance: Floats = self._factor.variance[: layout.pairs].ravel()

    def column(self, parameter: int) -> Floats:
        """(parameters,) The posterior covariance of each with this one."""
        return self._solved(parameter, 1.0).view(float)[: len(self.values)]

    def covariance(self, chosen: Ints) -> Floats:
        """(chosen, chosen) The posterior covariance of some parameters."""
        columns = [self.column(each)[chosen] for each in chosen]
        matrix = np.array(columns).reshape(len(chosen), len(chosen))
        return np.asarray(0.5 * (matrix + matrix.T))

    def push(self, chosen: Ints, force: Floats) -> None:
        """Move the solution as a further ``force`` on some parameters does."""
        self._step = self._step + self._solved(chosen, force)
        self.estimate = self.values + self._step.view(float)[: len(self.values)]

    @property
    def state_step(self) -> Complexes:
        """(groups, nodes) The change of log V that goes with ``estimate``."""
        return self._step[self._layout.pairs :].reshape(self._groups, -1)

    def leftover(self) -> tuple[Floats, Floats]:
        """(groups, meters) The residuals at the solution, and their redundancies."""
        residual = self._residual - times(self._layout.rows, self._entries, self._step)
        leverage = self._weight * self._factor.forms(self._entries)
        used = self._weight > 0
        return self._by_meter(residual * used), self._by_meter((1 - leverage).clip(0, 1) * used)

    def unknown(self) -> Floats:
        """(groups, meters) The variance of what the parameters' errors add to each reading."""
        entries = self._entries * self._layout.shared
        return self._by_meter(self._factor.forms(entries)).clip(0)

    def _by_meter(self, values: Floats) -> Floats:
        return values.reshape(self._groups, -1)[:, : self._layout.meters]

    def _solved(self, chosen: Ints | int, size: Floats | float) -> Complexes:
        force = np.zeros(len(self._step), complex)
        force.view(float)[chosen] = size
        return self._factor.solve(force)

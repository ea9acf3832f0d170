"""The uncertainty of a least-squares solution, from the factor of its gain."""

from typing import NamedTuple

import numpy as np

from gridest._linalg import ldl
from gridest._linalg.inverse import (
    diagonal_blocks,
    forms_by_solving,
    quadratic_forms,
    selected_inverse,
)
from gridest._linalg.orthogonal import least_squares
from gridest._linalg.products import squares, times, transposed_times
from gridest._linalg.wide import factor_wide, wide_forms
from gridest._support.arrays import Complexes, Floats
from gridest._support.cached import cached_property
from gridest.errors import InputError
from gridest.measurements._internal import Model, PhaseModel

LARGEST_DENSE = 3000
"""The most buses for which a sparse estimator builds a covariance, which then takes 288 MB."""


class Gain:
    """The gain G = H' W H at one point, in log V. Its inverse is the covariance.

    Each part is computed on first use.
    """

    def __init__(self, model: Model, weight: Floats, ridge: Floats, voltage: Complexes) -> None:
        self.model, self.weight, self.ridge, self.voltage = model, weight, ridge, voltage
        self.expected, self.entries = model.linearise(voltage)

    @cached_property
    def factor(self) -> Floats:
        if len(self._normal_factor):
            return self._normal_factor
        pattern, weight = self.model.pattern, self.weight
        return least_squares(pattern, self.entries, weight, 0 * weight, self.ridge)[0]

    @property
    def stiff(self) -> bool:
        """Whether the gain is beyond the normal equations, and so beyond ``inverse`` as well."""
        model = self.model
        if isinstance(model, PhaseModel) and model.rigid and not model.circuit.floats:
            return False  # Its rotated factor's inverse is good to four digits or more.
        return len(self._normal_factor) == 0

    @cached_property
    def _normal_factor(self) -> Floats:
        factor = factor_wide if self.model.terms else ldl.factor_normal
        return factor(*self.model.pattern, self.entries, self.weight, self.ridge)

    @cached_property
    def inverse(self) -> Floats:
        """The covariance on the factor's pattern."""
        return selected_inverse(self.model.pattern.shape, self.factor)

    @cached_property
    def node_variance(self) -> Floats:
        """(nodes, 2) The variance of each log-magnitude and angle."""
        shape, nodes = self.model.pattern.shape, len(self.voltage)
        if self.stiff:
            rows = np.arange(2 * nodes + 1), np.arange(2 * nodes) // 2, np.tile([1, 1j], nodes)
            return forms_by_solving(shape, self.factor, *rows).reshape(nodes, 2)
        return diagonal_blocks(shape, self.inverse).reshape(-1, 4)[:, ::3]

    @cached_property
    def reading_variance(self) -> Floats:
        """(meters,) The variance of h at the estimate, diag(H inv(G) H'), used or not."""
        rows, pairs, shape = self.model.pattern
        if self.stiff:
            layout = rows.offset.astype(np.int64), self.model.entry_nodes
            return forms_by_solving(shape, self.factor, *layout, self.entries)
        forms = wide_forms if self.model.terms else quadratic_forms
        return forms(rows, pairs, self.entries, self.inverse)

    def bus_std(self, shared: Complexes | None = None) -> Floats:
        """As ``Uncertainty.std``, with any further (k, nodes) errors that are independent."""
        model, voltage = self.model, self.voltage
        if not isinstance(model, PhaseModel):
            more = 0 if shared is None else squares(shared.view(float)).reshape(-1, 2)
            return bus_std(model, voltage, self.node_variance + more)
        readout, (_, pairs, shape) = model.readout, model.pattern
        rows, entries = readout.rows, readout.entries(voltage)
        if self.stiff:
            layout = rows.offset.astype(np.int64), readout.nodes
            variance = forms_by_solving(shape, self.factor, *layout, entries)
        else:
            variance = wide_forms(rows, pairs, entries, self.inverse)
        for move in () if shared is None else shared:
            variance += times(rows, entries, move) ** 2
        return readout.std(variance)

    def solve(self, b: Complexes) -> Complexes:
        """(nodes,) inv(G) b."""
        return ldl.solve(self.model.pattern.shape, self.factor, b)

    def fitted(self, change: Floats) -> Complexes:
        """(nodes,) The change of log V that best fits a (rows,) ``change`` of the readings."""
        pull = self.weight * change
        return self.solve(transposed_times(self.model.rows, self.entries, pull, len(self.voltage)))

    def changes(self, move: Complexes) -> Floats:
        """(rows,) H times a change of log V."""
        return times(self.model.rows, self.entries, move)

    def unexplained(self, change: Floats) -> Floats:
        """(rows,) The part of a ``change`` of the readings that no change of state explains."""
        return change - self.changes(self.fitted(change))

    def dense_inverse(self) -> Floats:
        """(2 nodes, 2 nodes) The whole covariance, each node's log-magnitude and angle together."""
        buses = len(self.model.network.buses)
        if buses > LARGEST_DENSE:
            raise InputError(
                f"the covariance of {buses} buses would take {32e-9 * buses**2:.1f} GB; the limit "
                f"is {LARGEST_DENSE} buses. vm_std and va_std work at any size."
            )
        inverse = np.eye(2 * len(self.voltage))
        for row in inverse:
            row[:] = self.solve(row.view(complex)).view(float)
        return inverse


class Posterior(NamedTuple):
    """An ``Uncertainty`` that keeps only what it takes to form the gain again."""

    model: Model
    weight: Floats
    ridge: Floats
    voltage: Complexes

    def std(self) -> Floats:
        return Gain(*self).bus_std()

    def covariance(self) -> Floats:
        return bus_covariance(self.model, self.voltage, Gain(*self).dense_inverse())

    def compact(self) -> "Posterior":
        return self


def bus_std(model: Model, voltage: Complexes, variance: Floats) -> Floats:
    """(2, buses) Error bars from the (nodes, 2) variance of log V."""
    std = np.sqrt(variance.T)
    return model.circuit.to_buses(np.array([std[1], std[0] * np.abs(voltage)]))


def bus_covariance(model: Model, voltage: Complexes, covariance: Floats) -> Floats:
    """(2 buses, 2 buses) The covariance of angles and magnitudes, from that of log V."""
    if isinstance(model, PhaseModel):
        readout, polar = model.readout, 2 * len(model.network.buses)
        slopes = readout.matrix(readout.entries(voltage))[:polar]
        return np.asarray(slopes @ (slopes @ covariance).T)
    node = model.circuit.node
    order = np.r_[2 * node + 1, 2 * node]
    scale = np.r_[node >= 0, model.circuit.to_buses(np.abs(voltage))]
    covariance = covariance[np.ix_(order, order)]
    covariance *= scale
    covariance *= scale[:, None]
    return np.asarray(0.5 * (covariance + covariance.T))

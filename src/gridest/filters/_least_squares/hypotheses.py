"""Test whether one mistake in the set-up explains a scan better than errors in its meters."""

from typing import NamedTuple

import numpy as np

from gridest._support.arrays import Floats, Ints
from gridest.filters._estimate import Estimate
from gridest.filters._least_squares.bad_data import Residuals
from gridest.filters._least_squares.constraints import Constraints
from gridest.filters._least_squares.posterior import Gain
from gridest.measurements import Meters
from gridest.measurements._internal import Model, having
from gridest.network import ThreePhaseNetwork

CLEAR = 5.5
"""Standard deviations that noise passes once in 26 million readings."""
_SIGNED = 2.0  # Sigmas that make a reading's sign likely. A forecast is seldom more than 3.
_EXPLAINED = 0.9  # The share of a misfit that a cause must remove. Linearising leaves some.
_FARTHEST = 1e6  # Sigmas. A wilder reading says no more, and would overflow.


class Loads(NamedTuple):
    """The meters of injected power, beside what the case expects of them."""

    injections: Ints
    active: Ints
    """Those of P at nodes with no generator, the largest load of the case first."""
    demand: Floats
    """(meters,) The case's load, for the meters of P and Q at those nodes. Zero for the rest."""

    @classmethod
    def of(cls, model: Model) -> "Loads":
        network, circuit = model.network, model.network._circuit
        is_p = having(model.kind, "quantity", "active power")
        if isinstance(network, ThreePhaseNetwork):
            plants = (part for part in network._parts if part.active and part.kind != "load")
            sources = np.array([network._conductors.buses_of(part)[0] for part in plants])
            demand = -model.h(circuit.no_load_voltage)
        else:
            running = network.generators.bus[network.generators.in_service]
            sources = circuit.node[network.index(np.append(running, network.reference))]
            load = circuit.total(network.buses.load)[model.node]
            demand = np.where(is_p, load.real, load.imag)
        injection = having(model.kind, "power") & (model.branch == 0) & (model.part <= 0)
        at_load = injection & ~np.isin(model.station, sources)
        demand, active = demand * at_load, np.flatnonzero(at_load & is_p)
        return cls(np.flatnonzero(injection), active[np.argsort(-demand[active])], demand)

    def all_backward(self, z: Floats, meters: Meters) -> bool:
        """Whether the case's loads all read as generators. Real export leaves their Q as it was."""
        if len(self.active) == 0 or z[self.active[0]] <= 0:
            return False
        signed = np.sign(self.demand * z.clip(-1, 1)) * (np.abs(z) > _SIGNED * meters._sigma)
        p = signed[self.active]
        return bool(p.sum() > 0 and not (p < 0).any() and np.nansum(signed) > np.nansum(p))


class Hypotheses:
    """The least-squares problem of all a scan's readings, linearised at any filter's estimate."""

    def __init__(self, estimate: Estimate, z: Floats, constraints: Constraints) -> None:
        self.meters, self.constraints, model = estimate.meters, constraints, constraints.model
        sigma, count = self.meters._sigma, len(self.meters)
        voltage = estimate._nodes
        expected = model.h(voltage)[:count]  # NaN where a partial estimate has no voltage.
        self.z = z.clip(expected - _FARTHEST * sigma, expected + _FARTHEST * sigma)
        spare = (0, constraints.rows.start - count)
        problem = constraints.pose(np.pad(self.z, spare), np.pad(sigma**-2, spare))
        self.voltage = np.where(np.isnan(voltage), model.circuit.no_load_voltage, voltage)
        # The ridge, an error bar of 1 in log V, stands in for whatever the scan leaves unobserved.
        self.problem = problem._replace(
            weight=problem.weight * ~np.isnan(model.h(voltage)), ridge=problem.ridge + 1.0
        )
        self.gain = Gain(model, self.problem.weight, self.problem.ridge, self.voltage)

    def reversed_injections(self, loads: Loads, backward: bool) -> Ints:
        """The injection meters that fit far better with the other sign.

        If the loads are ``backward`` against the case, it is enough that they fit no worse.
        """
        node, z = self.problem.model.station, self.z
        exporting = loads.active[z[loads.active] > _SIGNED * self.meters._sigma[loads.active]]
        if len(exporting) < np.clip(len(loads.active), 1, 2):  # One among several is a bad meter.
            return exporting[:0]
        choices = (
            loads.injections[np.isin(node[loads.injections], node[exporting])],
            loads.injections,
        )
        flipped = [self._misfit(rows) for rows in choices]
        before, after = self._misfit(exporting[:0]), min(flipped)
        freedom = max(self.problem.used.sum() - np.count_nonzero(~self.problem.held), 0)
        explained = before - after > max(CLEAR**2, _EXPLAINED * (before - freedom))
        if explained or (backward and after < before + _SIGNED**2):
            return choices[int(flipped[1] + _SIGNED**2 < flipped[0])]
        return exporting[:0]

    def false_zeros(self, loaded: Ints, *, blameless: bool) -> Ints:
        """The buses of zero injection that the readings contradict.

        The constraints are tested like meters. One is false if no meter could be to blame in its
        place, or if its own bus's meter, among the rows ``loaded``, is not shown to be wrong. A tie
        with meters counts if it is in both P and Q, or if the meters are held ``blameless``.
        """
        model, first = self.problem.model, self.constraints.rows.start
        if len(self.constraints) == 0 or self.constraints.assumed:
            return loaded
        false, tied = np.zeros((2, len(model)), bool)
        false[loaded] = True
        residuals = Residuals(self.problem, self.voltage, len(model), self.gain)
        for group in residuals.remove_worst(CLEAR):
            zeros = group[group >= first]
            (false if blameless or len(zeros) == len(group) else tied)[zeros] = True
            if len(zeros) == 0:
                false[group[0]] = False
        false[first::2] |= tied[first::2] & tied[first + 1 :: 2]
        return np.unique(model.network.bus_ids[model.position[false]])

    def _misfit(self, negated: Ints) -> float:
        """The least objective with these readings negated."""
        z = self.problem.z.copy()
        z[negated] *= -1
        problem = self.problem._replace(z=z)
        residual = problem.residual(self.gain.expected)
        slopes = problem.model.matrix(self.gain.entries)
        step = self.gain.solve(slopes.T @ (problem.weight * residual))
        return float(problem.weight @ (residual - (slopes @ step.conj()).real) ** 2)

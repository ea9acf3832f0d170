"""The sparse Newton power flow, for one set of loads or a series of them."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from gridest._support.arrays import Complexes, Floats, count, positive
from gridest.errors import ConvergenceError
from gridest.network._messages import require_network
from gridest.network._network import Network
from gridest.network._state import GridState
from gridest.network._three_phase.flow import Flow
from gridest.network._three_phase.network import ThreePhaseNetwork

_TOLERANCE = 1e-10
_MAX_ITERATIONS = 30
_BLOCK_ENTRIES = 20_000  # Voltages solved together on one factor; they should fit in cache.


def power_flow(
    network: Network, *, tolerance: float = _TOLERANCE, max_iterations: int = _MAX_ITERATIONS
) -> GridState:
    """Solve the power flow by Newton's method. Reactive limits are not enforced.

    Parameters
    ----------
    network : Network
    tolerance : float
        The iteration ends when no magnitude (per-unit) or angle (radians) moves by more.
    max_iterations : int

    Raises
    ------
    ConvergenceError
        If neither the case's voltages nor a no-load start lead to a solution.
    """
    limits = float(positive("tolerance", tolerance)), count("max_iterations", max_iterations)
    if isinstance(network, ThreePhaseNetwork):
        flow, power, stored = (
            Flow(network._ports, *limits),
            network._ports.power,
            network.buses.voltage,
        )
        state = GridState(network, flow.solve(power, stored if stored.any() else None))
        vars(state).update(_powers=flow.leg_powers(power, state.voltage))
        return state
    equations = PowerFlowEquations(require_network(network))
    injection = equations.injection(network.buses.load, network.generators.power)
    state = GridState(network, network._circuit.to_buses(equations.solve(injection, None, *limits)))
    vars(state).update(_scheduled=True)
    return state


def power_flow_series(network: Network, load: Complexes, generation: Complexes) -> Complexes:
    """Solve for (steps, buses) loads and (steps, generators) outputs; return (steps, buses).

    Each Newton solution lends its factor to the steps after it, which iterate on it together. The
    first step for which that fails gets the next Newton solution.
    """
    equations = PowerFlowEquations(network)
    injection = equations.injection(load, generation)
    voltage = np.empty_like(injection)
    block = max(8, _BLOCK_ENTRIES // max(1, injection.shape[1]))
    step = 0
    while step < len(voltage):
        try:
            voltage[step] = equations.solve(injection[step], voltage[step - 1] if step else None)
        except ConvergenceError as error:
            raise ConvergenceError(f"at step {step}, {error}") from None
        near = equations.solve_near(injection[step + 1 : step + 1 + block], voltage[step])
        voltage[step + 1 : step + 1 + len(near)] = near
        step += 1 + len(near)
    return network._circuit.to_buses(voltage)


def phase_flow_series(network: ThreePhaseNetwork, power: Complexes) -> Complexes:
    """Solve for (steps, legs) powers; return (steps, conductors)."""
    flow, start = Flow(network._ports, _TOLERANCE, _MAX_ITERATIONS), None
    voltage = np.empty((len(power), len(network.buses)), complex)
    for step, legs in enumerate(power):
        try:
            voltage[step] = start = flow.solve(legs, start)
        except ConvergenceError as error:
            raise ConvergenceError(f"at step {step}, {error}") from None
    return voltage


class PowerFlowEquations:
    """P at every node but the slack ones and Q at load nodes, in the angles and log-magnitudes."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.circuit = circuit = network._circuit
        self.angles = np.flatnonzero(~circuit.slack)
        self.magnitudes = np.flatnonzero(np.isnan(circuit.setpoint))

    def injection(self, load: Complexes, generation: Complexes) -> Complexes:
        """(..., nodes) Generation minus load."""
        generators = self.network.generators
        at = self.network.index(generators.bus)
        return self.circuit.total(generation * generators.in_service, at) - self.circuit.total(load)

    def solve(
        self,
        injection: Complexes,
        start: Complexes | None,
        tolerance: float = _TOLERANCE,
        max_iterations: int = _MAX_ITERATIONS,
    ) -> Complexes:
        """Newton's method from the first start that works."""
        starts = self._starts() if start is None else [start]
        for voltage in starts:
            for _ in range(max_iterations):
                try:
                    step = self._step(self._factor(voltage), injection, voltage)
                except RuntimeError:  # The Jacobian is singular.
                    break
                size = np.abs(step).max(initial=0.0)
                if not np.isfinite(size):
                    break
                voltage = voltage * np.exp(step / max(1.0, np.abs(step.real).max(initial=0) / 0.3))
                if size < tolerance or self._at_rounding(injection, voltage):
                    return voltage
        raise self._failure(injection, starts[0], max_iterations)

    def solve_near(self, injection: Complexes, solved: Complexes) -> Complexes:
        """Iterate (steps, nodes) on the factor at ``solved``; return the first run that settles."""
        voltage = np.tile(solved, (len(injection), 1))
        if len(voltage) == 0:
            return voltage
        factor, previous = self._factor(solved), np.full(len(voltage), 1.0)
        while len(voltage) and previous.max() >= _TOLERANCE:
            step = self._step(factor, injection[: len(voltage)], voltage)
            size = np.abs(step).max(axis=1, initial=0.0)
            kept = int(np.cumprod((size < 0.5 * previous) | (size < _TOLERANCE)).sum())
            voltage, previous = voltage[:kept] * np.exp(step[:kept]), size[:kept]
        return voltage

    def sensitivity(self, voltage: Complexes) -> Callable[[Complexes], Complexes]:
        """A function from (k, nodes) changes of injection to first-order changes of log V.

        They are zero at a state where the power flow's Jacobian is singular.
        """
        present = voltage * (self.circuit.admittance @ voltage).conj()
        try:
            factor = self._factor(voltage)
        except RuntimeError:
            return np.zeros_like
        return lambda changes: self._step(
            factor, present + changes, np.tile(voltage, (len(changes), 1))
        )

    def relaxed(self, injection: Complexes, starts: list[Complexes]) -> list[Complexes]:
        """Each start, with the load nodes solved for constant currents if that is nearer balance.

        A tap on a branch of almost no impedance otherwise sends Newton's method astray.
        """
        free, admittance = self.magnitudes, self.circuit.admittance
        try:
            factor = _decompose(admittance[free][:, free])
        except RuntimeError:  # The load nodes resonate.
            return starts
        chosen = []
        for start in starts:
            gap, moved = (injection / start).conj() - admittance @ start, start.copy()
            moved[free] += factor.solve(gap[free])
            chosen.append(min(start, moved, key=partial(self._imbalance, injection)))
        return chosen

    def _starts(self) -> list[Complexes]:
        """The case's voltages and the no-load ones, the closer to balance first."""
        circuit = self.circuit
        given = circuit.to_nodes(self.network.buses.voltage)
        given[given == 0] = 1
        held = np.exp(1j * np.angle(given))
        named = self.network.index(self.network.reference)
        named = named[circuit.node[named] >= 0]
        held[circuit.node[named]] = np.exp(1j * np.angle(self.network.buses.voltage[named]))
        held[circuit.reference] = np.exp(1j * circuit.reference_angle)
        starts = [
            np.where(np.isnan(circuit.setpoint), np.abs(start), circuit.setpoint)
            * np.where(circuit.slack, held, start / np.abs(start))
            for start in (given, circuit.no_load_voltage)
        ]
        injection = self.injection(self.network.buses.load, self.network.generators.power)
        return sorted(self.relaxed(injection, starts), key=partial(self._imbalance, injection))

    def _imbalance(self, injection: Complexes, voltage: Complexes) -> float:
        return float(np.abs(self._mismatch(injection, voltage)).sum())

    def _mismatch(self, injection: Complexes, voltage: Complexes) -> Floats:
        gap = injection - voltage * (self.circuit.admittance @ voltage.T).T.conj()
        return np.concatenate([gap.real[..., self.angles], gap.imag[..., self.magnitudes]], axis=-1)

    def _at_rounding(self, injection: Complexes, voltage: Complexes) -> bool:
        """Whether the mismatch is all rounding, which a very short branch makes large."""
        size = np.abs(voltage) * (abs(self.circuit.admittance) @ np.abs(voltage))
        floor = 4 * np.finfo(float).eps * np.r_[size[self.angles], size[self.magnitudes]]
        return bool((np.abs(self._mismatch(injection, voltage)) <= floor).all())

    def _factor(self, voltage: Complexes) -> SuperLU:
        admittance, size = self.circuit.admittance, len(voltage)
        row, column = np.arange(size).repeat(np.diff(admittance.indptr)), admittance.indices
        across = voltage[row] * (admittance.data * voltage[column]).conj()
        own = (voltage * (admittance @ voltage).conj())[row] * (row == column)
        by_angle, by_magnitude = 1j * (own - across), own + across
        values = np.array([[by_angle.real, by_magnitude.real], [by_angle.imag, by_magnitude.imag]])
        # Each node's P goes with its angle, and its Q with its magnitude.
        place, count = np.full((2, size), -1), len(self.angles) + len(self.magnitudes)
        place[0, self.angles], place[1, self.magnitudes] = np.split(
            np.arange(count), [len(self.angles)]
        )
        rows, columns = np.broadcast_arrays(place[:, None, row], place[None, :, column])
        kept = (rows >= 0) & (columns >= 0)
        return _decompose(sp.csc_array((values[kept], (rows[kept], columns[kept])), (count, count)))

    def _step(self, factor: SuperLU, injection: Complexes, voltage: Complexes) -> Complexes:
        """The change of log V that cancels the mismatch to first order."""
        solution = factor.solve(self._mismatch(injection, voltage).T).T
        step = np.zeros_like(voltage)
        step.imag[..., self.angles] = solution[..., : len(self.angles)]
        step.real[..., self.magnitudes] = solution[..., len(self.angles) :]
        return step

    def _failure(self, injection: Complexes, start: Complexes, limit: int) -> ConvergenceError:
        mismatch = np.abs(self._mismatch(injection, start))
        node = np.r_[self.angles, self.magnitudes][np.argmax(mismatch)]
        return ConvergenceError(
            f"the power flow found no solution in {limit} iterations. The largest mismatch at the "
            f"start was {mismatch.max():.3g} pu, at bus "
            f"{self.network.bus_ids[self.circuit.bus[node]]}. The loads may be more than the "
            "network can carry, or be in MW where per-unit is meant."
        )


def _decompose(matrix: sp.sparray) -> SuperLU:
    """The pattern is symmetric and the diagonal strong, which halves the fill."""
    return splu(
        matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, panel_size=1
    )

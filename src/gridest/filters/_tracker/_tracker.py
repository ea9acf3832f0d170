"""The Tracker: a sparse dynamic estimator that learns how its grid moves."""

import numpy as np
from numpy.typing import ArrayLike

from gridest._arrays import Floats
from gridest.filters._estimate import Estimate, node_estimate
from gridest.filters._least_squares.bad_data import read_false_alarm
from gridest.filters._least_squares.currents import faint_currents
from gridest.filters._least_squares.problem import on_datum
from gridest.filters._least_squares.solver import MAX_ITERATIONS, TOLERANCE, Solver
from gridest.filters._scan import read_scan_and_meters, require_meters
from gridest.filters._tracker._fusion import fuse
from gridest.filters._tracker._modes import LOAD, TURN
from gridest.filters._tracker._prediction import compare, event_buses, predict, turned
from gridest.filters._tracker._response import linear_response
from gridest.filters._tracker._setting import Setting
from gridest.filters._tracker._snapshot import STAND_IN, Expectation, Snapshot, take_snapshot
from gridest.filters._tracker._state import State, Wear
from gridest.measurements._meters import Meters
from gridest.measurements._readings import Readings
from gridest.measurements._zero_injection import ZeroInjection
from gridest.network._network import Network

_ABSURD = 1e50  # A reading past this is rejected all the same, and its square would overflow.


class Tracker:
    """Follow a grid from scan to scan, with no tuning. It is sparse, so it takes any size.

    Each scan is solved on its own and cleared of bad readings. It is then combined with a memory of
    the earlier scans, which fades as fast as each reading has been seen to move. The first scan
    must be observable; later ones need not be. Scans are taken to be evenly spaced in time.

    Parameters
    ----------
    meters : Meters
    zero_injection : bool or sequence of int
        Buses whose injection is exactly zero, as for :class:`WLS`.
    false_alarm : float
        The chance that a clean scan has a reading rejected.
    tolerance, max_iterations
        As for :class:`WLS`.

    Notes
    -----
    ``rejected`` names the meters with a gross error, and those that are stuck.
    ``diagnostics["event"]`` is empty unless the grid changed suddenly. It then holds up to ten bus
    numbers, starting where the change shows most.
    """

    def __init__(
        self,
        meters: Meters,
        *,
        zero_injection: ZeroInjection = False,
        false_alarm: float = 0.001,
        tolerance: float = TOLERANCE,
        max_iterations: int = MAX_ITERATIONS,
    ) -> None:
        solver, rate = Solver(tolerance, max_iterations), read_false_alarm(false_alarm)
        self._zero_injection = zero_injection
        self._setting = Setting(require_meters(meters), zero_injection, solver, rate)
        self._state = State.start(self._setting)

    @property
    def meters(self) -> Meters:
        """The meters, on the network now in use."""
        return self._setting.meters

    def step(self, z: ArrayLike | Readings) -> Estimate:
        """Take in one (meters,) scan, with NaN for a missing reading, and return the estimate.

        Raises
        ------
        UnobservableError
            If neither this scan nor any before it determines some voltage.
        ConvergenceError
            If no plausible state fits the readings.
        """
        scan, meters = read_scan_and_meters(self.meters, z)
        self._state, estimate = _advance(self._setting, self._state, scan, meters)
        return estimate

    def set_network(self, network: Network) -> None:
        """Use ``network`` from the next scan on, after a branch is switched or a tap moved.

        What is known of the injections is kept, and a power flow carries it over.
        """
        old = self._setting
        meters = old.meters.with_network(network)
        new = Setting(meters, self._zero_injection, old.solver, old.false_alarm)
        self._setting, self._state = new, self._state.moved(old, new)

    def __repr__(self) -> str:
        return f"Tracker({self.meters!r})"


def _advance(
    setting: Setting, state: State, scan: Floats, meters: Meters
) -> tuple[State, Estimate]:
    """One step: the snapshot, its comparison with the prediction, and their fusion."""
    model, repeats = setting.model, state.repeats.after(scan)
    unfit = repeats.stuck(scan)
    weight = setting.nominal if meters is setting.meters else meters.sigma**-2 * ~model.silent
    weight = np.where(np.isnan(scan) | unfit, 0.0, weight)
    readings = np.where(weight > 0, scan, 0.0).clip(-_ABSURD, _ABSURD)
    if state.voltage is not None and (state.response is None or state.wear.worn):
        response = linear_response(model, state.voltage)
        state = state._replace(response=response, checks=None, wear=Wear())

    snapshot = _snapshot(setting, state, readings, weight)
    unfit[snapshot.rejected] |= weight[snapshot.rejected] > 0
    weight[unfit] = readings[unfit] = 0
    used = weight > 0
    phasors = ~model.held_islands(used)

    last = snapshot.voltage if state.voltage is None else state.voltage
    response = state.response or linear_response(model, last)
    prediction = predict(setting, last, state.modes, response, snapshot, phasors)
    memory = state.memory.without(faint := faint_currents(model, readings, weight))
    step = memory.step_variance(response.scatter)
    seen = compare(setting, memory, step, prediction, snapshot, used, state.unsettled)
    prior = seen.memory
    fused = fuse(
        setting, prediction, state.modes, prior.weight, readings, weight, faint, snapshot.voltage
    )

    memory = prior._replace(
        weight=prior.weight + weight,
        variance=fused.variance,
        resolution=np.where(used, snapshot.checks.variance, prior.resolution),
    ).without(faint)
    event = seen.jumped or bool(fused.fit.jumped[:, :TURN].any())
    wear = Wear(
        state.wear.scans + (100 if seen.jumped else 1),
        state.wear.load + float(max(fused.fit.change[:, LOAD], key=abs)),
        state.wear.turn + float(max(prediction.turn, key=abs)),
    )
    checks = snapshot.checks if abs(wear.turn) < 0.3 and not event else None
    wear = wear if checks else wear._replace(turn=0.0)
    modes = state.modes.after(fused.fit, fused.kept, phasors)
    after = State(memory, modes, repeats, fused.voltage, response, checks, wear, seen.jumped)

    notes = {"event": event_buses(setting, seen.miss) if event else ()}
    rejected = tuple(setting.meters.names[k] for k in np.flatnonzero(unfit))
    return after, node_estimate(meters, fused.voltage, scan, fused.spread, notes, rejected)


def _snapshot(setting: Setting, state: State, readings: Floats, weight: Floats) -> Snapshot:
    """Solve the scan on its own, with the prediction faintly filling its gaps."""
    model, voltage, used = setting.model, state.voltage, weight > 0
    if voltage is None or state.response is None:
        return take_snapshot(setting, setting.constraints.pose(readings, weight), weight, None)
    if setting.turning:
        voltage = turned(setting, voltage, state.modes.rate, readings, weight)
    least = np.minimum(STAND_IN * setting.nominal, state.memory.weight)
    filled = readings if used.all() else np.where(used, readings, model.h(voltage))
    problem = setting.constraints.pose(filled, np.where(used, weight, least))
    start = on_datum(problem, voltage) if setting.turning else voltage
    # Three times the learnt step, since a reading that is doubted in vain costs a second solve.
    variance = state.memory.variance + 3 * state.memory.step_variance(state.response.scatter)
    variance += setting.combine(state.response.common**2, state.modes.noise[:, :TURN])
    return take_snapshot(setting, problem, weight, Expectation(start, variance, state.checks))

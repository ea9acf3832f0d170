"""One step of the Tracker: predict, screen, update, learn."""

from contextlib import suppress

import numpy as np

from gridest._support.arrays import Floats
from gridest.errors import ConvergenceError, GridestError
from gridest.filters._estimate import Estimate, node_estimate
from gridest.filters._least_squares.bad_data import warn_if_many
from gridest.filters._least_squares.branch_tests import BranchChange
from gridest.filters._tracker.clock import Time
from gridest.filters._tracker.events import event_buses
from gridest.filters._tracker.innovation import innovate
from gridest.filters._tracker.learn import learn
from gridest.filters._tracker.motion import Motion
from gridest.filters._tracker.predict import Prediction, predict
from gridest.filters._tracker.scan import REASONS, Scan, admit
from gridest.filters._tracker.screen import screen
from gridest.filters._tracker.setting import Setting
from gridest.filters._tracker.snapshot import Snapshot
from gridest.filters._tracker.state import Belief, State
from gridest.filters._tracker.untold import follow, rescue, watch
from gridest.filters._tracker.update import update
from gridest.measurements import Meters

_HOLE = 5.0  # Usual intervals. After a longer time, nobody can say that a change was sudden.


def advance(
    setting: Setting,
    state: State,
    z: Floats,
    meters: Meters,
    time: Time | None,
    switched: tuple[int, ...] | None = None,
) -> tuple[Setting, State, Estimate]:
    """Return the next setting and state, and the estimate. ``meters`` has this scan's sigmas.

    A scan that shows untold switching is taken again on the changed network, with ``switched``.
    """

    def again(change: BranchChange, news: bool) -> tuple[Setting, State, Estimate]:
        new, moved = follow(setting, state, change, news)
        there = new.meters if meters is setting.meters else meters.with_network(new.meters.network)
        return advance(new, moved, z, there, time, (change.branch + 1,) * news)

    clock, elapsed = state.clock.at(time)
    scan, prediction = admit(setting, state, z, meters), None
    if state.belief and state.motion:
        prediction = predict(setting, state.belief, state.motion, scan, elapsed)

    watching = setting.watchful and switched is None
    try:
        snapshot = screen(setting, state, scan, prediction)
    except ConvergenceError:
        if watching and prediction and (change := rescue(setting, z, scan, prediction)):
            return again(change, news=True)
        raise
    if watching:
        state, change, news = watch(setting, state, z, scan, prediction, snapshot)
        if change:
            with suppress(GridestError):  # If the changed network cannot be solved, keep this one.
                return again(change, news)
    if len(snapshot.rejected):
        arrived = int(np.count_nonzero(scan.weight))
        scan = scan.without(snapshot.rejected, setting.voltmeter)
        kept = int(np.count_nonzero(scan.weight))
        warn_if_many(arrived - kept, kept, stacklevel=4)
    prediction = prediction or _first_prediction(setting, scan, snapshot)

    innovation = innovate(setting, scan, prediction, snapshot, state.alarm.limit)
    belief, spread = update(setting, scan, prediction, snapshot, innovation)

    state = learn(setting, state, scan, prediction, snapshot, innovation, belief)

    event = event_buses(setting, innovation.whole) if innovation.jumped and elapsed < _HOLE else ()
    notes, rejected = {"event": event, "switched": switched or ()}, scan.reason.nonzero()[0]
    names = tuple(setting.names[k] for k in rejected)
    reasons = tuple(REASONS[k] for k in scan.reason[rejected])
    estimate = node_estimate(meters, belief.voltage, z, spread, notes, names, reasons)
    return setting, state._replace(clock=clock), estimate


def _first_prediction(setting: Setting, scan: Scan, snapshot: Snapshot) -> Prediction:
    """One that says nothing, so that the first estimate is the snapshot."""
    motion = Motion.guessed(setting, snapshot.voltage, snapshot.checks.variance)
    return predict(setting, Belief.blank(snapshot.voltage, len(scan.z)), motion, scan, 1.0)

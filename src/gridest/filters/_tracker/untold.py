"""Untold switching: notice that a branch has opened or closed, or that a tap has moved.

Most such changes get several meters rejected at once, and are then weighed against those. A small
step of a tap does not, and is left to ``TapWatch``.
"""

import numpy as np

from gridest._support.arrays import Complexes, Floats, Ints
from gridest.filters._least_squares.branch_tests import BranchChange
from gridest.filters._least_squares.hypotheses import CLEAR
from gridest.filters._least_squares.switching import Case, Verdict, live_on_dead, verdicts
from gridest.filters._tracker.predict import Prediction
from gridest.filters._tracker.scan import OUT_OF_RANGE, STUCK, Scan
from gridest.filters._tracker.screen import with_stand_ins
from gridest.filters._tracker.setting import Setting
from gridest.filters._tracker.snapshot import Snapshot
from gridest.filters._tracker.state import State
from gridest.filters._tracker.suspicion import Suspicion
from gridest.network import GridState

# Two gross errors can mimic a change by chance, but not twice running. So to be followed at once, a
# change must explain more than two bad meters do.
_AT_ONCE = 2.0


def watch(
    setting: Setting,
    state: State,
    z: Floats,
    scan: Scan,
    prediction: Prediction | None,
    snapshot: Snapshot,
) -> tuple[State, BranchChange | None, bool]:
    """The state after this scan, any change, and whether that is news or only refines the last."""
    suspicion, change = _weigh(setting, state.suspicion, z, scan, prediction, snapshot)
    taps, news = state.taps, True
    if taps and not change:
        news = not taps.settled
        residual = setting.model.residual(scan.z, snapshot.expected) * (snapshot.checks.weight > 0)
        residual[scan.faint] = 0
        taps, change = taps.after(setting, snapshot.checks, residual)
        if news and change and suspicion.suspect not in (-1, change.branch):
            change = None  # The suspect explains more, and the next scan will tell.
    return state._replace(suspicion=suspicion, taps=taps), change, news


def rescue(setting: Setting, z: Floats, scan: Scan, prediction: Prediction) -> BranchChange | None:
    """A change that fits a scan which the present network cannot fit at all.

    The prediction is a weak rival, so the change must leave no bad meter around its branch.
    """
    case = _case(setting, z, scan, prediction, prediction.belief.voltage)
    leads = {
        verdict.change: verdict.lead + _separation(setting, verdict, [])
        for verdict in verdicts(case, setting.ends, setting.solver)
        if verdict.left == 0
    }
    best = max(leads, key=leads.__getitem__, default=None)
    return best if best and leads[best] > _AT_ONCE else None


def follow(
    setting: Setting, state: State, change: BranchChange, news: bool
) -> tuple[Setting, State]:
    """The setting and the state on the changed network."""
    new = Setting(setting.meters.with_network(change.made(setting.meters.network)), setting.options)
    state = state.moved(setting, new, error=1.0)  # The memory may have taken in some of it already.
    if state.taps and news:
        state = state._replace(taps=state.taps.settling(new, change))
    return new, state


def _weigh(
    setting: Setting,
    suspicion: Suspicion,
    z: Floats,
    scan: Scan,
    prediction: Prediction | None,
    snapshot: Snapshot,
) -> tuple[Suspicion, BranchChange | None]:
    """The suspicion after this scan, and the change that it shows, if any."""
    blamed = snapshot.rejected
    if np.count_nonzero(scan.reason) or setting.any_silent:
        live = live_on_dead(setting.model, _heard(setting, z, scan), np.sqrt(scan.stated))
        blamed = np.r_[blamed, np.flatnonzero(scan.reason == OUT_OF_RANGE), live]
    suspicion, new, again = suspicion.after(blamed)
    if len(new) == 0:
        return suspicion._replace(suspect=-1), None
    stopped: list[int] = []
    if prediction and setting.voltmeter[new].any():
        stopped = _stopped(setting, scan, prediction.belief.voltage, snapshot.voltage)
    if not (again or stopped or _telling(setting, scan, new)):
        return suspicion._replace(suspect=-1), None

    case, leads = _case(setting, z, scan, prediction, snapshot.voltage), {}
    for verdict in verdicts(case, setting.ends, setting.solver, stopped):
        leads[verdict.change] = lead = verdict.lead + _separation(setting, verdict, stopped)
        # After a first scan, the prediction has whatever the wrong network made of the change.
        if prediction and verdict.change.branch != suspicion.suspect:
            leads[verdict.change] = lead + _continuity(setting, verdict, prediction, snapshot)
    best = max(leads, key=leads.__getitem__, default=None)
    if best is None or leads[best] <= 1:
        return suspicion._replace(suspect=-1), None
    if leads[best] > _AT_ONCE or best.branch == suspicion.suspect:
        return suspicion, best
    return suspicion._replace(suspect=best.branch), None


def _heard(setting: Setting, z: Floats, scan: Scan) -> Floats:
    """A meter that has lost its supply holds its last value, and says nothing by that."""
    held = (scan.reason == STUCK) | (setting.model.silent & (scan.repeats.run > 0))
    return np.where(held, np.nan, z)


def _case(
    setting: Setting, z: Floats, scan: Scan, prediction: Prediction | None, voltage: Complexes
) -> Case:
    z, filled = _heard(setting, z, scan), with_stand_ins(setting, scan, prediction)
    idle = setting.model.silent & ~np.isnan(z)  # These count once their branch has closed.
    given = np.where(idle, z, filled.z[: len(z)])
    weight = np.where(idle, 1 / scan.stated, filled.weight[: len(z)])
    sigma, rate = np.sqrt(scan.stated), setting.options.false_alarm
    return Case(setting.constraints, z, sigma, given, weight, voltage, rate)


def _telling(setting: Setting, scan: Scan, blamed: Ints) -> bool:
    """Whether these include a flow meter that reads as if switched, or three on one branch.

    Chance seldom gives that, so a scan with scattered gross errors costs no search.
    """
    if (setting.model.branch[blamed] * (scan.z**2 < CLEAR**2 * scan.stated)[blamed]).any():
        return True
    if len(blamed) < 2:
        return False
    ends, among = setting.ends, np.zeros(len(scan.z))
    among[blamed] = 1
    heard, bad = (
        np.bincount(ends.end // 2, setting.padded(each)[ends.row])
        for each in (np.maximum(among, scan.weight > 0), among)
    )
    return bool((bad >= heard.clip(2, 3)).any())


def _stopped(setting: Setting, scan: Scan, before: Complexes, now: Complexes) -> list[int]:
    """The branches whose current has plainly stopped between these voltages, the largest first."""
    ends, weight = setting.ends, setting.padded(scan.weight)

    def sigmas(voltage: Complexes) -> Floats:
        current = np.einsum("kij,kj->ki", setting.model.circuit.two_port, voltage[ends.node])
        through = (current - current[:, ::-1]).ravel() / 2  # Less the charging, which goes on.
        seen = (ends.slopes(voltage).conj() * through[ends.end]).real
        return np.sqrt(np.bincount(ends.end // 2, weight[ends.row] * seen**2, len(current)))

    left = sigmas(now)
    lost = sigmas(before) - left
    branches = np.flatnonzero((lost > np.maximum(CLEAR, left)) & ends.closed)
    return list(branches[np.argsort(-lost[branches])].tolist())


def _separation(setting: Setting, verdict: Verdict, stopped: list[int]) -> float:
    """A branch that cuts off part of the grid leaves little misfit: often just one voltmeter's.

    That its flow stopped in the same scan makes up for it. A station that drops out reads as one
    that is dead, so nothing is taken for dead unless the flow to it has stopped.
    """
    old, new = setting.meters.network, verdict.meters.network
    dies = new.energised.sum() < old.energised.sum()
    splits = len(new._circuit.reference) > len(old._circuit.reference)
    if (dies or splits) and verdict.change.branch in stopped:
        return _AT_ONCE
    return -np.inf if dies else 0.0


def _continuity(
    setting: Setting, verdict: Verdict, prediction: Prediction, snapshot: Snapshot
) -> float:
    """Switching sends a flow by another way, and leaves the injections at its ends alone.

    Where those have no meters, the wrong explanation makes both of them jump by about the flow.
    """
    branch, old, new = verdict.change.branch, setting.meters.network, verdict.meters.network
    at = old.index([old.branches.from_bus[branch], old.branches.to_bus[branch]])
    same_islands = np.array_equal(new._circuit.island, old._circuit.island)
    if verdict.change.tap is not None or not same_islands:
        return 0.0
    before, kept, changed = (
        GridState(network, network._circuit.to_buses(voltage))
        for network, voltage in (
            (old, prediction.belief.voltage),
            (old, snapshot.voltage),
            (new, verdict.voltage),
        )
    )
    half = np.abs(before.flows[branch] - changed.flows[branch]) / 2
    jumps = [
        (np.abs((each.injection - before.injection)[at]) > half).all() for each in (kept, changed)
    ]
    return _AT_ONCE * (int(jumps[0]) - int(jumps[1]))

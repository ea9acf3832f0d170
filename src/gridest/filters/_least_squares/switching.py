"""Weigh "a branch has changed" against "these meters are bad", by solving both in full.

Each explanation pays the sum of its squared residuals in sigmas, but for no reading more than the
price of calling it bad, which is the square of the limit for rejection.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gridest._support.arrays import Bools, Complexes, Floats, Ints
from gridest.errors import GridestError
from gridest.filters._least_squares.bad_data import reject, threshold
from gridest.filters._least_squares.branch_tests import BranchChange, likely_changes
from gridest.filters._least_squares.constraints import Constraints
from gridest.filters._least_squares.currents import faint_currents
from gridest.filters._least_squares.hypotheses import CLEAR
from gridest.filters._least_squares.solver import Solver
from gridest.measurements import Meters
from gridest.measurements._internal import BranchEnds, Model, having

DEAD = 0.1
"""Per-unit. Power quality standards call a voltage under this an interruption."""
MARGIN = 15.0
"""What a change must explain beyond the bad meters. Noise gives that once in 10,000 times."""
_SOLVED = 5  # The first-order ranking nearly always has the right change among this many.


class Case(NamedTuple):
    """A scan, and how the present network explains it."""

    constraints: Constraints
    z: Floats
    """(meters,) As they arrived, with NaN for those that say nothing."""
    sigma: Floats
    given: Floats
    """(meters,) What to solve with: ``z``, with any stand-ins."""
    weight: Floats
    """(meters,) Of ``given``, the bad readings included."""
    voltage: Complexes
    """(nodes,) The solution without the bad readings."""
    false_alarm: float


class Verdict(NamedTuple):
    """How a change fares against the bad meters."""

    change: BranchChange
    lead: float
    """By how many bad meters' price it is the cheaper, beyond the margin."""
    left: int
    """The bad meters that it leaves around its branch."""
    meters: Meters
    """On the changed network."""
    voltage: Complexes


def verdicts(
    case: Case, ends: BranchEnds, solver: Solver, hints: Sequence[int] = ()
) -> Iterator[Verdict]:
    """Solve the likeliest changes in full, and a change of status of the branches in ``hints``."""
    meters, model, count = case.constraints.meters, case.constraints.model, len(case.z)
    price = threshold(case.false_alarm, count) ** 2
    if not (candidates := _candidates(case, ends, hints)):
        return
    before = _misfit(case, model, case.voltage, price).sum()
    with suppress(GridestError):  # The present network gets the same chance as the others.
        voltage = _solved(case, case.constraints, solver)
        before = min(before, _misfit(case, model, voltage, price).sum())
    rows = int(np.isfinite(case.z).sum()) + len(case.constraints)
    freedom = max(rows - 2 * model.circuit.size, 1)
    for change in candidates:
        changed = meters._from_channels(change.made(meters.network), meters._channels)
        with suppress(GridestError):
            constraints = Constraints(changed, case.constraints.zero_injection)
            voltage = _solved(case, constraints, solver)
            after = _misfit(case, constraints.model, voltage, price)
            # Where much stays unexplained, the model or the sigmas are wrong, and chance does more.
            saved = (before - after.sum()) / max((after.sum() + price) / (freedom + price), 1)
            # A change that leaves bad meters around its branch is likely the wrong one.
            near = np.isin(model.entry_nodes, ends.node[change.branch])
            near = np.logical_or.reduceat(near, model.rows.offset[:-1].astype(np.int64))
            left = int(np.count_nonzero(after[near[:count]] == price))
            yield Verdict(change, (saved - MARGIN) / price - left, left, changed, voltage)


def _solved(case: Case, constraints: Constraints, solver: Solver) -> Complexes:
    problem, meters = constraints.pose(case.given, case.weight), constraints.meters
    solution = solver.attempt(problem, meters)
    return reject(solver, problem, meters, solution, case.false_alarm).solution.voltage


def live_on_dead(model: Model, z: Floats, sigma: Floats) -> Ints:
    """The meters that read live, although the network has them on something dead or open."""
    dead = np.flatnonzero(model.silent[: len(z)])
    kind = model._nominal_kind[dead]
    floor = np.maximum(CLEAR * sigma[dead], DEAD * having(kind, "quantity", "voltage"))
    return np.asarray(dead[(np.abs(z[dead]) > floor) & _has_size(kind)])


def _candidates(case: Case, ends: BranchEnds, hints: Sequence[int]) -> list[BranchChange]:
    """Those that the meters point to directly, and then those that the residuals do."""
    model, count = case.constraints.model, len(case.z)
    network, closed = model.network, ends.closed
    live = live_on_dead(model, case.z, case.sigma)
    direct = np.isin(np.arange(len(closed)), model.branch[live] - 1) & ~closed
    if not network.energised[model.position[live]].all():
        direct |= ~closed & ((ends.node < 0).sum(axis=1) == 1)
    on = (model.branch * _has_size(model.kind))[:count] * ~np.isnan(case.z)
    sizes = np.nan_to_num([case.z, model.h(case.voltage)[:count]] / case.sigma).clip(-1e6, 1e6)
    read, solved = (np.bincount(on, size**2, len(closed) + 1)[1:] for size in sizes)
    direct |= closed & (read < CLEAR**2) & (solved > 4 * CLEAR**2)  # Its meters read no flow.

    weight = case.weight.copy()
    weight[faint_currents(case.constraints.meters._model, case.given, case.sigma)] = 0
    ranked = likely_changes(ends, case.constraints.pose(case.given, weight), case.voltage, MARGIN)
    pointed = *hints[:_SOLVED], *np.flatnonzero(direct)[:_SOLVED].tolist()
    return list(dict.fromkeys([*map(BranchChange, pointed), *ranked[:_SOLVED]]))


def _misfit(case: Case, model: Model, voltage: Complexes, price: float) -> Floats:
    """(meters,) What each reading costs."""
    count = len(case.z)
    z = np.r_[case.z, np.zeros(len(model) - count)]
    miss = np.abs(model.residual(z, model.h(voltage))[:count]) / case.sigma
    miss[model.silent[:count] & ~_has_size(model._nominal_kind[:count])] = 0
    return np.asarray(np.minimum(np.nan_to_num(miss), np.sqrt(price) + 1) ** 2).clip(max=price)


def _has_size(kind: Ints) -> Bools:
    """Which read zero on dead equipment. An angle or a power factor there means nothing."""
    return ~(having(kind, "quantity", "angle") | having(kind, "quantity", "ratio"))

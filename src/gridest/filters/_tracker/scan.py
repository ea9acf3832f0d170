"""A scan as the Tracker takes it in: what each reading is worth, and which are plainly void."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridest._support.arrays import Bools, Floats, Ints
from gridest._support.elementwise import elementwise
from gridest.errors import GridestWarning
from gridest.filters._least_squares.currents import faint_currents
from gridest.filters._least_squares.diagnosis import HIGHEST_VOLTAGE
from gridest.filters._least_squares.switching import DEAD
from gridest.filters._tracker.meter_noise import LEAST_FRESH
from gridest.filters._tracker.repeats import NEARLY_ALL, Repeats
from gridest.filters._tracker.setting import Setting
from gridest.filters._tracker.snapshot import NONE
from gridest.filters._tracker.state import State
from gridest.measurements import Meters

REASONS = "", "gross", "stuck", "out of range"
SOUND, GROSS, STUCK, OUT_OF_RANGE = range(len(REASONS))
_ABSURD = 1e50  # A reading past this is rejected all the same, and its square would overflow.
_EXACT = 0.01  # Under this share of the stated variance, readings may have no noise at all.


class Scan(NamedTuple):
    """Each field has one value for each meter."""

    z: Floats
    """Zero where the weight is."""
    weight: Floats
    """One over the stated variance, or zero for a reading that is missing or set aside."""
    stated: Floats
    """The variance of the whole error."""
    noise: Floats
    """The variance of the error that is fresh in this scan."""
    bias: Floats
    """The variance of the error that stays."""
    memoryless: Bools
    """Whether the reading stands in place of the meter's past, as a forecast does."""
    faint: Ints
    """The meters on currents near zero, which are too far from linear to be remembered."""
    reason: NDArray[np.int8]
    repeats: Repeats
    """With this scan's."""

    def without(self, rejected: Ints, voltmeter: Bools) -> "Scan":
        """With the readings set aside that the rest of the scan contradicts.

        One that is being held has stuck, and stays out until it changes. A power that has never
        changed may be a forecast, though, which is wrong today and right tomorrow.
        """
        out = np.zeros(len(self.z), bool)
        out[rejected] = self.weight[rejected] > 0
        stuck = out & self.repeats.holding & (voltmeter | ~self.memoryless)
        return self._replace(
            z=self.z * ~out,
            weight=self.weight * ~out,
            memoryless=self.memoryless & ~out,
            reason=np.where(out, np.where(stuck, STUCK, GROSS), self.reason).astype(np.int8),
            repeats=self.repeats.with_stuck(stuck),
        )


def admit(setting: Setting, state: State, z: Floats, meters: Meters) -> Scan:
    """Weigh the readings ``z``. ``meters`` has this scan's sigmas."""
    repeats, reason = state.repeats.after(z), np.zeros(len(z), np.int8)
    used = ~(np.isnan(z) | setting.model.silent)
    if setting.false_alarm is not None:
        if np.count_nonzero(repeats.holding):
            repeats = repeats.judged(meters._sigma, exact=bool(state.noise.fresh.max() < _EXACT))
            reason[used & repeats.stuck] = STUCK
        reason[_out_of_range(setting, state, z, used)] = OUT_OF_RANGE
        if np.count_nonzero(reason):
            _warn_of_the_feed(reason)
            used &= reason == SOUND
    faint, used = _faint(setting, state, z, used)
    shares = meters.systematic, state.noise.fresh, state.noise.bias
    *weighed, memoryless = _weighed(z, used, meters._sigma, *shares, repeats.changes, repeats.run)
    return Scan._make((*weighed, memoryless > 0, faint, reason, repeats))


@elementwise(6)
def _weighed(
    z: float,
    used: bool,
    sigma: float,
    systematic: float,
    fresh: float,
    bias: float,
    changes: float,
    run: float,
) -> tuple[float, ...]:
    """A ``systematic`` share that is not NaN holds, in place of the two that are learnt."""
    if changes == 0 and run > 0:  # It has only ever given one value, as a fixed forecast does.
        systematic = 1.0
    if not math.isnan(systematic):
        fresh, bias = max(1 - systematic, LEAST_FRESH), systematic
    z, stated = min(max(z, -_ABSURD), _ABSURD) if used else 0.0, sigma * sigma
    return z, used / stated, stated, fresh * stated, bias * stated, used and systematic == 1


def _out_of_range(setting: Setting, state: State, z: Floats, present: Bools) -> Ints:
    """The voltages that no live bus has, and the zeros that a dropout writes with them.

    A meter that has only ever read zero is believed, as nothing else is known of it.
    """
    voltmeter, node = setting.voltmeter & present, setting.model.station
    out = voltmeter & ((z < DEAD) | (z > HIGHEST_VOLTAGE))
    if state.belief is None and 2 * np.count_nonzero(out) > np.count_nonzero(voltmeter):
        return NONE  # More likely a mistake in the units, which the solver's error names.
    if np.count_nonzero(zero := present & (z == 0)):
        live = present & (state.repeats.last != 0) | (state.repeats.changes > 0)
        zero &= live & ~np.isnan(state.repeats.last)
        whole_feed = np.count_nonzero(zero) > max(NEARLY_ALL * np.count_nonzero(live & present), 2)
        out |= zero & (whole_feed | np.isin(node, node[out]))
    return out.nonzero()[0]


def _warn_of_the_feed(reason: NDArray[np.int8]) -> None:
    for fault, seems in ((STUCK, "frozen"), (OUT_OF_RANGE, "dropped out")):
        if np.count_nonzero(reason == fault) > max(NEARLY_ALL * len(reason), 2):
            warnings.warn(
                f"most of the meters are {REASONS[fault]}, so the feed seems to have {seems}. "
                "Their readings are taken as missing until they change.",
                GridestWarning,
                stacklevel=5,
            )


def _faint(setting: Setting, state: State, z: Floats, used: Bools) -> tuple[Ints, Bools]:
    """The meters on faint currents, and ``used`` less such angles as lack their magnitude."""
    model, belief = setting.model, state.belief
    if len(model.ammeters) == 0:
        return NONE, used
    usual = np.full(len(z), np.inf) if belief is None else model.h(belief.voltage)
    faint = faint_currents(model, np.where(used, z, usual), setting.meters._sigma)
    sized, used = model.place[model.ammeters[used[model.ammeters]]], used.copy()
    used[faint[~np.isin(model.place[faint], sized)]] = False
    return faint, used

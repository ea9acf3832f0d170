"""Time WLS and the Tracker beside power-grid-model and pandapower.

All read the same scans of a load that moves by 1 % a step, on one thread, to a tolerance of 1e-6.
They take turns, and each time is the median of seven. Except for the cold snapshot, set-up and 50
scans of warming up are left out. power-grid-model runs in batch mode, and the faster of its two
methods counts. A method that fails on some scans is timed on the others.
"""

import copy
import logging
import time
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from _common import Prepare, moving_load, parser, race, timed
from _peers import TOLERANCE, Pandapower, PowerGridModel, split
from threadpoolctl import threadpool_limits

import gridest as ge
from gridest.filters import WLS, Tracker

SCANS = {
    "case14": 300,
    "case118": 200,
    "case1354pegase": 100,
    "case2869pegase": 60,
    "case9241pegase": 40,
}
WARM_UP = 50
METHODS = {"newton_raphson": 1e-5, "iterative_linear": 1e-2}
"""How closely each must agree with WLS. The linear method solves a slightly different problem."""


class Entrant(NamedTuple):
    name: str
    prepare: Prepare
    scans: int


def gaps(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Each scan's largest difference. Each library has its own datum, so turn both to bus one."""
    ours, theirs = (v * np.exp(-1j * np.angle(v[:, :1])) for v in (ours, theirs))
    return np.abs(ours - theirs).max(axis=1)


class Contest:
    """Some scans, after those to warm up on, and each library's work on them."""

    def __init__(self, meters: ge.Meters, scans: np.ndarray, cold: bool = False):
        self.meters, self.cold = meters, cold
        self.first, self.scans = scans[:WARM_UP], scans[WARM_UP:][: 1 if cold else None]

    @cached_property
    def voltage(self) -> np.ndarray:
        return timed(self.ours("", WLS).prepare)[1]

    def ours(self, name: str, kind: type, error_bars: bool = False) -> Entrant:
        warm = None if self.cold else kind(self.meters, tolerance=TOLERANCE)
        if warm:
            ge.run(warm, self.first, on_error="raise", progress=False)

        def work(estimator: object) -> np.ndarray:
            # A derived network shares nothing that was worked out for the first.
            ready = estimator or kind(ge.rtu(self.meters.network.replace()), tolerance=TOLERANCE)
            track = ge.run(ready, self.scans, on_error="raise", progress=False)
            assert not error_bars or np.isfinite(track.vm_std).all()
            return track.voltage

        return Entrant(name, lambda: partial(work, copy.copy(warm)), len(self.scans))

    def peer(
        self, make: Callable, name: str, limit: float, which: slice | np.ndarray
    ) -> tuple[float, Entrant]:
        """Also the seconds for a scan in a first pass, whose answers are checked."""
        scans = self.scans[which]

        def prepare() -> Callable[[], np.ndarray]:
            peer = make()
            if not self.cold:
                peer.estimate(peer.prepare(scans[:1]))  # One that it is known to solve.
            return partial(peer.estimate, peer.prepare(scans))

        seconds, voltage = timed(prepare, 0.3)
        if not (gap := gaps(self.voltage[which], voltage).max()) < limit:
            raise SystemExit(f"{name} differs from WLS by {gap:.1e}")
        return seconds / len(scans), Entrant(name, prepare, len(scans))

    def solved(self, theirs: np.ndarray, limit: float) -> np.ndarray:
        """Leave out a peer's few failures: answers that differ from ours and fit worse."""
        misses = (self.scans - self.meters.h(np.array([self.voltage, theirs]))) / self.meters.sigma
        our_fit, their_fit = np.nansum(misses**2, axis=2)
        failed = (gaps(self.voltage, theirs) >= limit) & (their_fit > our_fit)
        return ~failed if failed.mean() < 0.5 else np.ones_like(failed)

    def power_grid_model(self) -> Entrant:
        methods = []
        for method, limit in METHODS.items():
            make = partial(PowerGridModel, self.meters, method)
            solved = self.solved(make().attempt(self.scans), limit)
            failures = "" if solved.all() else f", failing on {np.sum(~solved)} of {len(solved)}"
            methods.append(self.peer(make, f"power-grid-model, {method}{failures}", limit, solved))
        return min(methods)[1]


def with_gaps(meters: ge.Meters, scans: np.ndarray) -> np.ndarray:
    """Lose a different 5 % of each scan. A P and its Q go together, as the peer's sensors need.

    The flows stay where the injection at either end is lost, so that every bus stays observable.
    """
    rng, (_, p, q) = np.random.default_rng(2), split(meters)
    branches, at = meters.network.branches, meters.network.index(meters.bus)
    ends = meters.network.index(np.c_[branches.from_bus, branches.to_bus])[meters.branch - 1]
    lost = rng.random(scans.shape) < np.where(meters.branch > 0, 0.05 / 0.95**2, 0.05)
    for row in lost:
        blind = np.zeros(len(meters.network.buses), bool)
        blind[at[row & (meters.kind == "p") & (meters.branch == 0)]] = True
        row &= ~((meters.branch > 0) & blind[ends].any(axis=1))
    lost[:, q] = lost[:, p]
    return np.where(lost, np.nan, scans)


def report(case: str, rounds: int, peer: Entrant, *ours: Entrant) -> None:
    entrants = [peer, *ours]
    seconds = race(rounds, [each.prepare for each in entrants])
    theirs, *times = 1e3 * seconds / [each.scans for each in entrants]
    for each, own in zip(ours, times, strict=True):
        figures = f"{own:10.3f}{theirs:10.3f}{theirs / own:8.2f}"
        print(f"{each.name:26}{case:16}{figures}  {peer.name}", flush=True)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--cases", nargs="+", choices=SCANS, default=list(SCANS))
    arguments = options.parse_args()
    logging.disable(logging.WARNING)
    rounds, counts = 7, {case: SCANS[case] for case in arguments.cases}
    if arguments.quick:
        rounds, counts = 1, {"case118": 4}
    meters, scans = moving_load("case14", 3)
    before = time.perf_counter()
    ge.run(Tracker(meters), scans)
    print(f"Compiling, or loading the cache, took {time.perf_counter() - before:.1f} s.\n")

    print(f"{'work':26}{'case':16}{'ours (ms)':>10}{'peer (ms)':>10}{'ratio':>8}  peer")
    for case, count in counts.items():
        meters, scans = moving_load(case, WARM_UP + count)
        contest = Contest(meters, scans)
        phasors = Contest(*moving_load(case, WARM_UP + count, pmus=True))
        report(
            case,
            rounds,
            contest.power_grid_model(),
            wls := contest.ours("WLS per scan", WLS),
            contest.ours("WLS with error bars", WLS, True),
            contest.ours("Tracker with error bars", Tracker, True),
            phasors.ours("Tracker, PMUs alone", Tracker, True),
        )
        if case in ("case118", "case1354pegase"):
            make = partial(Pandapower, meters)
            report(case, min(rounds, 3), contest.peer(make, "pandapower", 1e-5, slice(8))[1], wls)
        gappy = Contest(meters, with_gaps(meters, scans)[: WARM_UP + count // 4])
        report(case, rounds, gappy.power_grid_model(), gappy.ours("WLS, 5 % missing", WLS))
        cold = Contest(meters, scans, cold=True)
        report(case, rounds, cold.power_grid_model(), cold.ours("cold snapshot", WLS))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

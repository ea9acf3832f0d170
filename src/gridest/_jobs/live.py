"""Estimate scans as they arrive, and keep an account of how that goes."""

import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from gridest._jobs.estimate import Steps
from gridest._jobs.remarks import Remarks
from gridest._support.arrays import Floats
from gridest._support.html import counted
from gridest._support.times import Stamp
from gridest.errors import GridestError
from gridest.filters import Estimate, Filter
from gridest.io import PhasorStream
from gridest.measurements import Meters
from gridest.network import power_flow

DECIMALS = 6
"""Of a live scan's time."""
_GLANCE = 0.1  # Seconds between looks at the clock and for a signal, while no scan comes.
_REHEARSAL = 8  # Scans: clean ones, two that lack half their readings, and one with a gross error.


class Health:
    """The rate, latency and losses since it was made. Its size does not grow with time."""

    def __init__(self, losses: Mapping[str, int]) -> None:
        self.start, self._before = time.monotonic(), Counter(losses)
        self.scans = self.failed = 0
        self._latencies, self._absent = Counter[float](), 0.0

    def add(self, latency: float, absent: float, *, failed: bool) -> None:
        self._latencies[float(f"{1000 * latency:.3g}")] += 1
        self.scans, self.failed = self.scans + 1, self.failed + failed
        self._absent += absent

    def line(self, losses: Mapping[str, int]) -> str:
        seconds = time.monotonic() - self.start
        parts = [f"{counted(self.scans, 'scan')} in {seconds:.1f} s"]
        if self.scans:
            values, counts = np.array(sorted(self._latencies.items())).T
            ranks = np.array([0.5, 0.99]) * self.scans
            median, worst = values[np.searchsorted(np.cumsum(counts), ranks)]
            parts = [
                f"{parts[0]}, {self.scans / seconds:.1f} a second, {self.failed} failed",
                f"latency {median:g} ms, 99 % within {worst:g} ms",
                f"{100 * self._absent / self.scans:.1f} % of readings missing",
            ]
        lost = ", ".join(f"{n} {what}" for what, n in (Counter(losses) - self._before).items())
        return "; ".join([*parts, f"losses: {lost or 'none'}"])


def rehearse(spare: Filter[Any], meters: Meters) -> None:
    """Step a filter that is then thrown away, so that no real scan waits for the compiler."""
    with warnings.catch_warnings(action="ignore"):
        voltage = meters.network.buses.voltage
        with suppress(GridestError):
            voltage = power_flow(meters.network).voltage
        scans = meters.sample(np.tile(voltage, (_REHEARSAL, 1)), seed=0)
        scans[[0, -3], len(meters) // 2 :] = np.nan
        scans[-2, 0] += 100 * meters.sigma[0]
        for z in scans:
            with suppress(GridestError):
                _ = spare.step(z).vm_std


def estimate_live(
    estimator: Filter[Any],
    stream: PhasorStream,
    publish: Callable[[Stamp, Floats, Estimate | None], None],
    *,
    save: Callable[[], None],
    save_every: float,
    log_every: float,
    say: Callable[[str], None],
    stop: Callable[[], bool],
) -> Health:
    """Publish each scan's estimate until ``stop``. However that ends, what was learnt is saved.

    The latency runs from a scan's time stamp until it is published, by this machine's clock.
    """
    steps = Steps(estimator, say, decimals=DECIMALS)
    whole, lately, saved = Health(stream.losses), Health(stream.losses), time.monotonic()
    try:
        for scan in _until(stop, stream):
            if scan:
                estimate = steps.take(*scan)
                publish(*scan, estimate)
                latency, absent = time.time() - scan[0].value / 1e9, np.isnan(scan[1]).mean()
                for health in whole, lately:
                    health.add(latency, float(absent), failed=estimate is None)
            if time.monotonic() - lately.start >= log_every:
                for line in lately.line(stream.losses), *steps.remarks.lines():
                    say(line)
                steps.failed *= lately.failed > 0  # After a good spell, failures are listed again.
                lately, steps.remarks = Health(stream.losses), Remarks()
            if time.monotonic() - saved >= save_every:
                saved = time.monotonic()
                try:
                    save()
                except GridestError as error:  # The estimates are still wanted.
                    say(f"warning: {error}")
    finally:
        for line in *steps.remarks.lines(), f"in all: {whole.line(stream.losses)}":
            say(line)
        save()
    return whole


def _until(stop: Callable[[], bool], stream: PhasorStream) -> Iterator[tuple[Stamp, Floats] | None]:
    while not stop():
        scan = stream.read(timeout=_GLANCE)
        yield scan and (Stamp(scan[0].value, True, 0), scan[1])

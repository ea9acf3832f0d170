"""Estimate a stream of scans and write the results, holding one scan at a time."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from gridest._jobs.destinations import Destinations
from gridest._jobs.remarks import Remarks
from gridest._jobs.reports import Report
from gridest._jobs.summary import Summary
from gridest._support.arrays import Floats
from gridest._support.times import Stamp
from gridest.errors import GridestError
from gridest.filters import Estimate, Filter
from gridest.filters._internal import Switchboard, takes_time
from gridest.io._internal import Scan
from gridest.network._internal import what_changed

FAILURES_SHOWN = 20


class Steps:
    """Steps a filter through scans, of which any may fail.

    ``say`` takes each message for the user, in which a time has so many ``decimals``.
    ``check_stop`` raises if the job is to end.
    """

    def __init__(
        self,
        estimator: Filter[Any],
        say: Callable[[str], None],
        *,
        check_stop: Callable[[], None] = lambda: None,
        board: Switchboard | None = None,
        decimals: int = 0,
    ) -> None:
        self.estimator, self.say, self.check_stop = estimator, say, check_stop
        self._board, self._decimals = board, decimals
        self.failed, self.remarks = 0, Remarks()
        self._timed = takes_time(estimator)
        self._shown, self._reason, self._repeats = 0, "", 0

    def take(self, stamp: Stamp, z: Floats) -> Estimate | None:
        """None for a scan that fails."""
        step: Callable[..., Estimate] = self.estimator.step
        try:
            if self._board:
                self._board.bring(self.estimator, stamp)
            before = getattr(self.estimator, "meters", None)
            estimate = step(z, time=stamp.seconds) if self._timed else step(z)
            _ = estimate.vm_std  # Error bars are worked out on first use, and can fail too.
        except GridestError as error:
            self.check_stop()
            self._fail(stamp, str(error))
            return None
        if before is not None and (switched := estimate.diagnostics.get("switched")):
            change = what_changed(before.network, estimate.network, *switched)
            self.say(f"the scan at time {stamp.text(self._decimals)} shows that {change}")
        self.remarks.add(estimate)
        self._reason = ""
        return estimate

    def _fail(self, stamp: Stamp, reason: str) -> None:
        """Explain the first failures, and a spell with one reason once."""
        self._repeats = self._repeats + 1 if reason == self._reason else 0
        self._shown += self._repeats == 0
        self.failed, self._reason = self.failed + 1, reason
        if self._shown > FAILURES_SHOWN:
            if self._shown == FAILURES_SHOWN + 1 and self._repeats == 0:
                self.say("more scans failed, which are counted but not listed")
        elif self._repeats == 0:
            self.say(f"the scan at time {stamp.text(self._decimals)} failed: {reason}")
        elif self._repeats == 1:
            self.say("so did the next; more in a row with that reason are counted but not listed")


def estimate_scans(
    steps: Steps,
    scans: Iterable[Scan],
    reports: Sequence[Report],
    destinations: Destinations,
    summary: Summary | None = None,
) -> int:
    """Write every scan's rows, and return how many scans there were."""
    destinations.write([report.header for report in reports])
    count = 0
    for stamp, z in scans:
        estimate, count = steps.take(stamp, z), count + 1
        destinations.write([report.rows(stamp, z, estimate) for report in reports])
        if summary is not None:
            summary.add(stamp, estimate)
        steps.check_stop()
    return count

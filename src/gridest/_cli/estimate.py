"""``gridest estimate``: from a case and two tables to voltages with error bars."""

import argparse
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import islice
from typing import Any

from gridest._cli.destinations import STANDARD, Destinations, check_distinct
from gridest._cli.methods import make_filter
from gridest._cli.process import SCANS_FAILED, check_stop, say
from gridest._cli.remarks import Remarks
from gridest._cli.reports import Flows, Rejected, Report, Voltages
from gridest._progress import with_progress
from gridest.errors import GridestError, InputError
from gridest.filters._protocol import Filter
from gridest.measurements._meters import Meters
from gridest.measurements._tables._read_meters import read_meters
from gridest.measurements._tables._scan_table import Scan
from gridest.measurements._tables._source import Source
from gridest.measurements._tables._stream import ScanStream
from gridest.network._load import load_case

_REPORTS: dict[str, Callable[[Meters], Report]] = {
    "--out": Voltages,
    "--flows": Flows,
    "--rejected": Rejected,
}
_SCAN_OPTIONS = "interval", "hold", "missing", "day_first", "time_format", "timezone", "sheet"
_FAILURES_SHOWN = 20


def estimate(options: argparse.Namespace) -> int:
    """Check the whole of the input, then estimate and write one scan at a time."""
    out = STANDARD if options.out is None else options.out
    named = zip(_REPORTS, (out, options.flows, options.rejected), strict=True)
    paths = {option: path for option, path in named if path is not None}
    tables = [options.meters, *options.scans]
    if "" in (*paths.values(), *tables):
        raise InputError("a file's name is empty")
    if tables.count(STANDARD) > 1:
        raise InputError("only one table can come from standard input")
    # As in MATPOWER, a case's ending may be left out.
    check_distinct(paths, [*tables, *(options.case + ending for ending in ("", ".m", ".mat"))])

    spelling = {"decimal": options.decimal, "encoding": options.encoding}
    with ExitStack() as stack:
        destinations = stack.enter_context(Destinations([*paths.values()]))
        network = load_case(options.case)
        meters = read_meters(
            network, _source(options.meters), sheet=options.meters_sheet, **spelling
        )
        estimator = make_filter(meters, options)
        if "--rejected" in paths and options.method == "wls" and not options.reject_bad_data:
            say("warning: wls rejects no reading unless you add --reject-bad-data")
        settings = spelling | {name: getattr(options, name) for name in _SCAN_OPTIONS}
        stream = ScanStream(meters, [*map(_source, options.scans)], stack, **settings)

        show, total, decimals = not options.no_progress, 0, 0
        for stamp, _ in with_progress(stream, unit=" scans checked", show=show):
            total, decimals = total + 1, max(decimals, stamp.decimals)
        for note in stream.notes():
            say(f"warning: {note}")

        reports = [_REPORTS[option](meters) for option in paths]
        scans = with_progress(_again(stream, total), unit="scan", total=total, show=show)
        failed = _run(estimator, scans, decimals, reports, destinations)
    if failed:
        say(f"{failed} of {total} scans failed; their rows have no values")
    return SCANS_FAILED if failed else 0


def _run(
    estimator: Filter[Any],
    scans: Iterable[Scan],
    decimals: int,
    reports: Sequence[Report],
    destinations: Destinations,
) -> int:
    """Write every scan's rows, and return how many scans failed."""
    destinations.write([report.header for report in reports])
    failed, remarks = 0, Remarks()
    for stamp, z in scans:
        time = stamp.text(decimals)
        try:
            result = estimator.step(z)
            # Error bars are worked out on first use, and can fail too.
            texts = [report.rows(time, z, result) for report in reports]
            remarks.add(result)
        except GridestError as error:
            check_stop()
            texts, failed = [report.rows(time, z, None) for report in reports], failed + 1
            if failed <= _FAILURES_SHOWN:
                say(f"the scan at time {time} failed: {error}")
            elif failed == _FAILURES_SHOWN + 1:
                say("more scans failed, which are counted but not listed")
        destinations.write(texts)
        check_stop()
    for line in remarks.lines():
        say(line)
    return failed


def _again(stream: ScanStream, total: int) -> Iterator[Scan]:
    """The scans that were checked, and none that a logger has appended since."""
    count = 0
    for scan in islice(stream, total):
        count += 1
        yield scan
    if count < total:
        raise InputError(f"{stream.label} changed while it was being read")


def _source(path: str) -> Source:
    if path != STANDARD:
        return path
    if sys.stdin is None:
        raise InputError("standard input is closed")
    source: Source = getattr(sys.stdin, "buffer", sys.stdin)
    return source

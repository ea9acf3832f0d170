"""``gridest estimate``: from a case and two tables to voltages with error bars."""

import argparse
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from gridest._jobs import (
    LIMITS,
    STANDARD,
    Destinations,
    Job,
    Report,
    Steps,
    Summary,
    check_distinct,
    estimate_archive,
    estimate_scans,
)
from gridest._support.arrays import listing
from gridest._support.output import Output
from gridest._support.page import write_page
from gridest._support.progress import with_progress
from gridest._support.times import Stamp
from gridest.cli._files import input_paths, output_paths, table_source
from gridest.cli._inputs import read_setup, remedy, scan_options
from gridest.cli._methods import make_filter
from gridest.cli._process import SCANS_FAILED, check_stop, say
from gridest.cli._spread import is_spread, result_folders, workers
from gridest.errors import InputError
from gridest.filters import Tracker
from gridest.filters._internal import OVERLAP, Switchboard
from gridest.io._internal import Archive, Replay, ScanStream, is_parquet


def estimate(options: argparse.Namespace) -> int:
    """Check the whole of the input, then estimate and write one scan at a time."""
    paths = output_paths(options, input_paths(options))
    if options.limits and (
        options.report is None or not 0 <= options.limits[0] < options.limits[1]
    ):
        raise InputError("--limits takes the lower voltage and then the higher, and needs --report")
    if options.report is not None:
        if is_spread(options) or options.report == STANDARD:
            raise InputError("--report needs a file's name, and a run in one pass with no workers")
        Output(options.report).abandon()  # So that one which cannot be written is refused now.
    failed = (_on_workers if is_spread(options) else _in_one_pass)(options, paths)
    return SCANS_FAILED if failed else 0


def _job(options: argparse.Namespace, folders: dict[str, Path]) -> Job:
    _, metered, meters, forecasts, switching = read_setup(options)
    estimator = make_filter(meters, options)
    if options.rejected and options.method == "wls" and not options.reject_bad_data:
        say("warning: wls rejects no reading unless you add --reject-bad-data")
    return Job(estimator, metered, folders, switching, forecasts, options.engineering_units)


def _on_workers(options: argparse.Namespace, paths: dict[str, str]) -> int:
    job = _job(options, result_folders(options, paths))
    archive = Archive(job.meters, options.scans, **scan_options(options))
    sizes = options.stretch, OVERLAP if options.overlap is None else options.overlap
    with workers(options) as executor:
        total, failed = estimate_archive(
            job, archive, executor, *sizes, say, not options.no_progress
        )
    if failed:
        say(f"{failed} of {total} scans failed; their rows have no values")
    if failed == total:
        for line in remedy(getattr(job.filter, "meters", job.meters), options):
            say(line)
    return failed


def _in_one_pass(options: argparse.Namespace, paths: dict[str, str]) -> int:
    with ExitStack() as stack:
        destinations = stack.enter_context(Destinations([*paths.values()]))
        job = _job(options, {})
        board = None if job.switching is None else Switchboard(job.filter, job.switching)
        sources = [*map(table_source, options.scans)]
        stream = ScanStream(job.meters, sources, stack, **scan_options(options))

        show, total, decimals, like = not options.no_progress, 0, 0, Stamp(0)
        replay = Replay(stream, stack)
        for stamp, _ in with_progress(replay.record(), unit=" scans checked", show=show):
            total, decimals = total + 1, max(decimals, stamp.decimals)
            if isinstance(like.value, int):  # One time that is a float makes them all so.
                like = stamp if abs(stamp.value) < 2**63 else Stamp(0.0)
            if board:
                board.check(stamp)
        # Only now is it known which of a folder's files are read.
        page = {} if options.report is None else {"--report": options.report}
        check_distinct(paths | page, [each for each in stream.sources if isinstance(each, str)])
        for note in stream.notes():
            say(f"warning: {note}")
        advice = stream.advice(failed=True)

        meters = getattr(job.filter, "meters", job.meters)
        report = partial(Report, scans=total, decimals=decimals)
        reports = [
            report(
                option.lstrip("-"),
                meters,
                job.engineering_units,
                parquet=like if is_parquet(path) else None,
            )
            for option, path in paths.items()
        ]
        steps = Steps(job.filter, say, check_stop=check_stop, board=board, decimals=decimals)
        append = job.forecasts.appender()
        whole = ((stamp, append(z)) for stamp, z in replay)
        limits = options.limits or LIMITS
        shape = total, (limits[0], limits[1]), decimals, stream.zone
        summary = Summary(meters, len(job.forecasts), *shape) if page else None
        shown = with_progress(whole, unit="scan", total=total, show=show)
        estimate_scans(steps, shown, reports, destinations, summary)
        for line in steps.remarks.lines():
            say(line)
        if meters.network._three_phase and job.switching is None and steps.remarks.biased():
            say("taps and capacitors stay as in the model; if they moved, give --switching")
        kept = destinations.discard() if steps.failed == total else []
        kept += [*page.values()] * (steps.failed == total)
    if options.state and isinstance(job.filter, Tracker):  # Only once the results are safe.
        job.filter.save(options.state)
    if summary is not None and steps.failed < total:
        write_page(options.report, summary.title, summary.body(steps.remarks))
    if kept:
        say(f"every scan failed, so nothing was written to {listing(kept)}")
    elif steps.failed:
        say(f"{steps.failed} of {total} scans failed; their rows have no values")
    if steps.failed == total:
        advice += remedy(meters, options)
    for line in advice if steps.failed else ():
        say(line)
    return steps.failed

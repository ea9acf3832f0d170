"""The case, the meters, the changes and the scans, as the options give them."""

import argparse
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np

from gridest._jobs import check_distinct
from gridest._support.progress import with_progress
from gridest._support.times import Stamp, stamps_of, time_index
from gridest.cli._files import table_source
from gridest.cli._process import say
from gridest.cli._spread import workers
from gridest.errors import InputError
from gridest.io import load_case, read_meters, read_scans, read_switching
from gridest.io._internal import Archive, Scan, ScanStream
from gridest.measurements import Meters, Scans, Switching, observability
from gridest.measurements._internal import FORECAST_SHARE, START, Forecasts, with_forecasts
from gridest.network import Network

_SPELLING = "decimal", "encoding"
_TIME_OPTIONS = "day_first", "time_format", "timezone"
_SCAN_OPTIONS = "interval", "hold", "missing", "good", "sheet", *_SPELLING, *_TIME_OPTIONS
# Of a long archive, for the audit. It keeps several copies of its readings, each then of 200 MB.
_MOST_SCANS, _MOST_READINGS = 20_000, 25_000_000


class Setup(NamedTuple):
    """What is known before any scan."""

    case: Network
    """As in its file."""
    metered: Meters
    """Those of the table, on the case with the changes that hold from the start."""
    meters: Meters
    """With any forecasts after them."""
    forecasts: Forecasts
    switching: Switching | None


def read_setup(options: argparse.Namespace) -> Setup:
    spelling, case = _given(options, _SPELLING), load_case(options.case)
    metered = read_meters(
        case, table_source(options.meters), sheet=options.meters_sheet, **spelling
    )
    forecasts, switching = Forecasts(), None
    if options.switching is not None:
        times = _given(options, _TIME_OPTIONS)
        switching = read_switching(case, table_source(options.switching), **spelling, **times)
        metered = metered.with_network(switching._at(START)) if switching._due(START) else metered
    meters = metered
    if options.forecasts:
        meters, forecasts = with_forecasts(metered, options.forecasts)
    return Setup(case, metered, meters, forecasts, switching)


def scan_options(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords for reading the scans."""
    return _given(options, _SCAN_OPTIONS)


def read_all_scans(
    options: argparse.Namespace, setup: Setup, outputs: Mapping[str, str]
) -> tuple[Scans, list[Stamp]]:
    """Every scan at once, with its forecasts. None of their files may be among the ``outputs``."""
    if any(
        getattr(options, name, None) for name in ("workers", "scheduler", "max_scans", "scratch")
    ):
        return _read_excerpt(options, setup, outputs)
    with each_scan(options, setup, outputs) as (scans, zone):
        read = [*scans]
    return as_scans(setup, read, zone), [stamp for stamp, _ in read]


@contextmanager
def each_scan(
    options: argparse.Namespace, setup: Setup, outputs: Mapping[str, str]
) -> Iterator[tuple[Iterable[Scan], tzinfo | None]]:
    """The scans, to be read to their end, and the zone that was asked for. Then the warnings."""
    with ExitStack() as stack:
        sources = [*map(table_source, options.scans)]
        stream = ScanStream(setup.metered, sources, stack, **scan_options(options))
        yield with_progress(stream, unit=" scans read", show=not options.no_progress), stream.zone
        check_distinct(outputs, [each for each in stream.sources if isinstance(each, str)])
        for note in stream.notes():
            say(f"warning: {note}")


def as_scans(setup: Setup, read: Sequence[Scan], zone: tzinfo | None = None) -> Scans:
    """With their forecasts."""
    values = np.reshape([z for _, z in read], (-1, len(setup.metered)))
    time = time_index([stamp for stamp, _ in read], zone)
    return Scans._from_parts(setup.meters, setup.forecasts.appended(values), time)


def on_one_network(setup: Setup, scans: Scans, stamps: list[Stamp]) -> tuple[Scans, list[Stamp]]:
    """The longest stretch in which the switching table changes nothing, on its network."""
    if setup.switching is None or not stamps:
        return scans, stamps
    due = np.array([*map(setup.switching._due, stamps)])
    chosen = np.flatnonzero(due == np.bincount(due).argmax())
    meters = scans.meters.with_network(setup.switching._at(stamps[chosen[0]]))
    kept = Scans._from_parts(meters, scans.values[chosen], scans.time[chosen])
    return kept, [stamps[k] for k in chosen]


def remedy(meters: Meters, options: argparse.Namespace) -> Iterator[str]:
    """The fewest options with which these meters would observe every bus, if they do not now."""
    if observability(meters, zero_injection=options.zero_injection).observable:
        return
    trials = {"--zero-injection": (meters, True)}
    with suppress(InputError):  # The case has no loads.
        fuller, _ = with_forecasts(meters, FORECAST_SHARE, allocate=False)
        trials["--forecasts"] = fuller, options.zero_injection
        trials["--forecasts and --zero-injection"] = fuller, True
    for flags, (these, zero_injection) in trials.items():
        if observability(these, zero_injection=zero_injection).observable:
            yield f"with {flags}, every bus is observable"
            return


def _read_excerpt(
    options: argparse.Namespace, setup: Setup, outputs: Mapping[str, str]
) -> tuple[Scans, list[Stamp]]:
    if options.scheduler and not options.scratch:
        raise InputError("--scheduler needs --scratch, a folder that all its workers can reach")
    check_distinct(outputs, Archive(setup.metered, options.scans).paths)
    most = options.max_scans or min(_MOST_SCANS, _MOST_READINGS // len(setup.meters))
    with workers(options) as executor:
        spread = {"max_scans": most, "executor": executor, "scratch": options.scratch}
        read = read_scans(setup.metered, options.scans, **spread, **scan_options(options))
    say(f"the audit takes {len(read):,} scans, from all over the archive")
    values = setup.forecasts.appended(read.values)
    return Scans._from_parts(setup.meters, values, read.time), stamps_of(read.time)


def _given(options: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}

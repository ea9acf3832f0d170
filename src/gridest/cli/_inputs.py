"""The case, the meters, the changes and the scans, as the options give them."""

import argparse
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from gridest._jobs import check_distinct
from gridest._support.arrays import Floats
from gridest._support.progress import with_progress
from gridest._support.times import Stamp, stamps_of, time_index
from gridest.cli._files import table_source
from gridest.cli._process import say
from gridest.cli._spread import workers
from gridest.errors import InputError
from gridest.io import load_case, read_meters, read_scans, read_switching
from gridest.io._internal import Archive, ScanStream
from gridest.measurements import Meters, Scans, Switching, add_forecasts
from gridest.measurements._internal import START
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
    forecasts: Floats
    switching: Switching | None


def read_setup(options: argparse.Namespace) -> Setup:
    spelling, case = _given(options, _SPELLING), load_case(options.case)
    metered = read_meters(
        case, table_source(options.meters), sheet=options.meters_sheet, **spelling
    )
    forecasts, switching = np.zeros(0), None
    if options.switching is not None:
        times = _given(options, _TIME_OPTIONS)
        switching = read_switching(case, table_source(options.switching), **spelling, **times)
        metered = metered.with_network(switching._at(START)) if switching._due(START) else metered
    meters = metered
    if options.forecasts:
        meters, blank = add_forecasts(metered, np.zeros(len(metered)), share=options.forecasts)
        forecasts = blank[len(metered) :]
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
    with ExitStack() as stack:
        sources = [*map(table_source, options.scans)]
        stream = ScanStream(setup.metered, sources, stack, **scan_options(options))
        read = [*with_progress(stream, unit=" scans read", show=not options.no_progress)]
        check_distinct(outputs, [each for each in stream.sources if isinstance(each, str)])
        for note in stream.notes():
            say(f"warning: {note}")
    stamps = [stamp for stamp, _ in read]
    values = np.array([np.concatenate([z, setup.forecasts]) for _, z in read])
    return Scans._from_parts(
        setup.meters, values.reshape(-1, len(setup.meters)), time_index(stamps)
    ), stamps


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
    values = np.hstack([read.values, np.tile(setup.forecasts, (len(read), 1))])
    return Scans._from_parts(setup.meters, values, read.time), stamps_of(read.time)


def _given(options: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}

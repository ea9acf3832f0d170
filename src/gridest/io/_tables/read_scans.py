"""Read scan tables into memory."""

import datetime
import os
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from typing import Literal

import numpy as np

from gridest._support.problems import warn
from gridest._support.progress import with_progress
from gridest._support.times import time_index
from gridest.errors import InputError
from gridest.io._archive.excerpt import read_excerpt
from gridest.io._archive.stretches import Archive
from gridest.io._tables.limits import MAX_READINGS
from gridest.io._tables.source import Source
from gridest.io._tables.stream import ScanStream
from gridest.measurements import Meters, Scans


def read_scans(
    meters: Meters,
    source: "Source | Sequence[Source]",
    *,
    interval: float | datetime.timedelta | None = None,
    hold: float | datetime.timedelta | None = None,
    missing: str | float | Iterable[str | float] = (),
    good: str | int | Iterable[str | int] | None = None,
    day_first: bool | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_scans: int | None = None,
    executor: Executor | None = None,
    scratch: str | os.PathLike[str] | None = None,
) -> Scans:
    """Read the readings of ``meters``, each in its meter's unit, from one table or several.

    A table has a time column and a column for each meter, or the columns ``time``, ``name`` and
    ``value``. Several tables are aligned by time. A unit that a table states is converted, and a
    reading that it flags as bad is missing. Columns with no meter are ignored and meters with no
    reading are missing, each with one warning.

    Parameters
    ----------
    meters : Meters
    source : path, folder, open file or DataFrame, or a list of them
        Delimited text, which may be gzipped, an ``.xlsx`` workbook or a Parquet file. A meter
        named ``ss24/v1`` reads column ``v1`` of ``ss24.csv``, unless a column has that whole name.
        Also the path of a capture of PMUs, or what :func:`~gridest.io.read_phasors` made of one.
    interval : float or timedelta, optional
        Round every time to a multiple of this many seconds, keeping each meter's nearest reading.
        By default only readings of exactly the same time make one scan.
    hold : float or timedelta, optional
        Fill a gap with the meter's last reading, if that is at most this many seconds old.
    missing : str, float or a list of them, optional
        What else stands for a missing reading, such as ``["x", -9999]``.
    good : str, int or a list of them, optional
        The quality flags of readings to keep, besides those that are plainly good. Needed only
        for a historian's own codes, or to keep ``"Uncertain"`` readings.
    day_first : bool, optional
        Whether 01/02/2024 is in February. Needed only when no date in the table shows it.
    time_format : str, optional
        ``"s"``, ``"ms"``, ``"us"`` or ``"ns"`` since 1970, ``"ticks"`` of .NET, ``"filetime"``,
        ``"excel"`` or ``"excel1904"`` for a spreadsheet's days, ``"number"`` to leave numbers as
        they are, or a ``strptime`` pattern.
    timezone : str, optional
        The zone of dates that state none, such as ``"Europe/Oslo"``.
    decimal, encoding, sheet : str, optional
        As in :func:`read_meters`.
    max_scans : int, optional
        If there are more scans than this, keep runs of successive ones from all over the time, as
        for an :func:`audit` of a long archive. The source must be files with times.
    executor : concurrent.futures.Executor, optional
        Its workers parse a file each.
    scratch : path, optional
        With either of those, a folder for a temporary copy of the readings, which every worker
        can reach. The default is this machine's own.

    Raises
    ------
    InputError
        With every problem of a table, by row and column.
    """
    sources = source if isinstance(source, list | tuple) else [source]
    options = {"interval": interval, "hold": hold, "missing": missing, "good": good}
    options |= {"day_first": day_first, "time_format": time_format, "timezone": timezone}
    options |= {"decimal": decimal, "encoding": encoding, "sheet": sheet}
    if max_scans is not None or executor is not None:
        archive = Archive(meters, sources, **options)
        scans, notes = read_excerpt(meters, archive, max_scans, executor, scratch)
        warn(notes)
        return scans
    with ExitStack() as stack:
        stream = ScanStream(meters, sources, stack, **options)
        stamps, readings = [], bytearray()
        advice = "read it in parts, or use `gridest estimate`, which holds one scan at a time"
        try:
            for stamp, scan in with_progress(stream, unit="scan"):
                stamps.append(stamp)
                if len(stamps) * len(scan) > MAX_READINGS:
                    raise InputError(
                        f"{stream.label} passes the limit of {MAX_READINGS:,} readings; {advice}"
                    )
                readings += scan.data
        except MemoryError:
            del stamps, readings
            raise InputError(f"{stream.label} does not fit in memory; {advice}") from None
    warn(stream.notes())
    values = np.frombuffer(readings).reshape(len(stamps), len(meters))
    return Scans._from_parts(meters, values, time_index(stamps, stream.zone))

"""Estimate an archive by stretches of time, each of which a worker turns into Parquet files."""

import os
import threading
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from functools import partial
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple

from gridest._jobs.destinations import Destinations
from gridest._jobs.estimate import FAILURES_SHOWN, Steps, estimate_scans
from gridest._jobs.ledger import Ledger, digest, part_in, scratch_in
from gridest._jobs.remarks import Remarks
from gridest._jobs.reports import Report
from gridest._support.dispatch import Parcel, as_done, check_executor
from gridest._support.progress import with_progress
from gridest._support.times import Stamp
from gridest.errors import GridestWarning, InputError
from gridest.filters import Filter
from gridest.filters._internal import OVERLAP, Switchboard, stretch_and_overlap
from gridest.io._internal import Archive, Scan, Stretch, full_path, require_parquet
from gridest.measurements import Meters, Switching
from gridest.measurements._internal import Forecasts

_FAILED = " failed: "  # In what ``Steps`` says of a scan.


class Job(NamedTuple):
    """What every stretch needs."""

    filter: Filter[Any]
    meters: Meters
    """Those that are read. The filter's may have more, whose readings are ``forecasts``."""
    folders: Mapping[str, Path]
    """For each table of results, by its name."""
    switching: Switching | None = None
    forecasts: Forecasts = Forecasts()
    engineering_units: bool = False


def run_archive(
    filter: Filter[Any],
    source: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    *,
    executor: Executor | None = None,
    stretch: int | None = None,
    overlap: int = OVERLAP,
    switching: Switching | None = None,
    flows: str | os.PathLike[str] | None = None,
    rejected: str | os.PathLike[str] | None = None,
    engineering_units: bool = False,
    progress: bool = True,
    **reading: Any,
) -> int:
    """As :func:`run`, from files to folders of Parquet files, with no process holding either.

    A call that was stopped goes on where it was, if it is made again. It needs the ``parquet``
    extra, and every worker must reach the files and folders by the same paths.

    Parameters
    ----------
    filter : Filter
        One with ``meters``. Each stretch is stepped through by a copy of it.
    source : path or folder, or a list of them
        As for :func:`read_scans`. Each table must have times, and run forward.
    out : path
        A new folder, for the table of ``Track.to_frame()``. ``pandas.read_parquet`` reads it.
    executor : concurrent.futures.Executor, optional
        Such as a process pool, or a Dask client's ``get_executor()``.
    stretch : int, optional
        The scans in each file of results. The default is 10,000.
    overlap : int
        The scans before its stretch on which a filter with a memory warms up.
    switching : Switching, optional
    flows, rejected : path, optional
        Folders for the branch flows, and for the readings that were set aside.
    engineering_units : bool
        Whether to add voltages in kV and currents in amperes.
    progress : bool
    **reading
        The options of :func:`read_scans`.

    Returns
    -------
    int
        The number of scans that failed. Their rows have no values, and there is a warning.
    """
    meters = getattr(filter, "meters", None)
    if not isinstance(meters, Meters) or not callable(getattr(filter, "step", None)):
        raise InputError(f"run_archive needs a filter with meters, such as WLS(meters): {filter!r}")
    named = {"out": out, "flows": flows, "rejected": rejected}
    folders = {name: Path(full_path(path)) for name, path in named.items() if path is not None}
    job = Job(filter, meters, folders, switching, engineering_units=engineering_units)
    archive = Archive(meters, source if isinstance(source, list | tuple) else [source], **reading)
    said: list[str] = []
    total, failed = estimate_archive(
        job, archive, executor, stretch, overlap, said.append, progress
    )
    notes = [line.removeprefix("warning: ") for line in said if line.startswith("warning: ")]
    if failed:
        first = next(line for line in said if _FAILED in line)
        notes.append(f"{failed} of {total} scans failed. First, {first}")
    for note in notes:
        warnings.warn(note, GridestWarning, stacklevel=2)
    return failed


def estimate_archive(
    job: Job,
    archive: Archive,
    executor: Executor | None,
    stretch: int | None,
    overlap: int,
    say: Callable[[str], None],
    progress: bool,
) -> tuple[int, int]:
    """Do what is left to do, and return the number of scans and of those that failed."""
    sizes, folders = stretch_and_overlap(job.filter, stretch, overlap), [*job.folders.values()]
    require_parquet()
    if executor is not None:
        check_executor(executor)
    board = None if job.switching is None else Switchboard(job.filter, job.switching)
    _check_apart(folders, archive.sources)
    files = [
        (path, (status := os.stat(path)).st_size, status.st_mtime_ns) for path in archive.paths
    ]
    identity = {
        "files": digest(files),
        "meters or network": digest((job.meters, job.forecasts, job.switching)),
        "options": digest((archive.options, sizes, [*job.folders], job.engineering_units)),
        "estimator settings": digest(job.filter, workspace=True),
    }
    ledger = Ledger(folders, identity)
    try:
        for note in archive.parse(scratch_in(folders[0]), executor, progress=progress):
            say(f"warning: {note}")
        if board:
            board.check(archive.time)
        stretches, parcel = archive.stretches(*sizes), Parcel(job, scratch_in(folders[0]))
    except InputError:
        ledger.forget()
        raise
    left = [k for k in range(len(stretches)) if ledger.outcome(k) is None]
    if len(left) < len(stretches):
        say(f"{len(stretches) - len(left)} of {len(stretches)} stretches were done already")
    tasks = [partial(_estimate, parcel, ledger, k, stretches[k], archive.time) for k in left]
    try:
        for _ in with_progress(
            as_done(tasks, executor), unit="stretch", total=len(left), show=progress
        ):
            pass
    except BaseException as error:
        error.add_note(f"The finished stretches are in {folders[0]}; run it again to go on.")
        raise
    ledger.tidy()
    return _sum_up([ledger.outcome(k) or {} for k in range(len(stretches))], say)


def _check_apart(folders: list[Path], sources: list[str]) -> None:
    real = [each.resolve() for each in folders]
    inputs = [(folder, Path(source).resolve()) for folder in real for source in sources]
    for inner, outer in [*permutations(real, 2), *inputs]:
        if inner.is_relative_to(outer):
            raise InputError(f"the results in {inner} need a folder of their own, outside {outer}")


def _estimate(
    parcel: Parcel[Job], ledger: Ledger, number: int, stretch: Stretch, like: Stamp
) -> None:
    """A part takes its name when it is whole, so a task may die, or be done twice, at any time."""
    job, said = parcel.open(), list[str]()
    meters = getattr(job.filter, "meters", job.meters)
    board = None if job.switching is None else Switchboard(job.filter, job.switching)
    warming, steps = (Steps(job.filter, say, board=board) for say in (lambda _: None, said.append))
    reports = [Report(name, meters, job.engineering_units, parquet=like) for name in job.folders]
    paths = [scratch_in(folder) / f"{uuid.uuid4().hex}.parquet" for folder in job.folders.values()]

    def own_scans() -> Iterator[Scan]:
        append = job.forecasts.appender()
        for stamp, readings in stretch.scans(job.meters):
            z = append(readings)
            if stamp.value < stretch.start:
                warming.take(stamp, z)
            else:
                yield stamp, z

    alone = threading.current_thread() is threading.main_thread()  # Threads share their warnings.
    with (
        warnings.catch_warnings(record=True) if alone else nullcontext() as caught,
        Destinations([*map(str, paths)]) as destinations,
    ):
        count = estimate_scans(steps, own_scans(), reports, destinations)
    for path, folder in zip(paths, job.folders.values(), strict=True):
        path.replace(part_in(folder, number))
    said += dict.fromkeys(f"warning: {each.message}" for each in (caught or ())[:FAILURES_SHOWN])
    outcome = {"scans": count, "failed": steps.failed, "said": said}
    ledger.record(number, outcome | {"remarks": steps.remarks.as_plain()})


def _sum_up(outcomes: list[dict[str, Any]], say: Callable[[str], None]) -> tuple[int, int]:
    remarks, shown = Remarks(), Counter[str]()
    for line in dict.fromkeys(line for outcome in outcomes for line in outcome["said"]):
        kind = "warning" if line.startswith("warning: ") else _FAILED if _FAILED in line else line
        shown[kind] += 1
        if shown[kind] <= FAILURES_SHOWN:
            say(line)
    for outcome in outcomes:
        remarks.absorb(*outcome["remarks"])
    for line in remarks.lines():
        say(line)
    return sum(each["scans"] for each in outcomes), sum(each["failed"] for each in outcomes)

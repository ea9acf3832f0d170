"""As much of an archive as fits in memory, from all over its time."""

import tempfile
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gridest._support.arrays import count
from gridest._support.dispatch import Parcel, as_done, check_executor
from gridest._support.times import time_index
from gridest.errors import InputError
from gridest.io._archive.stretches import Archive, Stretch, full_path
from gridest.io._tables.align import Scan
from gridest.io._tables.limits import MAX_READINGS
from gridest.measurements import Meters, Scans

# Few enough that each is long, and shows how the meters behave from one scan to the next. The 37
# steps between them are prime, so that in whole days or weeks they fall at all hours.
_RUNS = 38


def read_excerpt(
    meters: Meters, archive: Archive, most: int | None, executor: Executor | None, scratch: Any
) -> tuple[Scans, list[str]]:
    """All the scans or, past ``most``, evenly spread runs of them; and what there is to warn of."""
    if executor is not None:
        check_executor(executor)
    limit = MAX_READINGS // max(len(meters), 1)
    allowed = limit if most is None else min(count("max_scans", most), limit)
    length, within = max(allowed // _RUNS, 1), None if scratch is None else full_path(scratch)
    with tempfile.TemporaryDirectory(
        prefix=".gridest-", dir=within, ignore_cleanup_errors=True
    ) as folder:
        notes = archive.parse(Path(folder), executor, progress=True)
        stretches = archive.stretches(length, 0)
        if sum(each.size for each in stretches) > allowed:
            if most is None:
                raise InputError(
                    f"the scans pass the limit of {MAX_READINGS:,} readings; "
                    "set the max_scans option"
                )
            chosen = np.linspace(0, len(stretches) - 1, allowed // length).round().astype(int)
            stretches = [stretches[k] for k in np.unique(chosen)]
        parcel = Parcel(meters, Path(folder))
        runs = dict(as_done([partial(_read, parcel, each) for each in stretches], executor))
    scans = [scan for k in sorted(runs) for scan in runs[k]][:allowed]
    time = time_index([stamp for stamp, _ in scans], archive.options.zone)
    return Scans._from_parts(meters, np.array([z for _, z in scans]), time), notes


def _read(parcel: Parcel[Meters], stretch: Stretch) -> list[Scan]:
    return [*stretch.scans(parcel.open())]

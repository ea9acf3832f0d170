"""Run a filter over a series of scans."""

import warnings
from collections.abc import Iterable, Sized
from typing import Any, Literal, TypeVar

import numpy as np

from gridest._arrays import choice
from gridest._progress import with_progress
from gridest.errors import GridestError, GridestWarning, InputError
from gridest.filters._estimate import Estimate
from gridest.filters._protocol import Filter
from gridest.filters._track import Entry, Track

Scan = TypeVar("Scan")


def run(
    filter: Filter[Scan],
    scans: Iterable[Scan],
    *,
    on_error: Literal["record", "raise"] = "record",
    progress: bool = True,
) -> Track:
    """Step ``filter`` through ``scans`` and collect the estimates.

    Parameters
    ----------
    filter : Filter
        It carries on from where it is, and can be stepped further afterwards.
    scans : Scans, (scans, meters) array, or any iterable of scans
    on_error : {"record", "raise"}
        By default a scan that fails is marked in ``track.ok`` and ``track.failures``, the run goes
        on, and there is one warning at the end.
    progress : bool
        Whether a long run may show a bar.
    """
    choice("on_error", on_error, ("record", "raise"))
    _check_arguments(filter, scans)
    network = getattr(getattr(filter, "meters", None), "network", None)
    results: list[Entry | GridestError] = []
    total = len(scans) if isinstance(scans, Sized) else None
    for z in with_progress(scans, unit="scan", total=total, show=progress):
        try:
            estimate = as_estimate(filter.step(z))
        except GridestError as error:
            if on_error == "raise":
                error.add_note(f"This was scan {len(results)}, counting from 0.")
                raise
            results.append(error.with_traceback(None))
        else:
            results.append(Entry.of(estimate))
            network = estimate.network

    if network is None:
        raise InputError("no scan gave an estimate" + (f": {results[0]}" if results else ""))
    entries = (
        r if isinstance(r, Entry) else Entry.failed(len(network.buses), f"{type(r).__name__}: {r}")
        for r in results
    )
    track = Track._from_entries(network, entries, getattr(scans, "time", None))
    if track.failures:
        first, reason = next(iter(track.failures.items()))
        warnings.warn(
            f"{len(track.failures)} of {len(track)} scans failed; see track.ok and track.failures. "
            f"The first was scan {first}: {reason}",
            GridestWarning,
            stacklevel=2,
        )
    return track


def as_estimate(result: object) -> Estimate:
    """Check what a filter's ``step`` returned."""
    if not isinstance(result, Estimate):
        raise TypeError(f"a filter's step must return an Estimate, not {type(result).__name__}")
    return result


def _check_arguments(filter: object, scans: Any) -> None:
    if isinstance(filter, type) or not callable(getattr(filter, "step", None)):
        raise InputError(f"run needs a filter object, such as WLS(meters), not {filter!r}")
    if isinstance(scans, str) or hasattr(scans, "columns") or hasattr(scans, "__fspath__"):
        raise InputError("pass a file or a DataFrame through read_scans(meters, ...) first")
    if isinstance(scans, np.ndarray) and scans.dtype != object and scans.ndim != 2:
        raise InputError(f"scans must be scans by meters, but has shape {scans.shape}")

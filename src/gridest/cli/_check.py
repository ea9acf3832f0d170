"""``gridest check``: what was understood of the files, in one screen."""

import argparse
import textwrap
from collections import Counter
from collections.abc import Iterator

import numpy as np

from gridest._audit import suspect_wiring
from gridest._jobs import Survey
from gridest._support.arrays import Bools, listing
from gridest._support.html import counted
from gridest.cli._files import check_files, input_paths
from gridest.cli._inputs import Setup, as_scans, each_scan, on_one_network, read_setup, remedy
from gridest.cli._process import SCANS_FAILED, print_lines
from gridest.measurements import observability

_GAP = 2.5  # Usual steps. Two scans in a row are then missing, which jitter cannot look like.
_SHOWN = 5


def check(options: argparse.Namespace) -> int:
    """Print a few lines on each input. The exit code is 1 if something needs mending."""
    check_files(options, {}, input_paths(options))
    setup = read_setup(options)
    _show("Grid", *_grid(setup))
    _show("Meters", *_meters(setup))
    used, survey = np.isfinite(setup.metered.sigma), Survey(len(setup.metered))
    if options.scans:
        with each_scan(options, setup, {}) as (scans, _):
            for scan in scans:
                survey.add(*scan)
        _show("Scans", *_times(survey), *_readings(survey, setup, used))
        used &= survey.readings > 0
    observable, lines = _observability(setup, used, options)
    _show("Observable", *lines)
    if not survey.sample:
        return 0 if observable else SCANS_FAILED
    few, _ = on_one_network(setup, as_scans(setup, survey.sample), [s for s, _ in survey.sample])
    suspects = suspect_wiring(few, options.zero_injection)
    more = [f"and {len(suspects) - _SHOWN} more"] * (len(suspects) > _SHOWN)
    clean = "no sign or scale looks wrong" + ", but few can be checked" * (not observable)
    _show(
        "Suspect",
        *(suspects[:_SHOWN] + more or [clean]),
        "mend these and check again; " * bool(suspects)
        + "`gridest audit` looks much closer, and at the model too",
    )
    return 0 if observable and not suspects else SCANS_FAILED


def _show(heading: str, *lines: str) -> None:
    for k, line in enumerate(lines):
        lead = f"{heading * (k == 0):12}"
        print_lines(textwrap.fill(line, 100, initial_indent=lead, subsequent_indent=" " * 14))


def _grid(setup: Setup) -> Iterator[str]:
    network = setup.meters.network
    yield repr(network)[1:-1]
    levels = np.unique(network.buses.base_kv[np.isfinite(network.buses.base_kv)])[::-1]
    yield f"voltage levels: {listing(f'{kv:.4g} kV' for kv in levels) or 'none stated'}"
    if len(dead := [*dict.fromkeys(network.bus_ids[~network.energised].tolist())]):
        yield f"de-energised: bus {listing(dead)}"
    if setup.switching is not None:
        yield f"{counted(len(setup.switching), 'change')} in the switching table"


def _meters(setup: Setup) -> Iterator[str]:
    table = setup.metered.to_frame()
    table = table[np.isfinite(table["sigma"])]
    for (kind, unit), sigma in table.groupby(["kind", "unit"], sort=False)["sigma"]:
        span = " to ".join(dict.fromkeys(f"{each:.3g}" for each in (sigma.min(), sigma.max())))
        yield f"{len(sigma):,} {kind} in {unit}, with sigma {span}"
    others = Counter(
        {"not used": len(setup.metered) - len(table), "forecasts added": len(setup.forecasts)}
    )
    if +others:
        yield listing(f"{count:,} {what}" for what, count in (+others).items())


def _times(survey: Survey) -> Iterator[str]:
    if not survey.count:
        return
    yield f"{survey.count:,}, from {survey.first.text()} to {survey.last.text()}"
    steps = np.array(survey.steps)
    if (forward := steps[steps > 0]).size:
        usual, unit = np.median(forward), " s" * survey.first.dated
        gaps, line = np.count_nonzero(forward > _GAP * usual), f"usually {usual:.6g}{unit} apart"
        longest = f"{forward.max():.6g}{unit} after {survey.before_longest.text()}"
        yield (
            f"{line}, with {counted(int(gaps), 'gap')}; the longest is {longest}"
            if gaps
            else f"{line}, with no gap"
        )
    if disorder := len(steps) - len(forward):
        yield f"the time repeats or goes backward in {counted(disorder, 'place')}"


def _readings(survey: Survey, setup: Setup, used: Bools) -> Iterator[str]:
    names, asked = np.array(setup.metered.names, object), survey.count * used.sum()
    missing = 1 - survey.readings[used].sum() / asked if asked else 1
    share = "none" if missing == 0 else "under 0.1%" if missing < 0.001 else f"{missing:.1%}"
    yield f"{share} of the readings are missing"
    if (silent := used & (survey.readings == 0)).any():
        yield f"never read: {listing(names[silent], _SHOWN)}"
    still = used & (survey.readings > 1) & (survey.low == survey.high)
    if (still := still & (setup.metered.systematic != 1)).any():
        yield f"never changing: {listing(names[still], _SHOWN)}"


def _observability(
    setup: Setup, used: Bools, options: argparse.Namespace
) -> tuple[bool, list[str]]:
    if not used.any():
        return False, ["no: no meter has a reading"]
    meters = setup.meters[np.r_[used, np.ones(len(setup.forecasts), bool)]]
    report = observability(meters, zero_injection=options.zero_injection)
    lines = ["yes"]
    if not report.observable:
        short, dark = counted(report.deficiency, "reading"), listing(report.unobservable_buses)
        lines = [f"no, {short} short: bus {dark}", *remedy(meters, options)]
    lines.append(
        f"critical meters, which nothing checks: {listing(report.critical, _SHOWN) or 'none'}"
    )
    if sets := report.critical_sets:
        many = counted(len(sets), "set")
        lines.append(f"{many} of meters that only check each other, such as {listing(sets[0], 3)}")
    return report.observable, lines

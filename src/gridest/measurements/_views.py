"""How meters, scans and the reports on them look in a notebook."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gridest import _html
from gridest._arrays import listing
from gridest.measurements._kinds import KINDS

if TYPE_CHECKING:
    from gridest.measurements._meters import Meters
    from gridest.measurements._observability._analysis import ObservabilityReport
    from gridest.measurements._observability._placement import Placement
    from gridest.measurements._tables._scans import Scans

_MOST_COLUMNS = 8


def meters_view(meters: "Meters") -> str:
    uses = np.bincount(meters._channels.kind, minlength=len(KINDS))
    kinds = ", ".join(f"{n:,} {kind.name}" for n, kind in zip(uses, KINDS, strict=True) if n)
    rows = meters[_html.shown_rows(len(meters))].to_frame().set_index("name")
    rows["sigma"] = [f"{sigma:.4g}" for sigma in rows["sigma"]]  # Their units differ.
    return _html.view(
        f"Meters: {_html.counted(len(meters), 'channel')}",
        {"network": meters.network.name, "kinds": kinds},
        _html.frame_table(rows, total=len(meters)),
    )


def scans_view(scans: "Scans") -> str:
    meters, shown = scans.meters, _html.shown_rows(len(scans))
    channels, values = meters._channels, scans.values[shown]
    columns: dict[str, Any] = {"time": scans.time[shown].astype(str)}
    for k, name in enumerate(meters.names[:_MOST_COLUMNS]):
        heading = f"{_html.shorten(name, 200)} ({channels.unit[k]})"
        columns[heading] = values[:, k] / channels.scale[k]
    if len(meters) > _MOST_COLUMNS:
        columns[f"{len(meters) - _MOST_COLUMNS:,} more"] = ["…"] * len(shown)
    missing = sum(np.count_nonzero(np.isnan(block)) for block in np.array_split(scans.values, 64))
    facts = {"missing readings": f"{missing:,} of {scans.values.size:,}"}
    title = f"Scans: {len(scans):,} of {_html.counted(len(meters), 'meter')}"
    return _html.view(title, facts, _html.table(columns, total=len(scans)))


def observability_view(report: "ObservabilityReport") -> str:
    short = f"unobservable, {_html.counted(report.deficiency, 'reading')} short"
    facts = {
        "meters": f"{len(report.meters):,}",
        "unobservable buses": listing(report.unobservable_buses),
        "unobservable branches": listing(report.unobservable_branches),
        "critical meters": listing(report.critical) or "none",
        "critical sets": groups(report.critical_sets) or "none",
    }
    shown = [report.islands[k] for k in _html.shown_rows(len(report.islands))]
    islands = {
        "island": _html.shown_rows(len(report.islands)),
        "size": [len(island) for island in shown],
        "buses": [listing(island) for island in shown],
    }
    title = f"Observability: {'observable' if report.observable else short}"
    return _html.view(title, facts, _html.table(islands, total=len(report.islands)))


def placement_view(placement: "Placement") -> str:
    proof = "optimal" if placement.optimal else f"the least is {placement.lower_bound:g} or more"
    title = f"Placement: {_html.counted(len(placement.buses), 'PMU')}, {len(placement.added):,} new"
    facts = {"cost": f"{placement.cost:g}, {proof}"}
    return _html.view(title, facts, _html.frame_table(placement.to_frame()))


def groups(sets: tuple[tuple[str, ...], ...]) -> str:
    """The first few of some groups of meters, each in brackets."""
    return listing((f"({listing(group, 5)})" for group in sets), 5)

"""How estimates, tracks and bad-data reports look in a notebook."""

from typing import TYPE_CHECKING

import numpy as np

from gridest import _html
from gridest._arrays import listing
from gridest.measurements._views import groups
from gridest.network._state import GridState
from gridest.network._views import extremes, state_view

if TYPE_CHECKING:
    from gridest.filters._estimate import Estimate
    from gridest.filters._static._report import BadDataReport
    from gridest.filters._track import Track

_MOST_BUSES = 5000
"""Past this, a view shows an estimate's error bars only if they have been computed already."""


def estimate_view(estimate: "Estimate") -> str:
    facts = {"rejected": listing(estimate.rejected) or "none"}
    if len(estimate.voltage) <= _MOST_BUSES or "_std" in vars(estimate):
        return state_view(estimate, estimate._columns(), facts)
    facts["error bars"] = "not computed yet; read .vm_std or call .to_frame()"
    return state_view(estimate, GridState._columns(estimate), facts)


def track_view(track: "Track") -> str:
    """A row for each scan shown. It reads only those scans' voltages, and no error bars."""
    import pandas as pd

    shown, buses = _html.shown_rows(len(track)), track.network.bus_ids
    spans = [extremes(np.abs(track.voltage[k]), buses) for k in shown]
    columns = {
        "time": pd.Index(track.time)[shown].astype(str),
        "ok": track.ok[shown],
        "lowest voltage": [low or None for low, _ in spans],
        "highest voltage": [high or None for _, high in spans],
        "rejected": [listing(track.rejected[k], 3) for k in shown],
    }
    first = next(iter(track.failures.items()), None)
    facts = {
        "network": track.network.name,
        "failed scans": listing(track.failures) or "none",
        "first failure": first[1] if first else "",
        "rejected readings": f"{sum(map(len, track.rejected)):,}",
    }
    size = f"{_html.counted(len(track), 'scan')} of {_html.counted(len(buses), 'bus', 'buses')}"
    return _html.view(f"Track: {size}", facts, _html.table(columns, total=len(track)))


def bad_data_view(report: "BadDataReport") -> str:
    verdict = f"{'passes' if report.consistent else 'fails'} with p = {report.p_value:.2g}"
    facts = {
        "objective": f"{report.objective:.1f} on {report.degrees_of_freedom:,} degrees of freedom",
        "chi-square test": verdict if report.degrees_of_freedom else "nothing can be tested",
        "threshold on normalised residuals": f"{report.threshold:.2f}",
        "suspects": listing(report.suspects) or "none",
        "ambiguous": groups(report.ambiguous),
        "critical meters": listing(report.critical) or "none",
    }
    title = f"Bad data: {_html.counted(len(report.suspects), 'suspect')}"
    title += f" among {_html.counted(len(report.meters), 'meter')}"
    return _html.view(title, facts, _html.frame_table(report.to_frame()))

"""``audit``, and what it returns."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from gridest._audit.corrected import corrected_meters
from gridest._audit.entries import make_report
from gridest._audit.history import History, read_history
from gridest._audit.inquiry import Inquiry
from gridest._audit.periods import find_periods
from gridest._audit.report import Report
from gridest._support import html
from gridest._support.page import write_page
from gridest._support.progress import with_progress
from gridest.filters._internal import require_meters
from gridest.measurements import Meters
from gridest.measurements._internal import ZeroInjection, read_zero_injection

if TYPE_CHECKING:
    import pandas as pd


class Audit:
    """What :func:`audit` found. ``print`` it for the advice.

    Attributes
    ----------
    findings : DataFrame
        A row for each fault, the most harmful first. ``kind`` is ``status``, ``tap`` or
        ``impedance`` for a ``branch``, numbered from 1. It is ``sign``, ``gain``, ``offset``,
        ``noise``, ``frozen``, ``dead`` or ``phase`` for the meter of that ``name``. ``model`` is
        the value on record, and ``estimate`` and ``std`` are of what it should be. ``start`` and
        ``end`` are the times of its first and last scans, and ``advice`` says what to do.
        Three-phase equipment is given by ``name`` too.
    meters : Meters
        The same meters on the corrected network, calibrated, with what is still unknown in their
        ``sigma`` and ``systematic``. They take the same raw scans.
    """

    findings: "pd.DataFrame"
    meters: Meters
    _report: Report

    @classmethod
    def _of(cls, meters: Meters, report: Report) -> "Audit":
        found = cls.__new__(cls)
        vars(found).update(findings=_frame(report), meters=meters, _report=report)
        return found

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained page: what to mend, the evidence, and every meter's health."""
        write_page(path, self._report.title, self._report.body())

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("an Audit is read-only")

    def __str__(self) -> str:
        report = self._report
        lines = [
            f"{k:3}. {e.finding.kind:9} {e.finding.advice}" for k, e in enumerate(report.entries, 1)
        ]
        return "\n".join([self._headline, *lines, *report.unchecked])

    @property
    def _headline(self) -> str:
        report = self._report
        found = html.counted(len(report.entries), "finding") if report.entries else "No finding"
        return (
            f"{found} in {len(report.time):,} scans of {html.counted(len(report.meters), 'meter')}"
        )

    def _repr_html_(self) -> str:
        shown = self.findings[["kind", "advice"]].set_index("kind")
        rows = html.frame_table(shown).replace("right;white-space:nowrap", "left")
        return html.view(f"Audit: {self._headline}", {}, rows if len(shown) else "")

    def __repr__(self) -> str:
        return f"<Audit: {self._headline.lower()}>"


def audit(
    meters: Meters,
    scans: Iterable[Any],
    *,
    zero_injection: ZeroInjection = False,
    progress: bool = True,
) -> Audit:
    """Find what is wrong with a network model and its meters, from a stretch of history.

    A finding is significant over the whole audit, and beyond the meters' stated accuracy. Smaller
    errors are calibrated without one.

    Parameters
    ----------
    meters : Meters
    scans : Scans, (scans, meters) array, or any iterable of scans
        At least eight. The more the loads move in them, the more can be told apart.
    zero_injection : bool or sequence of int
        As for :class:`WLS`.
    progress : bool
        Whether a long audit may show its progress.
    """
    zeros = read_zero_injection(zero_injection)
    history = read_history(require_meters(meters), scans)

    def inquire(period: slice) -> Inquiry:
        inquiry = Inquiry(
            History(meters, history.values[period], history.sigma[period], history.time[period]),
            zeros,
        )
        for _ in with_progress(inquiry.stages(), unit=" passes", show=progress):
            pass
        return inquiry

    whole = inquire(slice(None))
    periods = [(period, inquire(period)) for period in find_periods(whole)]
    return Audit._of(
        corrected_meters(periods[-1][1] if periods else whole), make_report(whole, periods)
    )


def _frame(report: Report) -> "pd.DataFrame":
    import pandas as pd

    found, named = [entry.finding for entry in report.entries], report.meters.network._three_phase
    branch = np.array([each.branch + 1 for each in found], np.int64)
    numbers = np.array([(each.model, each.estimate, each.std) for each in found], float).reshape(
        -1, 3
    )
    return pd.DataFrame(
        {
            "kind": pd.Series([each.kind for each in found], dtype=str),
            "name": pd.Series(
                [e.subject * (named or e.finding.meter >= 0) for e in report.entries], dtype=str
            ),
            "branch": pd.arrays.IntegerArray(branch, branch == 0),
            **dict(zip(("model", "estimate", "std"), numbers.T, strict=True)),
            "start": report.time[[each.first for each in found]],
            "end": report.time[[each.last for each in found]],
            "advice": pd.Series([each.advice for each in found], dtype=str),
        }
    )

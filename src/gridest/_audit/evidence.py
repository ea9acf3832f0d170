"""What the report shows of a finding and of each meter, as plain data."""

from typing import NamedTuple

import numpy as np

from gridest._audit.findings import Finding
from gridest._audit.inquiry import Inquiry
from gridest._support.arrays import Bools, Floats
from gridest._support.chart import Line

_POINTS = 300  # Of a line, which is a third of its width in pixels.
_UNCHECKED = 0.01  # A redundancy at which an error must be ten times as large to show as much.
_USELESS = 30.0  # Sigmas of doubt past which what the other meters imply is not worth drawing.


class Evidence(NamedTuple):
    """One meter's readings beside what they should be, in its unit, by position in the history."""

    meter: int
    lines: list[Line]
    first: int
    last: int
    spell: tuple[int, int] | None


def gather_evidence(inquiry: Inquiry, finding: Finding, meter: int) -> Evidence:
    """Around a spell, or else over the whole history."""
    history, channels, at = inquiry.history, inquiry.meters._channels, inquiry.sample.position
    end, spell = len(history.time) - 1, None
    first, last = 0, end
    if finding.last >= 0:
        spell = finding.first, finding.last
        margin = max(finding.last - finding.first, 3 * end // len(at))
        first, last = max(finding.first - margin, 0), min(finding.last + margin, end)
    shown = np.unique(np.linspace(first, last, _POINTS).round().astype(np.int64))
    shown = at if spell is None else shown
    within = (at >= first) & (at <= last)

    def recorded(quantity: Floats) -> Floats:
        return np.asarray(
            (quantity - channels.offset[meter]) / channels.gain[meter] / channels.unit_size[meter]
        )

    def implied(label: str, values: Floats, doubt: Floats) -> Line:
        known = doubt[:, meter] < _USELESS**2 * inquiry.sample.accuracy[meter] ** 2
        return Line(
            label,
            at[within].astype(float),
            recorded(np.where(known, values[:, meter], np.nan))[within],
        )

    name, states = inquiry.meters.names[meter], inquiry.states
    readings = history.values[shown, meter]
    lines = [Line(f"{name} as recorded", shown.astype(float), recorded(readings))]
    if finding.meter < 0:
        first_fit = inquiry.first
        lines.append(
            implied(
                "by the other meters, on the model on record", first_fit.implied, first_fit.doubt
            )
        )
        lines.append(implied("on the corrected model", states.implied, states.doubt))
    elif finding.kind == "phase":
        lines.append(implied("the phase on record", inquiry.first.implied, inquiry.first.doubt))
        lines.append(implied("the phase found", states.implied, states.doubt))
    else:
        lines.append(implied("by the other meters", states.implied, states.doubt))
        if finding.kind in ("sign", "gain", "offset"):
            corrected = readings / inquiry.factor[meter] - inquiry.offset[meter]
            lines.append(Line("corrected", shown.astype(float), recorded(corrected)))
    return Evidence(
        meter, [line for line in lines if not np.isnan(line.y).all()], first, last, spell
    )


class Health(NamedTuple):
    """(meters,) Each meter's record."""

    usable: Floats
    """The share of the scans in which it was neither missing, dead nor frozen."""
    wild: Floats
    """The share of its readings that were far from its others."""
    redundancy: Floats
    """The share of an error of its own that shows in its residual."""
    scatter: Floats
    """Over its stated sigma, or NaN if too little checks it."""
    gain: Floats
    offset: Floats
    """Over its stated sigma."""

    @property
    def unchecked(self) -> Bools:
        return self.redundancy < _UNCHECKED


def gather_health(inquiry: Inquiry) -> Health:
    """After the corrections."""
    sample, scatter = inquiry.sample, inquiry.scatter()
    stated = sample.accuracy**2
    redundancy = stated / (stated + np.median(inquiry.states.doubt, axis=0))
    measured = scatter.error < 0.5 * np.maximum(scatter.variance, 1)
    measured &= ~np.isnan(inquiry.miss()).all(axis=0)
    return Health(
        usable=np.mean(~np.isnan(inquiry.spells.values), axis=0),
        wild=scatter.wild.sum(axis=0) / np.maximum(sample.good.sum(axis=0), 1),
        redundancy=redundancy,
        scatter=np.where(measured, np.sqrt(scatter.variance.clip(0)), np.nan),
        gain=inquiry.factor,
        offset=inquiry.offset / sample.accuracy,
    )

"""From inquiries to a report."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridest._audit.evidence import Health, gather_evidence, gather_health
from gridest._audit.findings import Wording
from gridest._audit.impact import Impact
from gridest._audit.inquiry import Inquiry
from gridest._audit.report import Entry, Report
from gridest._support.arrays import listing
from gridest._support.html import counted

_SPELLS = "dead", "frozen"
_SAME = 4.0  # Standard deviations within which two periods' estimates are of one fault.


def make_report(whole: Inquiry, periods: Sequence[tuple[slice, Inquiry]]) -> Report:
    """With ``periods``, the ``whole`` history gives the spells, and they give all else."""
    (entries, sentences), time, last = _entries(whole), whole.history.time, whole
    if periods:
        entries = [each for each in entries if each.finding.kind in _SPELLS]
        earlier: list[Entry] = []
        for period, last in periods:
            found = [e for e in _entries(last)[0] if e.finding.kind not in _SPELLS]
            found = [_placed(each, period, earlier) for each in found]
            entries, earlier = entries + earlier, found
        entries = [_dated(each, whole) for each in entries + earlier]
        sentences.append(
            "The grid or a meter changed within the history, so each period is audited apart. "
            f"The corrections are those of the last, from {time[periods[-1][0].start]}."
        )
    entries.sort(key=lambda entry: -entry.harm)
    fitted, health = len(whole.sample.position), gather_health(last)
    sentences += _caveats(last, health)
    return Report(whole.meters, time, fitted, entries, sentences, health)


def _caveats(inquiry: Inquiry, health: Health) -> Iterator[str]:
    """Why a lack of findings may not mean that all is well."""
    meters = inquiry.meters
    read = (health.usable > 0) & ~inquiry.sample.forecast & np.isfinite(meters.sigma)
    if len(alone := np.flatnonzero(read & health.unchecked)):
        names = listing((meters.names[k] for k in alone), 5)
        yield (
            f"The other readings hardly check {len(alone):,} of {counted(read.sum(), 'meter')}, "
            f"in which an error may go unseen: {names}."
        )
    if not inquiry.settled:
        yield "The search for faults did not come to rest, so there may be more than it names."


def _entries(inquiry: Inquiry) -> tuple[list[Entry], list[str]]:
    """The findings, and sentences on what the data cannot tell."""
    names, label, impact = inquiry.meters.names, inquiry.equipment.label, Impact(inquiry)
    sentences, blind = [], dict[int, list[int]]()
    for branch, failed in impact.unchecked().items():
        dead = f"{listing(names[k] for k in failed)} {'is' if len(failed) == 1 else 'are'}"
        cause = f"{dead} dead or frozen" if failed else "the readings fit any other as well"
        sentences.append(f"The audit cannot tell the ratio of {label(branch)}: {cause}.")
        for k in failed:
            blind.setdefault(k, []).append(branch)
    entries = [
        Entry(
            each,
            label(each.branch) if each.meter < 0 else names[each.meter],
            impact.harm(each),
            gather_evidence(inquiry, each, impact.witness(each)),
        )
        for each in Wording(inquiry, blind)
    ]
    return entries, sentences


def _placed(entry: Entry, period: slice, earlier: list[Entry]) -> Entry:
    """A period's entry in the whole history. It takes over from the same fault in ``earlier``."""
    finding, evidence, first = entry.finding, entry.evidence, period.start
    for k, (other, *_) in enumerate(earlier):
        apart = abs(other.estimate - finding.estimate)
        if other[:3] == finding[:3] and not apart > _SAME * np.hypot(other.std, finding.std):
            first = earlier.pop(k).finding.first
            break
    lines = [line._replace(x=line.x + period.start) for line in evidence.lines]
    evidence = evidence._replace(lines=lines, first=period.start, last=period.stop - 1)
    return entry._replace(
        finding=finding._replace(first=first, last=period.stop - 1), evidence=evidence
    )


def _dated(entry: Entry, whole: Inquiry) -> Entry:
    """Say when a fault held, if that was not throughout."""
    finding, time = entry.finding, whole.history.time
    if finding.kind in _SPELLS or (finding.first, finding.last) == (0, len(time) - 1):
        return entry
    advice = f"From {time[finding.first]} to {time[finding.last]}: {finding.advice}"
    return entry._replace(finding=finding._replace(advice=advice))

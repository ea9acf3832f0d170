"""The audit as a page: what to mend first, the evidence, and every meter's health."""

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridest._audit.evidence import Evidence, Health
from gridest._audit.findings import Finding
from gridest._support.chart import Line, chart, time_label, time_span, time_ticks
from gridest._support.html import counted
from gridest._support.page import Markup, facts, table, tag
from gridest.measurements import Meters

if TYPE_CHECKING:
    import pandas as pd

_APART = 20  # Times the size, at which the smaller of two lines is a few pixels high.
_GROSS = 0.2  # Per-unit of harm, past which a first-order figure means nothing.
_OPEN_ROWS = 200  # A longer table of meters starts folded.


class Entry(NamedTuple):
    """A finding, with all that the report says of it."""

    finding: Finding
    subject: str
    harm: float
    evidence: Evidence


class Report(NamedTuple):
    """Everything on the page."""

    meters: Meters
    """As on record."""
    time: "pd.Index"
    fitted: int
    entries: list[Entry]
    unchecked: list[str]
    """Sentences on what the data cannot tell."""
    health: Health

    @property
    def title(self) -> str:
        name = self.meters.network.name
        return f"Audit of {name}" if name else "Audit"

    def body(self) -> Iterator[Markup]:
        yield facts(
            {
                "Findings": f"{len(self.entries):,}",
                "Meters": f"{len(self.meters):,}",
                "Buses": f"{len(set(self.meters.network.bus_ids.tolist())):,}",
                "Scans": f"{len(self.time):,}, of which {self.fitted:,} fitted",
                "History": time_span(self.time),
            }
        )
        yield from self._summary()
        if self.unchecked:
            yield tag("h2", "What the data cannot tell")
            yield tag("ul", *(tag("li", each) for each in self.unchecked), id="unchecked")
        if self.entries:
            yield tag("h2", "The evidence")
            yield from map(self._section, range(len(self.entries)))
        yield from self._health()

    def _summary(self) -> Iterator[Markup]:
        yield tag("h2", "What to mend first")
        if not self.entries:
            agree = "Nothing: wherever they can be compared, the meters and the model agree."
            yield tag("p", agree)
            return
        note = "Harm is the error that the fault puts in the voltages, if no reading is rejected."
        yield tag("p", note, class_="note")
        rows = (
            (tag("a", k, href=f"#finding-{k}"), _tag(finding.kind), finding.advice, _harm(harm))
            for k, (finding, _, harm, _) in enumerate(self.entries, 1)
        )
        yield tag("div", table(["", "Kind", "Finding", "Harm"], rows, words=3), id="findings")

    def _section(self, k: int) -> Markup:
        finding, subject, _, (meter, lines, first, last, spell) = self.entries[k]
        parts = [
            tag("h3", f"{k + 1}. ", _tag(finding.kind), f" {subject}"),
            tag("p", finding.advice),
        ]
        if spell is not None:
            note = f"From {self.time[spell[0]]} to {self.time[spell[1]]}, which is shaded."
            parts.append(tag("p", note, class_="note"))
        elif np.isfinite(finding.std):
            note = f"On record: {finding.model:.5g}. "
            note += f"Estimate: {finding.estimate:.4g} ± {finding.std:.2g}."
            parts.append(tag("p", note, class_="note"))
        parts += (
            chart(
                f"The evidence on {subject}",
                together,
                unit=self.meters._channels.unit[meter],
                ticks=time_ticks(self.time, first, last),
                along=time_label(self.time),
                shaded=[] if spell is None else [spell],
            )
            for together in (_by_scale(lines) if finding.kind in ("sign", "gain") else [lines])
        )
        return tag("section", *parts, id=f"finding-{k + 1}")

    def _health(self) -> Iterator[Markup]:
        meters, health = self.meters, self.health
        found: dict[int, dict[str, int]] = defaultdict(dict)
        for k, entry in enumerate(self.entries, 1):
            found[entry.finding.meter].setdefault(entry.finding.kind, k)
        plain = np.select(
            [np.isinf(meters.sigma), meters.systematic == 1, health.unchecked],
            ["not used", "forecast", "unchecked"],
            "sound",
        )
        kinds, buses = meters.kind, meters.bus

        def row(k: int) -> tuple[object, ...]:
            links = (
                tag("a", f"{kind} ", href=f"#finding-{n}", class_="tag")
                for kind, n in found[k].items()
            )
            return (
                *(
                    meters.names[k],
                    kinds[k],
                    buses[k],
                    tag("span", *links) if found[k] else plain[k],
                ),
                *(f"{each[k]:.0%}" for each in (health.usable, health.wild, health.redundancy)),
                "–" if np.isnan(health.scatter[k]) else f"{health.scatter[k]:.2f}",
                *(f"{health.gain[k]:#.4g}", f"{health.offset[k]:z.2f}"),
            )

        yield tag("h2", "The meters")
        note = (
            "Wild readings are isolated gross errors. Redundancy is the share of a meter's error "
            "that the others reveal; with none it is unchecked. The gain is the reading over the "
            "quantity. Scatter and offset are in stated sigmas."
        )
        yield tag("p", note, class_="note")
        headings = (
            "Meter",
            "Kind",
            "Bus",
            "Health",
            "Usable",
            "Wild",
            "Redundancy",
            "Scatter",
            "Gain",
            "Offset",
        )
        order = sorted(range(len(meters)), key=lambda k: min(found[k].values(), default=np.inf))
        state = {"open": ""} if len(meters) <= _OPEN_ROWS else {}
        summary = tag("summary", counted(len(meters), "meter"))
        yield tag(
            "details", summary, table(headings, map(row, order), words=4), id="meters", **state
        )


def _by_scale(lines: list[Line]) -> list[list[Line]]:
    """The first line has a chart of its own if it would flatten the others, or they it."""
    sizes = [np.quantile(np.abs(line.y[np.isfinite(line.y)]), 0.9) for line in lines]
    if len(lines) > 1 and 0 < _APART * min(own := (sizes[0], max(sizes[1:]))) < max(own):
        return [lines[:1], lines[1:]]
    return [lines]


def _tag(kind: str) -> Markup:
    return tag("span", kind, class_="tag")


def _harm(harm: float) -> str:
    return "gross" if harm > _GROSS else f"{100 * harm:.3f} %"

"""A run of estimates as one page. Its memory does not grow with the number of scans."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from functools import partial

import numpy as np
from scipy.special import ndtr

from gridest._jobs.remarks import Remarks, bias_in_words
from gridest._support.arrays import Floats, listing
from gridest._support.chart import Line, chart, time_label, time_span, time_ticks
from gridest._support.html import counted, shorten
from gridest._support.page import Markup, facts, table, tag
from gridest._support.times import Stamp, time_index
from gridest.filters import Estimate
from gridest.measurements import Meters
from gridest.network._internal import phase_wires, what_changed, with_name

LIMITS = 0.95, 1.05
"""Per-unit: the usual band of planning and of ANSI C84.1's service voltages."""
_POINTS = 400  # Of a line over time. Each stands for the worst of some scans.
_POSSIBLE = 0.05  # The probability from which a violation is listed.
_ROWS = 200  # Of a list of violations, rejections or events, and of a table that starts open.
_OPEN = 10  # The rows of such a list that show at first.
_TICK = 24  # Characters, of which three such labels always fit.
_BAR = 1.96
_SURE = 2.33  # Sigmas beyond a limit, or 99 %. Violations as sure as that rank by their depth.
_CREDIBLE = 0.0, 2.0  # Per-unit. A sag stays on the scale, and an estimate that diverges does not.


class Summary:
    """Gathers what the page shows, from ``total`` scans. The last meters are ``forecasts``."""

    def __init__(
        self,
        meters: Meters,
        forecasts: int,
        total: int,
        limits: tuple[float, float],
        decimals: int,
        zone: tzinfo | None,
    ) -> None:
        self._network, self._limits, self._decimals = meters.network, limits, decimals
        self._meters, self._total, self._count, self._failed = meters, total, 0, 0
        self._forecasts, self._zone, self._end = forecasts, zone, Stamp(0)
        size, points = len(meters.network.buses), min(total, _POINTS)
        self._watched = phase_wires(meters.network)
        self._stamps: list[Stamp] = []
        self._extremes = np.full((2, 2, points), np.nan)
        """The lowest and the highest voltage of each point, each with its standard deviation."""
        self._range, self._last = np.full((2, 2, size), np.nan)
        self._worst, self._outside = np.zeros((4, size)), np.zeros(size)
        """Each bus at its worst violation: the score, the voltage, its sigma, the chance."""
        self._worst[0], self._when = -np.inf, np.full(size, "", object)
        self._rejected: dict[str, Counter[str]] = defaultdict(Counter)
        self._events: list[tuple[str, str]] = []
        self._event_count = 0

    def add(self, stamp: Stamp, estimate: Estimate | None) -> None:
        """Take the next scan, with None for one that failed."""
        point, self._count = self._count * self._extremes.shape[2] // self._total, self._count + 1
        if point == len(self._stamps):
            self._stamps.append(stamp)
        time, self._end = stamp.text(self._decimals), stamp
        if estimate is None:
            self._failed += 1
            self._note(time, "The scan has no estimate.")
            return
        for name, reason in estimate.reasons.items():
            self._rejected[name][reason] += 1
        for branch in estimate.diagnostics.get("switched", ()):
            self._note(
                time, f"Untold switching: {what_changed(self._network, estimate.network, branch)}."
            )
        if len(buses := estimate.diagnostics.get("event", ())):
            self._note(time, f"A sudden change near bus {listing(buses, 3)}.")
        self._network = estimate.network
        vm = np.where(self._watched & self._network.energised, estimate.vm, np.nan)
        if not np.isnan(vm).all():
            self._add_voltages(point, time, vm, np.maximum(estimate.vm_std, 1e-12))

    def _add_voltages(self, point: int, time: str, vm: Floats, std: Floats) -> None:
        for own, sign in zip(self._extremes, (-1, 1), strict=True):
            k = np.nanargmax(sign * vm)
            if not sign * own[0, point] >= sign * vm[k]:
                own[:, point] = vm[k], std[k]
        self._range[:] = np.fmin(self._range[0], vm), np.fmax(self._range[1], vm)
        self._last[:] = vm, std
        below, above = (self._limits[0] - vm) / std, (vm - self._limits[1]) / std
        chance, sigmas = np.nan_to_num(ndtr(below) + ndtr(above)), np.maximum(below, above)
        score = np.where(sigmas > _SURE, _SURE + sigmas * std, sigmas)
        self._outside += chance
        worse = score > self._worst[0]
        self._worst[:, worse], self._when[worse] = (
            np.array([score, vm, std, chance])[:, worse],
            time,
        )

    def _note(self, time: str, what: str) -> None:
        self._event_count += 1
        if len(self._events) < _ROWS:
            self._events.append((time, what))

    @property
    def title(self) -> str:
        name = self._network.name
        return f"Estimates of {name}" if name else "Estimates"

    def body(self, remarks: Remarks) -> Iterator[Markup]:
        """The page, once every scan has been added."""
        order = np.argsort(-self._worst[0])
        violated = order[self._worst[3, order] >= _POSSIBLE].tolist()
        yield facts(
            {
                "Scans": f"{self._count:,}"
                + f", of which {self._failed:,} failed" * bool(self._failed),
                "Time": time_span(time_index([self._stamps[0], self._end], self._zone)),
                "Meters": f"{len(self._meters) - self._forecasts:,}"
                + f", and {counted(self._forecasts, 'forecast')}" * bool(self._forecasts),
                "Limits": "{:g} to {:g} pu".format(*self._limits),
                "Voltages that may violate them": f"{len(violated):,} of {self._watched.sum():,}",
                "Readings rejected": f"{sum(each.total() for each in self._rejected.values()):,}",
                "Events": f"{self._event_count:,}",
            }
        )
        yield from self._charts()
        yield from self._violations(violated)
        yield from self._rejections(remarks.biased())
        yield tag("h2", "Events")
        yield _listed("events", ["Time", "What"], self._events, self._event_count, words=2)
        yield from self._buses()

    def _label(self, k: int) -> str:
        network = self._network
        name = str(network.buses.name[k])
        return name if network._three_phase else with_name(network.bus_ids[k], name)

    def _charts(self) -> Iterator[Markup]:
        x = np.arange(len(self._stamps), dtype=float)
        names = "The lowest voltage of the grid", "The highest"
        lines = [
            Line(name, x, vm, _BAR * std)
            for name, (vm, std) in zip(names, self._extremes, strict=True)
        ]
        yield tag("h2", "Voltages")
        yield tag("p", "Each band holds the truth with a probability of 95 %.", class_="note")
        time = time_index(self._stamps, self._zone)
        draw = partial(chart, unit="pu", limits=self._limits, credible=_CREDIBLE)
        ticks = time_ticks(time, 0, len(x) - 1)
        yield draw("The extreme voltages over time", lines, ticks=ticks, along=time_label(time))
        order = np.argsort(self._last[0])[: np.count_nonzero(~np.isnan(self._last[0]))]
        if len(order) > 1:
            at = np.unique(np.linspace(0, len(order) - 1, _POINTS).round().astype(np.int64))
            vm, std = self._last[:, order[at]]
            line = Line(
                "The last estimate, from the lowest bus to the highest",
                at.astype(float),
                vm,
                _BAR * std,
            )
            marks = np.unique(np.linspace(0, len(order) - 1, 5).round().astype(int)).tolist()
            ticks = [(k, shorten(self._label(order[k]), _TICK)) for k in marks]
            yield draw("The last voltage of each bus", [line], ticks=ticks, along="bus")

    def _violations(self, violated: list[int]) -> Iterator[Markup]:
        _, vm, std, chance = self._worst
        rows = [
            (
                *(self._label(k), self._when[k], f"{vm[k]:.4f} ± {std[k]:.4f}"),
                ">99%" if chance[k] > 0.99 else f"{chance[k]:.0%}",
                f"{self._outside[k]:,.1f}",
            )
            for k in violated[:_ROWS]
        ]
        yield tag("h2", "Limit violations")
        note = (
            f"Each voltage that had a probability of {_POSSIBLE:.0%} or more of being outside the "
            "limits, at its worst, with one standard deviation."
        )
        yield tag("p", note, class_="note")
        headings = ["Bus", "Time", "Voltage (pu)", "Probability", "Expected scans outside"]
        yield _listed("violations", headings, rows, len(violated), words=2)

    def _rejections(self, biased: dict[str, float]) -> Iterator[Markup]:
        names = sorted({*self._rejected, *biased}, key=lambda n: (-self._rejected[n].total(), n))
        rows = [
            (
                *(name, listing(self._rejected[name]), f"{self._rejected[name].total():,}"),
                bias_in_words(biased[name]) if name in biased else "–",
            )
            for name in names[:_ROWS]
        ]
        yield tag("h2", "Rejected and biased meters")
        if biased:
            yield tag(
                "p",
                "gridest audit tells whether a biased meter is at fault, or the model.",
                class_="note",
            )
        headings = ["Meter", "Reason", "Readings rejected", "Bias"]
        yield _listed("rejections", headings, rows, len(names), words=2)

    def _buses(self) -> Iterator[Markup]:
        seen = np.flatnonzero(~np.isnan(self._range[0])).tolist()
        columns = np.nan_to_num(np.vstack([self._range, self._last]))
        rows = ((self._label(k), *(f"{v:.4f}" if v else "–" for v in columns[:, k])) for k in seen)
        headings = ["Bus", "Lowest (pu)", "Highest (pu)", "Last (pu)", "Its standard deviation"]
        state = {"open": ""} if len(seen) <= _ROWS else {}
        yield tag("h2", "Every bus")
        summary = tag("summary", counted(len(seen), "voltage"))
        yield tag("details", summary, table(headings, rows, words=1), id="buses", **state)


def _listed(
    name: str, headings: list[str], rows: Sequence[Sequence[object]], total: int, *, words: int
) -> Markup:
    """The first rows of a list of ``total``, of which all but a few are folded away."""
    parts = [table(headings, rows[:_OPEN], words=words) if rows else tag("p", "None.")]
    if len(rows) > _OPEN:
        rest = [tag("p", f"And {total - len(rows):,} more.", class_="note")] * (total > len(rows))
        summary = tag("summary", f"{total - _OPEN:,} more")
        parts.append(tag("details", summary, table(headings, rows[_OPEN:], words=words), *rest))
    return tag("div", *parts, id=name)

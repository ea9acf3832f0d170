"""Line charts as inline SVG, in the style of ``page``."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridest._support.arrays import Floats
from gridest._support.page import Markup, tag

_WIDTH, _HEIGHT = 900, 230
_LEFT, _RIGHT, _TOP, _BOTTOM = 72, 16, 24, 26
_TICKS = 5


class Line(NamedTuple):
    """Points, with NaN in ``y`` for a gap, and a band of half-width ``spread`` around them."""

    label: str
    x: Floats
    y: Floats
    spread: Floats | None = None


def chart(
    title: str,
    lines: Sequence[Line],
    *,
    unit: str,
    ticks: Sequence[tuple[float, str]],
    shaded: Sequence[tuple[float, float]] = (),
    limits: Sequence[float] = (),
) -> Markup:
    """A figure of up to three lines. The first and the last of the ``ticks`` bound it in x.

    Those ``limits`` that are within its range are drawn across it.
    """
    levels, decimals = _levels(lines)
    low, high, first = levels[0], levels[-1], ticks[0][0]

    def across(x: Floats | float) -> Floats:
        share = (np.asarray(x, float) - first) / ((ticks[-1][0] - first) or 1.0)
        return np.asarray(_LEFT + share.clip(0, 1) * (_WIDTH - _LEFT - _RIGHT)).round(1)

    def up(y: Floats | float) -> Floats:
        share = (high - np.asarray(y)) / (high - low)
        return np.asarray(_TOP + share.clip(0, 1) * (_HEIGHT - _TOP - _BOTTOM)).round(1)

    parts = [tag("text", unit, x=_LEFT - 8, y=11, text_anchor="end")]
    for start, end in shaded:
        size = {
            "width": max(round(float(across(end) - across(start)), 1), 2),
            "height": up(low) - _TOP,
        }
        parts.append(tag("rect", class_="shade", x=across(start), y=_TOP, **size))
    for level in levels:
        y = up(level)
        parts.append(tag("line", class_="grid", x1=_LEFT, x2=_WIDTH - _RIGHT, y1=y, y2=y))
        text = (
            f"{level:z,.{decimals}f}" if max(-low, high) < 1e7 and decimals < 7 else f"{level:z.3g}"
        )
        parts.append(tag("text", text, x=_LEFT - 8, y=y, dy=4, text_anchor="end"))
    drawn = [up(each) for each in limits if low - 1e-9 <= each <= high + 1e-9]
    parts += (tag("line", class_="limit", x1=_LEFT, x2=_WIDTH - _RIGHT, y1=y, y2=y) for y in drawn)
    for k, (x, text) in enumerate(ticks):
        anchor = "start" if k == 0 else "end" if k == len(ticks) - 1 else "middle"
        parts.append(tag("text", text, x=across(x), y=_HEIGHT - 6, text_anchor=anchor))
    for k, line in reversed([*enumerate(lines)]):
        at, y, spread = across(line.x), line.y, line.spread
        if spread is not None:
            parts.append(
                tag("path", class_=f"band c{k}", d=_path(at, up(y + spread), up(y - spread)))
            )
        parts.append(tag("path", class_=f"line c{k}", d=_path(at, up(y))))
    picture = tag("svg", *parts, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img", aria_label=title)
    named = {f"c{k}": each.label for k, each in enumerate(lines)}
    named |= {"limit": "Limit"} if drawn else {}
    keys = (tag("span", tag("i", class_=kind), text, class_="key") for kind, text in named.items())
    return tag("figure", tag("div", picture, class_="scroll"), tag("figcaption", *keys))


def _levels(lines: Sequence[Line]) -> tuple[Floats, int]:
    """Round values that span all but a few wild points, and how many decimals they need."""
    edges = [
        line.y + side * (0 if line.spread is None else line.spread)
        for line in lines
        for side in (-1, 1)
    ]
    ranges = [
        np.quantile(y[np.isfinite(y)], [0, 0.02, 0.98, 1]) for y in edges if np.isfinite(y).any()
    ]
    bounds = np.array(ranges or [np.zeros(4)])
    (least, low), (high, most) = bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)
    low, high = max(least, 2 * low - high), min(most, 2 * high - low)
    rough = max(high - low, 1e-4 * abs(high), 1e-12) / _TICKS
    power = 10 ** np.floor(np.log10(rough))
    step = power * next(each for each in (1, 2, 5, 10) if each * power >= rough)
    bottom = np.floor(low / step)
    levels = step * np.arange(bottom, max(np.ceil(high / step), bottom + 1) + 1)
    return levels, max(-int(np.floor(np.log10(step) + 1e-9)), 0)


def _path(x: Floats, y: Floats, back: Floats | None = None) -> str:
    """A stroke for each stretch with no NaN. With ``back`` it returns along that, to be filled."""
    known = np.flatnonzero(~np.isnan(y))
    strokes = []
    for at in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ():
        points = [*zip(x[at].tolist(), y[at].tolist(), strict=True)]
        if back is not None:
            points += zip(x[at[::-1]].tolist(), back[at[::-1]].tolist(), strict=True)
        strokes.append("M" + " ".join(f"{a:g},{b:g}" for a, b in points) + "h0")
    return "".join(strokes)


def time_span(time: Any) -> str:
    """From the first of an index to its last, with the year and the zone that ticks leave out."""
    ends = [text for _, text in time_ticks(time, 0, len(time) - 1)]
    year = f", {time[-1].year}" if time.dtype.kind == "M" else ""
    zone = f" ({time.tz})" if getattr(time, "tz", None) else ""
    return f"{ends[0]} to {ends[-1]}{year}{zone}"


def time_ticks(time: Any, first: int, last: int) -> list[tuple[float, str]]:
    """Label some positions from ``first`` to ``last`` by an index of times or numbers."""
    at = np.unique(np.linspace(first, last, _TICKS).round().astype(int)).tolist()
    if time.dtype.kind != "M":
        return [(k, f"{time[k]:,.10g}") for k in at]
    span = abs((time[last] - time[first]).total_seconds())
    form = "%d %b %H:%M" if span > 1200 else "%H:%M:%S" if span > 10 else "%H:%M:%S.%f"
    return [(k, time[k].strftime(form)) for k in at]

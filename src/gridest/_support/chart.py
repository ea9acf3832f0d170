"""Line charts as inline SVG, in the style of ``page``."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridest._support.arrays import Floats
from gridest._support.page import Markup, tag

_WIDTH, _HEIGHT = 900, 250
_LEFT, _RIGHT, _TOP, _BOTTOM = 72, 16, 24, 44
_TICKS = 5
_CHARACTER = 8  # The width of one in a tick's label, with some to spare.
_FEW = 0.02  # The share of a line's points that may be wild, at each end.
_ARROW = 4  # Half the width of an arrowhead.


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
    along: str,
    shaded: Sequence[tuple[float, float]] = (),
    limits: Sequence[float] = (),
    credible: tuple[float, float] | None = None,
) -> Markup:
    """A figure of up to three lines. The first and the last of the ``ticks`` bound it in x.

    ``unit`` and ``along`` say what y and x are. The scale holds every ``credible`` value, or else
    all but a few wild ones. Arrowheads mark those that it does not. Those ``limits`` that are
    within its range are drawn across it.
    """
    levels, decimals = _levels(*_span(lines, credible))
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
    parts += _tick_labels([(float(across(x)), text) for x, text in ticks])
    middle = (_LEFT + _WIDTH - _RIGHT) / 2
    parts.append(tag("text", along, x=middle, y=_HEIGHT - 5, text_anchor="middle"))
    for k, line in reversed([*enumerate(lines)]):
        at, y, spread = across(line.x), line.y, line.spread
        if spread is not None:
            parts.append(
                tag("path", class_=f"band c{k}", d=_path(at, up(y + spread), up(y - spread)))
            )
        parts.append(tag("path", class_=f"line c{k}", d=_path(at, up(y))))
        for beyond, edge, way in ((y > high, up(high), 1), (y < low, up(low), -1)):
            if beyond.any():
                parts.append(tag("path", class_=f"beyond c{k}", d=_arrows(at[beyond], edge, way)))
    picture = tag("svg", *parts, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img", aria_label=title)
    named = {f"c{k}": each.label for k, each in enumerate(lines)}
    named |= {"limit": "Limit"} if drawn else {}
    keys = (tag("span", tag("i", class_=kind), text, class_="key") for kind, text in named.items())
    off = any(((each.y > high) | (each.y < low)).any() for each in lines)
    caption = tag("figcaption", *keys, "Arrowheads are values off the scale." * off)
    return tag("figure", tag("div", picture, class_="scroll"), caption)


def _tick_labels(ticks: list[tuple[float, str]]) -> Iterator[Markup]:
    """The two at the ends, and those between that have room."""
    y, free, end = _HEIGHT - _BOTTOM + 18, 0.0, ticks[-1][0] - _CHARACTER * len(ticks[-1][1])
    for k, (x, text) in enumerate(ticks):
        width = _CHARACTER * len(text)
        anchor = "start" if k == 0 else "end" if k == len(ticks) - 1 else "middle"
        if anchor != "middle" or free + width / 2 < x < end - width / 2:
            free = x + (width if k == 0 else width / 2)
            yield tag("text", text, x=x, y=y, text_anchor=anchor)


def _span(lines: Sequence[Line], credible: tuple[float, float] | None) -> tuple[float, float]:
    """What must be seen, and as much of the rest as lies within that range again on each side."""
    least, most = credible or (-np.inf, np.inf)
    core, edges, few = [], [], 0 if credible else _FEW
    for line in lines:
        if (kept := (line.y > least) & (line.y < most)).any():
            y = np.sort(line.y[kept])
            spread = 0.0 if line.spread is None else np.nan_to_num(line.spread[kept], posinf=0.0)
            wild, usual = round(few * len(y)), np.quantile(spread, 0.1)
            core += [y[wild] - usual, y[-1 - wild] + usual]
            edges += [line.y[kept] - spread, line.y[kept] + spread]
    if not core:
        return credible or (0.0, 0.0)
    low, high, every = min(core), max(core), np.concatenate(edges)
    near = every[(every >= 2 * low - high) & (every <= 2 * high - low)]
    return float(near.min(initial=low)), float(near.max(initial=high))


def _levels(low: float, high: float) -> tuple[Floats, int]:
    """Round values that span a range, and how many decimals they need."""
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


def _arrows(x: Floats, edge: Floats, way: int) -> str:
    """Arrowheads that point out of an edge, up for a ``way`` of 1, and do not touch."""
    apart = x[np.unique(x // (3 * _ARROW), return_index=True)[1]]
    shape = f"h{2 * _ARROW}l{-_ARROW},{-2 * _ARROW * way}z"
    return "".join(f"M{each - _ARROW:g},{edge:g}{shape}" for each in apart.tolist())


def time_label(time: Any) -> str:
    """What the ticks of ``time_ticks`` are."""
    if time.dtype.kind == "M":
        return "time" if time.tz is None else f"time ({time.tz})"
    return "scan" if np.array_equal(time, np.arange(len(time))) else "time, in the scans' own unit"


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

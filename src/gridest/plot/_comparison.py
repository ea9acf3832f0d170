"""The table from a Monte Carlo comparison."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtrit

from gridest._support.arrays import Bools, Floats, choice
from gridest.errors import InputError
from gridest.plot import _canvas as canvas
from gridest.plot._quantities import upper_level
from gridest.studies import summarise
from gridest.studies._internal import RESERVED, RUN_TIME

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_NEEDED = {"filter", "metric", "mean", "standard_error", "runs", "failed"}
_UNITS = {
    **dict.fromkeys(("rmse", "maee"), "pu"),
    **dict.fromkeys(("mse", "amse"), "pu²"),
    "armse": "pu and rad",
    "coverage": "share",
    "nees": "1 if honest",
    RUN_TIME: "s",
}
_NEVER_DIVERGE = "coverage", RUN_TIME
# Times the middle filter's mean. Past the first a linear scale flattens the others, and past the
# second a logarithmic one does.
_FAR, _DIVERGED = 10, 1000
_MOST_BARS = 25  # Along a line. More are drawn as a band.


def comparison(
    table: "pd.DataFrame",
    *,
    metric: str | None = None,
    against: str | None = None,
    confidence: float | None = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot one metric of a study: a line for each filter along a sweep, or else a row for each.

    A mean that leaves out failed runs is ringed in red, since it flatters its filter. The
    scale is logarithmic if one mean is ten times the middle one. A filter with a thousand times the
    middle one's has diverged: it is an arrowhead at the edge, with its figure beside its name.

    Parameters
    ----------
    table : DataFrame
        From ``studies.compare`` or ``studies.summarise``, or some of its rows.
    metric : str, optional
        The default is the table's first.
    against : str, optional
        The swept parameter for the x axis, or ``"position"`` for a metric that is an array. The
        default is the last of those that varies. Each value of any other gets its own line.
    confidence : float or None
        The probability that each bar holds the true mean, by Student's t. None draws no bars.
    ax : matplotlib.axes.Axes, optional
    """
    if "value" in getattr(table, "columns", ()):
        table = summarise(table)
    if not _NEEDED.issubset(getattr(table, "columns", ())) or table.empty:
        raise InputError("plot.comparison needs rows of the table from studies.compare")
    metric = table["metric"].iloc[0] if metric is None else metric
    choice("metric", metric, table["metric"].unique())
    rows = table[table["metric"] == metric]
    # What follows the metric, other than its position, is a result or a column of the user's own.
    keys = [
        name for name in table.columns[: table.columns.get_loc("metric")] if name not in RESERVED
    ]
    if "position" in rows and rows["position"].notna().any():
        keys.append("position")
    varying = [name for name in keys if rows[name].nunique(dropna=False) > 1]
    if against is not None:
        if not keys:
            raise InputError(f"this study has no sweep, so it cannot be drawn against {against!r}")
        choice("against", against, keys)
    elif varying:
        against = varying[-1]
    if rows.duplicated(["filter", *keys]).any():
        raise InputError(
            f"the table has more than one {metric!r} for the same filter and parameters; "
            "tell joined studies apart by a column before 'metric'"
        )
    half, note = np.full(len(rows), np.nan), ""
    if confidence is not None:
        freedom = (rows["runs"] - rows["failed"] - 1).to_numpy(float)
        factor = stdtrit(np.where(freedom > 0, freedom, np.nan), upper_level(confidence))
        half = factor * rows["standard_error"].to_numpy(float)
        if np.isfinite(half).any():
            note = f", with {100 * confidence:g} % interval"

    ax = canvas.axes(ax)
    label = canvas.literal(metric) + (f" ({_UNITS[metric]})" if metric in _UNITS else "") + note
    mean = rows["mean"].to_numpy(float)
    off = np.isinf(mean) if metric in _NEVER_DIVERGE else _diverged(rows, against)
    mean = np.where(off, np.nan, mean)
    shown = mean[np.isfinite(mean)]
    spread = len(shown) > 0 and shown.min() > 0 and shown.max() > _FAR * _middle(shown)
    if spread and metric != "coverage":
        (ax.set_xscale if against is None else ax.set_yscale)("log")
    if against is None:
        _draw_rows(ax, rows, mean, half, off)
        return canvas.finish(ax, label, "")
    _draw_lines(ax, rows, mean, half, off, [against, *(n for n in varying if n != against)])
    return canvas.finish(ax, canvas.literal(against), label)


def _middle(sizes: Any) -> float:
    """The median of those that are finite and not zero, or of two the lower."""
    sizes = np.sort(sizes[np.isfinite(sizes) & (sizes > 0)])
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else np.inf


def _diverged(rows: "pd.DataFrame", against: str | None) -> Bools:
    """(rows,) Which means are far above both the rest at their own x and the rest of all."""
    size = np.abs(rows["mean"].to_numpy(float))
    usual = np.full(len(size), _middle(size))
    if against is not None:
        x = rows[against].factorize(use_na_sentinel=False)[0]
        for here in (np.flatnonzero(x == k) for k in range(x.max() + 1)):
            usual[here] = max(usual[here[0]], _middle(size[here]))
    return np.asarray(np.isinf(size) | (size / _DIVERGED > usual))


def _draw_rows(ax: "Axes", rows: "pd.DataFrame", mean: Floats, half: Floats, off: Bools) -> None:
    names = []
    for k, (name, given, failed, runs) in enumerate(
        rows[["filter", "mean", "failed", "runs"]].itertuples(index=False)
    ):
        colour = canvas.look(k)["color"]
        ax.errorbar(mean[k], k, xerr=half[k], fmt="o", capsize=3, color=colour)
        notes = [f"{failed} of {runs} failed"] if failed else []
        if off[k]:
            edge, marker = (0.985, ">") if given > 0 else (0.015, "<")
            ax.plot(edge, k, marker, color=colour, transform=ax.get_yaxis_transform())
            notes.append(f"off the scale, at {given:.2g}")
        elif np.isnan(given) and failed < runs:
            notes.append("no result")
        names.append(canvas.literal(name) + (f"\n({'; '.join(notes)})" if notes else ""))
    y = np.arange(len(rows))
    _ring_failures(ax, rows, mean, y)
    ax.set_yticks(y, names)
    ax.set_ylim(len(rows) - 0.5, -0.5)


def _draw_lines(
    ax: "Axes", rows: "pd.DataFrame", mean: Floats, half: Floats, off: Bools, swept: list[str]
) -> None:
    """The first of the ``swept`` parameters is on the x axis."""
    along, others, given = rows[swept[0]], swept[1:], rows["mean"].to_numpy(float)
    if along.dtype.kind in "iuf" and np.isfinite(along.astype(float)).all():
        x = along.to_numpy(float)
    else:
        x, levels = along.factorize(use_na_sentinel=False)
        canvas.name_ticks(ax, list(levels))
    names = [
        ", ".join([canvas.literal(name), *map(_setting, others, values)])
        for name, *values in rows[["filter", *others]].itertuples(index=False)
    ]
    line = rows.groupby(["filter", *others], sort=False, dropna=False).ngroup().to_numpy()
    first = sum(not str(each.get_label()).startswith("_") for each in ax.lines)
    for number, k in enumerate(dict.fromkeys(line.tolist()), first):
        at = np.flatnonzero(line == k)
        at = at[np.argsort(x[at])]
        name, style, few = names[at[0]], canvas.look(number), len(at) <= _MOST_BARS
        if len(far := at[off[at]]):
            name += f"\n(off the scale, to {max(given[far], key=abs):.2g})"
            _mark_edges(ax, x[far], given[far], style["color"])
        elif np.isnan(mean[at]).all():
            name += " (no result)"
        every = 1 if few else 2 * len(at) // _MOST_BARS
        ax.plot(x[at], mean[at], markersize=5, markevery=every, label=name, **style)
        low, high = mean[at] - half[at], mean[at] + half[at]
        if few:
            ax.vlines(x[at], low, high, style["color"], linewidth=1)
        else:
            ax.fill_between(x[at], low, high, color=style["color"], alpha=0.25, linewidth=0)
    _ring_failures(ax, rows, x, mean)
    lost = (rows["failed"] == rows["runs"]).to_numpy()
    canvas.rug(ax, x[lost], "all of a filter's runs failed", alarm=True)


def _mark_edges(ax: "Axes", x: Floats, given: Floats, colour: str) -> None:
    for own, edge, marker in ((x[given > 0], 0.98, "^"), (x[given < 0], 0.02, "v")):
        ax.plot(
            own, np.full(len(own), edge), marker, color=colour, transform=ax.get_xaxis_transform()
        )
    ax.margins(y=0.1)


def _setting(name: str, value: object) -> str:
    return canvas.literal(f"{name} = {value}")


def _ring_failures(ax: "Axes", rows: "pd.DataFrame", x: Any, y: Any) -> None:
    partial = ((rows["failed"] > 0) & (rows["failed"] < rows["runs"])).to_numpy()
    if partial.any():
        style: dict[str, Any] = {"color": canvas.ALARM, "fillstyle": "none", "markersize": 12}
        ax.plot(x[partial], y[partial], "o", label="some runs failed", **style)

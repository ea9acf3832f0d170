"""Labels and marks that find their places as the figure is drawn, at whatever size and zoom.

This module needs matplotlib, so the others import it on use.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.lines import Line2D
from matplotlib.text import Annotation, Text

from gridest._support.arrays import Complexes, Floats, Ints

_TURNS = np.exp(2j * np.pi * np.array([0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 6]) / 12)
"""The directions that a label tries, from the one that it would like."""
_RINGS = np.array([0, 1, 2, 3.5, 5])  # Lines of text from its point. Past the first, a line leads.
# The rings that a label would go out rather than cover a mark, and one that has a label too.
_MARK, _NAMED_MARK = 1.5, 3
_AIR = 1.0  # Points around each label.
_MOST_ARROWHEADS = 40  # Across the axes, for one line. More would merge into a bar.


class _Label(NamedTuple):
    text: Annotation
    gap: float
    way: complex


class Labels(Artist):
    """Keeps the labels of one axes inside it, off each other and, if it can, off the marks.

    The first to be added choose first. One for which there is no room is left out until a zoom
    makes some.
    """

    zorder = 0  # It is drawn before the texts that it moves.

    def __init__(self, ax: Axes, marks: Complexes, radius: float) -> None:
        """``marks`` are at x + jy in the data, and their ``radius`` is in points."""
        super().__init__()
        self._ax, self._marks, self._radius = ax, marks, radius
        self._labels: list[_Label] = []
        self.set_in_layout(False)
        ax.add_artist(self)

    def add(self, text: str, at: complex, gap: float, way: complex = 1, **style: Any) -> None:
        """Write ``gap`` points from a place, in the direction ``way`` if there is room."""
        ax = self._ax
        leader = {"arrowstyle": "-", "linewidth": 0.5, "color": style.get("color", "0.3")}
        label = ax.annotate(
            text,
            (at.real, at.imag),
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            bbox={"facecolor": ax.get_facecolor(), "alpha": 0.7, "linewidth": 0, "pad": 0.2},
            arrowprops=leader | {"shrinkA": 0, "shrinkB": gap / 2},
            in_layout=False,
            **style,
        )
        self._labels.append(_Label(label, gap, way))

    def draw(self, renderer: RendererBase) -> None:
        point = float(np.asarray(renderer.points_to_pixels(1.0)))
        marks, frame = self._on_page(self._marks) / point, np.array(self._ax.bbox.extents) / point
        places = self._on_page(np.array([complex(*each.text.xy) for each in self._labels])) / point
        taken, halves = np.zeros((2, 0), complex)
        for (text, gap, way), at in zip(self._labels, places, strict=True):
            if text.axes is None:  # The user has removed it.
                continue
            text.set_visible(True)
            text.update_positions(renderer)
            box = Text.get_window_extent(text, renderer)
            half = complex(box.width, box.height) / (2 * point) + _AIR * (1 + 1j)
            centres = at + _offsets(half, gap, way)
            reach = half + self._radius * (1 + 1j)
            cost = np.arange(len(centres)) / len(_TURNS)
            cost += _MARK * _meeting(centres, marks, reach).clip(max=2)
            cost += _NAMED_MARK * _meeting(centres, places, reach)
            blocked = _meeting(centres, taken, half + halves) > 0
            cost[blocked | ~_inside(centres, half, frame)] = np.inf
            best = int(cost.argmin())
            text.set_visible(bool(np.isfinite(cost[best]) and _inside(at, 0, frame)))
            if text.get_visible():
                text.xyann = (centres[best] - at).real, (centres[best] - at).imag
                taken, halves = np.r_[taken, centres[best]], np.r_[halves, half]
                if text.arrow_patch is not None:
                    text.arrow_patch.set_visible(best >= len(_TURNS))

    def _on_page(self, places: Complexes) -> Complexes:
        x, y = self._ax.transData.transform(np.c_[places.real, places.imag]).T
        return np.asarray(x + 1j * y)


def _offsets(half: complex, gap: float, way: complex) -> Complexes:
    """From a point to the centres that a label of this half size may take, the best first."""
    ways = way * _TURNS
    # Its centre goes round a rectangle, so that its nearest edge goes round the point.
    square = ways / np.maximum(np.abs(ways.real), np.abs(ways.imag))
    touching = half.real * square.real + 1j * half.imag * square.imag
    return np.asarray(touching + ways * (gap + 2 * half.imag * _RINGS[:, None])).ravel()


def _meeting(centres: Complexes, others: Complexes, reach: Complexes | complex) -> Ints:
    """How many of the ``others`` are within ``reach`` of each centre, both across and up."""
    reaches = np.broadcast_to(reach, others.shape)
    near = np.abs(others - centres[0]) < np.abs(centres - centres[0]).max() + np.abs(reaches)
    apart, reaches = centres[:, None] - others[near], reaches[near]
    close = (np.abs(apart.real) < reaches.real) & (np.abs(apart.imag) < reaches.imag)
    return np.asarray(close.sum(axis=1))


def _inside(centre: Any, half: complex, frame: Floats) -> Any:
    low, high, (left, bottom, right, top) = centre - half, centre + half, frame
    return (low.real >= left) & (high.real <= right) & (low.imag >= bottom) & (high.imag <= top)


class _Beyond(Line2D):
    """Arrowheads along the top or the bottom edge, where a line is beyond that."""

    def __init__(self, ax: Axes, line: Line2D, top: bool) -> None:
        marker = "^" if top else "v"
        super().__init__([], [], linestyle="", marker=marker, color=line.get_color(), zorder=4)
        self.set(transform=ax.get_xaxis_transform(), in_layout=False)
        self._ax, self._line, self._top = ax, line, top

    def refresh(self) -> bool:
        """Follow the limits as they now are, and say whether there is anything to mark."""
        x, y = np.asarray(self._line.get_xydata()).T
        (left, right), (low, high) = self._ax.get_xbound(), self._ax.get_ybound()
        x = x[(y > high if self._top else y < low) & (x >= left) & (x <= right)]
        x = x[np.unique((x - left) * _MOST_ARROWHEADS // (right - left), return_index=True)[1]]
        self.set_data(x, np.full(len(x), 0.98 if self._top else 0.02))
        return len(x) > 0

    def draw(self, renderer: RendererBase) -> None:
        self.refresh()
        super().draw(renderer)


def mark_beyond(ax: Axes, lines: Sequence[Line2D], label: str) -> None:
    """Give arrowheads to those of the lines that leave the axes, in place of any earlier ones."""
    for old in [each for each in ax.lines if isinstance(each, _Beyond)]:
        old.remove()
    for line in lines:
        for top in (False, True):
            if (marks := _Beyond(ax, line, top)).refresh():
                marks.set_label(label)
                ax.add_artist(marks)

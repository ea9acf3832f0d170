"""Read back what a plot shows."""

import io
from itertools import combinations
from unittest import mock
from xml.etree import ElementTree

import numpy as np
from scipy.spatial.distance import pdist

import gridest as ge

DOLLARS = r"_cost $\nosuch{ or \$5 $"
"""As maths it does not parse, and as a label it would be left out of a legend."""


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label() == label)
    return found


def rendered_text(ax):
    """Every piece of text, as it comes out when the figure is drawn."""
    import matplotlib

    picture = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(picture, format="svg")
    texts = ElementTree.fromstring(picture.getvalue()).findall(".//{*}text")
    return ["".join(text.itertext()).lstrip("\N{ZERO WIDTH SPACE}") for text in texts]


def text_boxes(figure):
    """Each text that is drawn, with its box in pixels."""
    from matplotlib.text import Text

    drawn, draw = {}, Text.draw  # A text's last drawing counts.

    def watched(text, renderer):
        if text.get_visible() and text.get_text():
            drawn[text] = text.get_text(), Text.get_window_extent(text, renderer)
        draw(text, renderer)

    with mock.patch.object(Text, "draw", watched):
        figure.canvas.draw()
    return [*drawn.values()]


def illegible(figure):
    """The pairs of texts that overlap, and the texts that the figure's edge cuts."""
    boxes = [(text, box.padded(-0.5)) for text, box in text_boxes(figure)]
    pairs = [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)]
    return pairs + [text for text, box in boxes if figure.bbox.count_contains(box.corners()) < 4]


# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
VISIONS = {
    "typical": np.eye(3),
    "protanopia": np.array(
        [[0.1523, 1.0526, -0.2049], [0.1145, 0.7863, 0.0992], [-0.0039, -0.0481, 1.0520]]
    ),
    "deuteranopia": np.array(
        [[0.3673, 0.8606, -0.2280], [0.2801, 0.6725, 0.0474], [-0.0118, 0.0429, 0.9689]]
    ),
}
_TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def least_difference(colours):
    """The CIELAB distance of the two closest colours, to whichever vision makes it least."""
    from matplotlib.colors import to_rgba_array

    rgb = to_rgba_array(colours)[:, :3]
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    seen = np.array([linear @ each.T for each in VISIONS.values()]).clip(0, 1)
    xyz = seen @ _TO_XYZ.T / _TO_XYZ.sum(axis=1)
    x, y, z = np.moveaxis(np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 4 / 29), -1, 0)
    return min(pdist(lab).min() for lab in np.stack([116 * y, 500 * (x - y), 200 * (y - z)], -1))


def chain(ids=(30, 10, 20), **buses):
    """Buses in a row, whose numbers are not their positions."""
    return ge.Network(
        ge.Buses(ids, **buses), ge.Branches(ids[:-1], ids[1:], 0.1j), ge.Generators(ids[:1], vm=1)
    )


class Replay:
    """A filter whose estimate is the voltages that it is given, and which fails on NaN."""

    def __init__(self, network):
        self.meters = ge.rtu(network)

    def step(self, voltage):
        if (voltage != voltage).all():
            raise ge.ConvergenceError("no <fit>")
        return ge.Estimate(self.meters, voltage, vm_std=0.01, va_std=0.02)

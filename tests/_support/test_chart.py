import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from gridest._support.chart import Line, chart, time_label
from gridest._support.page import page, write_page
from support.browser import assert_plain_and_tidy, rendered
from support.plots import least_difference

X = np.arange(100.0)
WAVE = 1 + 0.01 * np.sin(X / 5)


def drawn(y, spread=None, ticks=((0, "first"), (99, "last")), **options):
    return chart("", [Line("", X, y, spread)], unit="pu", ticks=ticks, along="bus", **options)


def levels(figure):
    texts = [each.text for each in ElementTree.fromstring(figure).iter("text")]
    return [float(text) for text in texts if text[-1].isdigit()]


@pytest.mark.parametrize("wild", [1e30, np.inf])
def test_a_divergence_is_marked_off_the_scale_and_a_sag_is_on_it(wild):
    y, spread = np.where(X < 60, WAVE, wild), np.where(X < 30, 0.001, 1e9)
    figure = drawn(y, spread, credible=(0, 2))
    assert np.ptp(levels(figure)) < 0.05
    assert 'class="beyond' in figure
    figure = drawn(np.where(X == 50, 0.3, WAVE), credible=(0, 2))
    assert min(levels(figure)) <= 0.3
    assert "off the scale" not in figure


def test_a_lone_wild_reading_is_marked_off_the_scale():
    figure = drawn(np.where(X == 50, -9999, WAVE))
    assert np.ptp(levels(figure)) < 0.05
    assert "off the scale" in figure


def test_the_time_axis_says_what_it_counts():
    assert time_label(pd.date_range("2024", periods=2, tz="Europe/Oslo")) == "time (Europe/Oslo)"
    assert time_label(pd.RangeIndex(3)) == "scan"


def test_the_colour_blind_can_tell_the_lines_apart_in_both_themes():
    pytest.importorskip("matplotlib")
    colours = re.findall(r"--line\d: (#\w+)", page("", []))
    assert least_difference(colours[:3]) > 15
    assert least_difference(colours[2:]) > 15  # The dark theme keeps the third.


@pytest.mark.slow
def test_long_labels_of_ticks_do_not_meet(tmp_path):
    ticks = [(x, f"{7000 + x} (SAN ANTONIO 33 0)") for x in (0, 25, 50, 74, 99)]
    write_page(tmp_path / "chart.html", "", [drawn(WAVE, ticks=ticks)])
    assert_plain_and_tidy(rendered(tmp_path / "chart.html"))

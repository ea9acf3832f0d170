"""No label over another, units on the axes, colours for all eyes, and a scale that stays useful."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import gridest as ge
from support.grids import case
from support.plots import Replay, chain, illegible, least_difference, line, text_boxes

DISTINCT = 15  # CIELAB. About 2 can just be seen, side by side.
WAVE = 1 + 0.01 * np.sin(np.arange(40) / 3)[:, None] * np.ones(3)


def crowded(network):
    """An estimate whose rejected meters are neighbours, and wrong by the same."""
    meters, state = ge.rtu(network), ge.power_flow(network)
    z, bad = meters.sample(state, seed=0), len(meters) // 2 + np.arange(6)
    z[bad] += 30 * meters.sigma[bad]
    errors = {"vm_std": 0.002, "va_std": 0.001, "rejected": np.array(meters.names)[bad].tolist()}
    return ge.Estimate(meters, state.voltage, z=z, **errors)


def table(means, metric="rmse"):
    """A filter for each row of ``means``, along a sweep if that has columns."""
    rows = [
        {"filter": f"filter {k}", "step": x, "metric": metric, "mean": mean}
        for k, own in enumerate(means)
        for x, mean in enumerate(np.atleast_1d(own))
    ]
    return pd.DataFrame(rows).assign(standard_error=lambda t: t["mean"] / 50, runs=9, failed=0)


def replay(voltage):
    return ge.run(Replay(chain()), np.array(voltage, complex))


def share(ax, low, high, axis=1):
    """Of the axes' length, what lies between two values."""
    ax.figure.draw_without_rendering()
    ends = ax.transData.transform([(low, low), (high, high)])[:, axis]
    return np.ptp(ends) / ax.bbox.size[axis]


@pytest.mark.parametrize(
    "name",
    ["ieee14"]
    + [
        pytest.param(name, marks=pytest.mark.slow)
        for name in ("ieee118", "ieee13_3ph", "case_ACTIVSg2000")
    ],
)
def test_no_text_is_over_another_or_cut_off(name):
    network = ge.load_case(name) if name.startswith("ieee") else case(name)
    estimate = crowded(network)
    track = ge.run(Replay(network), [estimate.voltage] * 3)
    named = [ge.plot.residuals(estimate)]
    if name != "ieee13_3ph":
        named.append(ge.plot.network(estimate))
    others = ge.plot.profile(estimate, truth=estimate), ge.plot.track(track, network.bus_ids[:40])
    for ax in (*named, *others):
        assert illegible(ax.figure) == []
    for ax in named:  # Hiding them would be one way to keep them apart.
        assert all(text.get_visible() for text in ax.texts)
        assert set(estimate.rejected) <= {n for t in ax.texts for n in t.get_text().split("\n")}
    assert all("(pu)" in ax.get_ylabel() and ax.get_xlabel() for ax in others)


def test_labels_with_no_room_wait_for_a_zoom_and_a_figure_still_pickles():
    network = chain(range(1, 61))
    places = np.c_[np.r_[np.linspace(0, 1e-3, 59), 1], np.r_[np.zeros(59), 1]]
    ax = pickle.loads(pickle.dumps(ge.plot.network(network, positions=places)))
    assert illegible(ax.figure) == []
    assert sum(text.get_visible() for text in ax.texts) < 59
    ax.set(xlim=(-1e-4, 1.1e-3), ylim=(-1e-4, 1e-4), aspect="auto")
    assert len(text_boxes(ax.figure)) == 59


def test_the_check_sees_an_overlap_and_a_cut():
    figure = plt.figure()
    for x, text in ((0.5, "one"), (0.51, "other"), (0.99, "cut")):
        figure.text(x, 0.5, text)
    assert illegible(figure) == [("one", "other"), "cut"]


def test_series_differ_in_shape_and_to_the_colour_blind():
    ax = ge.plot.comparison(table(np.arange(1, 15).reshape(7, 2)))
    assert len({each.get_marker() for each in ax.lines}) == 7
    assert least_difference([each.get_color() for each in ax.lines]) > DISTINCT
    assert least_difference(["tab:blue", "tab:orange", "tab:green"]) < DISTINCT
    assert "(pu)" in ax.get_ylabel()
    ax = ge.plot.track(replay(WAVE), [10, 20])
    ge.plot.track(replay(WAVE), 30, ax=ax)
    assert len({(each.get_color()) for each in ax.lines}) == 3
    assert len({(each.get_marker()) for each in ax.lines}) == 3


def test_a_user_s_own_colours_and_limits_are_kept():
    with plt.rc_context({"axes.prop_cycle": plt.cycler(color=["navy", "gold"])}):
        ax = plt.subplots()[1]
        ax.set_ylim(0, 50)
        ge.plot.track(replay(WAVE * 1e9 ** (WAVE > 1)), 10, truth=WAVE, ax=ax)
    assert (line(ax, "bus 10").get_color(), ax.get_ylim()) == ("navy", (0, 50))


@pytest.mark.parametrize(
    ("wild", "first", "truth"), [(1.5, True, None), (1e300, False, None), (np.inf, True, WAVE)]
)
def test_a_track_that_diverges_leaves_the_plot_and_is_marked(wild, first, truth):
    voltage = WAVE.copy()
    voltage[30:] = wild
    tracks, ax = [replay(WAVE), replay(voltage)], None
    for track in tracks[::-1] if first else tracks:
        ax = ge.plot.track(track, 10, truth=truth, confidence=None, ax=ax)
    assert share(ax, 0.99, 1.01) > 0.5
    assert line(ax, "off the scale").get_xdata().tolist() == [*range(30, 40)]


def test_a_real_sag_stays_on_the_scale():
    voltage = WAVE.copy()
    voltage[20] = 0.3
    assert ge.plot.track(replay(voltage), 10).get_ylim()[0] < 0.3
    assert ge.plot.track(replay(voltage), 10, truth=voltage).get_ylim()[0] < 0.3


def test_wild_values_and_endless_bars_flatten_no_profile_or_colours():
    network = ge.load_case("ieee14")
    sound, meters = ge.power_flow(network), ge.rtu(network)
    voltage = sound.voltage * np.where(np.arange(14) == 5, 1e6, 1)
    wild = ge.Estimate(meters, voltage, z=meters.h(sound), vm_std=np.r_[np.inf, [1e-3] * 13])
    ax = ge.plot.profile(wild)
    assert share(ax, sound.vm.min(), sound.vm.max()) > 0.5
    assert line(ax, "off the scale").get_xdata().tolist() == [5]
    ax = ge.plot.network(wild)
    assert ax.collections[0].get_clim() == pytest.approx((sound.vm.min(), sound.vm.max()))
    assert len(line(ax, "off the scale").get_xdata()) == 1
    ax = ge.plot.residuals(wild)
    assert illegible(ax.figure) == []
    assert share(ax, -3, 3) > 0.12


@pytest.mark.parametrize("wild", [3e7, np.inf, np.nan])
def test_a_diverged_filter_flattens_no_comparison(wild):
    ax = ge.plot.comparison(table([1e-3, 2e-3, wild]))
    assert share(ax, 1e-3, 2e-3, axis=0) > 0.5
    note = "no result" if np.isnan(wild) else f"off the scale, at {wild:.2g}"
    assert note in ax.get_yticklabels()[2].get_text()
    ax = ge.plot.comparison(table([[1e-3, 2e-3], [1e-3, wild]]))
    assert share(ax, 1e-3, 2e-3) > 0.5
    assert ("off the scale" in ax.get_legend().texts[1].get_text()) != np.isnan(wild)


def test_a_poor_filter_makes_the_scale_logarithmic_but_good_coverage_is_no_divergence():
    assert ge.plot.comparison(table([1e-3, 2e-3, 0.3])).get_xscale() == "log"
    ax = ge.plot.comparison(table([1e-4, 0.95], "coverage"))
    assert (ax.get_xscale(), ax.get_xlim()[1] > 0.95) == ("linear", True)

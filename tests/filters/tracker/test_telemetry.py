"""Readings whose errors are not fresh in every scan, and scans that are not evenly spaced."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridest as ge
from gridest.filters import WLS, Tracker
from gridest.measurements import ConstantBias, DeadBand, GainError
from support.grids import case
from support.tracking import both, coverage, events, rmse

NETWORK = case("ieee14")
METERS = ge.rtu(NETWORK)


def walk(steps, std=0.002, seed=0, network=NETWORK):
    return ge.studies.load_walk(network, steps, std=std, seed=seed)


def against_wls(runs, scans=slice(40, None)):
    """The RMSE, and the root mean square of the errors in their own bars, each over WLS's.

    A lasting error is one draw a run, which WLS shares. So these vary far less than coverage does.
    """
    sums = np.zeros((2, 3))
    for meters, z, truth in runs:
        tracks = ge.run(Tracker(meters), z)[scans], ge.run(WLS(meters), z[scans])
        for total, track in zip(sums, tracks, strict=True):
            vm = (track.vm - abs(truth[scans])) / track.vm_std
            va = np.angle(track.voltage / truth[scans])[:, 1:] / track.va_std[:, 1:]
            total += [np.mean(abs(each) ** 2) for each in (track.voltage - truth[scans], vm, va)]
    return np.sqrt(sums[0] / sums[1])


@pytest.mark.parametrize("share", [0.3, 0.8])
def test_a_bias_that_nobody_declared_is_in_the_bars(share):
    fresh = METERS.with_sigma(METERS.sigma * (1 - share) ** 0.5)
    bias, truth = ConstantBias(METERS.sigma * share**0.5), walk(60)
    runs = ((METERS, fresh.sample(truth, seed=seed, links=[bias]), truth) for seed in range(12))
    error, *in_bars = against_wls(runs)
    assert error < 1.03
    assert 0.7 < min(in_bars) <= max(in_bars) < 1.25


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_a_declared_share_is_what_remains_of_a_still_grids_variance(share):
    meters = METERS.with_systematic(share)
    fresh = METERS.with_sigma(METERS.sigma * max(1 - share, 1e-6) ** 0.5)
    tracked, static = both(meters, fresh.sample([ge.power_flow(NETWORK)] * 150, seed=0))
    left = (tracked.vm_std[-1] / static.vm_std[-1]) ** 2
    assert share - 1e-3 < left.min() <= left.max() < share + 0.12 * (1 - share) + 1e-3


def test_gain_errors_on_daily_profiles_that_the_sigmas_allow_for():
    truth = ge.studies.daily_profiles(NETWORK, 1, seed=0)
    size = np.sqrt(np.mean(METERS.h(truth) ** 2, axis=0))
    gain = np.where(METERS.kind == "vm", 0.005, 0.02)
    stated = METERS.with_sigma(np.hypot(METERS.sigma, gain * size))
    runs = (
        (stated, METERS.sample(truth, seed=s, links=[GainError(gain)]), truth) for s in range(8)
    )
    error, *in_bars = against_wls(runs)
    assert error < 1.03
    assert max(in_bars) < 1.35


def held(truth, seed):
    band = 2.5 * METERS.sigma
    stated = METERS.with_sigma(np.sqrt(METERS.sigma**2 + band**2 / 3))
    return stated, METERS.sample(truth, seed=seed, links=[DeadBand(band)])


def test_values_held_within_a_dead_band_are_sound():
    errors = []
    for seed in range(3):
        truth = walk(250, seed=seed)
        tracked, static = both(*held(truth, 100 + seed))
        assert coverage(tracked, truth) > 0.9
        assert np.mean([bool(names) for names in tracked.rejected]) <= 0.02
        errors.append([rmse(tracked, truth), rmse(static, truth)])
    assert np.divide(*np.linalg.norm(errors, axis=0)) < 0.8


def test_a_meter_with_a_dead_band_is_stuck_once_it_is_further_off_than_that():
    truth = ge.studies.follow_loads(NETWORK, np.r_[np.ones(60), np.linspace(1, 1.3, 80)])
    (meters, z), k = held(truth, 0), METERS.index("p_2_3")
    z[60:130, k] = z[59, k]
    off = np.abs(z - meters.h(truth))[:, k] / meters.sigma[k]
    why = np.array([each.get("p_2_3", "") for each in ge.run(Tracker(meters), z).reasons])
    assert (off > 7).sum() > 10
    assert set(why[off > 7]) == {"stuck"}
    assert set(why[off < 2]) == {""}


def feeder(seed, truth, every=None):
    """A feeder metered at its head and at ``every`` so many loads, with forecasts of the rest."""
    network = case("case33bw")
    at = network.bus_ids[1:][::every] if every else []
    real = ge.rtu(
        network, voltages=[1, *at], injections=at, flows=[1], voltage_sigma=1e-3, power_sigma=1e-3
    )
    rest = ge.rtu(network, voltages=[], flows=[], injections=np.setdiff1d(network.bus_ids[1:], at))
    rest = rest.with_sigma(0.3 * np.abs(rest.h(truth[0])))
    wrong = ConstantBias(rest.sigma)(rest.h(truth), seed=seed)
    return real, rest, real.sample(truth, seed=1000 + seed), wrong


@pytest.mark.parametrize("forecast", ["constant", "declared"])
def test_a_forecast_is_no_news(forecast):
    network = case("case33bw")
    truth = walk(55, network=network)
    if forecast == "declared":
        truth = ge.studies.daily_profiles(network, 1, seed=0)[30:85]

    def runs():
        for seed in range(10):
            real, rest, z, wrong = feeder(seed, truth)
            if forecast == "declared":
                yield real + rest.with_systematic(1), np.c_[z, wrong], truth
            else:
                yield real + rest, np.c_[z, np.tile(wrong[0], (len(z), 1))], truth

    error, *in_bars = against_wls(runs())
    assert error < 1.03
    assert 0.7 < min(in_bars) <= max(in_bars) < 1.25


@pytest.mark.parametrize("seed", range(4))
def test_the_meters_drop_out_and_the_forecasts_stay(seed):
    truth = walk(36, std=0.01, seed=seed, network=case("case33bw"))
    real, rest, z, wrong = feeder(seed, truth, every=2)
    z[30:34] = np.nan
    track = ge.run(Tracker(real + rest), np.c_[z, np.tile(wrong[0], (36, 1))])
    assert (np.abs(track.vm - np.abs(truth)) < 6 * track.vm_std)[30:].all()
    assert track.vm_std[29].mean() < track.vm_std[33].mean() < 0.005


@pytest.mark.parametrize("where", ["everywhere", "one substation"])
def test_a_dropout_written_as_zeros_is_bridged_as_a_gap(where):
    z = METERS.sample(walk(40, std=0.01), seed=1)
    lost = (METERS.bus == 4) | (where == "everywhere")
    zeros, gap = z.copy(), z.copy()
    zeros[30:35, lost], gap[30:35, lost] = 0, np.nan
    if where == "everywhere":
        with pytest.warns(ge.GridestWarning, match="dropped out"):
            track = ge.run(Tracker(METERS), zeros)
    else:
        track = ge.run(Tracker(METERS), zeros)
    bridged = ge.run(Tracker(METERS), gap)
    assert_allclose(track.voltage, bridged.voltage, atol=1e-4)
    assert track.va_std[34].mean() > track.va_std[29].mean()
    assert track.reasons[34] == dict.fromkeys(METERS[lost].names, "out of range")


def test_with_rejection_off_every_reading_counts():
    z = METERS.sample(walk(30), seed=1)
    z[0, 20] += 0.5
    z[15:, 30], z[25, METERS.index("vm_3")] = z[14, 30], 0.05
    track = ge.run(Tracker(METERS, reject_bad_data=False), z)
    assert not any(track.rejected)
    assert_allclose(track.voltage[0], WLS(METERS).step(z[0]).voltage, atol=1e-7)
    assert track.vm[25, 2] < track.vm[24, 2] - 0.02
    reasons = ge.run(Tracker(METERS), z).reasons
    assert reasons[0] == {METERS.names[20]: "gross"}
    assert reasons[25] == {"vm_3": "out of range", METERS.names[30]: "stuck"}


@pytest.mark.parametrize("loads", ["walk", "day"])
def test_a_hole_of_hours_is_no_event(loads):
    keep, covered = np.r_[0:60, 390:393], []
    time = pd.Timestamp("2024-03-15") + pd.to_timedelta(keep, "min")
    for seed in range(8):
        if loads == "walk":
            truth = walk(393, seed=seed)[keep]
        else:
            truth = ge.studies.daily_profiles(NETWORK, 1, steps_per_day=1440, seed=seed)[keep]
        scans = ge.Scans(METERS, METERS.sample(truth, seed=100 + seed), time=time)
        track = ge.run(Tracker(METERS), scans)
        assert not events(track[60:])
        covered.append(coverage(track, truth, slice(60, None)))
    assert np.mean(covered) > 0.85


def test_uneven_and_repeated_times():
    scores = []
    for seed in range(3):
        at = np.cumsum(np.random.default_rng(seed).choice([0, 1, 1, 2, 12], 200))
        truth = walk(at[-1] + 1, seed=seed)[at]
        scans = ge.Scans(METERS, METERS.sample(truth, seed=100 + seed), time=at)
        tracked, static = both(METERS, scans)
        scores.append([coverage(tracked, truth), rmse(tracked, truth) / rmse(static, truth)])
        assert len(events(tracked)) <= 2
    covered, error = np.mean(scores, axis=0)
    assert covered > 0.88
    assert error < 0.5


def test_a_time_may_be_given_in_any_form():
    seconds, z = [0, 2, 4, 60, 62], METERS.sample(walk(5), seed=1)
    start = pd.Timestamp("2024-10-27 02:59:30+02:00").tz_convert("Europe/Oslo")

    def last(times, z=z):
        tracker = Tracker(METERS)
        return [tracker.step(scan, time=t) for scan, t in zip(z, times, strict=True)][-1].va_std

    spans = [datetime.timedelta(seconds=s) for s in seconds]
    stamps = [start + span for span in spans]
    exact = [stamp.tz_convert(None).to_datetime64() for stamp in stamps]
    for times in (spans, stamps, exact, np.array(seconds, "f4"), np.array(seconds) * 1000):
        assert_allclose(last(times), last(seconds))
    assert_allclose(last([7] * 5), last([None] * 5))
    runs = [METERS.sample(walk(5), seed=seed) for seed in range(8)]
    hole, even = (np.mean([last(t, z) for z in runs], axis=0) for t in (seconds, [None] * 5))
    assert (hole > even)[1:].all()
    for wrong in ("noon", np.nan, pd.NaT, True):
        with pytest.raises(ge.InputError, match="timestamp or a number of seconds"):
            Tracker(METERS).step(z[0], time=wrong)


@pytest.mark.parametrize("sigma", [1e-6, 1e-8])
def test_meters_far_more_precise_than_a_step(sigma):
    meters, truth = ge.rtu(NETWORK, voltage_sigma=sigma, power_sigma=sigma), walk(200, std=0.01)
    tracked, static = both(meters, meters.sample(truth, seed=1))
    assert 0.9 < coverage(tracked, truth) < 0.99
    assert rmse(tracked, truth) < 1.03 * rmse(static, truth)


def test_a_feeders_source_voltage_is_gathered_from_every_voltmeter():
    network = case("case33bw")
    meters = ge.rtu(network, voltage_sigma=0.003, power_sigma=1e-4)
    truth, errors = ge.studies.daily_profiles(network, 2, std=0.3, seed=0), []
    for seed in range(2):
        errors.append([rmse(each, truth) for each in both(meters, meters.sample(truth, seed=seed))])
    assert np.divide(*np.linalg.norm(errors, axis=0)) < 0.5


def test_on_a_feeder_it_does_without_a_power_flow(monkeypatch):
    monkeypatch.setattr(
        "gridest.filters._tracker.motion.load_moves",
        lambda network, voltage, draws: np.zeros((1 + draws, len(voltage)), complex),
    )
    meters, scores = ge.rtu(case("case33bw")), []
    for seed in range(3):
        truth = walk(200, std=0.01, seed=seed, network=meters.network)
        tracked, static = both(meters, meters.sample(truth, seed=100 + seed))
        scores.append([coverage(tracked, truth), rmse(tracked, truth) / rmse(static, truth)])
    covered, error = np.mean(scores, axis=0)
    assert covered > 0.85
    assert error < 0.9


@pytest.mark.slow
def test_no_scan_of_a_real_day_with_dropouts_fails(external):
    folder = external / "keele" / "balanced"
    meters = ge.read_meters(ge.load_case(folder / "case.m"), folder / "meters.csv")
    blank, zeros = (
        ge.read_scans(meters, folder / f"scans_2022_7_{day}.csv.gz")[at - 100 : at + 20]
        for day, at in ((15, 837), (16, 950))
    )
    for scans in (blank, zeros):
        with warnings.catch_warnings(action="ignore", category=ge.GridestWarning):
            track = ge.run(Tracker(meters, zero_injection=True), scans, on_error="raise")
        assert track.vm_std[100].mean() > track.vm_std[99].mean()
        assert_allclose(track.vm[100], track.vm[99], atol=0.005)

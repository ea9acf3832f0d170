"""Streams in which several things go wrong at once, or the stated model is not quite true."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridest as ge
from gridest.filters import WLS, Tracker
from support.grids import case
from support.tracking import both, coverage, events, rmse

NETWORK = case("ieee14")
RTUS = ge.rtu(NETWORK)


def walk(steps, std=0.004, turn=0.0, seed=0):
    truth = ge.studies.load_walk(NETWORK, steps, std=std, seed=seed)
    return truth * np.exp(1j * turn * np.arange(steps))[:, None]


@pytest.mark.parametrize("coordinates", ["polar", "rectangular"])
@pytest.mark.parametrize("gap", ["outage", "every tenth"])
def test_the_phase_coasts_while_no_phasor_arrives(coordinates, gap):
    meters = RTUS + ge.pmu(NETWORK, [2, 6, 9], coordinates=coordinates)
    truth, k = walk(150, turn=0.02), np.arange(150)
    scans = meters.sample(truth, seed=1)
    scans[k >= 100 if gap == "outage" else k % 10 > 0, len(RTUS) :] = np.nan
    track = ge.run(Tracker(meters), scans)
    assert rmse(track, truth, slice(100, None)) < 0.01
    assert coverage(track, truth, slice(100, None)) > 0.9


def test_polar_currents_that_lose_half_of_a_pair():
    meters, truth = RTUS + ge.pmu(NETWORK, [2, 6, 9], coordinates="polar"), walk(150, turn=0.02)
    scans = meters.sample(truth, seed=1)
    scans[1:][np.random.default_rng(2).random(scans[1:].shape) < 0.4] = np.nan
    track = ge.run(Tracker(meters), scans)
    assert rmse(track, truth) < 1e-3
    assert len(events(track)) <= 1


def test_an_island_that_splits_off_takes_its_own_datum():
    whole = NETWORK.with_loads(0.7 * NETWORK.buses.load)
    split = whole
    for branch in (10, 18, 20):
        split = split.with_branch(branch, in_service=False)
    tracker = Tracker(ge.rtu(whole))
    ge.run(tracker, tracker.meters.sample([ge.power_flow(whole)] * 10, seed=0))
    tracker.set_network(split)
    truth = ge.power_flow(split)
    track = ge.run(tracker, tracker.meters.sample([truth] * 10, seed=1))
    assert_allclose(track.voltage[-1], truth.voltage, atol=0.01)


def test_wls_leaves_the_false_minimum_that_one_bad_scan_led_to():
    meters = ge.rtu(NETWORK, flows=[], voltages=[1])
    scans = meters.sample(walk(3, seed=1), seed=2)
    scans[0, [meters.index("p_2"), meters.index("q_4")]] = 0.3, 3
    track = ge.run(WLS(meters), scans)
    assert track.vm[0].min() < 0.7
    assert_allclose(track.voltage[1], WLS(meters).step(scans[1]).voltage, atol=1e-7)


def test_the_tracker_leaves_a_false_state_that_rejects_the_good_meters():
    meters = ge.rtu(case("case30"), flows=[])
    truth = ge.studies.load_walk(case("case30"), 20, std=0.002, seed=1)
    scans = meters.sample(truth, seed=12)
    scans[0, [meters.index("q_29"), meters.index("q_28")]] = 10, 3
    track = ge.run(Tracker(meters), scans)
    assert rmse(track, truth, slice(10, None)) < 0.01
    assert track.rejected[-1] == ()


def test_gross_errors_on_meters_too_precise_for_the_rest_to_contradict():
    meters, truth = RTUS + ge.pmu(NETWORK, [2, 7, 9]), walk(200)
    scans, rng = meters.sample(truth, seed=1), np.random.default_rng(2)
    errors = 20 * meters.sigma * rng.choice([-1, 0, 1], scans.shape, p=[0.01, 0.98, 0.01])
    dirty, clean = (ge.run(Tracker(meters), z) for z in (scans + errors, scans))
    assert rmse(dirty, truth) < 1.3 * rmse(clean, truth)


def test_stuck_meters_are_found_in_rounded_data_and_by_the_area():
    scans = RTUS.sample(walk(330), seed=1).round(4)
    frozen = np.isin(RTUS.bus, [6, 10, 11, 12, 13])
    scans[300:, frozen] = scans[299, frozen]
    expected = set(RTUS[frozen & (scans[299] != 0)].names)
    track = ge.run(Tracker(RTUS), scans)
    assert all(set(names) >= expected for names in track.rejected[305:])
    assert sum(map(len, track.rejected[:300])) <= 3


def test_a_voltage_step_too_small_for_one_scan_is_found_in_a_few():
    raised = NETWORK.replace(
        generators=NETWORK.generators.replace(vm=NETWORK.generators.vm + 0.004)
    )
    truth = np.array([ge.power_flow(NETWORK).voltage] * 120 + [ge.power_flow(raised).voltage] * 12)
    pairs = [both(RTUS, RTUS.sample(truth, seed=seed)) for seed in range(4)]
    ours, theirs = np.mean([[rmse(t, truth, slice(123, None)) for t in pair] for pair in pairs], 0)
    assert ours < theirs


@pytest.mark.parametrize("noise", [0.1, 0.3, 2.0])
def test_sigmas_that_are_not_the_real_noise(noise):
    truth = walk(200, std=0.01)
    tracked, static = both(RTUS, RTUS.with_sigma(noise * RTUS.sigma).sample(truth, seed=1))
    assert rmse(tracked, truth) < 0.95 * rmse(static, truth)


def test_exact_readings_are_followed_without_lag():
    truth = walk(150, std=0.01)
    assert rmse(ge.run(Tracker(RTUS), RTUS.h(truth)), truth, slice(100, None)) < 1e-5

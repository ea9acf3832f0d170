"""Plain WLS against power flows, SciPy and the law of its own residuals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gridest as ge
from gridest.filters import WLS
from gridest.filters._least_squares.newton import ILL_CONDITIONED, gauss_newton
from gridest.filters._least_squares.problem import NO_FACTOR, pose
from support.grids import MATPOWER, case, random_network, seeds
from support.meters import every_meter
from support.reference import dense_wls

METER_SETS = {
    "rtu": lambda n: ge.rtu(n),
    "to ends": lambda n: ge.rtu(n, ends="to", injections=[], voltages=n.bus_ids[:1]),
    "rectangular": lambda n: ge.pmu(n, n.bus_ids[1:]),
    "polar": lambda n: ge.pmu(n, n.bus_ids[1:], coordinates="polar"),
    "mixed": lambda n: ge.rtu(n) + ge.pmu(n, n.bus_ids[-1:], coordinates="polar"),
    "everything": lambda n: every_meter(n, sigma=0.001),
}
LARGE = sorted(
    path.stem
    for path in MATPOWER.glob("case*.m")
    if any(w in path.stem for w in ("pegase", "rte", "ACTIV"))
)


@given(seeds, st.sampled_from(list(METER_SETS)))
def test_exact_readings_give_the_power_flow(seed, which):
    network = random_network(seed)
    meters, truth = METER_SETS[which](network), ge.power_flow(network).voltage
    if which not in ("rtu", "to ends"):  # Phasors set the angles, wherever the case has them.
        truth = truth * np.exp(1j * seed)
    assert_allclose(WLS(meters).step(meters.h(truth)).voltage, truth, rtol=0, atol=1e-8)


@given(seeds, st.sampled_from(["rtu", "rectangular", "mixed"]))
def test_the_optimum_and_its_error_bars_match_scipy(seed, which):
    network = random_network(seed)
    meters, truth = METER_SETS[which](network), ge.power_flow(network).voltage
    z = meters.sample(truth, seed=seed)
    voltage, std = dense_wls(meters, z, truth, held=[0] if which == "rtu" else [])
    estimate = WLS(meters).step(z)
    assert_allclose(estimate.voltage, voltage, rtol=0, atol=1e-7)
    assert_allclose([estimate.va_std, estimate.vm_std], std, rtol=1e-4, atol=1e-12)


def test_a_stream_gives_what_each_scan_gives_alone():
    network = case("case118")
    meters, rng = ge.rtu(network) + ge.pmu(network, [12], currents=False), np.random.default_rng(0)
    truth = ge.studies.follow_loads(network, rng.uniform(0.5, 1.4, 20))
    scans = meters.sample(truth * np.exp(1j * rng.uniform(-np.pi, np.pi, (20, 1))), seed=1)
    scans[5:10, :-2][rng.random((5, len(meters) - 2)) < 0.1] = np.nan
    scans[12:14, -2:] = np.nan
    track = ge.run(WLS(meters), scans)
    assert_allclose(track.voltage, [WLS(meters).step(z).voltage for z in scans], rtol=0, atol=1e-8)
    assert_allclose(track.va[12:14, network.index(69)], np.radians(30))


def test_error_bars_and_the_objective_follow_their_laws():
    network = case("ieee14")
    meters, truth = ge.rtu(network), ge.power_flow(network)
    wls = WLS(meters)
    estimates = [wls.step(z) for z in meters.sample([truth] * 1500, seed=0)]
    assert np.mean([e.objective for e in estimates]) == pytest.approx(82 - 27, rel=0.03)
    assert_allclose(np.std([e.vm for e in estimates], axis=0), estimates[0].vm_std, rtol=0.1)
    assert_allclose(np.std([e.va for e in estimates], axis=0), estimates[0].va_std, 0.1, 1e-12)


def assert_cold_start_converges(name):
    network = case(name)
    truth = ge.power_flow(network)
    # With the stored voltages gone, nothing but the readings can lead to the answer.
    datum = np.where(np.isin(network.bus_ids, network.reference), network.buses.voltage, 1)
    meters = ge.rtu(network.replace(buses=network.buses.replace(voltage=datum)))
    assert_allclose(WLS(meters).step(meters.h(truth)).voltage, truth.voltage, rtol=0, atol=1e-8)
    freedom = len(meters) - 2 * network.energised.sum() + 1
    objective = WLS(meters).step(meters.sample(truth, seed=0)).objective
    assert abs(objective - freedom) < 5 * np.sqrt(2 * freedom)


@pytest.mark.parametrize("name", ["case300", "case1354pegase", "case1888rte", "case_ACTIVSg2000"])
def test_real_grids_need_no_start(name):
    assert_cold_start_converges(name)


@pytest.mark.slow
@pytest.mark.parametrize("name", LARGE)
def test_every_large_grid_needs_no_start(name):
    assert_cold_start_converges(name)


@pytest.mark.parametrize("coordinates", ["polar", "rectangular"])
@pytest.mark.parametrize("with_rtus", [True, False])
def test_a_real_grid_with_phasors_in_any_frame_needs_no_start(coordinates, with_rtus):
    network = case("case2869pegase")
    truth = ge.power_flow(network).voltage * np.exp(2.9j)
    meters = ge.pmu(network, network.bus_ids[:: 50 if with_rtus else 1], coordinates=coordinates)
    meters = meters + ge.rtu(network) if with_rtus else meters
    assert_allclose(WLS(meters).step(meters.sample(truth, seed=0)).voltage, truth, atol=0.01)


def test_an_unobservable_scan_names_its_buses():
    network = case("ieee14")
    meters = ge.rtu(network, injections=[])
    z = meters.sample(ge.power_flow(network), seed=0)
    cut = np.isin(meters.branch, [8, 15])  # Buses 7 and 8 lose their link to the others.
    with pytest.raises(ge.UnobservableError, match="bus 7, 8") as caught:
        WLS(meters).step(np.where(cut, np.nan, z))
    assert caught.value.buses == (7, 8)


@pytest.mark.parametrize("kind", ["p", "vm"])
def test_readings_of_one_kind_are_not_enough_however_many(kind):
    meters = ge.rtu(case("ieee14"))
    z = meters.sample(ge.power_flow(case("ieee14")), seed=0)
    with pytest.raises(ge.UnobservableError):
        WLS(meters).step(np.where(meters.kind == kind, z, np.nan))


def test_a_switched_branch_is_told_between_steps():
    network = case("ieee14")
    meters, changed = (
        ge.rtu(network),
        network.with_branch(3, in_service=False).with_branch(8, tap=1.02),
    )
    wls = WLS(meters)
    before = wls.step(meters.h(ge.power_flow(network)))
    wls.set_network(changed)
    truth = ge.power_flow(changed)
    assert_allclose(
        wls.step(meters.with_network(changed).h(truth)).voltage, truth.voltage, atol=1e-8
    )
    assert_allclose(before.flows, ge.power_flow(network).flows, atol=1e-7)


def test_a_dense_covariance_of_a_large_grid_is_refused():
    size = 3001
    network = ge.Network(ge.Buses(range(size)), ge.Branches(range(size - 1), range(1, size), 0.1j))
    estimate = WLS(ge.rtu(network)).step(ge.rtu(network).h(np.ones(size)))
    assert (estimate.vm_std > 0).all()
    with pytest.raises(ge.InputError, match="limit is 3000 buses"):
        _ = estimate.covariance


def test_an_iteration_that_ends_at_a_singular_gain_still_gives_its_objective():
    """Rival solutions are ranked by it."""
    meters = ge.rtu(case("ieee5"), injections=[], flows=[])
    problem = pose(meters._model, np.full(5, 1.008), meters.sigma**-2)
    status, end = gauss_newton(problem, np.ones(5, complex), NO_FACTOR, 1e-8, 50)
    assert (status, end.objective) == (ILL_CONDITIONED, pytest.approx(5 * 2**2))

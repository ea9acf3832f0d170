"""Observability against the dense Jacobian's singular values."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import gridest as ge
from support import dense
from support.grids import case, random_network, random_voltage, seeds
from support.meters import every_meter


def random_meters(seed, phasors):
    rng, network = np.random.default_rng(seed), random_network(seed)
    pool = every_meter(network) if phasors else ge.rtu(network, ends="both")
    pool = pool[np.r_[True, network.branches.in_service][pool.branch]]
    count = min(len(pool), rng.integers(1, 3 * len(network.bus_ids)))
    meters = pool[rng.choice(len(pool), count, replace=False)]
    return meters + ge.pmu(network, network.bus_ids[:1]) if phasors and seed % 3 == 0 else meters


def rank(matrix):
    """The numerical rank. An example that leaves it in doubt is not a test."""
    values = np.linalg.svd(
        matrix / np.linalg.norm(matrix, axis=1)[:, None].clip(1e-9), compute_uv=False
    )
    assume(not ((values > 1e-13) & (values < 1e-6)).any())
    return int((values > 1e-9).sum())


@settings(max_examples=60)
@given(seeds, st.booleans())
def test_the_report_agrees_with_the_numerical_rank(seed, phasors):
    meters = random_meters(seed, phasors)
    network, voltage = meters.network, random_voltage(meters.network, seed)
    report, a = ge.observability(meters), dense.jacobian(meters, voltage)
    free, full = dense.unknowns(meters), rank(a)

    def determined(rows):
        return rank(np.vstack([a, rows[:, free]])) == full

    assert report.deficiency == a.shape[1] - full
    assert bool(report) == (full == a.shape[1])
    size, unit = len(network.bus_ids), np.eye(len(free))
    blind = [bus for k, bus in enumerate(network.bus_ids) if not determined(unit[[k, size + k]])]
    assert report.unobservable_buses == tuple(blind)

    graph = network.graph()
    for start, end, branch in list(graph.edges):
        ends = (
            ge.Meters(network, kind=["p", "q"], bus=b, branch=branch, sigma=1) for b in (start, end)
        )
        seen = any(determined(flow.jacobian(voltage).toarray()) for flow in ends)
        assert seen == (branch not in report.unobservable_branches)
        island = [next(i for i in report.islands if bus in i) for bus in (start, end)]
        assert not seen or island[0] is island[1]
    assert sorted(sum(report.islands, ())) == sorted(network.bus_ids)

    def needed(*rows):
        return len(rows) == len(a) or rank(np.delete(a, rows, axis=0)) < full

    critical = [k for k in range(len(a)) if needed(k)]
    assert report.critical == meters[critical].names
    others = sorted(set(range(len(a))) - set(critical))
    pairs = {meters[list(pair)].names for pair in combinations(others, 2) if needed(*pair)}
    assert {pair for group in report.critical_sets for pair in combinations(group, 2)} == pairs


@given(seeds, st.booleans())
def test_the_restoring_set_is_as_small_as_the_rank_allows(seed, phasors):
    meters = random_meters(seed, phasors)
    voltage = random_voltage(meters.network, seed)
    added = ge.restore_observability(meters)
    before, after = (dense.jacobian(m, voltage) for m in (meters, meters + added))
    assert len(added) == before.shape[1] - rank(before)
    assert rank(after) == after.shape[1]


def test_enough_meters_by_count_is_not_observability():
    network = case("ieee14")
    meters = ge.rtu(network, injections=[], flows=np.r_[1:8, 11:14, 19], ends="both")
    report = ge.observability(meters)
    assert len(meters) > 2 * 27
    assert report.islands[:2] == ((1, 2, 3, 4, 5), (6, 11, 12, 13))
    assert report.unobservable_buses == tuple(range(6, 15))
    assert report.to_frame().loc[12].tolist() == [False, 1]
    assert "unobservable, 6 short" in repr(report)
    z = meters.h(ge.power_flow(network))
    with pytest.raises(ge.UnobservableError) as caught:
        ge.filters.WLS(meters).step(z)
    assert caught.value.buses == report.unobservable_buses


def test_a_first_phasor_is_taken_only_when_nothing_else_will_do():
    network = case("ieee14")
    meters = ge.rtu(network, injections=[], flows=np.r_[1:14, 15:21])  # Bus 8 lacks an angle.
    angles = ge.Meters(network, kind="va", bus=network.bus_ids, sigma=0.001)
    added = ge.restore_observability(meters, candidates=angles)
    assert len(added) == 2
    assert ge.observability(meters + added).observable
    flow = ge.Meters(network, kind="p", bus=7, to_bus=8, sigma=0.01)
    assert ge.restore_observability(meters, candidates=angles + flow).names == ("p_7_8",)
    assert len(ge.restore_observability(meters, zero_injection=True)) == 0
    with pytest.raises(ge.UnobservableError) as caught:
        ge.restore_observability(meters, candidates=angles[:3])
    assert caught.value.buses == (8,)


def test_the_state_can_matter():
    network = ge.Network(ge.Buses([1, 2]), ge.Branches([1], [2], 0.1j))
    meters = ge.Meters(network, kind=["vm", "vm", "q"], bus=[1, 2, 2], sigma=0.01)
    assert ge.observability(meters).observable
    assert ge.observability(meters, voltage=[1, 1]).unobservable_buses == (2,)


def test_switches_dead_buses_and_no_meters():
    network = ge.Network(ge.Buses([1, 2, 3, 4]), ge.Branches([1, 2], [2, 3], [0.1j, 0]))
    meters = ge.Meters(network, kind="vm", bus=[1, 4], sigma=0.01)
    report = ge.observability(meters)
    assert (report.islands, report.unobservable_buses) == (((2, 3), (1,)), (2, 3))
    assert (report.critical, report.deficiency) == (("vm_1",), 2)
    assert ge.observability(meters, zero_injection=True).observable
    assert ge.observability(meters[:0]).deficiency == len(ge.restore_observability(meters[:0])) == 3


def test_bad_arguments_are_refused():
    meters = ge.rtu(case("ieee5"))
    for call in (
        lambda: ge.observability(meters.network),
        lambda: ge.observability(meters, voltage=np.zeros(5)),
        lambda: ge.restore_observability(meters, candidates=ge.rtu(case("ieee14"))),
    ):
        with pytest.raises(ge.InputError):
            call()


@pytest.mark.slow
def test_case9241_is_restored_well_enough_to_estimate():
    network = case("case9241pegase")
    meters, truth = ge.rtu(network), ge.power_flow(network)
    lost = np.random.default_rng(0).choice(network.bus_ids, 900, replace=False)
    meters = meters[~np.isin(meters.bus, lost)]
    added = ge.restore_observability(meters)
    assert len(added) == ge.observability(meters).deficiency > 0
    meters += added
    estimate = ge.filters.WLS(meters).step(meters.h(truth))
    assert abs(estimate.voltage - truth.voltage).max() < 1e-6

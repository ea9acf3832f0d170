"""PMU placement against the known minima, and against trying every set."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import gridest as ge
from support.grids import case, random_network, seeds


def observes(network, buses, zeros=(), survive_loss=False):
    """Whether the PMUs' linear equations, with I = 0 at ``zeros``, have full rank."""
    if survive_loss:
        rest = (np.delete(buses, k) for k in range(len(buses)))
        return len(buses) > 1 and all(observes(network, b, zeros) for b in rest)
    size, ybus = len(network.bus_ids), network.ybus.toarray()
    seen = (ybus[network.index(buses)] != 0).any(axis=0)
    rows = np.vstack([np.eye(size)[seen], ybus[network.index(zeros)]])
    return np.linalg.matrix_rank(rows) == size


@pytest.mark.parametrize(
    ("name", "plain", "with_zeros", "surviving"),
    [
        ("ieee14", 4, 3, 9),
        ("case_ieee30", 10, 7, 21),
        ("case57", 17, 11, 33),
        ("case118", 32, 28, 68),
    ],
)
def test_the_known_minima(name, plain, with_zeros, surviving):
    network = case(name)
    for options, least in (({}, plain), ({"zero_injection": True}, with_zeros)):
        placement = ge.place_pmus(network, **options)
        assert (len(placement.buses), placement.optimal) == (least, True)
        assert ge.observability(ge.pmu(network, placement.buses), **options).observable
    buses = ge.place_pmus(network, survive_loss=True).buses
    assert len(buses) == surviving
    assert observes(network, buses, survive_loss=True)


@given(seeds, st.booleans())
def test_no_other_set_is_cheaper(seed, survive_loss):
    network, rng = random_network(seed), np.random.default_rng(seed)
    ids = network.bus_ids
    existing, forbidden, zeros = (ids[1:][rng.random(len(ids) - 1) < p] for p in (0.15, 0.2, 0.3))
    cost = rng.integers(1, 5, len(ids))
    options = {"existing": existing, "forbidden": forbidden, "zero_injection": zeros, "cost": cost}
    sites = np.setdiff1d(ids, np.r_[existing, forbidden])
    costs = [
        cost[network.index(new)].sum()
        for count in range(len(sites) + 1)
        for new in combinations(sites, count)
        if len(new) + len(existing) and observes(network, np.r_[existing, new], zeros, survive_loss)
    ]
    if not costs:
        with pytest.raises(ge.UnobservableError):
            ge.place_pmus(network, survive_loss=survive_loss, **options)
        return
    placement = ge.place_pmus(network, survive_loss=survive_loss, **options)
    assert placement.cost == min(costs)
    assert placement.optimal
    assert set(placement.buses) == {*existing, *placement.added}
    assert set(placement.added) <= set(sites)
    assert observes(network, placement.buses, zeros, survive_loss)


def test_an_impossible_demand_names_the_bus():
    for options in ({"forbidden": [7, 8]}, {"forbidden": [8], "survive_loss": True}):
        with pytest.raises(ge.UnobservableError) as caught:
            ge.place_pmus(case("ieee14"), **options)
        assert caught.value.buses == (8,)


def test_a_pmu_does_not_read_the_branches_beyond_a_switch():
    network = ge.Network(ge.Buses(range(5)), ge.Branches([0, 1, 2], [1, 2, 3], [0.1j, 0, 0.1j]))
    placement = ge.place_pmus(network, existing=[1])
    assert placement.to_frame().added.tolist() == [False, True]
    assert "1 new" in repr(placement)
    assert ge.observability(ge.pmu(network, placement.buses)).observable


def test_running_out_of_time_still_gives_a_sound_placement(monkeypatch):
    solve = optimize.milp

    def interrupted(*args, **options):
        result = solve(*args, **options)
        result.success = False
        return result

    monkeypatch.setattr(optimize, "milp", interrupted)
    network = case("case57")
    zeros = np.setdiff1d(network.bus_ids[network.buses.load == 0], network.generators.bus)
    with pytest.warns(ge.GridestWarning, match="time ran out"):
        placement = ge.place_pmus(network, survive_loss=True, zero_injection=True)
    assert not placement.optimal
    assert observes(network, placement.buses, zeros, survive_loss=True)


@pytest.mark.parametrize(
    "options",
    [{"existing": [99]}, {"forbidden": [0]}, {"cost": -1}, {"cost": [1, 2]}, {"time_limit": 0}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(ge.InputError):
        ge.place_pmus(case("ieee14"), **options)


@pytest.mark.slow
def test_case9241():
    network = case("case9241pegase")
    placement = ge.place_pmus(network, time_limit=600)
    assert placement.optimal
    assert ge.observability(ge.pmu(network, placement.buses)).observable

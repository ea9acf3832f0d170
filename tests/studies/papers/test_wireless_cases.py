"""Each case's loads are read back from its voltages, through the network's equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridest as ge
from gridest.studies.papers import wireless
from support.grids import case

LOAD_BUSES = [4, 5, 9, 10, 11, 12, 13, 14]


def multipliers(voltages):
    network = case("ieee14")
    at = network.index(LOAD_BUSES)
    injection = voltages * (network.ybus @ voltages.T).T.conj()
    return -injection.real[:, at] / network.buses.load.real[at]


def test_case_i_has_one_bounded_factor():
    factor = multipliers(wireless.case_i(steps=1000, seed=0))
    assert np.ptp(factor, axis=1).max() < 1e-5
    assert 0.045 < np.abs(factor[1:] / factor[:-1] - 1).max() < 0.0501
    assert np.abs(factor - 1).max() == pytest.approx(0.25, abs=1e-5)


def test_case_iii_unloads_bus_4_for_eleven_steps():
    factor = multipliers(wireless.case_iii(seed=0))
    assert_array_equal(np.argwhere(factor < 0.7), [[n, 0] for n in range(44, 55)])
    assert_allclose(factor[44:55, 0], 0, atol=1e-5)
    assert np.ptp(factor[-1]) > 0.05


def test_case_iv_ramps_bus_4_down():
    factor = multipliers(wireless.case_iv(seed=0))
    assert_allclose(factor[:, 0], np.r_[np.linspace(2.5, 0, 50), np.zeros(50)], atol=1e-5)
    assert 0.09 < np.abs(factor[:, 1:] - 1).max() < 0.1001


def test_case_ii_follows_any_series_and_keeps_a_true_trough():
    demand = np.array([30.0, 33, 10, 36, 31])
    assert_allclose(multipliers(wireless.case_ii(demand))[:, 0], demand / 28, atol=1e-5)
    assert wireless.case_ii().shape == (100, 14)


def test_case_ii_reports_and_bridges_a_dropout():
    with pytest.warns(ge.GridestWarning, match="3 of its 7 steps, counting from 0: 2, 3, 4"):
        voltages = wireless.case_ii([20, 20, 0, 3, np.nan, 24, 24])
    assert_allclose(voltages, wireless.case_ii([20, 20, 21, 22, 23, 24, 24]))


def test_case_ii_on_two_days_of_british_demand(external):
    demand = np.loadtxt(external / "gb_demand_2019-08-21.csv", delimiter=",", skiprows=1, usecols=2)
    with pytest.warns(ge.GridestWarning, match="7 of its 576 steps, counting from 0: 471, 472"):
        factor = multipliers(wireless.case_ii(demand))
    assert factor.min() > 0.7


@pytest.mark.parametrize("demand", [[], [0, 0], [[1, 2]], [1, np.inf], "day"])
def test_case_ii_refuses_what_is_no_demand(demand):
    with pytest.raises(ge.InputError, match="demand"):
        wireless.case_ii(demand)

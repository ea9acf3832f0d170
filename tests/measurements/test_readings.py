import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gridest as ge
from gridest.filters._scan import read_scan, read_scan_and_meters
from support.grids import case


@pytest.fixture
def meters():
    return ge.Meters(case("ieee5"), kind="vm", bus=[1, 2, 3], sigma=0.004)


def test_a_scan_brings_its_own_sigma_where_it_has_a_reading(meters):
    scan, own = read_scan_and_meters(meters, ge.Readings([1, np.nan, 0.9], [0.1, np.inf, 0.3]))
    assert_array_equal(scan, [1, np.nan, 0.9])
    assert_array_equal(own.sigma, [0.1, 0.004, 0.3])
    assert read_scan_and_meters(meters, np.ones(3))[1] is meters


def test_a_sigma_is_never_dropped_in_silence(meters):
    with pytest.raises(ge.InputError, match="own sigma"):
        read_scan(meters, ge.Readings(np.ones(3), 0.1))


@pytest.mark.parametrize("values", [[1, 1], [1, 1, np.inf]])
def test_readings_are_checked_against_the_meters(meters, values):
    with pytest.raises(ge.InputError):
        read_scan_and_meters(meters, ge.Readings(values, 0.1))


@pytest.mark.parametrize(
    ("values", "sigma"), [([1, 1], 0), ([1, 1], [1, np.nan]), ([1, 1], [1, 1, 1]), ([[1]], 1)]
)
def test_bad_readings_are_refused(values, sigma):
    with pytest.raises(ge.InputError):
        ge.Readings(values, sigma)


def test_readings_are_a_read_only_copy():
    values = np.ma.array([1.0, 2.0], mask=[False, True])
    readings = ge.Readings(values, 0.1)
    values[0] = 5
    for each in (readings, pickle.loads(pickle.dumps(readings))):
        assert_array_equal(each.values, [1, np.nan])
        assert not each.values.flags.writeable
        assert not each.sigma.flags.writeable

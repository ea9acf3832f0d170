import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

import gridest as ge
from gridest.measurements import BernoulliDropout, LogQuantizer, UniformQuantizer
from support.grids import case

readings = arrays(
    float, 20, elements=st.floats(-1e6, 1e6).filter(lambda z: not 0 < abs(z) < 1e-200)
)
logarithmic = st.builds(LogQuantizer, st.floats(0.01, 0.9999), base=st.floats(1e-3, 1e3))
stepped = st.builds(UniformQuantizer, st.floats(1e-4, 1e3))
ranged = st.builds(
    lambda levels, low, span: UniformQuantizer(levels=levels, low=low, high=low + span),
    st.integers(1, 4096),
    st.floats(-100, 100),
    st.floats(1e-3, 1e3) | st.just(0.0),
)


@given(logarithmic, readings)
def test_the_error_is_inside_the_sector(quantizer, z):
    assert (np.abs(quantizer(z) - z) <= (quantizer.sector + 1e-12) * np.abs(z)).all()


@given(stepped, readings)
def test_the_error_is_at_most_half_a_step(quantizer, z):
    assert np.abs(quantizer(z) - z).max() <= quantizer.step / 2 + 1e-9


@pytest.mark.parametrize("kind", [logarithmic, stepped, ranged], ids=["log", "step", "range"])
@given(data=st.data(), z=readings)
def test_a_level_is_its_own_level_and_its_cell_holds_the_reading(kind, data, z):
    quantizer = data.draw(kind)
    level = quantizer(z)
    lower, upper = quantizer.cell(level)
    assert_array_equal(quantizer(level), level)
    assert ((lower <= z) & (z <= upper) & (lower <= level) & (level <= upper)).all()
    assert (np.diff(quantizer(np.sort(z))) >= 0).all()
    assert quantizer(z[0]) == level[0]


@given(logarithmic | stepped, readings)
def test_quantizers_with_no_range_are_odd_and_keep_zero(quantizer, z):
    assert_array_equal(quantizer(-z), -quantizer(z))
    assert_array_equal(quantizer.cell(-z)[0], -quantizer.cell(z)[1])
    assert quantizer(0.0) == 0


@given(logarithmic, readings)
def test_a_logarithmic_cell_owns_its_outer_edge(quantizer, z):
    level = quantizer(np.abs(z[z != 0]))
    inner, outer = quantizer.cell(level)
    assert_allclose([inner, outer], level / (1 + quantizer.sector * np.array([[1], [-1]])))
    assert_array_equal(quantizer(outer), level)
    assert_array_equal(quantizer(np.nextafter(inner, np.inf)), level)
    assert_allclose(quantizer(inner), level * quantizer.density)


@given(stepped | ranged, readings)
def test_a_uniform_cell_owns_its_lower_edge(quantizer, z):
    index = quantizer.index(np.abs(z) / 1e4 + 2 * quantizer.step)
    lower, _ = quantizer.cell(quantizer.value(index))
    edges, index = lower[np.isfinite(lower)], index[np.isfinite(lower)]
    assert_array_equal(quantizer.index(edges), index)
    assert_array_equal(quantizer.index(np.nextafter(edges, -np.inf)), index - 1)


def test_each_channel_has_its_own_density_and_base():
    z = np.random.default_rng(0).normal(0, 2, (500, 2))
    levels = np.array([1.0, 0.3]) * np.array([0.8, 0.5]) ** np.arange(-30, 90)[:, None, None]
    nearest = np.take_along_axis(levels + 0 * z, np.abs(levels - abs(z)).argmin(0)[None], 0)[0]
    assert_allclose(LogQuantizer([0.8, 0.5], base=[1, 0.3])(z), np.sign(z) * nearest)


def test_a_converter_gives_mid_cell_values_and_saturates():
    quantizer = UniformQuantizer(levels=4, low=[0, 5], high=[1, 5])
    z = [[-9, 0], [0.3, 5], [1, 5], [np.inf, 9]]
    assert_array_equal(quantizer.index(z), [[0, 0], [1, 0], [3, 0], [3, 0]])
    assert_array_equal(quantizer(z), [[0.125, 5], [0.375, 5], [0.875, 5], [0.875, 5]])
    assert_array_equal(quantizer.value([2, 3]), [0.625, 5])
    lower, upper = quantizer.cell(quantizer(z))
    assert_array_equal(lower.T, [[-np.inf, 0.25, 0.75, 0.75], [-np.inf] * 4])
    assert_array_equal(upper.T, [[0.25, 0.5, np.inf, np.inf], [np.inf] * 4])


def test_each_channel_is_lost_at_its_own_rate_and_leaves_noise():
    rate, z = np.array([0, 0.15, 0.6, 1]), np.full((20_000, 4), 9.0)
    marked = BernoulliDropout(rate, as_nan=True)(z, seed=0)
    lost = np.isnan(marked)
    assert_allclose(lost.mean(axis=0), rate, atol=0.015)
    assert abs(np.corrcoef(lost[:, 1], lost[:, 2])[0, 1]) < 0.03
    assert_array_equal(BernoulliDropout(rate)(z, seed=0), np.nan_to_num(marked))
    noisy = BernoulliDropout(rate, sigma=0.1)(z, seed=0)
    assert (noisy[~lost] == 9).all()
    assert_allclose([noisy[lost].mean(), noisy[lost].std()], [0, 0.1], atol=0.003)
    assert (BernoulliDropout(np.sqrt(rate))(z, seed=0)[lost] == 0).all()


@pytest.mark.parametrize(
    "link",
    [
        BernoulliDropout(1, sigma=0.1),
        LogQuantizer([0.8, 0.5]),
        UniformQuantizer(0.5),
        UniformQuantizer(levels=3, low=0, high=[1, 0]),
    ],
    ids=repr,
)
def test_a_link_passes_nan_and_changes_nothing(link):
    z = np.array([[0.3, np.nan], [np.nan, 0.7]])
    assert_array_equal(np.isnan(link(z, seed=0)), np.isnan(z))
    assert_array_equal(pickle.loads(pickle.dumps(link))(z, seed=0), link(z, seed=0))
    assert_array_equal(np.diag(z), [0.3, 0.7])


def test_links_compose_in_a_sample():
    meters, quantizer = ge.rtu(case("ieee5")), LogQuantizer(0.8)
    truth = ge.studies.load_walk(meters.network, 30, seed=0)
    z = meters.sample(truth, seed=1, links=[quantizer, BernoulliDropout(0.3, as_nan=True)])
    arrived = ~np.isnan(z)
    assert 0.6 < arrived.mean() < 0.8
    assert_array_equal(z[arrived], quantizer(meters.sample(truth, seed=1))[arrived])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BernoulliDropout(15), "probability"),
        (lambda: BernoulliDropout(np.nan), "finite"),
        (lambda: BernoulliDropout(0.1, sigma=-1), "sigma"),
        (lambda: BernoulliDropout(0.1, sigma=1, as_nan=True), "either"),
        (lambda: BernoulliDropout([0.1, 0.2])(np.ones(3)), "2 channels"),
        (lambda: LogQuantizer(1), "below 1"),
        (lambda: LogQuantizer(0.5, base=0), "base"),
        (lambda: LogQuantizer([[0.5]]), "per channel"),
        (lambda: LogQuantizer([0.5, 0.6], base=[1, 2, 3]), "base has 3"),
        (lambda: UniformQuantizer(0), "positive"),
        (lambda: UniformQuantizer(levels=4), "all of"),
        (lambda: UniformQuantizer(0.1, low=0), "step alone"),
        (lambda: UniformQuantizer(levels=4, low=1, high=0), "at least low"),
        (lambda: UniformQuantizer(0.1).index(np.nan), "finite"),
        (lambda: UniformQuantizer(levels=4, low=0, high=1).value(4), "0 to 3"),
        (lambda: UniformQuantizer(0.1).value(0.5), "whole"),
    ],
)
def test_bad_settings_are_refused(call, message):
    with pytest.raises(ge.InputError, match=message):
        call()

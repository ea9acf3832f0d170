import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridest as ge


def counter(levels):
    """A quantizer for which the reading k has the index k."""
    return ge.measurements.UniformQuantizer(levels=levels, low=-0.5, high=levels - 0.5)


def words(levels, modulation="qpsk"):
    clean = ge.measurements.RayleighChannel(np.inf, modulation=modulation)
    z = clean.transmit(np.arange(levels), counter(levels), seed=0)
    return z.symbols / z.gains[:, None]


def fading_tail(snr):
    """The mean of Q(sqrt(2 snr |h|²)) over Rayleigh fading."""
    return (1 - np.sqrt(snr / (1 + snr))) / 2


BIT_ERROR_RATE = {
    ("bpsk", 1): fading_tail,
    ("qpsk", 2): lambda snr: fading_tail(snr / 2),
    ("16qam", 4): lambda snr: np.dot([3, 2, -1], fading_tail(snr * np.array([1, 9, 25]) / 10)) / 4,
}


@pytest.mark.parametrize("snr_db", [0, 10, 20])
@pytest.mark.parametrize(("modulation", "bits"), BIT_ERROR_RATE)
def test_the_bit_error_rate_is_the_closed_forms(modulation, bits, snr_db):
    sent = np.random.default_rng(0).integers(2**bits, size=200_000)
    channel = ge.measurements.RayleighChannel(snr_db, modulation=modulation)
    z = channel.transmit(sent, counter(2**bits), seed=1)
    found = np.abs(z.symbols / z.gains[:, None] - words(2**bits, modulation).T).argmin(axis=1)
    rate = np.unpackbits((found ^ sent).astype(np.uint8)).sum() / (bits * len(sent))
    expected = BIT_ERROR_RATE[modulation, bits](10 ** (snr_db / 10))
    assert rate == pytest.approx(expected, abs=4 * np.sqrt(expected / len(sent)))


@pytest.mark.parametrize(
    ("levels", "modulation", "symbols"),
    [(1, "qpsk", 1), (5, "bpsk", 3), (16, "qpsk", 2), (32, "qpsk", 3), (64, "16qam", 2)],
)
def test_every_level_has_its_own_shortest_word(levels, modulation, symbols):
    spelt = words(levels, modulation)
    assert spelt.shape == (levels, symbols)
    assert len(np.unique(spelt.round(9), axis=0)) == levels


@pytest.mark.parametrize("fading", ["fast", "slow"])
def test_only_fast_fading_changes_between_scans(fading):
    channel = ge.measurements.RayleighChannel(10, fading=fading)
    first, second = channel.transmit(np.zeros((2, 20_000)), counter(4), seed=0)
    assert np.mean(np.abs(first.gains) ** 2) == pytest.approx(1, abs=0.04)
    assert abs(np.mean(first.gains * second.gains.conj())) == pytest.approx(
        float(fading == "slow"), abs=0.04
    )


def test_a_missing_reading_is_an_erasure_and_disturbs_no_other():
    channel = ge.measurements.RayleighChannel(10)
    whole, holed = (channel.transmit([1, z, 3], counter(16), seed=0) for z in (2, np.nan))
    assert_array_equal(holed.lost, [False, True, False])
    assert_array_equal(holed.symbols[[0, 2]], whole.symbols[[0, 2]])


def test_a_reception_is_a_read_only_copy_that_knows_its_erasures():
    symbols = np.array([1, np.nan, 1j, -1])
    made = ge.measurements.Reception(symbols, [1, 1, 0, np.nan])
    symbols[0] = 9
    for z in (made, pickle.loads(pickle.dumps(made))):
        assert_array_equal(z.lost, [False, True, True, True])
        assert_allclose(z.symbols[0], [1])
        assert not z.symbols.flags.writeable


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ge.measurements.RayleighChannel(np.nan), "snr_db"),
        (lambda: ge.measurements.RayleighChannel([10, 20]), "snr_db"),
        (lambda: ge.measurements.RayleighChannel(10, modulation="8psk"), "modulation"),
        (lambda: ge.measurements.RayleighChannel(10, fading="none"), "fading"),
        (
            lambda: ge.measurements.RayleighChannel(10).transmit(
                [1.0], ge.measurements.UniformQuantizer(0.1)
            ),
            "levels=",
        ),
        (lambda: ge.measurements.RayleighChannel(10).transmit(1.0, counter(4)), "one scan"),
        (lambda: ge.measurements.RayleighChannel(10).transmit([np.inf], counter(4)), "infinite"),
        (lambda: ge.measurements.Reception([1, np.inf], 1), "infinite in row 1"),
        (lambda: ge.measurements.Reception([1, 1], [1, 1, 1]), "gains"),
        (lambda: ge.measurements.Reception(np.ones((2, 2, 2)), 1), "meters by symbols"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ge.InputError, match=message):
        call()

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridest as ge
from gridest.filters import EKF, RadioDecoder, RandomWalk
from gridest.studies.papers import wireless
from support.grids import case
from support.radio import spanning, two_buses, word_distances
from support.rigs.radio import erased


@pytest.fixture(scope="module")
def rtus():
    meters = ge.rtu(case("ieee14"))
    truth = ge.studies.load_walk(meters.network, 120, seed=0)
    z = meters.sample(truth, seed=1)
    return meters, truth, z, spanning([z.min(axis=0) - 0.2, z.max(axis=0) + 0.2], 64)


@pytest.mark.parametrize("one_bit", [False, True])
def test_each_sigma_is_honest(rtus, one_bit):
    (meters, truth, z, encoder), channel = rtus, ge.measurements.RayleighChannel(10)
    if one_bit:
        truth = wireless.case_i(seed=0)  # Its loads stay within the leaky code's reach.
        z, steps = meters.sample(truth, seed=1), np.diff(meters.h(truth), axis=0)
        encoder = ge.measurements.SignOfInnovation(
            meters, truth[0], np.sqrt(2) * steps.std(axis=0) + 1e-3
        )
    decoder = RadioDecoder(meters, encoder.code if one_bit else encoder, channel)
    decoded = list(map(decoder.decode, channel.transmit(z, encoder, seed=2)))
    scores = (meters.h(truth) - [r.values for r in decoded]) / [r.sigma for r in decoded]
    assert 0.5 < np.mean(scores**2) < 1.3


def test_an_ekf_on_decoded_rtu_readings_does_nearly_as_well_as_by_wire(rtus):
    (meters, truth, z, quantizer), channel = rtus, ge.measurements.RayleighChannel(10)
    received, decoder = (
        channel.transmit(z, quantizer, seed=2),
        RadioDecoder(meters, quantizer, channel),
    )
    ekf = EKF(meters, RandomWalk(2e-3))
    decoded = ge.run(ekf, map(decoder.decode, received))
    detected = quantizer.value(word_distances(received, quantizer, channel).argmin(axis=-1))
    plain, wired = (ge.run(EKF(meters, RandomWalk(2e-3)), each) for each in (detected, z))
    assert ge.studies.rmse(decoded, truth) < 0.6 * ge.studies.rmse(plain, truth)
    assert ge.studies.rmse(decoded, truth) < 1.5 * ge.studies.rmse(wired, truth)
    honest = ge.studies.coverage(wired, truth) - 0.06
    assert ge.studies.coverage(decoded, truth) > honest > ge.studies.coverage(plain, truth)


def test_a_clean_link_gives_the_level_and_a_lost_channel_nothing():
    (meters, _, z), channel = two_buses(5), ge.measurements.RayleighChannel(np.inf)
    quantizer, lost = spanning(z, 8), np.array([False, True, False, False])
    sent = erased(channel.transmit(z[2], quantizer, seed=0), lost)
    readings = RadioDecoder(meters, quantizer, channel).decode(sent)
    assert_allclose(readings.values, np.where(lost, np.nan, quantizer(z[2])))
    assert_allclose(readings.sigma[~lost], np.hypot(1e-3, quantizer.step / 12**0.5)[~lost])


def test_it_is_atomic_and_pickles_mid_stream(rtus):
    (meters, _, z, quantizer), channel = rtus, ge.measurements.RayleighChannel(5)
    first, second = channel.transmit(z[:2], quantizer, seed=0)
    decoder = RadioDecoder(meters, quantizer, channel)
    decoder.decode(first)
    twin = pickle.loads(pickle.dumps(decoder))
    with pytest.raises(ge.InputError, match="Reception"):
        decoder.decode(z[1])
    assert_array_equal(decoder.decode(second).sigma, twin.decode(second).sigma)

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridest as ge
from gridest.filters import SOIKalman
from gridest.studies.papers import wireless
from support.radio import Survivor, score, spanning, two_buses, viterbi
from support.rigs.radio import erased


def link(steps, snr_db, variant, seed=0):
    meters, truth, z = two_buses(steps, seed)
    encoder = ge.measurements.SignOfInnovation(meters, truth[0], 2e-3, variant=variant)
    channel = ge.measurements.RayleighChannel(snr_db)
    start = Survivor.at(meters.h(truth[0]), 4e-6)
    return (meters, encoder.code, channel), channel.transmit(z, encoder, seed=seed), start


@pytest.mark.parametrize(
    ("snr_db", "detector"), [(3, "hard"), (np.inf, "soft"), (np.inf, "viterbi")]
)
def test_hard_bits_give_the_papers_filter(snr_db, detector):
    ends, received, own = link(30, snr_db, "holt")
    for z in received:
        own = own.after_bit(np.sign((z.symbols[:, 0] / z.gains).real), 4e-6, 1e-6)
    track = ge.run(SOIKalman(*ends, detector=detector), received)
    assert_allclose(ends[0].h(track), own.past, atol=1e-12)


def test_the_leaky_scheme_takes_soft_bits_and_an_erasure_as_zero():
    ends, received, start = link(30, 3, "leaky")
    received[7] = erased(received[7], np.array([True, False, True, False]))
    estimator, x, variance = SOIKalman(*ends), start.x, 4e-6
    for z in received:
        soft = np.tanh(2 * (z.gains.conj() * z.symbols[:, 0]).real / 10**-0.3)
        p = 0.95**2 * variance + 4e-6
        gain = np.sqrt(2 / np.pi) * p / np.sqrt(p + 1e-6)
        x, variance = start.x + 0.95 * (x - start.x) + gain * np.nan_to_num(soft), p - gain**2
        assert_allclose(ends[0].h(estimator.step(z)), x, atol=1e-12)


@pytest.mark.parametrize("gamma", [100, 1000])
def test_a_trellis_for_each_channel_equals_the_joint_trellis(gamma):
    ends, received, start = link(12, 0, "holt", seed=gamma)
    states = np.array(list(itertools.product([-1, 1], repeat=4)))
    distances = [np.sum(np.abs(z.symbols.T - z.gains * states) ** 2, axis=1) for z in received]
    joint = viterbi([0], [start], distances, gamma, lambda s, i: s.after_bit(states[i], 4e-6, 1e-6))
    factored = SOIKalman(*ends, detector="viterbi", gamma=gamma).smooth(received)
    assert_allclose(ends[0].h(factored), joint, atol=1e-12)
    assert (
        np.abs(ends[0].h(SOIKalman(*ends, detector="hard").smooth(received)) - joint).max() > 1e-3
    )


@pytest.mark.parametrize(
    ("variant", "detector"), [("holt", "hard"), ("holt", "soft"), ("leaky", "soft")]
)
def test_the_reported_drift_is_that_from_the_encoder(variant, detector):
    """Independent bits go over a clean link and a noisy one, whose estimates then differ."""
    meters, rng, drifts, added = wireless.scenario(0).meters, np.random.default_rng(0), [], []
    code = ge.measurements.SignOfInnovation(meters, np.ones(14), 1e-3, variant=variant).code
    coin, links = (
        spanning([0, 1], 2),
        [ge.measurements.RayleighChannel(s, modulation="bpsk") for s in (np.inf, 0)],
    )
    for bits in rng.integers(2, size=(60, 12, 28)):
        clean, noisy = (
            SOIKalman(meters, code, c, detector=detector).smooth(c.transmit(bits, coin, seed=rng))
            for c in links
        )
        drifts.append((noisy.vm[-1] - clean.vm[-1]) ** 2)
        added.append(noisy.vm_std[-1] ** 2 - clean.vm_std[-1] ** 2)
    assert np.mean(drifts) == pytest.approx(np.mean(added), rel=0.25)


def test_the_leaky_scheme_stays_bounded_and_honest_over_10000_steps():
    truth, meters = wireless.case_i(steps=10_000, seed=0), wireless.scenario(0).meters
    std = np.sqrt(2) * np.diff(meters.h(truth), axis=0).std(axis=0) + 1e-5
    encoder, channel = (
        ge.measurements.SignOfInnovation(meters, truth[0], std),
        ge.measurements.RayleighChannel(10),
    )
    received = channel.transmit(meters.sample(truth, seed=1), encoder, seed=2)
    track = SOIKalman(meters, encoder.code, channel).smooth(received)
    error = np.abs(track.vm - np.abs(truth))[:, 3]
    assert error.reshape(10, -1).mean(axis=1).max() < 1.5e-3
    assert error.max() < np.ptp(np.abs(truth[:, 3]))
    assert 0.93 < np.mean(np.abs(score(track, truth)[:, [6, 17]]) < 1.96) < 0.995


def test_an_encoder_that_falls_behind_is_reported_once():
    meters, truth, z = two_buses(1)
    encoder, channel = (
        ge.measurements.SignOfInnovation(meters, truth[0], 1e-3),
        ge.measurements.RayleighChannel(30),
    )
    received = channel.transmit(np.tile(z[0] + [0, 0, 0.1, 0], (40, 1)), encoder, seed=0)
    for estimate in (ge.run, SOIKalman.smooth):
        with pytest.warns(ge.GridestWarning, match=f"bits of {meters.names[2]} are") as caught:
            track = estimate(SOIKalman(meters, encoder.code, channel), received)
        assert len(caught) == 1
        assert [track.diagnostics[n]["overloaded"] for n in (5, -1)] == [(), (meters.names[2],)]


def test_bad_settings_are_refused():
    (meters, code, channel), _, _ = link(2, 10, "leaky")
    fewer = ge.measurements.SignOfInnovation(meters[:2], [1, 1], 1e-3)
    for given, options, message in [
        (fewer, {}, r"\.code"),
        (fewer.code, {}, "for 2 meters"),
        (code, {"detector": "best"}, "detector"),
        (code, {"gamma": 10}, "only to"),
    ]:
        with pytest.raises(ge.InputError, match=message):
            SOIKalman(meters, given, channel, **options)

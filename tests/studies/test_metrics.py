import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridest as ge
from gridest import studies
from support.grids import case
from support.trials import still_grid


@pytest.fixture(scope="module")
def meters():
    return ge.rtu(case("ieee5"))


def test_the_errors_of_a_known_offset(meters):
    truth = np.ones((2, 5), complex)
    estimates = [ge.Estimate(meters, [1, 1, 1, 1, 1 + step]) for step in (0.3, -0.4)]
    assert studies.mse(estimates, truth) == pytest.approx(0.25 / 10)
    assert studies.rmse(estimates, truth, buses=5) == pytest.approx(0.125**0.5)
    assert studies.maee(estimates, truth, quantity="vm", buses=[4, 5]) == pytest.approx(0.7 / 4)
    assert studies.mse(estimates, truth, quantity="va") == 0
    assert studies.amse(estimates, truth) == pytest.approx(0.25 / 20)
    assert_allclose(studies.amse(estimates, truth, per_scan=True), [0.009, 0.016])
    assert studies.armse(estimates, truth) == pytest.approx(0.125**0.5 / 9)


def test_angle_errors_wrap_and_a_reference_that_errs_counts(meters):
    truth = np.full((1, 5), np.exp(1j * (np.pi - 0.01)))
    estimates = [ge.Estimate(meters, truth[0].conj())]
    assert studies.maee(estimates, truth, quantity="va") == pytest.approx(0.02)
    assert studies.armse(estimates, truth) == pytest.approx(0.01)


def test_nees_uses_the_correlations(meters):
    covariance = np.diag([0.0] + [1e-4] * 9)
    covariance[8, 9] = covariance[9, 8] = 0.9e-4
    estimates = [ge.Estimate(meters, [1, 1, 1, 1.01, 0.99], covariance=covariance)]
    assert studies.nees(estimates, np.ones((1, 5))) == pytest.approx(2 / 0.1 / 9)
    covariance[8, 9] = covariance[9, 8] = 1e-4
    estimates = [ge.Estimate(meters, [1, 1, 1, 1.01, 0.99], covariance=covariance)]
    assert studies.nees(estimates, np.ones((1, 5))) > 1e12


@pytest.mark.parametrize(("claimed", "nees", "covered"), [(1, 1, 0.95), (0.5, 4, 0.673)])
def test_nees_and_coverage_tell_honest_error_bars_from_tight_ones(claimed, nees, covered):
    trial = still_grid(np.random.default_rng(0), steps=600)
    estimator = ge.filters.WLS(trial.meters.with_sigma(claimed * trial.meters.sigma))
    estimates = [estimator.step(z) for z in trial.scans]
    assert studies.nees(estimates, trial.truth) == pytest.approx(nees, rel=0.08)
    assert studies.coverage(estimates, trial.truth) == pytest.approx(covered, abs=0.05)


def test_what_is_unknown_is_nan_or_refused(meters):
    trial = still_grid(np.random.default_rng(0))
    assert np.isnan(studies.coverage([ge.Estimate(meters, np.ones(5))], trial.truth[:1]))
    track = ge.run(ge.filters.EKF(meters, ge.filters.RandomWalk(0.01)), trial.scans)
    with pytest.raises(ge.InputError, match="list of estimates"):
        studies.nees(track, trial.truth)
    with pytest.raises(ge.InputError, match="truth has shape"):
        studies.rmse(track, trial.truth[1:])
    trial.scans[2] = np.nan
    with pytest.warns(ge.GridestWarning):
        track = ge.run(ge.filters.WLS(meters), trial.scans)
    for name in ("mse", "amse", "armse", "maee", "nees", "coverage"):
        assert np.isnan(getattr(studies, name)(track, trial.truth))

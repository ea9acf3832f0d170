"""The orderings and ratios of the experiment on wrong noise models."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridest as ge
from gridest.studies.papers.wrong_noise import FACTORS, FILTERS, scenario, typical_data_set
from support.examples import run_example


def errors(names, runs, sweep=None, **parameters):
    """(filters, points) The mean aRMSE."""
    filters = {name: FILTERS[name] for name in names}
    table = ge.studies.compare(
        filters, partial(scenario, **parameters), runs=runs, sweep=sweep, metrics="armse"
    )
    return table["mean"].to_numpy().reshape(len(names), -1)


def test_the_true_noise_is_best_and_a_wrong_one_costs_more_than_published():
    (ekf,) = errors(["EKF"], 16, {"process_factor": [0.1, 0.5, 1, 2, 10]})
    assert ekf[2] == pytest.approx(0.0089, rel=0.08)
    assert ekf.argmin() == 2
    assert ekf[[1, 3]] / ekf[2] == pytest.approx([1.15, 1.12], abs=0.07)
    assert ekf[[0, 4]] / ekf[2] == pytest.approx([2.6, 1.6], rel=0.15)


def test_on_one_data_set_only_the_particles_differ_from_run_to_run():
    filters = {name: FILTERS[name] for name in ("EKF", "bootstrap")}
    one = partial(scenario, data_set=3, steps=5, particles=100)
    ekf, bootstrap = ge.studies.compare(filters, one, runs=2, metrics="armse")["standard_error"]
    assert ekf == 0 < bootstrap


@pytest.mark.slow
def test_the_typical_data_set_is_nearest_to_the_mean_under_either_wrong_model():
    each = [errors(["EKF"], 1, {"meter_factor": FACTORS}, data_set=k)[0] for k in range(4)]
    assert (
        typical_data_set(candidates=4)
        == np.linalg.norm(each - np.mean(each, axis=0), axis=1).argmin()
    )


def test_the_ukf_matches_the_ekf():
    ekf, ukf = errors(["EKF", "UKF"], 4, {"process_factor": [0.5, 1]})
    assert_allclose(ukf, ekf, rtol=0.01)


@pytest.mark.parametrize("factor", [0.1, 3])
def test_too_much_process_noise_is_the_same_as_too_little_meter_noise(factor):
    trials = (
        scenario(np.random.default_rng(0), **wrong)
        for wrong in ({"process_factor": factor}, {"meter_factor": 1 / factor})
    )
    one, other = (ge.run(FILTERS["EKF"](trial), trial.scans) for trial in trials)
    assert_allclose(one.voltage, other.voltage, atol=1e-11)
    assert_allclose(one.vm_std, factor * other.vm_std)


@pytest.mark.slow
def test_error_against_the_number_of_particles():
    names = ["EKF", "bootstrap", "PMC", "guided"]
    ekf, bootstrap, pmc, guided = errors(names, 8, {"particles": [100, 1000]})
    assert bootstrap / ekf == pytest.approx([2.7, 1.73], rel=0.25)
    assert pmc / ekf == pytest.approx([2.1, 1.36], rel=0.25)
    assert guided / ekf == pytest.approx([1.05, 1.01], abs=0.04)
    assert (guided < pmc).all()
    assert (pmc < bootstrap).all()
    many = errors(names[:3], 3, particles=10_000)
    assert many[1:, 0] / many[0, 0] == pytest.approx([1.25, 1.25], abs=0.17)


@pytest.mark.slow
def test_with_100_000_particles_both_come_near_the_ekf():
    # The EKF is all but the posterior mean here. A filter's distance from it adds in squares to the
    # EKF's error, and is far less a matter of luck than its own error.
    squares = np.zeros(3)
    for seed in range(2):
        trial = scenario(np.random.default_rng(seed), particles=100_000, steps=60)
        ekf, *others = (ge.run(FILTERS[n](trial), trial.scans) for n in ("EKF", "bootstrap", "PMC"))
        expected = np.sum(ekf.vm_std**2 + (ekf.vm * ekf.va_std) ** 2)
        squares += [expected, *(np.sum(np.abs(t.voltage - ekf.voltage) ** 2) for t in others)]
    bootstrap, pmc = np.sqrt(1 + squares[1:] / squares[0])
    assert bootstrap == pytest.approx(1.06, abs=0.17)
    assert pmc == pytest.approx(1.26, abs=0.17)


@pytest.mark.slow
def test_overstated_sigmas_help_the_bootstrap_filter():
    ((true, wider),) = errors(["bootstrap"], 40, {"meter_factor": [1, 1.5]}, particles=1000)
    assert 0.8 < wider / true < 1


@pytest.mark.slow
def test_precise_meters_defeat_all_but_the_guided_filter():
    precise = {"voltage_sigma": 0.004, "power_sigma": 0.01}
    ekf, bootstrap, pmc = errors(["EKF", "bootstrap", "PMC"], 3, particles=10_000, **precise)[:, 0]
    assert [bootstrap / ekf, pmc / ekf] == pytest.approx([12, 7], rel=0.35)
    assert errors(["guided"], 3, particles=100, **precise)[0, 0] < 1.1 * ekf


@pytest.mark.slow
def test_the_anti_zero_bias_withstands_a_broken_meter():
    def broken(trial, bias):
        scans = trial.scans.copy()
        scans[:, 5] += 50 * trial.meters.sigma[5]
        return FILTERS["bootstrap"](trial, anti_zero_bias=bias), scans

    filters = {"EKF": FILTERS["EKF"]} | {str(b): partial(broken, bias=b) for b in (0, 1e-6)}
    clean, plain, biased = ge.studies.compare(filters, scenario, runs=5, metrics="armse")["mean"]
    assert biased / clean == pytest.approx(1.6, rel=0.25)
    assert plain > 1.8 * biased


@pytest.mark.parametrize(
    ("process_factor", "meter_factor"), [(0.1, 10), (0.1, 1), (10, 10), (1, 0.1), (10, 0.1)]
)
def test_learning_the_noise_comes_within_five_percent(process_factor, meter_factor):
    wrong = {"process_factor": process_factor, "meter_factor": meter_factor}
    (learnt,), (best,) = errors(["adaptive EKF"], 2, **wrong), errors(["EKF"], 2)
    assert learnt < 1.05 * best


@pytest.mark.slow
def test_the_example_shows_the_true_noise_best_and_pmc_ahead_with_few_particles(tmp_path):
    printed = run_example("wrong_noise_models", tmp_path)
    transition, measurement = (
        np.array([printed.after(f"Table 1, wrong {model}").row(f"{f:.2f}")[:2] for f in FACTORS])
        for model in ("transition", "measurement")
    )
    ekf, ukf = transition.T
    assert 0.6 < FACTORS[ekf.argmin()] < 1.6
    assert min(ekf[0], ekf[-1]) > 1.3 * ekf.min()
    assert_allclose(measurement[::-1, 0], ekf, atol=1.1e-3)
    assert_allclose(ukf[:10], ekf[:10], rtol=0.02)
    pmc, _, bootstrap, _, guided, _ = printed.after("and then levels off.").row("1000")
    assert guided < 1.1 < pmc < bootstrap
    assert len(list(tmp_path.glob("figures/wrong_noise_*.png"))) == 3

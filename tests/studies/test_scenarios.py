import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridest as ge
from support.grids import case


def test_a_load_walk_has_the_stated_steps_and_generation_follows():
    network = case("ieee14")
    truth = ge.studies.load_walk(network, 3000, std=0.002, seed=0)
    power = truth * (network.ybus @ truth.T).T.conj()
    loads = network.index([4, 5, 9, 10, 14])
    multiplier = -power[:, loads] / network.buses.load[loads]
    assert_allclose(multiplier.imag, 0, atol=1e-7)
    assert_allclose(multiplier[0], 1)
    covariance = np.cov(np.diff(multiplier.real, axis=0).T) / 0.002**2
    assert_allclose(covariance, 0.5 + 0.5 * np.eye(5), atol=0.12)


def test_generation_follows_the_total_load_unless_told_otherwise():
    network = case("ieee5")
    for generation, output in ((None, 0.4 * 1.5), (1, 0.4)):
        truth = ge.studies.follow_loads(network, [1.5], generation=generation)
        assert ge.GridState(network, truth[0]).injection[1].real == pytest.approx(output - 0.3)


def test_a_load_that_cannot_be_served_names_its_step():
    with pytest.raises(ge.ConvergenceError, match="at step 2"):
        ge.studies.follow_loads(case("ieee5"), [1, 1.1, 50])

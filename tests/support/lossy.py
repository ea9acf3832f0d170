"""One update of a dense filter in plain rectangular algebra, to compare with the equations."""

from typing import NamedTuple

import numpy as np

import gridest as ge
from support.grids import case


def stacked(voltage):
    return np.concatenate([voltage.real, voltage.imag], axis=-1)


def rectangular(estimate):
    """An estimate's mean and covariance over the real and then the imaginary parts."""
    by_angle, by_magnitude = np.diag(1j * estimate.voltage), np.diag(np.exp(1j * estimate.va))
    slopes = stacked(np.vstack([by_angle, by_magnitude])).T
    return stacked(estimate.voltage), slopes @ estimate.covariance @ slopes.T


class OneStep(NamedTuple):
    """A prior of ``std``² I around the 5-bus power flow, which the dynamics leave alone."""

    meters: ge.Meters
    std: float

    @property
    def voltage(self):
        return ge.power_flow(self.meters.network).voltage

    def make(self, cls, *link, **options):
        still = ge.filters.MeanReverting(1.0, self.voltage, 0.0)
        return cls(self.meters, still, *link, initial=self.voltage, initial_std=self.std, **options)

    def terms(self):
        """x, P, h, H and R."""
        v, meters = self.voltage, self.meters
        jacobian = meters.jacobian(v, coordinates="rectangular").toarray()
        prior = self.std**2 * np.eye(2 * len(v))
        return stacked(v), prior, meters.h(v), jacobian, np.diag(meters.sigma**2)

    def draw(self, size, seed):
        """(size, buses) Voltages from the prior."""
        noise = np.random.default_rng(seed).normal(0, self.std, (2, size, len(self.voltage)))
        return self.voltage + noise[0] + 1j * noise[1]


def mixed_meters(coordinates="rectangular"):
    network = case("ieee5")
    sigmas = {"voltage_sigma": 0.004, "current_sigma": 0.01}
    return ge.rtu(network) + ge.pmu(network, [2], coordinates=coordinates, **sigmas)


def assert_posterior(estimate, voltages, weights):
    """Check an estimate against the moments of weighted draws from its prior."""
    mean, covariance = rectangular(estimate)
    draws = stacked(voltages)
    spread = np.cov(draws.T, aweights=weights)
    unit = np.sqrt(spread.diagonal().max())
    np.testing.assert_allclose(mean, np.average(draws, 0, weights), rtol=0, atol=0.03 * unit)
    np.testing.assert_allclose(covariance, spread, rtol=0, atol=0.04 * unit**2)

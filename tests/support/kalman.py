"""A linear problem and its textbook Kalman filter, as the truth for the other filters."""

import numpy as np

import gridest as ge
from support.grids import case


def linear_problem(steps, std, sigma, seed=0):
    """PMUs on five buses and a rectangular random walk: the meters, start, truth and scans."""
    network, rng = case("ieee5"), np.random.default_rng(seed)
    meters = ge.pmu(network, [2, 4], voltage_sigma=sigma, current_sigma=10 * sigma)
    start = ge.power_flow(network).voltage
    truth = start + std * (rng.standard_normal((steps, 5, 2)) @ [1, 1j]).cumsum(axis=0)
    return meters, start, truth, meters.sample(truth, seed=rng)


def textbook_filter(meters, start, initial_std, std, scans):
    """Each scan's voltages and the covariance of their real and imaginary parts."""
    matrix, x = meters.matrix().toarray(), np.r_[start.real, start.imag]
    covariance = initial_std**2 * np.eye(len(x))
    for z in scans:
        covariance = covariance + std**2 * np.eye(len(x))
        used = ~np.isnan(z)
        h, r = matrix[used], np.diag(meters.sigma[used] ** 2)
        gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + r)
        x, kept = x + gain @ (z[used] - h @ x), np.eye(len(x)) - gain @ h
        covariance = kept @ covariance @ kept.T + gain @ r @ gain.T
        yield x[: len(start)] + 1j * x[len(start) :], covariance


def magnitude_std(voltage, covariance):
    radial = np.hstack([np.diag(np.cos(np.angle(voltage))), np.diag(np.sin(np.angle(voltage)))])
    return np.sqrt(np.diag(radial @ covariance @ radial.T))

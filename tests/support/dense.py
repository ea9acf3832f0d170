"""Dense, textbook versions of what the static estimators do sparsely."""

import numpy as np

import gridest as ge


def jacobian(meters, voltage):
    """By angle and then magnitude, without the reference's angle unless a meter is a phasor."""
    matrix = meters.jacobian(voltage).toarray()
    return matrix[:, unknowns(meters)]


def unknowns(meters):
    network = meters.network
    free = np.tile(network.energised, 2)
    if not np.isin(meters.kind, ["va", "v_re", "v_im", "i_ang", "i_re", "i_im"]).any():
        free[network.index(network.reference)] = False
    return free


def injections(network, buses):
    return ge.rtu(network, voltages=[], injections=buses, flows=[])


def constrained_estimate(meters, z, buses, start):
    """Gauss-Newton on the KKT system: the voltages, and the covariance of the unknowns."""
    free, size = unknowns(meters), len(start)
    zeros, state = injections(meters.network, buses), np.r_[np.angle(start), np.abs(start)]
    for _ in range(15):
        voltage = state[size:] * np.exp(1j * state[:size])
        a = jacobian(meters, voltage) / meters.sigma[:, None]
        c = 1e3 * zeros.jacobian(voltage).toarray()[:, free]
        kkt = np.block([[a.T @ a, c.T], [c, np.zeros((len(c), len(c)))]])
        pull = np.r_[a.T @ ((z - meters.h(voltage)) / meters.sigma), -1e3 * zeros.h(voltage)]
        state[free] += np.linalg.solve(kkt, pull)[: free.sum()]
    return voltage, np.linalg.inv(kkt)[: free.sum(), : free.sum()]


def normalised_residuals(estimate, used):
    """(used,) r / sqrt(diag(R - H inv(G) H'))."""
    meters = estimate.meters
    basis = np.linalg.qr((jacobian(meters, estimate) / meters.sigma[:, None])[used])[0]
    return (estimate.residual / meters.sigma)[used] / np.sqrt(1 - (basis**2).sum(axis=1))


def spoil(meters, z, rows, sigmas):
    """A copy of the scan with errors of so many sigmas."""
    z = z.copy()
    z[rows] += np.asarray(sigmas) * meters.sigma[rows]
    return z

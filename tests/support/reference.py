"""Dense least squares by SciPy, on the public h alone."""

import numpy as np
from scipy.optimize import least_squares


def dense_wls(meters, z, start, held=(0,)):
    """The optimum nearest ``start``, and its (2, buses) error bars: angles, then magnitudes."""
    size, used = len(start), ~np.isnan(z)
    angular = np.isin(meters.kind, ["va", "i_ang"])
    whole = np.r_[np.angle(start), np.abs(start)]
    free = ~np.isin(np.arange(2 * size), held)

    def voltage(x):
        whole[free] = x
        return whole[size:] * np.exp(1j * whole[:size])

    def residual(x):
        r = meters.h(voltage(x)) - z
        return (np.where(angular, np.angle(np.exp(1j * r)), r) / meters.sigma)[used]

    fit = least_squares(residual, whole[free], jac="3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    std = np.zeros(2 * size)
    std[free] = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
    return voltage(fit.x), std.reshape(2, size)

"""Where a sequential filter draws its particles: blindly, near the readings, or as a user says."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from gridest._linalg.gaussian import Gaussian, Root, fit, update
from gridest._support.arrays import Complexes, Floats, as_array, frozen
from gridest._support.html import counted
from gridest.errors import InputError
from gridest.filters._dense.space import StateSpace
from gridest.filters._particles.base import standard_normals

Sampler: TypeAlias = Callable[[Floats, np.random.Generator], tuple[Floats, Floats | float]]
"""From the particles' (particles, states) predictions to the noise u that moves each by S u, and
the logarithm of its true density over the proposal's."""

_ROUNDING = 1e-6  # Of the largest step: a root from eigenvalues is good to about 1e-8 of that.


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ParticleBlock:
    """Some of a scan's particles, as a ``proposal`` of :class:`GuidedParticleFilter` is given them.

    A state is the angles and then the magnitudes, or the real and then the imaginary parts, as the
    dynamics have it. Fused buses count once, and a held reference angle is left out.

    Attributes
    ----------
    predicted : (particles, states)
        Each particle's parent, moved by the dynamics with no noise.
    covariance : (states, states)
        The dynamics' noise about ``predicted``. In the first scan it includes the start's.
    z, sigma : (meters,)
        The scan, with NaN for a missing reading, and the readings' standard deviations.
    """

    predicted: Floats
    covariance: Floats
    z: Floats
    sigma: Floats
    _space: StateSpace

    @classmethod
    def _of(cls, **parts: object) -> "ParticleBlock":
        block = cls.__new__(cls)
        vars(block).update(parts)
        return block

    def residual(self, x: Floats) -> Floats:
        """(..., meters) z - h(x) at (..., states), with the angles wrapped."""
        return self._space.residual(self.z.copy(), self._space.h(self._states(x)))

    def jacobian(self, x: Floats) -> Floats:
        """(meters, states) The derivative of h at one state."""
        if np.ndim(x) != 1:
            raise InputError(f"jacobian takes one state, not shape {np.shape(x)}")
        return self._space.linearise(self._states(x))[1]

    def state(self, voltage: Complexes) -> Floats:
        """(states,) The state of (buses,) voltages, such as another estimator's."""
        return self._space.given_state("voltage", voltage)

    def _states(self, x: ArrayLike) -> Floats:
        states = as_array("x", x)
        if states.shape[-1:] != (self._space.size,):
            raise InputError(f"x needs {self._space.size} states, but has shape {states.shape}")
        return states

    def __repr__(self) -> str:
        particles, states = self.predicted.shape
        return f"<ParticleBlock: {counted(particles, 'particle')} of {counted(states, 'state')}>"


Proposal: TypeAlias = Callable[[ParticleBlock, np.random.Generator], tuple[ArrayLike, ArrayLike]]


def blind(predicted: Floats, rng: np.random.Generator) -> tuple[Floats, float]:
    """The dynamics themselves."""
    return standard_normals(rng, *predicted.shape), 0.0


def linearised(
    space: StateSpace, prior: Gaussian, root: Root, z: Floats, variance: Floats
) -> Sampler:
    """p(x | parent, z), for the meters linearised at an EKF's estimate from ``prior``."""
    expected, jacobian = space.linearise(prior.mean)
    centre = update(prior, jacobian, space.residual(z, expected), variance).mean
    expected, jacobian = space.linearise(centre)
    fitted = fit(root, jacobian, space.residual(z, expected), variance)
    # A particle predicted at centre + d has the residual r - H d, so its pull is linear in d.
    weighted = jacobian.T * np.where(np.isnan(z), 0, 1 / variance)
    inverse = solve_triangular(fitted.lower, np.eye(space.size), lower=True, check_finite=False)
    slope = weighted @ (jacobian @ (root.matrix @ inverse.T))

    def sample(predicted: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        normals = standard_normals(rng, *predicted.shape)
        noise = (fitted.pull - (predicted - centre) @ slope + normals) @ inverse
        return noise, np.einsum("pk,pk->p", normals + noise, normals - noise) / 2

    return sample


def from_user(
    proposal: Proposal, space: StateSpace, root: Root, z: Floats, sigma: Floats
) -> Sampler:
    """Weigh a user's draws by the dynamics' density, which they need not know."""
    shared = {"covariance": frozen(root.matrix @ root.matrix.T), "z": frozen(z.copy())}
    inverse = (
        np.linalg.inv(root.matrix) if root.triangular else np.linalg.pinv(root.matrix, _ROUNDING)
    )

    def sample(predicted: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        own = frozen(predicted.copy())
        block = ParticleBlock._of(predicted=own, sigma=sigma, _space=space, **shared)
        x, log_density = _checked(proposal(block, rng), predicted.shape)
        step = space.difference(x, predicted)
        noise = step @ inverse.T
        if np.abs(step - noise @ root.matrix.T).max() > _ROUNDING * np.abs(step).max() + 1e-12:
            raise InputError(
                "the proposal moves a particle in a direction in which the dynamics have no noise"
            )
        return noise, -np.einsum("pk,pk->p", noise, noise) / 2 - log_density

    return sample


def _checked(drawn: object, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    wanted = f"a proposal must return the states, {shape}, and their log-densities, {shape[:1]}"
    if not isinstance(drawn, tuple) or len(drawn) != 2:
        raise InputError(f"{wanted}, not a {type(drawn).__name__}")
    x, log_density = (as_array("the proposal's result", part) for part in drawn)
    if (x.shape, log_density.shape) != (shape, shape[:1]):
        raise InputError(f"{wanted}, not {x.shape} and {log_density.shape}")
    if not (np.isfinite(x).all() and np.isfinite(log_density).all()):
        raise InputError("the proposal's result is not finite; does it allow for missing readings?")
    return x, log_density

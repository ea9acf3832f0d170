"""A Kalman filter of the readings themselves, with a covariance of diagonal plus low rank."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gridest._linalg.products import squares
from gridest._support.arrays import Bools, Floats
from gridest._support.elementwise import elementwise


class Memory(NamedTuple):
    """What each meter would read with no fresh noise: the true value plus the meter's bias.

    Its error has the covariance ``diag(own) + shared.T @ shared``.
    """

    value: Floats
    own: Floats
    """Infinite where nothing is known."""
    shared: Floats
    """(rank, meters)"""

    def updated(self, innovation: Floats, noise: Floats, arrived: Bools) -> "Memory":
        """Take in the readings that ``arrived``: ``value + innovation`` with this noise."""
        precision = arrived / (self.own + noise)
        weighted = self.shared * precision
        information, mixes = _principal(weighted, self.shared)
        mixes /= np.sqrt(1 + information)[:, None]
        shared = np.dot(mixes, self.shared)
        common = np.dot(np.dot(mixes, np.dot(weighted, innovation)), shared)
        value, own, kept = _blended(self.value, self.own, common, innovation, noise, arrived)
        shared *= kept
        return Memory(value, own, shared)

    def compressed(self, weight: Floats, rank: int) -> "Memory":
        """With ``shared`` cut to the rows that matter most to readings of this ``weight``."""
        rows = np.dot(_principal(self.shared * weight, self.shared)[1], self.shared)
        return Memory(self.value, self.own + squares(rows[rank:]), rows[:rank])


def _principal(weighted: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """The mixes of ``rows`` that are orthogonal in the metric that ``weighted`` them.

    They stand for the same covariance. Their squared lengths come before them, the longest first.
    """
    sizes, mixes, _ = lapack.dsyev(-np.dot(weighted, rows.T))
    return np.maximum(-sizes, 0), mixes.T


@elementwise(3)
def _blended(
    value: float, own: float, common: float, innovation: float, noise: float, arrived: bool
) -> tuple[float, ...]:
    """A scalar Kalman update, once the ``common`` part of the innovation is known."""
    kept = noise / (own + noise) if arrived else 1.0
    own = (1 - kept) * noise if kept < 0.5 else kept * own  # Whichever is exact.
    return value + innovation - kept * (innovation - common), own, kept

"""Meters that are wired to another phase than their label says."""

from typing import NamedTuple

import numpy as np

from gridest._audit.history import Sample, column_medians
from gridest._audit.states import States, fit_states
from gridest._support.arrays import Bools, Floats, Ints, wrap
from gridest.filters._internal import Constraints
from gridest.measurements import Meters
from gridest.measurements._internal import having, other_phases

_BETTER = 20.0  # In twice the log-likelihood. With the true phase as the rival it cannot be chance.
# Likewise: a fault of gain or offset lands on another phase's level 1 time in 20.
_COINCIDENCE = 6.0
_WILD = 25.0  # The most that one reading's squared score counts for.
_DRAWS = 48  # The most scans that count as independent: half-hourly over a day.


class Rephased(NamedTuple):
    """Where a meter really is, as in ``Channels``."""

    meter: int
    position: int
    part: int
    unsure: bool
    """Whether the third phase fits about as well."""


def find_phases(
    constraints: Constraints,
    states: States,
    fitted: tuple[Floats, Floats],
    sample: Sample,
    bias: Floats,
    testable: Bools,
) -> list[Rephased]:
    """Weigh each meter's own place against the other phases there, in level and in movement.

    ``states`` are of the ``fitted`` values and sigmas, in which any such meter has been calibrated
    or set aside. The ``sample`` is as recorded, and ``bias`` is the variance of an ordinary one's.
    """
    meters, (values, sigma) = constraints.meters, fitted
    meter, position, part = other_phases(meters.network, meters._channels, testable)
    if len(meter) == 0:
        return []
    implied, doubt = _implied_at(constraints, states, values, sigma, meter, position, part)
    z, angle = sample.values[:, meter], having(meters._channels.kind[meter], "quantity", "angle")
    noise, own = sample.sigma[:, meter] ** 2, (states.implied[:, meter], states.doubt[:, meter])

    def cost(expected: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """What the movement and the level each leave unexplained."""
        miss = np.where(angle, wrap(z - expected), z - expected)
        level, total = column_medians(miss), noise + variance
        squares = np.nan_to_num(np.minimum((miss - level) ** 2 / total, _WILD))
        return squares.mean(axis=0) * min(len(z), _DRAWS), level**2 / (
            bias[meter] + np.median(total, axis=0) / 4
        )

    moving, level = cost(*own)
    ratio = column_medians(z / np.where(own[0] == 0, np.nan, own[0]))
    scaled = cost(own[0] * ratio, own[1])[0]
    # It gets no more doubt than the meter's own place, or a vague prediction would fit anything.
    other = np.add(*cost(implied, np.minimum(doubt, own[1])))
    gain = np.minimum(
        moving + level - other, _BETTER + np.minimum(moving, scaled) + _COINCIDENCE - other
    )
    found = []
    for k in np.unique(meter[gain > _BETTER]).tolist():
        rivals = np.flatnonzero(meter == k)
        best = rivals[other[rivals].argmin()]
        unsure = np.count_nonzero(other[rivals] < other[best] + _COINCIDENCE) > 1
        found.append(Rephased(k, int(position[best]), int(part[best]), bool(unsure)))
    return found


def _implied_at(
    constraints: Constraints,
    states: States,
    values: Floats,
    sigma: Floats,
    meter: Ints,
    position: Ints,
    part: Ints,
) -> tuple[Floats, Floats]:
    """(scans, places) What meters at other places should read, and the variance of that."""
    meters, size = constraints.meters, values.shape[1]
    both = meters[np.r_[:size, meter]]._channels
    both.position[size:], both.part[size:] = position, part
    wider = Constraints(Meters._from_channels(meters.network, both), False)
    blank = np.ones((len(values), len(meter)))
    start = states._replace(trust=np.c_[states.trust, blank])
    fit = fit_states(wider, np.c_[values, np.nan * blank], np.c_[sigma, blank], start)
    # A meter that is there on record may be the other half of a swap, so it gets no say.
    keys = [*zip(*(each.tolist() for each in both[:4]), strict=True)]
    first = {key: k for k, key in reversed([*enumerate(keys)])}
    at = [first[key] for key in keys[size:]]
    return fit.implied[:, at], fit.doubt[:, at]

"""Load allocation: forecasts that rise and fall with the load that the meters show."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridest._support.arrays import Complexes, Floats, Ints
from gridest.errors import ConvergenceError
from gridest.measurements._kinds import I_MAG, P
from gridest.measurements._meters import Meters
from gridest.network import Network, ThreePhaseNetwork
from gridest.network._internal import phase_flow_series, power_flow_series

_STEP = 0.25
_LEVELS = _STEP * np.arange(1, 5)  # Of the case's loads. Above it a power flow may not converge.
# A level beyond these is a wrong sign or unit. Generation that the case lacks can take it below 0.
_LOWEST, _HIGHEST = -0.2, 3.0
_AGREEING = 3.0  # Standard deviations from the median.
_ENOUGH = 10  # Loads, or else half of all the load. A few customers tell little of the others.


@dataclass(frozen=True, eq=False)
class Allocation:
    """How the readings of some meters and the forecasts after them go with a level of all loads.

    Each meter of active power or current tells that level, the better the more loads it carries.
    """

    slope: Floats
    """(forecasts,) Their change with the level."""
    witnesses: Ints
    """The meters that tell it."""
    curve: Floats
    """(levels, witnesses) What they read at each, which is monotonic."""
    sigma: Floats
    scatter: Floats
    """The variance of the mean level of the loads that each carries, about that of all."""
    cover: Floats
    """(2, witnesses) The part of enough load that each wattmeter carries, and each ammeter."""
    share: float

    def levels(self) -> Callable[[Floats], float]:
        """Make a function of each scan in turn. A meter that is silent keeps its last word."""
        # The last word is the case's, which counts as much as one load.
        level, weight = np.ones(len(self.witnesses) + 1), np.zeros(len(self.witnesses) + 1)
        weight[-1], each = self.share**-2, np.arange(len(self.witnesses))
        rising = np.sign(self.curve[-1] - self.curve[0])

        def of(z: Floats) -> float:
            read = z[self.witnesses]
            k = (rising * (read - self.curve[1:-1]) > 0).sum(axis=0)
            slope = (self.curve[k + 1, each] - self.curve[k, each]) / _STEP
            told = _LEVELS[k] + (read - self.curve[k, each]) / slope
            # An exact zero is a lost reading.
            heard = np.flatnonzero((told > _LOWEST) & (told < _HIGHEST) & (read != 0))
            level[heard] = told[heard]
            weight[heard] = 1 / (self.scatter + (self.sigma / slope) ** 2)[heard]
            if (self.cover @ (weight[:-1] > 0)).max() < 1:
                return 1.0
            order = np.argsort(level)
            total = np.cumsum(weight[order])
            median = level[order[np.searchsorted(total, total[-1] / 2)]]
            agreeing = weight * (weight * (level - median) ** 2 < _AGREEING**2)
            return float(agreeing @ level / agreeing.sum())

        return of


def find_allocation(meters: Meters, forecasts: int, share: float) -> Allocation | None:
    """For meters that end in so many ``forecasts``. None if they tell nothing of the level."""
    kind, count = meters._channels.kind, len(meters) - forecasts
    usable = np.isin(kind, (P, I_MAG)) & np.isfinite(meters.sigma) & (meters.systematic != 1)
    if not (forecasts and usable.any()):
        return None
    try:
        voltages, loads = _at_each_level(meters.network)
    except ConvergenceError:
        return None
    curve = meters.h(voltages)
    steps, slope = np.diff(curve, axis=0), (curve[-1] - curve[0]) / (_LEVELS[-1] - _LEVELS[0])
    moving = np.abs(slope) > meters.sigma
    at = np.flatnonzero(usable & moving & (steps * slope > 0).all(axis=0))
    if not (len(at) and loads.any()):
        return None
    typical = loads @ loads / loads.sum()  # The size that sets the variance of their sum.
    carried = np.abs(slope * meters._channels.gain)[at]
    cover = (kind[at] == [[P], [I_MAG]]) * carried / min(_ENOUGH * typical, loads.sum() / 2)
    scatter = share**2 / np.maximum(carried / typical, 1)
    return Allocation(slope[count:], at, curve[:, at], meters.sigma[at], scatter, cover, share)


def _at_each_level(network: Network) -> tuple[Complexes, Floats]:
    """(levels, buses) The voltages, and the size of each of the case's loads.

    The generators that hold a voltage are taken to be dispatched, so they follow the loads.
    """
    level = _LEVELS[:, None]
    if isinstance(network, ThreePhaseNetwork):
        ports = network._ports
        is_load = np.array([part.kind == "load" for part in ports.parts])[ports.leg_owner]
        sizes = np.bincount(ports.leg_owner, np.abs(ports.power.real) * is_load).astype(float)
        return phase_flow_series(network, ports.power * np.where(is_load, level, 1)), sizes
    load, plant = network.buses.load * network.energised, network.generators
    output = plant.power * np.where(np.isnan(plant.vm), 1, level)
    return power_flow_series(network, load * level, output), np.abs(load.real)

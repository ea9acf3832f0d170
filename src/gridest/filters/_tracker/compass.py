"""Find how far each island's phasors have turned since the last scan."""

import numpy as np

from gridest._support.arrays import Complexes, Floats, Ints, wrap
from gridest.filters._least_squares.problem import Problem
from gridest.filters._least_squares.start import phasor_turns
from gridest.measurements._internal import Model, having

_AGREED = 3e-4  # Radians. Either of two frames this close is linear to 5e-8, and will do.
_SAMPLE = 128  # Buses of an island. Their angles' mean is as good a frame as that of them all.


class Compass:
    """The phasor meters of the ``turning`` islands, and a sample of them where they are many."""

    def __init__(self, model: Model, turning: Ints) -> None:
        self._model, self._turning = model, turning
        self._sample: tuple[Model, Ints] | None = None
        island, voltages = model.circuit.island, ~having(model.kind, "needs_current")
        nodes = np.unique(model.node[voltages & model.phasor])
        own = [nodes[island[nodes] == k] for k in turning]
        if len(nodes) > 2 * _SAMPLE and all(map(len, own)) and not (model.further or model.terms):
            chosen = np.concatenate([each[:: 1 + len(each) // _SAMPLE] for each in own])
            rows = np.flatnonzero(voltages & ~model.silent & np.isin(model.node, chosen))
            places = model.position[rows], model.branch[rows]
            self._sample = Model(model.network, model.kind[rows], *places), rows

    def slip(self, z: Floats, weight: Floats, last: Complexes, usual: Floats) -> Floats:
        """(turning,) How much further than ``usual`` these readings are turned from ``last``.

        The phasors themselves say how far each island turned, unless one of them is wrong. The
        usual rate says so too, unless the frequency changed. The one that more agree with wins.
        """
        model = self._model
        if self._sample is not None:
            few, rows = self._sample
            heard = weight[rows] > 0
            if heard.mean() > 0.5 and not few.held_islands(heard)[self._turning].any():
                model, z, weight = few, z[rows], weight[rows]
        island = model.circuit.island
        seen = phasor_turns(Problem(model, z, weight, np.zeros(0)), last)[self._turning]
        if np.abs(slip := wrap(seen - usual)).max() < _AGREED:
            return 0 * usual
        turns = np.zeros((2, len(model.circuit.reference)))
        turns[:, self._turning] = usual, seen
        misses = model.residual(z, model.h(last * np.exp(1j * turns).take(island, axis=1)))
        costs = np.log1p(misses * misses * weight) * model.phasor
        better = np.bincount(island[model.node], costs[0] - costs[1], turns.shape[1]) > 0
        return np.asarray(slip * better[self._turning])

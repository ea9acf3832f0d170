"""Histories in which the grid or a meter changed, so that no one correction fits them."""

from itertools import pairwise

import numpy as np

from gridest._audit.history import LEAST_SCANS, column_medians
from gridest._audit.inquiry import Inquiry
from gridest._support.arrays import Floats

_STEP = 4.0  # Standard deviations of one reading. Averaging hides a smaller step among biases.
_EXPLAINED = 0.6  # Of the variance. A day's smooth swing can pass 0.8, but has no sharp edges.
_SHARP = 0.5  # Of the step, which must come within two scans.
_LOOKED_AT = 20  # The meters that scatter most.


def find_periods(inquiry: Inquiry) -> list[slice]:
    """The stretches of the history between the clearest steps in what is unexplained, if any."""
    miss, sample, states = inquiry.miss(), inquiry.sample, inquiry.states
    if not inquiry.settled:  # Such a change can lead the fit astray, but shows in the first one.
        states = inquiry.first
        miss = inquiry.constraints.meters._model.residual(sample.values, states.implied) + 0 * miss
    scores = miss / np.sqrt(sample.sigma**2 + states.doubt)
    scores = np.nan_to_num(scores - column_medians(scores))
    # The median of three takes out a lone wild reading and keeps an edge.
    scores[1:-1] = np.median([scores[:-2], scores[1:-1], scores[2:]], axis=0)
    worst = np.argsort(-scores.var(axis=0))[:_LOOKED_AT]
    share, first, end = max(_best_step(scores[:, k]) for k in worst)
    if share < _EXPLAINED:
        return []
    edges, at = sorted({0, first, end, len(scores)}), np.r_[0, sample.position[1:]]
    stops = np.r_[0, sample.position[:-1] + 1, len(inquiry.history.time)]
    return [slice(int(at[a]), int(stops[b])) for a, b in pairwise(edges)]


def _best_step(scores: Floats) -> tuple[float, int, int]:
    """The share of the variance that one stretch at another level explains, and its range."""
    size, total = len(scores), np.r_[0, np.cumsum(scores - scores.mean())]
    places = np.r_[0, LEAST_SCANS : size - LEAST_SCANS + 1, size]
    first, end = places[np.array(np.triu_indices(len(places), 1))]
    first, end = (
        each[(end - first >= LEAST_SCANS) & (end - first < size)] for each in (first, end)
    )
    if len(first) == 0:
        return 0.0, 0, size
    weight = (end - first) * (size - end + first) / size
    step = (total[end] - total[first]) / weight
    best = int((weight * step**2).argmax())
    edges = [k for k in (first[best], end[best]) if 0 < k < size]
    sharp = all(abs(scores[k + 1] - scores[k - 2]) > _SHARP * abs(step[best]) for k in edges)
    if not sharp or abs(step[best]) < _STEP:
        return 0.0, 0, size
    return weight[best] * step[best] ** 2 / (size * scores.var()), int(first[best]), int(end[best])

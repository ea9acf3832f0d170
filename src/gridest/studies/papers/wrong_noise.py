"""The experiment of "Wrong transition and measurement models in power system state estimation".

Kalman and particle filters follow a random walk on five buses, and are told noise levels that are
wrong by a factor. The paper gives neither its network nor its noise levels. These are the bundled
5-bus system, and levels chosen to give the paper's EKF error, so that match proves nothing.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial
from types import MappingProxyType
from typing import Any

import numpy as np

from gridest._support.arrays import count, positive
from gridest.filters import (
    EKF,
    UKF,
    AdaptiveEKF,
    BootstrapFilter,
    Filter,
    GuidedParticleFilter,
    PMCFilter,
    RandomWalk,
)
from gridest.io import load_case
from gridest.measurements import rtu
from gridest.network import GridState, power_flow
from gridest.studies._compare import compare
from gridest.studies._trial import Maker, Trial

__all__ = ["FACTORS", "FILTERS", "scenario", "typical_data_set"]

FACTORS = (
    *(1 / factor for factor in (10, 6, 3, 2, 1.5, 1.2, 1.1)),
    *(1.0, 1.1, 1.2, 1.5, 2.0, 3.0, 6.0, 10.0),
)
"""The factors by which the paper misstates a standard deviation."""

_STEP = 0.01


def scenario(
    rng: np.random.Generator,
    *,
    process_factor: float = 1.0,
    meter_factor: float = 1.0,
    particles: int = 1000,
    voltage_sigma: float = 0.035,
    power_sigma: float = 0.2,
    steps: int = 100,
    data_set: int | None = None,
) -> Trial:
    """Every magnitude and every angle but the reference steps by 0.01, from a known start.

    Parameters
    ----------
    rng : Generator
    process_factor, meter_factor : float
        The filters are told standard deviations this many times the true ones.
    particles : int
    voltage_sigma, power_sigma : float
        The true noise of the 5 magnitudes, and of the 10 injections and 14 flows.
    steps : int
    data_set : int, optional
        A seed for the states and the readings, in place of ``rng``. Every run then has the same
        data, as in the paper, and only the particles differ. See :func:`typical_data_set`.
    """
    if data_set is not None:
        rng = np.random.default_rng(count("data_set", data_set, least=0))
    start = _start()
    moves = _STEP * rng.standard_normal((2, count("steps", steps), len(start.vm)))
    moves[0][:, start.network.index(start.network.reference)] = 0
    angle, magnitude = moves.cumsum(axis=1)
    truth = (start.vm + magnitude) * np.exp(1j * (start.va + angle))
    meters = rtu(start.network, voltage_sigma=voltage_sigma, power_sigma=power_sigma)
    stated = meters.with_sigma(positive("meter_factor", meter_factor) * meters.sigma)
    extras = {
        "dynamics": RandomWalk(positive("process_factor", process_factor) * _STEP),
        "initial": start.voltage,
        "particles": particles,
    }
    return Trial(truth, stated, meters.sample(truth, seed=rng), extras=extras)


def typical_data_set(*, candidates: int = 100) -> int:
    """The ``data_set``, of the first ``candidates``, whose errors are nearest to the mean of all.

    The errors are the EKF's aRMSE at each of ``FACTORS`` on the process noise, and nearest is in
    squares. The factors on the meters' noise would give the same errors again.
    """
    sweep = {"data_set": range(count("candidates", candidates)), "process_factor": FACTORS}
    table = compare({"EKF": FILTERS["EKF"]}, scenario, runs=1, sweep=sweep, metrics=["armse"])
    errors = table["mean"].to_numpy().reshape(candidates, len(FACTORS))
    return int(np.sum((errors - errors.mean(axis=0)) ** 2, axis=1).argmin())


@cache
def _start() -> GridState:
    return power_flow(load_case("ieee5"))


def _make(kind: Callable[..., Filter[Any]], trial: Trial, **options: Any) -> Filter[Any]:
    dynamics, initial = trial.extras["dynamics"], trial.extras["initial"]
    return kind(trial.meters, dynamics, initial=initial, initial_std=0, **options)


def _particle(kind: Callable[..., Filter[Any]], trial: Trial, **options: Any) -> Filter[Any]:
    # Too few particles is what the study is about, so a collapse is a result and no surprise.
    given = {"particles": trial.extras["particles"], "seed": trial.seed, "on_collapse": "ignore"}
    return _make(kind, trial, **given | options)


FILTERS: Mapping[str, Maker] = MappingProxyType(
    {
        "EKF": partial(_make, EKF),
        "UKF": partial(_make, UKF),
        "bootstrap": partial(_particle, BootstrapFilter, resample_below=1),
        "PMC": partial(_particle, PMCFilter),
        "guided": partial(_particle, GuidedParticleFilter),
        "adaptive EKF": partial(_make, AdaptiveEKF),
    }
)
"""The filters to :func:`~gridest.studies.compare`. The last two are not in the paper.

Each passes further keywords on to its filter, such as ``anti_zero_bias``.
"""

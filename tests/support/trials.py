"""Scenarios and filters for the runner's tests, importable by a worker process."""

import os
import signal
from pathlib import Path

import numpy as np

import gridest as ge
from support.grids import case


def still_grid(rng, sigma=1.0, steps=6):
    network = case("ieee5")
    meters = ge.rtu(network, voltage_sigma=0.004 * sigma, power_sigma=0.01 * sigma)
    truth = np.tile(ge.power_flow(network).voltage, (steps, 1))
    return ge.studies.Trial(truth, meters, meters.sample(truth, seed=rng))


def wls(trial):
    return ge.filters.WLS(trial.meters)


def ekf(trial):
    return ge.filters.EKF(trial.meters, ge.filters.RandomWalk(1e-4))


def guided(trial):
    dynamics = ge.filters.RandomWalk(0.01)
    options = {"particles": 50, "on_collapse": "ignore", "seed": trial.seed}
    return ge.filters.GuidedParticleFilter(trial.meters, dynamics, **options)


def stop_one_worker(rng, *, folder, parent):
    """``still_grid``, but the worker that is given the fourth run ends itself, once."""
    if os.getpid() != parent:
        for number in range(4):
            try:
                Path(folder, str(number)).touch(exist_ok=False)
            except FileExistsError:
                continue
            if number == 3:
                os.kill(os.getpid(), signal.SIGTERM)
            break
    return still_grid(rng)

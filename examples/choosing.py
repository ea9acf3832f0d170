"""Every estimator on the same 14-bus streams, each spoilt in one way.

The loads move by 0.5 % a step. Each figure is the RMSE of the complex voltages in 1e-4 pu, over
scans 31 to 100. A dash marks a filter that is not made for that stream, and a star one that failed
some scans, which are left out.
"""

import argparse
import time
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd

import gridest as ge
from gridest import filters as f
from gridest import measurements as links

NETWORK = ge.load_case("ieee14")
METERS = ge.rtu(NETWORK) + ge.pmu(NETWORK, [2, 9], voltage_sigma=0.002, current_sigma=0.005)
PHASORS = ge.pmu(NETWORK, NETWORK.bus_ids, coordinates="polar", currents=False)
"""Over the radio every bus sends its magnitude and angle, as TVJDSE and SOIKalman need."""
STD, SKIP = 0.005, 30
WALK, WALK_AS_HOLT = f.RandomWalk(2e-3), f.Holt(1.0, 0.0, 2e-3)  # The best of four for the EKF.
LOADS = f.LoadDriven(STD * np.abs(NETWORK.buses.load) + 1e-5, voltage_std=1e-5, angle_std=1e-5)
DROPOUT, QUANTIZER = links.BernoulliDropout(0.05), links.LogQuantizer(0.9)
CHANNEL = links.RayleighChannel(10)

GENERAL = {
    "WLS": f.WLS,
    "WLS, rejecting": lambda m: f.WLS(m, reject_bad_data=True),
    "LAV": f.LAV,
    "Huber": f.Huber,
    "Tracker": f.Tracker,
    "EKF": lambda m: f.EKF(m, WALK),
    "EKF, LoadDriven": lambda m: f.EKF(m, LOADS),
    "IKF": lambda m: f.IKF(m, WALK),
    "UKF": lambda m: f.UKF(m, WALK),
    "AdaptiveEKF": lambda m: f.AdaptiveEKF(m, WALK),
    "BootstrapFilter": lambda m: f.BootstrapFilter(m, WALK, particles=2000, seed=0),
    "PMCFilter": lambda m: f.PMCFilter(m, WALK, particles=2000, seed=0),
    "GuidedParticleFilter": lambda m: f.GuidedParticleFilter(m, WALK, particles=200, seed=0),
}
SPECIAL = {
    "zeros": {
        "MissingDataEKF": lambda m: f.MissingDataEKF(m, WALK, DROPOUT),
        "MissingDataEKF, inferring": lambda m: f.MissingDataEKF(m, WALK, DROPOUT, infer=True),
        "ConstrainedEKF": lambda m: f.ConstrainedEKF(m, WALK, DROPOUT, solver="exact"),
    },
    "coarse": {
        "QuantizedEKF": lambda m: f.QuantizedEKF(m, WALK, QUANTIZER),
        "RobustQuantizedFilter": lambda m: f.RobustQuantizedFilter(m, WALK, QUANTIZER),
    },
}


def contests(seed: int, steps: int):
    """Yield each stream's name, truth, and the filters with the scans that they get."""
    rng = np.random.default_rng(seed)
    truth = ge.studies.load_walk(NETWORK, steps, std=STD, seed=rng)
    z = METERS.sample(truth, seed=rng)
    tripped = NETWORK.with_loads({4: 0})
    after = ge.studies.load_walk(tripped, steps, std=STD, seed=np.random.default_rng(seed))
    sudden = np.where(np.arange(steps)[:, None] < 0.6 * steps, truth, after)
    gross = 20 * METERS.sigma * rng.choice([-1, 0, 1], z.shape, p=[0.01, 0.98, 0.01])
    streams = {
        "clean": (truth, z),
        "gaps": (truth, np.where(rng.random(z.shape) < 0.3, np.nan, z)),
        "gross": (truth, z + gross),
        "trip": (sudden, METERS.sample(sudden, seed=rng)),
        "zeros": (truth, DROPOUT(z, seed=rng)),
        "coarse": (truth, QUANTIZER(z)),
    }
    for name, (voltage, scans) in streams.items():
        makers = GENERAL | SPECIAL.get(name, {})
        yield name, voltage, {label: (make(METERS), scans) for label, make in makers.items()}

    z = PHASORS.sample(truth, seed=rng)
    levels = links.UniformQuantizer(levels=64, low=z[0] - 0.04, high=z[0] + 0.04)
    received = CHANNEL.transmit(z, levels, seed=rng)
    decoded = list(map(f.RadioDecoder(PHASORS, levels, CHANNEL).decode, received))
    entries = {label: (make(PHASORS), decoded) for label, make in GENERAL.items()}
    entries["TVJDSE"] = f.TVJDSE(PHASORS, WALK_AS_HOLT, levels, CHANNEL), received
    encoder = links.SignOfInnovation(PHASORS, truth[0], 1e-3)
    bits = CHANNEL.transmit(z, encoder, seed=rng)
    entries["SOIKalman, one bit"] = f.SOIKalman(PHASORS, encoder.code, CHANNEL), bits
    yield "radio", truth, entries


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one run of five scans")
    runs, steps, skip = (1, 5, 0) if parser.parse_args().quick else (5, 100, SKIP)
    squares, seconds = defaultdict(list), defaultdict(list)
    for seed in range(runs):
        for stream, truth, entries in contests(seed, steps):
            for label, (estimator, scans) in entries.items():
                before = time.process_time()
                with warnings.catch_warnings(action="ignore", category=ge.GridestWarning):
                    track = ge.run(estimator, scans, progress=False)
                seconds[label].append((time.process_time() - before) / steps)
                squares[label, stream] += list(np.mean(abs(track.voltage - truth)[skip:] ** 2, 1))
    table = defaultdict(dict)
    for (label, stream), errors in squares.items():
        star = "*" if np.isnan(errors).any() else ""
        table[label][stream] = f"{1e4 * np.sqrt(np.nanmean(errors)):.1f}{star}"
    frame = pd.DataFrame.from_dict(table, orient="index").fillna("-")
    frame["ms a scan"] = [f"{1e3 * np.median(seconds[label]):.2g}" for label in frame.index]
    print(frame.to_string())


if __name__ == "__main__":
    main()

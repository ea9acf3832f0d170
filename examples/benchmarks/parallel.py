"""Time independent work on one core and on several, and check that the results are the same.

Each kind of work is a context manager in ``WORK``. Given the number of workers, it sets up and
yields a function that does the work and returns an array. Times are by the wall clock, the median
of 11 passes after a first that compiles and starts the workers, so run this on a quiet machine.
"""

import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import partial
from timeit import timeit

import numpy as np
from _common import moving_load, parser
from threadpoolctl import threadpool_limits

import gridest as ge
from gridest.studies.papers import wireless, wrong_noise


@contextmanager
def particles(workers: int, quick: bool) -> Iterator[Callable[[], np.ndarray]]:
    """A bootstrap filter with 100,000 particles on 5 buses, on threads."""
    trial = wrong_noise.scenario(np.random.default_rng(0), particles=100_000, steps=50)
    make = wrong_noise.FILTERS["bootstrap"]
    scans = trial.scans[: 3 if quick else None]
    yield lambda: ge.run(make(trial, workers=workers), scans, progress=False).voltage


@contextmanager
def monte_carlo(workers: int, quick: bool) -> Iterator[Callable[[], np.ndarray]]:
    """A study of two Kalman filters on 5 buses, on a pool of processes."""
    filters = {name: wrong_noise.FILTERS[name] for name in ("EKF", "UKF")}
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, spawn) if workers > 1 else nullcontext() as pool:
        yield lambda: ge.studies.compare(
            filters, wrong_noise.scenario, runs=4 if quick else 64, executor=pool, progress=False
        )["mean"].to_numpy()


@contextmanager
def static_scans(workers: int, quick: bool) -> Iterator[Callable[[], np.ndarray]]:
    """WLS with error bars on a series of scans of a large grid, on threads."""
    meters, scans = moving_load(*(("case118", 4) if quick else ("case9241pegase", 100)))

    def work() -> np.ndarray:
        track = ge.run(ge.filters.WLS(meters), scans, workers=workers, progress=False)
        return np.array([track.voltage, track.vm_std])

    yield work


@contextmanager
def trellises(workers: int, quick: bool) -> Iterator[Callable[[], np.ndarray]]:
    """Block decoding of 28 channels with 256 levels each, on threads."""
    meters = wireless.scenario(0).meters
    z = meters.sample(wireless.case_i(steps=10 if quick else 1000, seed=0), seed=1)
    quantizer = ge.measurements.UniformQuantizer(levels=256, low=z.min(0), high=z.max(0))
    channel, holt = ge.measurements.RayleighChannel(10), ge.filters.Holt(0.9, 0.5, 1e-3)
    received = channel.transmit(z, quantizer, seed=0)
    decoder = partial(ge.filters.TVJDSE, meters, holt, quantizer, channel, workers=workers)
    yield lambda: decoder().smooth(received).voltage


WORK = {static_scans: 1e-8, particles: 0.0, trellises: 0.0, monte_carlo: 0.0}
"""Each kind of work, and how far its results may differ. WLS's agree to its tolerance."""


def measure(work: Callable, workers: int, quick: bool) -> tuple[np.ndarray, list[np.ndarray]]:
    """(passes, 2) The seconds with one worker and with several, taken in turn, and both results."""
    with work(1, quick) as alone, work(workers, quick) as shared:
        results = [alone(), shared()]
        passes = range(1 if quick else 11)
        return np.array([[timeit(do, number=1) for do in (alone, shared)] for _ in passes]), results


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--workers", type=int, default=2)
    arguments = options.parse_args()
    many = f"{arguments.workers} workers (s)"
    print(f"{'work':16}{'1 worker (s)':>14}{many:>16}{'speed-up':>10}")
    with threadpool_limits(1):
        for work, slack in WORK.items():
            seconds, results = measure(work, arguments.workers, arguments.quick)
            if not np.allclose(*results, rtol=0, atol=slack):
                raise SystemExit(f"the result of {work.__name__} depends on the number of workers")
            alone, shared = np.median(seconds, axis=0)
            print(f"{work.__name__:16}{alone:14.3f}{shared:16.3f}{alone / shared:10.2f}")


if __name__ == "__main__":
    main()

"""Time independent work on one core and on several, and check that the results are the same.

Each kind of work is a context manager in ``WORK``. Given the number of workers, it sets up and
yields a function that does the work and returns an array. Times are by the wall clock, the best of
several passes after a first that compiles and starts the workers, so run this on a quiet machine.
"""

import argparse
import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import gridest as ge
from gridest.studies.papers import wrong_noise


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


WORK = [particles, monte_carlo]


def measure(work: Callable, workers: int, quick: bool) -> tuple[float, float, np.ndarray]:
    """The seconds of the first pass and of the best later one, and the result."""
    seconds = []
    with work(workers, quick) as do:
        for _ in range(2 if quick else 4):
            before = time.perf_counter()
            result = do()
            seconds.append(time.perf_counter() - before)
    return seconds[0], min(seconds[1:]), result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="too little work to time well")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("figures"), help="unused: no plots")
    arguments = parser.parse_args()
    many = f"{arguments.workers} workers (s)"
    print(f"{'work':16}{'1 worker (s)':>14}{many:>16}{'speed-up':>10}{'first pass (s)':>16}")
    with threadpool_limits(1):
        for work in WORK:
            _, alone, expected = measure(work, 1, arguments.quick)
            first, shared, result = measure(work, arguments.workers, arguments.quick)
            if not np.array_equal(result, expected, equal_nan=True):
                raise SystemExit(f"the result of {work.__name__} depends on the number of workers")
            print(
                f"{work.__name__:16}{alone:14.3f}{shared:16.3f}{alone / shared:10.2f}{first:16.2f}"
            )


if __name__ == "__main__":
    main()

"""Time per scan and peak memory against the size of the factor, from 1,354 to 70,000 buses.

Each case runs in a process of its own, on one thread, on a load that moves by 1 % a step. Memory is
the growth of the process's peak from a run on 14 buses to the end. It needs Linux or macOS.
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from _common import moving_load, parser, peak_megabytes
from threadpoolctl import threadpool_limits

import gridest as ge

CASES = [
    "case1354pegase",
    "case2869pegase",
    "case6515rte",
    "case9241pegase",
    "case_ACTIVSg10k",
    "case13659pegase",
    "case_ACTIVSg25k",
    "case_ACTIVSg70k",
]


def measure(case: str, warm_up: int, steps: int) -> tuple[float, ...]:
    """One row of the table."""
    with threadpool_limits(1):
        meters, scans = moving_load("case14", 3)
        ge.run(ge.filters.Tracker(meters), scans)
        idle, times, notes = peak_megabytes(), [], []
        meters, scans = moving_load(case, warm_up + steps)
        for kind in (ge.filters.WLS, ge.filters.Tracker):
            estimator = kind(meters, tolerance=1e-6)
            for z in scans[:warm_up]:
                estimator.step(z)
            before = time.perf_counter()
            notes += [estimator.step(z).diagnostics for z in scans[warm_up:]]
            times.append((time.perf_counter() - before) / steps * 1e3)
    iterations = np.mean([note["iterations"] for note in notes[:steps]])
    entries = 4 * len(meters._model.pattern.shape.row)  # No public call gives the factor's size.
    return entries, iterations, *times, peak_megabytes() - idle, peak_megabytes()


def draw(table: np.ndarray, path: Path) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    entries, iterations, wls, tracker, memory, _ = table[np.argsort(table[:, 0])].T
    series = [
        (left, tracker, "Tracker scan, with error bars"),
        (left, wls, "WLS scan"),
        (left, wls / iterations, "WLS iteration"),
        (right, memory, "both"),
    ]
    for axes, values, label in series:
        (points,) = axes.loglog(entries, values, "o", label=label)
        axes.loglog(entries, entries * np.median(values / entries), ":", color=points.get_color())
    left.set(xlabel="entries in the factor", ylabel="time (ms)")
    right.set(xlabel="entries in the factor", ylabel="added peak memory (MB)")
    left.legend()
    figure.suptitle("Cost against the size of the factor (dotted: in exact proportion)")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--out", type=Path, default=Path("figures"))
    arguments, table = options.parse_args(), []
    scans = (2, 2) if arguments.quick else (30, 20)  # The largest case's walk soon has no solution.
    print("case                  factor  iterations  WLS (ms)  Tracker (ms)  added MB  peak MB")
    for case in CASES[: 2 if arguments.quick else None]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            table.append(process.submit(measure, case, *scans).result())
        print("{:18}{:10}{:12.1f}{:10.2f}{:14.2f}{:10.0f}{:9.0f}".format(case, *table[-1]))
    draw(np.array(table), arguments.out / "scaling.png")


if __name__ == "__main__":
    main()

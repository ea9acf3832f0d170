"""Kalman and particle filters that are told the wrong noise, on five buses.

After "Wrong transition and measurement models in power system state estimation": its Table 1 and
its plots of error against the number of particles. Then what the paper leaves open: a better
proposal, precise meters, a broken meter, and learning the noise.
"""

import argparse
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gridest as ge
from gridest.studies.papers.wrong_noise import FACTORS, FILTERS, scenario

WRONG = {"process_factor": "transition", "meter_factor": "measurement"}
# The paper's aRMSE of the EKF with a wrong transition model, in millionths, for each of FACTORS.
# With a wrong measurement model it lists the same values in reverse.
PUBLISHED = [
    9905,
    9626,
    9220,
    9032,
    8939,
    8900,
    8892,
    8890,
    8894,
    8903,
    8946,
    9042,
    9245,
    9782,
    10331,
]


def study(names, runs, sweep=None, metrics=("armse",), **parameters) -> pd.DataFrame:
    filters = names if isinstance(names, dict) else {name: FILTERS[name] for name in names}
    return ge.studies.compare(
        filters,
        partial(scenario, **parameters),
        runs=runs,
        sweep=sweep,
        metrics=metrics,
        per_run=True,
    )


def over_ekf(each: pd.DataFrame) -> pd.DataFrame:
    """aRMSE over the EKF's, with its standard error, and as text."""
    table = ge.studies.summarise(each[each["metric"] == "armse"], relative_to="EKF")
    table["text"] = [f"{row.mean:.3f} ± {row.standard_error:.3f}" for row in table.itertuples()]
    return table[table["filter"] != "EKF"]


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format, na_rep='')}")


def table_one(factors: tuple, runs: int, out: Path) -> None:
    figure, pair = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    for axes, (wrong, model), order in zip(pair, WRONG.items(), (1, -1), strict=True):
        each = study(["EKF", "UKF"], runs, {wrong: factors})
        table = ge.studies.summarise(each).pivot(index=wrong, columns="filter", values="mean")
        table["paper's EKF"] = pd.Series(PUBLISHED[::order], FACTORS) / 1e6
        table.plot(ax=axes, logx=True, style=["o-", "x--", "s:"], title=f"Wrong {model} model")
        axes.set(xlabel="stated over true standard deviation", ylabel="aRMSE")
        ratios = (table / table.loc[1.0]).add_suffix(" ratio")
        show(
            f"Table 1, wrong {model} model, {runs} runs: 1000 aRMSE, and its ratio to that at 1",
            (1000 * table).join(ratios).rename(index="{:.2f}".format),
        )
        single = each[each["filter"] == "EKF"].pivot(index="run", columns=wrong, values="value")
        print(f"The factor 1 was the EKF's best in {(single.idxmin(axis=1) == 1).sum()} of {runs}.")
    figure.savefig(out / "wrong_noise_kalman.png")


def particle_counts(runs_by_count: dict[int, int], out: Path) -> None:
    parts = []
    for count, runs in runs_by_count.items():
        names = ["EKF", "bootstrap", "PMC"] + ["guided"] * (count <= 10_000)
        parts.append(study(names, runs, {"particles": [count]}, ["armse", "coverage"]))
    each = pd.concat(parts)
    table, summary = over_ekf(each), ge.studies.summarise(each)
    by_count = {"index": "particles", "columns": "filter"}
    show(
        f"aRMSE over the EKF's; runs by particles {runs_by_count}.\n"
        "The paper: PMC beats the bootstrap filter below 10,000 particles, and then levels off.",
        table.pivot(**by_count, values="text"),
    )
    covered = summary[summary["metric"] == "coverage"].pivot(**by_count, values="mean")
    show("Coverage of the 95 % intervals", covered)
    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    for name, rows in table.groupby("filter"):
        axes.errorbar(rows["particles"], rows["mean"], rows["standard_error"], fmt="o-", label=name)
    axes.axhline(1, color="k", linestyle="--", label="EKF")
    axes.set(xscale="log", xlabel="particles", ylabel="aRMSE over the EKF's")
    axes.legend()
    figure.savefig(out / "wrong_noise_particles.png")


def misinformed_particles(factors: list, counts: list, runs: int, out: Path) -> None:
    figure, grid = plt.subplots(
        2, 2, figsize=(10, 7), sharex=True, sharey=True, layout="constrained"
    )
    for row, (wrong, model) in zip(grid, WRONG.items(), strict=True):
        each = study(["bootstrap", "PMC"], runs, {wrong: factors, "particles": counts})
        table = ge.studies.summarise(each)
        table = table.pivot(index=["filter", "particles"], columns=wrong, values="mean")
        show(f"Wrong {model} model, {runs} runs: 1000 aRMSE", 1000 * table)
        for axes, name in zip(row, ("bootstrap", "PMC"), strict=True):
            table.loc[name].plot(
                ax=axes, logx=True, marker="o", title=f"{name}, wrong {model} model"
            )
            axes.set_ylabel("aRMSE")
            axes.legend(title="factor")
    figure.savefig(out / "wrong_noise_particle_factors.png")


def with_broken_meter(trial: ge.studies.Trial, bias: float) -> tuple[ge.Filter, np.ndarray]:
    """The first injection meter reads 50 sigmas high throughout."""
    error = 50 * trial.meters.sigma * (np.arange(len(trial.meters)) == 5)
    return FILTERS["bootstrap"](trial, anti_zero_bias=bias), trial.scans + error


def hard_cases(particles: int, runs: int) -> None:
    filters = {name: FILTERS[name] for name in ("EKF", "bootstrap", "PMC")}
    filters["guided, 100"] = partial(FILTERS["guided"], particles=100)
    each = study(filters, runs, particles=particles, voltage_sigma=0.004, power_sigma=0.01)
    title = f"{particles:,} particles, {runs} runs: aRMSE over the EKF's"
    show(f"Precise meters, {title}", over_ekf(each).set_index("filter")["text"])
    filters = {f"bias {bias:g}": partial(with_broken_meter, bias=bias) for bias in (0, 1e-6)}
    each = study({"EKF": FILTERS["EKF"]} | filters, runs)
    title = f"1,000 particles, {runs} runs: aRMSE over the EKF's with no broken meter"
    show(f"A broken meter, {title}", over_ekf(each).set_index("filter")["text"])


def learning(factors: list, runs: int) -> None:
    def informed(trial: ge.studies.Trial) -> ge.Filter:
        return FILTERS["EKF"](scenario(np.random.default_rng(0), steps=1))

    filters = {"EKF": informed, "fixed": FILTERS["EKF"], "adaptive": FILTERS["adaptive EKF"]}
    each = study(filters, runs, dict.fromkeys(WRONG, factors), ["armse", "nees"])
    table, summary = over_ekf(each), ge.studies.summarise(each).set_index(list(WRONG))
    table = table.pivot(index=list(WRONG), columns="filter", values="text")
    table["adaptive NEES"] = summary.query("filter == 'adaptive' and metric == 'nees'")["mean"]
    show(f"Learning the noise, {runs} runs: aRMSE over that of an EKF told the true noise", table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few runs and few particles")
    parser.add_argument("--out", type=Path, default=Path("figures"), help="the folder for plots")
    arguments = parser.parse_args()
    out = arguments.out
    out.mkdir(parents=True, exist_ok=True)
    if arguments.quick:
        table_one(FACTORS[::7], 2, out)
        particle_counts({100: 2, 1000: 2}, out)
        misinformed_particles([1.0, 1.5], [100, 300], 1, out)
        hard_cases(1000, 2)
        learning([0.1, 10], 2)
    else:
        table_one(FACTORS, 40, out)
        particle_counts({100: 20, 1000: 20, 10_000: 10, 100_000: 6}, out)
        misinformed_particles([0.5, 1.0, 1.5, 3.0], [100, 1000, 10_000], 10, out)
        hard_cases(10_000, 10)
        learning([0.1, 1, 10], 10)


if __name__ == "__main__":
    main()

"""Estimate the IEEE 14-bus system from RTU readings that go missing without notice.

This repeats Table II and the three experiments of "A constrained optimization approach to dynamic
state estimation with PMU and missing measurements", and then tries the estimators that do better.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gridest as ge
from gridest.studies.papers.missing import FILTERS, TABLE_II, scenario

NAIVE, AVERAGED, HYBRID = "EKF, RTUs", "averaged, RTUs", "hybrid, swarm"


def by_step(name, rate, runs, steps):
    """The AMSE at each step, and the MSE of the real voltage at buses 2 and 9."""

    def real_error(bus):
        return lambda track, truth: (track.voltage - truth)[:, track.network.index(bus)].real ** 2

    metrics = {
        "AMSE": lambda track, truth: ge.studies.amse(track, truth, per_scan=True),
        "MSE of Re V at bus 2": real_error(2),
        "MSE of Re V at bus 9": real_error(9),
    }
    sweep = {"missing_rate": [rate], "steps": [steps]}
    table = ge.studies.compare(
        {name: FILTERS[name]}, scenario, runs=runs, sweep=sweep, metrics=metrics
    )
    return table.pivot(index="position", columns="metric", values="mean").rename(lambda k: k + 1)


def table_ii(curves):
    rows = {}
    for (name, rate), printed in TABLE_II.items():
        rows[name, rate, "paper"] = printed
        rows[name, rate, "here"] = curves[name, rate]["AMSE"].to_numpy()[:15]
    table = 1e3 * pd.DataFrame(rows, index=range(1, 16)).T
    return table.assign(mean=table.mean(axis=1))


def plot_one_run(steps):
    trial = scenario(np.random.default_rng(0), steps=steps)
    figure, axes = plt.subplots(2, 4, figsize=(13, 6), sharex=True, layout="constrained")
    voltages = {}
    for name in (NAIVE, AVERAGED, HYBRID):
        made = FILTERS[name](trial)  # A filter, or a filter and the scans that it is to see.
        voltages[name] = ge.run(*(made if isinstance(made, tuple) else (made, trial.scans))).voltage
    time = np.arange(1, steps + 1)
    for row, part, label in zip(axes, (np.real, np.imag), ("Re", "Im"), strict=True):
        for ax, bus in zip(row, (2, 5, 9, 14), strict=True):
            k = trial.meters.network.index(bus)
            ax.plot(time, part(trial.truth[:, k]), "k", lw=2, label="truth")
            for name, voltage in voltages.items():
                ax.plot(time, part(voltage[:, k]), lw=1, label=name)
            ax.set_title(f"{label} V at bus {bus}")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.supxlabel("step, with 15 % of the RTU readings lost")
    figure.supylabel("per-unit")
    return figure


def plot_errors(curves):
    figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
    for colour, ((name, rate), curve) in enumerate(curves.items()):
        for ax, metric in zip(axes, curve, strict=True):
            ax.semilogy(curve[metric], f"C{colour}", label=f"{name}, {rate:.0%} lost")
            ax.set(title=metric, xlabel="step")
        axes[0].plot(range(1, 16), TABLE_II[name, rate], f"C{colour}.")
    axes[0].set(title="AMSE (dots: the paper's Table II)", ylabel="per-unit²")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def swarm_quality(runs, steps):
    def share(test):
        return lambda track, truth: np.mean([test(notes) for notes in track.diagnostics])

    metrics = {
        "within 1 % of the exact optimum": share(
            lambda notes: abs(notes["cost"] - notes["optimum"]) <= 0.01 * notes["optimum"]
        ),
        "with an empty box": share(lambda notes: not notes["feasible"]),
    }
    table = ge.studies.compare(
        {HYBRID: FILTERS[HYBRID]}, scenario, runs=runs, sweep={"steps": [steps]}, metrics=metrics
    )
    return table.set_index("metric")["mean"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few and short runs")
    parser.add_argument("--out", type=Path, default=Path("figures"), help="folder for the plots")
    options = parser.parse_args()
    runs, steps = (3, 30) if options.quick else (100, 100)

    curves = {row: by_step(*row, runs, steps // 2) for row in TABLE_II}
    print(f"Table II: AMSE × 1e3 by filter, missing rate and step, {runs} runs")
    print(table_ii(curves).to_string(float_format="%.3f"))

    table = ge.studies.compare(
        FILTERS, scenario, runs=runs, sweep={"steps": [steps]}, metrics=["amse", "nees"], skip=20
    )
    amse, nees = (table[table["metric"] == m].set_index("filter") for m in ("amse", "nees"))
    columns = {"AMSE × 1e3": 1e3 * amse["mean"], "±": 1e3 * amse["standard_error"]}
    print(f"\nMissing rate 0.15, steps 21 to {steps}, {runs} runs")
    print(pd.DataFrame(columns | {"NEES": nees["mean"]}).to_string(float_format="%.3f"))

    few = max(1, runs // 5)
    print(f"\nOf {few * steps} swarms:")
    for what, share in swarm_quality(few, steps).items():
        print(f"  {share:.2%} {what}")

    options.out.mkdir(parents=True, exist_ok=True)
    plot_one_run(steps).savefig(options.out / "missing_one_run.png")
    plot_errors(curves).savefig(options.out / "missing_errors.png")
    print(f"\nThe plots are in {options.out}")


if __name__ == "__main__":
    main()

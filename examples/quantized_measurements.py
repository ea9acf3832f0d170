"""Estimate the IEEE 14-bus system from logarithmically quantized readings.

This repeats the two experiments of "Dynamic state estimation of power systems with quantization
effects: a recursive filter approach": the error beside its bound, and the filter against the EKF.
The paper gives plots and no figures, so its two claims are printed beside what is measured.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gridest as ge
from gridest.studies.papers.quantized import FILTERS, scenario

ROBUST, BUSES, SETTLING = ["robust, fixed", "robust, automatic"], [7, 11], 20


def errors(track, truth):
    return np.abs(track.voltage - truth) ** 2


def variances(track, truth):
    """(scans, buses) What each filter says that ``errors`` are on average, or at most."""
    return track.vm_std**2 + (track.vm * track.va_std) ** 2


def at_bus(quantity, bus):
    return lambda track, truth: quantity(track, truth)[:, track.network.index(bus)]


METRICS = {
    "error": lambda track, truth: errors(track, truth).mean(axis=1) / 2,
    "claim": lambda track, truth: variances(track, truth).mean(axis=1) / 2,
    "lowered": lambda track, truth: [any(notes.get("lowered") for notes in track.diagnostics)],
    **{f"error {bus}": at_bus(errors, bus) for bus in BUSES},
    **{f"claim {bus}": at_bus(variances, bus) for bus in BUSES},
}


def summary(runs, sweep):
    metrics = {
        "amse": "amse",
        "nees": "nees",
        "claim": lambda track, truth: variances(track, truth).mean() / 2,
    }
    table = ge.studies.compare(
        FILTERS, scenario, runs=runs, sweep=sweep, metrics=metrics, skip=SETTLING
    )
    amse, nees, claim = (table[table["metric"] == m].set_index("filter") for m in metrics)
    columns = {
        "AMSE × 1e4": 1e4 * amse["mean"],
        "±": 1e4 * amse["standard_error"],
        "NEES": nees["mean"],
        "claimed / true": claim["mean"] / amse["mean"],
    }
    return pd.DataFrame(columns)


def by_step(runs, sweep):
    """The mean of each of the ``METRICS`` at each step, by filter and metric."""
    filters = {name: FILTERS[name] for name in [*ROBUST, "EKF", "moment matching"]}
    table = ge.studies.compare(filters, scenario, runs=runs, sweep=sweep, metrics=METRICS)
    curves = table.pivot(index="position", columns=["filter", "metric"], values="mean")
    return curves.rename(lambda k: k + 1)


def plot_errors(curves):
    figure, axes = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
    for colour, name in enumerate(curves.columns.unique("filter")):
        axes[2].semilogy(curves[name, "error"], f"C{colour}", label=name)
        for ax, bus in zip(axes, BUSES if name in ROBUST else [], strict=False):
            ax.semilogy(curves[name, f"error {bus}"], f"C{colour}")
            ax.semilogy(curves[name, f"claim {bus}"], f"C{colour}--")
            ax.set_title(f"MSE of V at bus {bus} (dashes: its bound)")
    axes[2].set_title("AMSE")
    figure.legend(loc="outside upper center", ncols=4)
    figure.supxlabel("step")
    figure.supylabel("per-unit²")
    return figure


def plot_one_run(trial):
    figure, axes = plt.subplots(2, 2, figsize=(11, 6), sharex=True, layout="constrained")
    time = np.arange(1, len(trial.truth) + 1)
    for ax, name in zip(axes[0], ("p_7_8", "i_re_7_8"), strict=True):
        k = trial.meters.index(name)
        ax.plot(time, trial.extras["unquantized"][:, k], "k", lw=1, label="sent")
        ax.step(time, trial.scans[:, k], "C4", where="mid", lw=1, label="received")
        ax.set_title(f"meter {name}")
    names = [*ROBUST, "EKF", "moment matching"]
    tracks = {name: ge.run(FILTERS[name](trial), trial.scans) for name in names}
    for ax, bus in zip(axes[1], BUSES, strict=True):
        k = trial.meters.network.index(bus)
        for name, track in tracks.items():
            ax.plot(time, track.voltage[:, k].real, lw=1, label=name)
        ax.plot(time, trial.truth[:, k].real, "k", label="truth")
        ax.set(title=f"Re V at bus {bus}", xlabel="step")
    for ax in axes[:, 1]:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    figure.supylabel("per-unit")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few and short runs")
    parser.add_argument("--out", type=Path, default=Path("figures"), help="folder for the plots")
    parser.add_argument("--density", type=float, default=0.8)
    parser.add_argument("--process-std", type=float, default=0.01, help="the paper prints 0.1")
    options = parser.parse_args()
    runs, steps = (3, 30) if options.quick else (100, 100)
    setting = {"density": options.density, "process_std": options.process_std, "steps": steps}
    sweep = {name: [value] for name, value in setting.items()}

    table, curves = summary(runs, sweep), by_step(runs, sweep)
    print(f"Density {options.density}, steps {SETTLING + 1} to {steps}, {runs} runs")
    print(table.to_string(float_format="%.4g"))
    print("\nPaper: the error stays below the bound.")
    for name in ROBUST:
        share = curves[name, "error"] / curves[name, "claim"]
        print(
            f"Here:  {name}: at most {share.max():.2g} of it, at step {share.idxmax()}; "
            f"condition (29) forced a change in {curves[name, 'lowered'][1]:.0%} of the runs."
        )
    ratio = table.loc[ROBUST[0], "AMSE × 1e4"] / table.loc["EKF", "AMSE × 1e4"]
    print("Paper: the AMSE is well below the EKF's.")
    print(f"Here:  it is {ratio:.1f} times the EKF's.")

    options.out.mkdir(parents=True, exist_ok=True)
    plot_errors(curves).savefig(options.out / "quantized_errors.png")
    trial = scenario(np.random.default_rng(0), **setting)
    plot_one_run(trial).savefig(options.out / "quantized_one_run.png")
    print(f"\nThe plots are in {options.out}")


if __name__ == "__main__":
    main()

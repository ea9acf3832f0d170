"""How often the audit is right: on planted faults, on sound data, and on a real grid.

Keele University's data (M. Deakin et al., CC BY 4.0) needs a folder with balanced/ and telemetry/.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import gridest as ge
from gridest.measurements import ConstantBias, DeadBand

GENERATORS = "solar", "wt", "storage", "ss13_1"
"""Keele's devices that read kW and count power into the grid. The others read W of load."""


def worn(network: ge.Network, seed: int) -> tuple[ge.Meters, np.ndarray, np.ndarray, set]:
    """Two days with gains off by 1 % and 0.3 %, reactances by 5 %, a tap and a meter's sign.

    Returns the meters as on record, the scans, the truth, and the findings that are due.
    """
    rng, branches, meters = np.random.default_rng(seed), network.branches, ge.rtu(network)
    truth = ge.studies.daily_profiles(network, 2, seed=rng)
    exact = meters.h(truth)
    gain = 1 + np.where(meters.kind == "vm", 0.003, 0.01) * rng.standard_normal(len(meters))
    turned = rng.choice(np.flatnonzero((meters.kind != "vm") & (abs(exact).mean(axis=0) > 0.05)))
    gain[turned] *= -1
    reactance = branches.impedance.imag * (1 + 0.05 * rng.standard_normal(len(branches)))
    tap, stale = branches.tap.copy(), rng.choice(np.flatnonzero(branches.tap != 1))
    tap[stale] *= 1 + rng.choice([-0.025, 0.025])
    model = branches.replace(impedance=branches.impedance.real + 1j * reactance, tap=tap)
    meters = meters.with_network(network.replace(branches=model))
    scans = exact * gain + meters.sigma * rng.standard_normal(exact.shape)
    return meters, scans, truth, {("sign", meters.names[turned]), ("tap", stale + 1)}


def worn_day(network: ge.Network, seed: int) -> list[float]:
    """Audit the first of those days, and then estimate the next."""
    meters, scans, truth, due = worn(network, seed)
    audit = ge.audit(meters, scans[:96])
    found = [(row.kind, row.name or row.branch) for row in audit.findings.itertuples()]
    sign, moved = map(found.count, sorted(due))
    track, truth = ge.run(ge.filters.Tracker(audit.meters), scans[96:]), truth[96:]
    plain = ge.run(ge.filters.WLS(meters, reject_bad_data=True), scans[96:])
    errors = np.abs([track.vm - np.abs(truth), np.angle(track.voltage / truth)])
    bars = track.vm_std, track.va_std
    return [
        *(sign, moved, len(found) - sign - moved),
        *(np.nanmean(np.abs(each.voltage - truth) ** 2) for each in (track, plain)),
        *(np.mean((e < 1.96 * s)[s > 0]) for e, s in zip(errors, bars, strict=True)),
    ]


def sound_day(network: ge.Network, seed: int) -> int:
    """The findings in a day whose errors are in turn noise, mostly bias, and a dead band."""
    rng, meters = np.random.default_rng(seed), ge.rtu(network)
    sigma, truth = meters.sigma, ge.studies.daily_profiles(network, 1, seed=rng)
    forms = (1.0, []), (0.45, [ConstantBias(0.89 * sigma)]), (0.57, [DeadBand(1.42 * sigma)])
    share, links = forms[seed % 3]
    scans = meters.with_sigma(share * sigma).sample(truth, seed=rng, links=links)
    return len(ge.audit(meters, scans).findings)


def keele_ratios(folder: Path, day: str) -> None:
    """From the taps on record, how near each ratio comes to the one that the authors found."""
    theirs, recorded = (ge.load_case(folder / name) for name in ("case.m", "case_nominal_taps.m"))
    meters = ge.read_meters(recorded, folder / "meters.csv")
    scans = ge.read_scans(meters, folder / f"scans_2022_{day}.csv.gz")
    audit = ge.audit(meters, scans, zero_injection=True)
    voltmeters = meters.bus[(meters.kind == "vm") & np.isfinite(audit.meters.sigma)]
    transformer = recorded.branches.tap != 1
    live = transformer & np.isin(recorded.branches.to_bus, voltmeters)
    untold = [f"cannot tell the ratio of branch {k + 1} " in str(audit) for k in range(len(live))]
    taps = audit.meters.network.branches.tap
    off, moved = (100 * np.abs(taps / each.branches.tap - 1) for each in (theirs, recorded))
    sound = theirs.branches.tap == recorded.branches.tap
    counts = live.sum(), (audit.findings["kind"] == "tap").sum(), (transformer & ~live).sum()
    columns = "".join(f"{each:8}" for each in (*counts, (untold & ~live).sum()))
    print(f"Keele-{day}{columns}{off[live].max():12.2f}{moved[sound].max():12.2f}", flush=True)


def keele_raw(folder: Path, day: str) -> None:
    """The devices' own files, with each voltmeter apart and no sign put right."""
    table, rows = pd.read_csv(folder / "balanced" / "meters.csv"), []
    guessed = table["name"].str.startswith("forecast")
    for row in table[~guessed].to_dict("records"):
        device = row["name"].partition("_")[2]
        if row["kind"] == "vm":
            rows += [row | {"name": f"{device}/v{k}"} for k in (1, 2, 3)]
            continue
        load = {"unit": row["unit"][1:], "sigma": 1000 * row["sigma"], "scale": -1}
        rows.append(
            row | {"name": f"{device}/{row['kind']}"} | ({} if device in GENERATORS else load)
        )
    network = ge.load_case(folder / "balanced" / "case_nominal_taps.m")
    metered = ge.read_meters(network, pd.DataFrame(rows))
    forecasts = ge.read_meters(network, table[guessed].assign(systematic=1))
    read = ge.read_scans(metered, folder / "telemetry" / f"2022_{day}")
    guesses = ge.read_scans(forecasts, folder / "balanced" / f"scans_2022_{day}.csv.gz")
    scans = ge.Scans(metered + forecasts, np.c_[read.values, guesses.values], time=read.time)
    found = ge.audit(scans.meters, scans, zero_injection=True).findings
    for kind, names in found[found["name"] != ""].groupby("kind")["name"]:
        print(f"Raw-{day} {kind}:", *sorted(set(names)), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few runs, one grid and one day")
    parser.add_argument("--keele", type=Path, metavar="FOLDER")
    parser.add_argument("--seed", type=int, default=1000, help="the first")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ge.GridestWarning)
    runs, first = 3 if arguments.quick else 6, arguments.seed
    print(
        "case       runs  sign  tap  others  error / WLS's  vm cover  va cover  sound: runs  alarms"
    )
    for name in (
        ["ieee57"] if arguments.quick else ["ieee14", "ieee39", "ieee57", "ieee118", "ieee300"]
    ):
        network = ge.load_case(name)
        worn = np.array([worn_day(network, first + k) for k in range(runs)])
        (sign, tap, others, ours, theirs), covered = (
            worn[:, :5].sum(axis=0),
            worn[:, 5:].mean(axis=0),
        )
        sound = [sound_day(network, first + k) for k in range(runs * (1 if arguments.quick else 2))]
        print(
            f"{name:10}{runs:5}{sign:6.0f}{tap:5.0f}{others:8.0f}{np.sqrt(ours / theirs):15.2f}"
            f"{covered[0]:10.1%}{covered[1]:10.1%}{len(sound):13}{np.count_nonzero(sound):8}",
            flush=True,
        )
    if arguments.keele:
        days = ["5_13"] if arguments.quick else ["5_13", "5_14", "7_15", "7_16"]
        print("\nRatios        live   found   blind    said  worst off %  sound moved %")
        for day in days:
            keele_ratios(arguments.keele / "balanced", day)
        for day in days:
            keele_raw(arguments.keele, day)


if __name__ == "__main__":
    main()

"""``gridest audit``, and what it leaves for ``gridest estimate``."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridest as ge
from gridest.cli import main

NETWORK = ge.load_case("ieee14")
FILES = ["ieee14", "--meters", "meters.csv", "--scans", "scans.csv"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(meters, z):
    ge.write_table(meters, "meters.csv")
    ge.write_table(ge.Scans(meters, z), "scans.csv")


def faulty(network=NETWORK):
    """A grid with branch 4 open and a tap moved, and with p_3 reversed."""
    meters, real = ge.rtu(network), network.with_branch(4, in_service=False).with_branch(9, tap=1.0)
    truth = ge.studies.daily_profiles(real, 1, steps_per_day=24, seed=0)
    z = meters.with_network(real).sample(truth, seed=1)
    z[:, meters.index("p_3")] *= -1
    write(meters, z)
    return meters, z, truth


def test_the_printed_command_estimates_as_the_corrected_meters_do(capsys):
    meters, z, truth = faulty()
    assert main(["audit", *FILES, "--out", "report.html", "--write", "new set-up"]) == 0
    first, *lines, command = capsys.readouterr().out.splitlines()
    assert first == "3 findings in 24 scans of 82 meters"
    assert {line.split()[1] for line in lines[:3]} == {"status", "tap", "sign"}
    assert "p_3 reads with its sign reversed" in Path("report.html").read_text("utf-8")

    words = shlex.split(command.replace("FILE", "scans.csv"))[1:]
    assert main([*words, "--method", "wls", "--out", "v.csv"]) == 0
    assert capsys.readouterr().err == ""
    vm = pd.read_csv("v.csv")["vm_pu"].to_numpy().reshape(24, 14)
    assert_allclose(vm, ge.run(ge.filters.WLS(ge.audit(meters, z).meters), z).vm, atol=1e-7)
    assert np.abs(vm - np.abs(truth)).mean() < 0.003

    # An audit of the corrected set-up finds nothing, and keeps the corrections.
    assert main(["audit", *words[1:], "--write", "again"]) == 0
    assert capsys.readouterr().out.startswith("No finding")
    assert pd.read_csv("again/changes.csv").set_index("branch").loc[4, "status"] == "open"


def test_the_printed_command_reads_the_scans_as_the_audit_did(capsys):
    meters = ge.rtu(network := ge.load_case("ieee5"))
    write(meters, meters.sample(ge.studies.load_walk(network, 8, seed=0), seed=1))
    options = "--interval 1 --missing=-9999 --missing 'no data' --month-first"
    assert main(["audit", "ieee5", *FILES[1:], "--write", "new", *shlex.split(options)]) == 0
    assert capsys.readouterr().out.endswith(f"--scans FILE {options}\n")


@pytest.mark.slow
def test_a_three_phase_feeder_goes_the_same_way(capsys):
    network = ge.load_case("ieee13_3ph")
    meters, real = ge.rtu(network), network.with_branch("capacitor.cap1", in_service=False)
    z = meters.with_network(real).sample(
        ge.studies.daily_profiles(real, 1, steps_per_day=12, seed=0), seed=1
    )
    write(meters, z)
    assert main(["audit", "ieee13_3ph", *FILES[1:], "--write", "new"]) == 0
    words = shlex.split(capsys.readouterr().out.splitlines()[-1].replace("FILE", "scans.csv"))
    assert main([*words[1:], "--method", "wls", "--out", "v.csv"]) == 0
    expected = ge.run(ge.filters.WLS(ge.audit(meters, z).meters), z).vm
    assert_allclose(pd.read_csv("v.csv")["vm_pu"], expected.ravel(), atol=1e-6)


@pytest.mark.slow
def test_told_switching_leaves_the_longest_stretch_on_one_network(capsys):
    meters, opened = ge.rtu(NETWORK), NETWORK.with_branch(4, in_service=False)
    before, after = (
        meters.with_network(n).sample(ge.studies.load_walk(n, 20, seed=0), seed=1)
        for n in (NETWORK, opened)
    )
    write(meters, np.vstack([before[:5], after]))
    Path("log.csv").write_text("time,branch,status\n5,4,open\n")
    assert main(["audit", *FILES, "--switching", "log.csv"]) == 0
    out, err = capsys.readouterr()
    assert out == "No finding in 20 scans of 82 meters\n"
    assert "20 scans from 5 to 24" in err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--write", "."], "same file as the input meters.csv"),
        (["--out", "scans.csv"], "same file as the input scans.csv"),
        (["--out", "nowhere/report.html"], "nowhere"),
        (["--write", "scans.csv"], "scans.csv"),
        (["--out", "-"], "standard output"),
        (["--write", ""], "empty"),
    ],
)
def test_no_input_is_replaced_and_a_bad_name_is_refused(options, words, capsys):
    faulty()
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["audit", *FILES, *options]) == 2
    assert words in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("method", ["tracker", "wls"])
def test_estimate_names_a_steady_bias_and_points_to_the_audit(method, capsys):
    meters = ge.rtu(NETWORK)
    z = meters.sample(ge.studies.load_walk(NETWORK, 60, seed=0), seed=1)
    write(meters, z)
    assert main(["estimate", *FILES, "--method", method, "--out", "v.csv"]) == 0
    assert "bias" not in capsys.readouterr().err
    z[:, meters.index("q_10")] += 0.03
    write(meters, z)
    assert main(["estimate", *FILES, "--method", method, "--out", "v.csv"]) == 0
    lines = capsys.readouterr().err.splitlines()
    assert lines[0].startswith("gridest: biased over the run: q_10 (")
    assert "gridest audit" in lines[-1]

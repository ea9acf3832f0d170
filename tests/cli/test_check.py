"""``gridest check``."""

import numpy as np
import pandas as pd
import pytest

import gridest as ge
from gridest.cli import main

NETWORK = ge.load_case("ieee14")
METERS = ge.rtu(NETWORK)
Z = METERS.sample(ge.studies.load_walk(NETWORK, 12, seed=0), seed=1)


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(meters, z=None, *options, case="ieee14", time=None):
        ge.write_table(meters, "meters.csv")
        if z is not None:
            ge.write_table(ge.Scans(meters, z, time=time), "scans.csv")
            options += "--scans", "scans.csv"
        code, out = (
            main(["check", case, "--meters", "meters.csv", *options]),
            capsys.readouterr().out,
        )
        assert len(out.splitlines()) <= 24
        return code, " ".join(out.split())

    return run


def test_sound_files_with_a_gap(check):
    code, out = check(
        METERS, Z, time=pd.date_range("2024-03-01", periods=15, freq="10s").delete([4, 5, 6])
    )
    assert code == 0
    assert "14 buses, 20 branches" in out
    assert "14 vm in pu, with sigma 0.004" in out
    assert "10 s apart, with 1 gap; the longest is 40 s after 2024-03-01T00:00:30" in out
    assert "Observable yes critical meters, which nothing checks: none" in out


def test_too_few_meters_need_no_scans_to_show(check):
    head = ge.rtu(NETWORK, injections=[1], flows=[])
    code, out = check(head)
    assert code == 1
    assert "Observable no, 11 readings short" in out
    assert "with --forecasts, every bus is observable" in out
    assert check(head, None, "--forecasts")[0] == 0


def test_estimate_says_once_why_they_fail_and_what_helps(check, capsys):
    head = ge.rtu(NETWORK, injections=[1], flows=[])
    check(head, Z[:, [*map(METERS.index, head.names)]])
    assert main(["estimate", "ieee14", "--meters", "meters.csv", "--scans", "scans.csv"]) == 1
    err = capsys.readouterr().err
    assert err.count("do not determine") == 1
    assert "with --forecasts, every bus is observable" in err


def test_meters_are_judged_on_the_network_of_their_time(check):
    opened = NETWORK.with_branch(3, in_service=False)
    z = METERS.with_network(opened).sample([ge.power_flow(opened)] * 150, seed=1)
    ge.write_table(pd.DataFrame({"time": [2], "branch": [3], "status": ["open"]}), "changes.csv")
    code, out = check(METERS, np.vstack([Z[:2], z]), "--switching", "changes.csv")
    assert (code, "Scans 152, from 0 to 151" in out) == (0, True)


@pytest.mark.parametrize(
    ("which", "factor", "words"),
    [
        (np.array(METERS.names) == "p_3", -1, "p_3 looks reversed"),
        (np.array(METERS.names) == "p_2_3", 1000, "p_2_3 reads 1000 times"),
        (METERS.kind == "vm", 3**-0.5, "V_LN"),
        (METERS.kind == "p", 1000, "active powers are about"),
        ((METERS.kind != "vm") & (METERS.branch == 0), -1, "other sign"),
    ],
)
@pytest.mark.parametrize("scans", [1, pytest.param(12, marks=pytest.mark.slow)])
def test_a_wrong_sign_or_scale(check, which, factor, words, scans):
    code, out = check(METERS, Z[:scans] * np.where(which, factor, 1))
    assert code == 1
    assert words in out


def test_a_three_phase_feeder(check):
    meters = ge.rtu(feeder := ge.load_case("ieee13_3ph"))
    code, out = check(meters, [meters.sample(ge.power_flow(feeder), seed=1)], case="ieee13_3ph")
    assert code == 0
    assert "41 conductors" in out


@pytest.mark.slow
def test_a_feeder_whose_regulator_moved_is_told_of_switching(check, capsys):
    meters = ge.rtu(feeder := ge.load_case("ieee13_3ph"))
    regulator = next(part.label for part in feeder._parts if "reg" in part.name)
    moved = feeder.with_branch(regulator, tap=1.0)
    z = meters.with_network(moved).sample([ge.power_flow(moved)] * 12, seed=1)
    check(meters, z, case="ieee13_3ph")
    files = ["--meters", "meters.csv", "--scans", "scans.csv", "--out", "v.csv"]
    assert main(["estimate", "ieee13_3ph", *files, "--method", "wls"]) == 0
    assert "if they moved, give --switching" in capsys.readouterr().err

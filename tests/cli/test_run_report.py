"""``gridest estimate --report``."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import gridest as ge
from gridest.cli import main
from support.browser import assert_plain_and_tidy, rendered

NAME = "<img src=x onerror=alert(1)>"
COMMAND = ["estimate", "ieee14", "--meters", "m.csv", "--scans", "s.csv", "--out", "v.csv"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Thirty scans, with one wild reading, and branch 4 open for the last ten."""
    monkeypatch.chdir(tmp_path)
    network = ge.load_case("ieee14")
    table = ge.rtu(network).to_frame().replace({"name": {"p_9": NAME}})
    meters, opened = ge.read_meters(network, table), network.with_branch(4, in_service=False)
    z = [
        meters.with_network(n).sample(ge.studies.load_walk(n, 30, seed=0), seed=1)
        for n in (network, opened)
    ]
    z = np.vstack([z[0][:20], z[1][20:]])
    z[5, meters.index(NAME)] += 1
    ge.write_table(meters, "m.csv")
    ge.write_table(
        ge.Scans(meters, z, time=pd.date_range("2024-03-01", periods=30, freq="min")), "s.csv"
    )


def rows(name):
    part = Path("run.html").read_text("utf-8").partition(f'id="{name}"')[2].partition("<h2>")[0]
    return [*filter(None, (re.findall(r"<td[^>]*>(.*?)</td>", row) for row in part.split("<tr>")))]


def test_the_violations_are_those_that_the_table_of_voltages_gives():
    assert main([*COMMAND, "--report", "run.html", "--limits", "1.01", "1.07"]) == 0
    v = pd.read_csv("v.csv")
    v["chance"] = norm.cdf(1.01, v["vm_pu"], v["vm_std_pu"]) + norm.sf(
        1.07, v["vm_pu"], v["vm_std_pu"]
    )
    expected = v.groupby("bus")["chance"].agg(["max", "sum"]).query("max >= 0.05")
    listed = {int(row[0].split()[0]): float(row[-1]) for row in rows("violations")}
    assert 8 in listed
    assert listed == pytest.approx(expected["sum"].to_dict(), abs=0.051)
    assert any(row[0].startswith("&lt;img") for row in rows("rejections"))
    assert any("branch 4 has opened" in what for _, what in rows("events"))


def test_a_report_alone_prints_no_table_and_keeps_local_time(capsys):
    time = pd.date_range("2024-11-03 00:30", periods=30, freq="5min", tz="America/Chicago")
    ge.write_table(pd.read_csv("s.csv").assign(time=time), "s.csv")
    assert main([*COMMAND[:-2], "--report", "run.html", "--timezone", "America/Chicago"]) == 0
    assert capsys.readouterr().out == ""
    page = Path("run.html").read_text("utf-8")
    assert "03 Nov 00:30 to 03 Nov 01:55, 2024 (America/Chicago)" in page
    assert ">03 Nov 00:30</text>" in page
    assert rows("violations")[0][0].startswith("8")  # Of those that are sure, the furthest out.


@pytest.mark.slow
def test_a_browser_shows_it_and_names_stay_text(tmp_path):
    assert main([*COMMAND, "--report", "run.html"]) == 0
    page = rendered(tmp_path / "run.html")
    assert_plain_and_tidy(page)
    assert (len(page["charts"]), page["rows"]["buses"]) == (2, 14)
    assert NAME in page["text"]


@pytest.mark.parametrize(
    "options",
    [
        "--report s.csv",
        "--report v.csv",
        "--report no/run.html",
        "--limits 0.9 1.1",
        "--report run.html --limits 1.1 0.9",
    ],
)
def test_what_cannot_work_is_refused_before_the_run(options):
    assert main([*COMMAND, *options.split()]) == 2
    assert sorted(path.name for path in Path().iterdir()) == ["m.csv", "s.csv"]

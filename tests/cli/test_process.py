"""The command as a process of its own, and the demo."""

import os
import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest

import gridest as ge
from gridest.cli import main
from support.grids import MATPOWER, case

COMMAND = [sys.executable, "-m", "gridest"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and limits")


@pytest.fixture(scope="module")
def demo_run(tmp_path_factory):
    """The arguments that estimate the demo's 200 scans."""
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", "--method", "wls", "--write", str(folder)]) == 0
    tables = "--meters", folder / "meters.csv", "--scans", folder / "scans.csv"
    return [*COMMAND, "estimate", folder / "case.m", *tables, "--method", "wls"]


def test_version_and_help(capsys):
    for arguments, start in (("--version", "gridest "), ("estimate -h", "usage: gridest estimate")):
        with pytest.raises(SystemExit, match="0"):
            main(arguments.split())
        assert capsys.readouterr().out.startswith(start)
    assert main([]) == 0
    assert "demo" in capsys.readouterr().out


def test_the_demos_files_give_the_demos_estimates(tmp_path, capsys):
    assert main(["demo", "--write", str(tmp_path / "my files")]) == 0
    printed = capsys.readouterr().out
    rows = re.findall(r"(?m)^ +\d+ +(\S+) +(\S+) \+- (\S+) ", printed)
    assert len(rows) == 14
    assert all(abs(float(true) - float(vm)) < 4 * float(std) for true, vm, std in rows)

    errors = dict(re.findall(r"(?m)^  (tracker|wls) +(\S+)", printed))
    assert float(errors["tracker"]) < float(errors["wls"])

    out = tmp_path / "v.csv"
    assert main([*shlex.split(printed.splitlines()[-1])[1:], "--out", str(out)]) == 0
    assert [f"{vm:.4f}" for vm in pd.read_csv(out)["vm_pu"][-14:]] == [row[1] for row in rows]


def test_the_demo_replaces_no_file(tmp_path, capsys):
    (tmp_path / "meters.csv").write_text("mine")
    assert main(["demo", "--write", str(tmp_path)]) == 2
    assert "exists already" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@posix
def test_a_closed_pipe_ends_the_run_quietly(demo_run):
    with subprocess.Popen(demo_run, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"time,bus")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@posix
def test_a_file_that_cannot_grow_keeps_whole_scans(demo_run, tmp_path):
    limited = ["sh", "-c", 'ulimit -f 100; exec "$@"', "sh", *demo_run]
    done = subprocess.run([*limited, "--out", tmp_path / "v.csv"], capture_output=True, text=True)
    assert done.returncode == 2
    scans = int(re.search(r"cannot be written.*\n.* first (\d+) scans", done.stderr)[1])
    assert [path.name for path in tmp_path.iterdir()] == ["v.partial.csv"]
    assert len(pd.read_csv(tmp_path / "v.partial.csv").dropna()) == 14 * scans


@posix
def test_standard_output_may_not_be_an_input(demo_run):
    with open(demo_run[-3], "ab") as scans:
        done = subprocess.run(demo_run, stdout=scans, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert "standard output is the same file as the input" in done.stderr


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_a_hundred_scans_of_9241_buses_take_under_a_gigabyte(tmp_path):
    network = case("case9241pegase")
    meters = ge.rtu(network)
    truth = ge.power_flow(network)
    ge.write_table(meters, tmp_path / "meters.csv")
    ge.write_table(ge.Scans(meters, meters.sample([truth] * 100, seed=0)), tmp_path / "scans.csv")
    script = (
        "from gridest.cli import main; assert not main(); print(open('/proc/self/status').read())"
    )
    options = ["--meters", "meters.csv", "--scans", "scans.csv", "--out", tmp_path / "v.csv"]
    command = [sys.executable, "-c", script, "estimate", MATPOWER / "case9241pegase.m", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert int(re.search(r"VmHWM:\s*(\d+) kB", done.stdout)[1]) * 1024 < 1e9
    table = pd.read_csv(tmp_path / "v.csv")
    assert len(table) == 100 * 9241
    assert abs(table["vm_pu"][-9241:] - truth.vm).max() < 0.02

"""An archive that is spread over workers gives what one pass through it does."""

import io
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow  # noqa: F401 (without it, these tests skip)
import pytest

import gridest as ge
from gridest._support.dispatch import Pool
from gridest.cli import main
from gridest.filters import WLS, Tracker
from support import pmus
from support.archives import Mortal

NETWORK = ge.load_case("ieee14")
METERS = ge.rtu(NETWORK)
TIMES = pd.date_range("2024-03-15", periods=60, freq="10s", tz="UTC")


@pytest.fixture(scope="module")
def scans():
    z = METERS.sample(ge.studies.load_walk(NETWORK, len(TIMES), seed=0), seed=1)
    return ge.Scans(METERS, z, time=TIMES)


@pytest.fixture
def here(tmp_path, monkeypatch, scans):
    """A working folder, with the scans in three files of ``in``."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    for name, rows in ("b.csv", scans[:25]), ("a.parquet", scans[25:27]), ("c.gz", scans[27:]):
        ge.write_table(rows, f"in/{name}")
    ge.write_table(METERS, "meters.csv")
    return tmp_path


def assert_same(folder, track, atol=1e-7):
    expected = track if isinstance(track, pd.DataFrame) else track.to_frame()
    pd.testing.assert_frame_equal(
        pd.read_parquet(folder), expected, atol=atol, rtol=0, check_dtype=False
    )


def test_static_estimates_are_those_of_one_pass(here, scans):
    with ThreadPoolExecutor(2) as pool:
        assert ge.run_archive(WLS(METERS), "in", "out", executor=pool, stretch=13) == 0
    assert_same("out", ge.run(WLS(METERS), scans))
    assert [len(pd.read_parquet(p)) // 14 for p in sorted(here.glob("out/part*"))] == [13] * 4 + [8]
    assert not (here / "out/_job/scratch").exists()


@pytest.mark.parametrize(("stretch", "overlap"), [(20, 7), (9, 30), (25, 0)])
def test_a_filter_with_a_memory_warms_up_on_the_overlap(here, scans, stretch, overlap):
    sizes = {"stretch": stretch, "overlap": overlap}
    ge.run_archive(Tracker(METERS), "in", "out", **sizes)
    leads = {start: max(start - overlap, 0) for start in range(0, 60, stretch)}
    parts = [ge.run(Tracker(METERS), scans[a : b + stretch])[b - a :] for b, a in leads.items()]
    assert_same("out", pd.concat([each.to_frame() for each in parts], ignore_index=True), 1e-10)
    with ThreadPoolExecutor(2) as pool:
        assert_same("out", ge.run(Tracker(METERS), scans, executor=pool, **sizes), 1e-10)


@pytest.mark.parametrize("dated", [True, False])
def test_files_by_meter_with_times_of_their_own_are_gathered_as_in_one_pass(here, scans, dated):
    table, second = scans.to_frame(), pd.Timedelta("1s") if dated else 0.1
    table["time"] = table["time"] if dated else np.arange(60)
    (here / "own").mkdir()
    table.iloc[:, :40].assign(time=table["time"] - 4 * second).to_csv("own/1.csv", index=False)
    slow = table.iloc[::3].drop(columns=[*table][1:40]).melt("time", var_name="name")
    slow["time"] += second * np.random.default_rng(0).integers(-3, 4, len(slow))
    slow.to_csv("own/2.csv", index=False)
    options = {"interval": 10, "hold": 20} if dated else {"interval": 1, "hold": 2}
    ge.run_archive(WLS(METERS), "own", "out", stretch=7, **options)
    assert_same("out", ge.run(WLS(METERS), ge.read_scans(METERS, "own", **options)))


def test_captures_and_meters_that_name_their_files(here):
    network, names = ge.load_case("ieee30"), ["A/V/mag", "sub/v"]
    rtus = ge.rtu(network, voltages=[])
    meters = rtus + ge.Meters(network, kind="vm", bus=1, sigma=0.01, names=names)
    z = rtus.sample([ge.power_flow(network).voltage] * 5, seed=0)
    times = pd.to_datetime(pmus.EPOCH + np.arange(5), unit="s", utc=True)
    (here / "mixed").mkdir()
    ge.write_table(ge.Scans(rtus, z, time=times), "mixed/scada.csv")
    ge.write_table(pd.DataFrame({"time": times, "v": 1.07}), "mixed/sub.csv")
    frames = [pmus.data(pmus.simple(), 50 * k, [80e3 + k]) for k in range(5)]
    (here / "mixed/1.dat").write_bytes(pmus.announce(pmus.simple()) + b"".join(frames[:2]))
    (here / "mixed/2.dat").write_bytes(b"".join(frames[2:]))
    ge.run_archive(WLS(meters), "mixed", "out", stretch=2)
    assert_same("out", ge.run(WLS(meters), ge.read_scans(meters, "mixed")))


def test_switching_failures_and_the_other_tables(here, scans):
    switching = ge.read_switching(NETWORK, io.StringIO(f"time,branch,status\n{TIMES[9]},3,open"))
    after = METERS.with_network(NETWORK.with_branch(3, in_service=False))
    z = np.vstack([scans[:9], after.sample([ge.power_flow(after.network).voltage] * 9, seed=0)])
    z[4, 2:], z[15, 0] = np.nan, 1.3
    ge.write_table(ge.Scans(METERS, z, time=TIMES[:18]), "one.csv")
    wls, more = WLS(METERS, reject_bad_data=True), {"flows": "flows", "rejected": "rejected"}
    with pytest.warns(ge.GridestWarning, match="1 of 18 scans failed.*00:00:40"):
        assert ge.run_archive(wls, "one.csv", "out", stretch=6, switching=switching, **more) == 1
    flow = pd.read_parquet("flows").query("branch == 3")["p_from_mw"].to_numpy()
    assert (flow > 10).tolist() == [True] * 4 + [False] + [True] * 4 + [False] * 9
    assert np.isnan(flow[4])
    rejected = pd.read_parquet("rejected").set_index("time")
    assert rejected.loc[TIMES[15], "name"] == METERS.names[0]


def test_workers_read_all_the_scans_or_runs_of_them_from_all_over(here, scans):
    with ThreadPoolExecutor(2) as pool:
        for most in None, 60:
            read = ge.read_scans(METERS, "in", executor=pool, max_scans=most, scratch=".")
            pd.testing.assert_frame_equal(read.to_frame(), scans.to_frame())
    few = METERS[:1]
    ge.write_table(ge.Scans(few, np.arange(3800.0)[:, None]), "long.csv")
    read = ge.read_scans(few, "long.csv", max_scans=380)
    runs = read.values.reshape(38, 10)
    assert (read.time == read.values[:, 0]).all()
    assert (np.diff(runs) == 1).all()
    assert (runs[0, 0], runs[-1, -1], {*np.diff(runs[:, 0])}) == (0, 3799, {100, 110})
    assert not any(here.glob(".gridest*"))


def test_an_audit_of_such_runs_finds_a_fault_of_the_whole_archive(here, capsys):
    z = METERS.sample(ge.studies.load_walk(NETWORK, 600, seed=0), seed=1)
    z[:, METERS.index("p_1_2")] *= -1
    ge.write_table(ge.Scans(METERS, z), "long.parquet")
    found = ge.audit(METERS, ge.read_scans(METERS, "long.parquet", max_scans=76)).findings
    assert found[["kind", "name"]].to_numpy().tolist() == [["sign", "p_1_2"]]
    command = [
        "audit",
        "ieee14",
        "--meters",
        "meters.csv",
        "--scans",
        "long.parquet",
        "--max-scans",
        "76",
        "--forecasts",
    ]
    assert main([*command, "--workers", "1", "--scratch", "."]) == 0
    said = capsys.readouterr()
    assert ("p_1_2" in said.out, "takes 76 scans" in said.err) == (True, True)
    assert main([*command, "--scratch", "nowhere"]) == 2


def test_a_stopped_job_goes_on_and_redoes_only_what_is_not_there(here, scans):
    def run():
        return ge.run_archive(Mortal(METERS, scans[35], here / "mark"), "in", "out", stretch=10)

    with pytest.raises(KeyboardInterrupt):
        run()
    done = {path: path.stat().st_ino for path in sorted(here.glob("out/part*"))}
    assert (len(done), len(pd.read_parquet("out"))) == (3, 30 * 14)
    done.popitem()[0].unlink()
    run()
    assert {path: path.stat().st_ino for path in done} == done
    assert_same("out", ge.run(WLS(METERS), scans))


def test_the_results_of_another_job_are_never_mixed_in(here):
    ge.run_archive(WLS(METERS), "in", "out")
    others = {
        "estimator settings": lambda: ge.run_archive(WLS(METERS, tolerance=1e-3), "in", "out"),
        "meters": lambda: ge.run_archive(WLS(METERS.with_sigma(0.1)), "in", "out"),
        "options": lambda: ge.run_archive(WLS(METERS), "in", "out", hold=5),
        "files": lambda: ge.run_archive(WLS(METERS), "in/b.csv", "out"),
        "is not empty": lambda: ge.run_archive(WLS(METERS), "meters.csv", "in"),
        "is a file": lambda: ge.run_archive(WLS(METERS), "in", "meters.csv"),
        "folder of their own": lambda: ge.run_archive(WLS(METERS), "in", "in/out"),
        "no file or folder": lambda: ge.run_archive(WLS(METERS), "nothing.csv", "new"),
    }
    for cause, call in others.items():
        with pytest.raises(ge.InputError, match=cause):
            call()


def test_a_faulty_file_stops_the_job_before_any_estimate_and_may_be_mended(here):
    good = (here / "in/b.csv").read_text()
    (here / "in/b.csv").write_text(good + "soon" + ",1" * len(METERS) + "\n")
    (here / "in/notes.txt").write_text("nothing here")
    with pytest.raises(ge.InputError, match=r"b\.csv: row 27"):
        ge.run_archive(WLS(METERS), "in", "out")
    assert not any((here / "out").iterdir())
    (here / "in/b.csv").write_text(good)
    with pytest.warns(ge.GridestWarning, match=r"skipped.*notes\.txt"):
        ge.run_archive(WLS(METERS), "in", "out")


@pytest.mark.slow
def test_a_pool_that_loses_a_worker_loses_nothing(here, scans):
    mortal = Mortal(METERS, scans[35], here / "mark")
    with Pool(2) as pool, pytest.warns(ge.GridestWarning, match="begun again"):
        ge.run_archive(mortal, "in", "out", executor=pool, stretch=10)
    assert_same("out", ge.run(WLS(METERS), scans))


COMMAND = ["estimate", "ieee14", "--meters", "meters.csv", "--scans", "in", "--stretch", "2"]


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_loses_nothing(here, scans):
    import distributed

    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    local |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "local_directory": "dask"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        mortal, expected = Mortal(METERS, scans[35], here / "mark"), ge.run(WLS(METERS), scans)
        ge.run_archive(mortal, "in", "out", executor=client.get_executor(), stretch=10)
        assert (here / "mark").exists()
        assert_same("out", expected)
        more = "--method", "wls", "--scheduler", cluster.scheduler_address, "--out", "again"
        assert main([*COMMAND, *more]) == 0
        assert_same("again", expected)
        more = "--scheduler", cluster.scheduler_address, "--scratch", "."
        assert main(["audit", *COMMAND[1:-2], *more]) == 0
        assert_same("out", ge.run(WLS(METERS), scans, executor=client.get_executor(), stretch=25))


@pytest.mark.slow
def test_a_command_that_is_killed_goes_on_when_it_is_run_again(here, scans):
    command = [sys.executable, "-m", "gridest", *COMMAND, "--workers", "2", "--out", "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        end = time.monotonic() + 120
        while not any(here.glob("out/_job/0.json")) and time.monotonic() < end:
            time.sleep(0.01)
        process.kill()
        process.communicate(timeout=60)  # The pipe closes only when the workers have ended too.
    assert len([*here.glob("out/part*")]) < 30
    again = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (again.returncode, "were done already" in again.stderr) == (0, True), again.stderr
    assert_same("out", ge.run(Tracker(METERS), scans))


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("--out out", "needs --workers or --scheduler"),
        ("--workers 1", "needs --out to be a folder"),
        ("--workers 1 --out v.csv", "a folder"),
        ("--workers 1 --out out --state s", "--state"),
    ],
)
def test_options_that_do_not_go_together(here, capsys, more, cause):
    assert main([*COMMAND, *more.split()]) == 2
    assert cause in capsys.readouterr().err


def test_one_worker_is_the_command_itself(here, scans):
    more = "--workers 1 --method huber --forecasts --out out"
    for _ in range(2):
        assert main([*COMMAND, *more.split()]) == 0
    assert_same("out", ge.run(ge.filters.Huber(METERS), scans), 1e-4)

"""A study gives the same table wherever its runs are done."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import pytest
from pandas.testing import assert_frame_equal

import gridest as ge
from support.trials import ekf, guided, still_grid, stop_one_worker, wls

FILTERS = {"WLS": wls, "EKF": ekf, "guided": guided}
study = partial(ge.studies.compare, FILTERS, runs=12, seed=4, per_run=True)
assert_same = partial(assert_frame_equal, check_exact=True)


@pytest.fixture(scope="module")
def serial():
    return study(still_grid)


@pytest.fixture
def stopping(tmp_path):
    return partial(stop_one_worker, folder=str(tmp_path), parent=os.getpid())


def test_threads_with_more_runs_than_tasks(serial, monkeypatch):
    monkeypatch.setattr("gridest.studies._dispatch._MOST_TASKS", 5)
    with ThreadPoolExecutor(2) as pool:
        assert_same(study(still_grid, executor=pool), serial)
        with pytest.raises(ZeroDivisionError):
            study(lambda rng: 1 / 0, executor=pool)


def test_a_process_pool_names_what_it_cannot_send():
    with ProcessPoolExecutor(1) as pool, pytest.raises(ge.InputError, match="top level"):
        study(lambda rng: still_grid(rng), executor=pool)


@pytest.mark.slow
def test_a_process_pool_even_if_it_loses_a_worker(serial, stopping):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same(study(still_grid, executor=pool), serial)
        with pytest.warns(ge.GridestWarning, match="done in this process"):
            assert_same(study(stopping, executor=pool), serial)


@pytest.mark.slow
def test_a_dask_cluster_even_if_it_loses_a_worker(serial, stopping, tmp_path):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path / "dask"),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        with pytest.raises(ge.InputError, match="get_executor"):
            study(still_grid, executor=client)
        before = set(client.nthreads())
        assert_same(study(lambda rng: still_grid(rng), executor=client.get_executor()), serial)
        assert_same(study(stopping, executor=client.get_executor()), serial)
        assert len(before - set(client.nthreads())) == 1

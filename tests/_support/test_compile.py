"""Cached machine code is used only while it is right, and no fault in the cache ends a run."""

import importlib
import json
import pkgutil
import shutil
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridest as ge
from gridest._support.fingerprint import describe
from support.copies import PackageCopy

SOURCES = {
    "toy_types": """
from typing import NamedTuple
class Pair(NamedTuple):
    big: float
    small: float
""",
    "toy_callee": """
import numpy as np
from gridest._support.compile import kernel
GAIN, TABLE = 2.0, np.array([100.0, 200.0])
@kernel
def scaled(x, offset=0.0):
    return GAIN * x + TABLE[0] + offset
def unrelated():
    return "as it was"
""",
    "toy_caller": """
from gridest._support.compile import kernel
from toy_callee import scaled
@kernel
def gap(pair):
    return scaled(pair.big - pair.small)
""",
}


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Import the toy afresh with an edit, and return its answer and whether that was cached."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr("gridest._support.kernel_cache.user_cache_dir", lambda *_: tmp_path / "own")

    def start(old="", new=""):
        for name, text in SOURCES.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new), encoding="utf-8")
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        gap = importlib.import_module("toy_caller").gap
        pair = importlib.import_module("toy_types").Pair(big=5.0, small=2.0)
        return gap(pair), bool(gap.stats.cache_hits)

    assert start() == (106, False)
    yield start
    for name in SOURCES:
        del sys.modules[name]


@pytest.mark.parametrize(
    ("old", "new", "answer"),
    [
        ("big - pair", "big + pair", 114),
        ("GAIN * x", "GAIN / x", 100 + 2 / 3),
        ("= 2.0,", "= 3.0,", 109),
        ("100.0", "500.0", 506),
        ("offset=0.0", "offset=1.0", 107),
        ("big: float\n    small", "small: float\n    big", 106),
    ],
    ids=["itself", "callee", "constant", "array", "default", "fields"],
)
def test_a_change_to_what_goes_into_a_kernel_renews_it(start, tmp_path, old, new, answer):
    assert start(old, new) == (pytest.approx(answer), False)
    assert start(old, new) == (pytest.approx(answer), True)
    assert len([*tmp_path.rglob("toy_caller*.nbc")]) == 1


@pytest.mark.parametrize(("old", "new"), [("as it was", "edited"), ("@kernel", "\n# Hm.\n@kernel")])
def test_no_other_change_does(start, old, new):
    assert start(old, new) == (106, True)


@pytest.mark.parametrize(
    "damage",
    [lambda old: b"", lambda old: old[:-100], lambda old: old[:900] + bytes(400) + old[1300:]],
    ids=["empty", "cut short", "zeroed"],
)
def test_a_damaged_file_is_replaced(start, tmp_path, damage):
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(damage(file.read_bytes()))
    assert [start(), start()] == [(106, False), (106, True)]


def test_folders_that_cannot_be_written_are_passed_over(start, tmp_path):
    for blocked, cached in ("__pycache__", True), ("own", False):
        shutil.rmtree(tmp_path / blocked)
        (tmp_path / blocked).touch()
        assert [start(), start()] == [(106, False), (106, cached)]


def test_numbas_setting_chooses_the_folder(start, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    assert [start(), start()] == [(106, False), (106, True)]
    assert len([*tmp_path.glob("chosen/*/*.nbc")]) == 2


def test_no_fingerprint_holds_an_address_which_would_differ_in_the_next_process():
    names = [each.name for each in pkgutil.walk_packages(ge.__path__, "gridest.")]
    kernels = {
        value
        for name in names
        for value in vars(sys.modules.get(name, ge)).values()
        if isinstance(value, numba.core.dispatcher.Dispatcher)
    }
    assert len(kernels) > 20
    assert [each for each in kernels if " at 0x" in describe(each)] == []


OUTER_PRODUCT = """
import numpy as np
from gridest._linalg import ldl, pattern
rows = pattern.group_rows(np.arange(2), np.arange(1), np.arange(1))
out = ldl.normal_matrix(rows, pattern.analyse(rows, 1).pairs, np.array([2 + 3j]), np.ones(1), 1)
print(out[0, 1], "cached" if ldl.normal_matrix.stats.cache_hits else "compiled")
"""


@pytest.mark.slow
def test_an_upgrade_of_the_package_renews_what_it_changes(tmp_path):
    copy = PackageCopy(tmp_path)
    product, doubled = "builder.fadd(values[0], product,", "builder.fadd(product, product,"
    copy.edit("_linalg/blocks.py", product, doubled)
    assert copy.run(OUTER_PRODUCT) == "0.0 compiled"
    copy.edit("_linalg/blocks.py", doubled, product)
    assert copy.run(OUTER_PRODUCT) == "6.0 compiled"
    copy.edit("_linalg/pattern.py", "\nclass Rows(", "\nUNUSED = 1\nclass Rows(")
    assert copy.run(OUTER_PRODUCT) == "6.0 cached"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the cache only on Linux")
def test_a_zip_file_is_cached_in_the_users_folder(tmp_path):
    copy = PackageCopy(tmp_path / "site")
    archive = shutil.make_archive(tmp_path / "package", "zip", copy.folder)
    shutil.rmtree(copy.package)
    variables = {"PYTHONPATH": archive, "XDG_CACHE_HOME": str(tmp_path)}
    runs = [copy.run(OUTER_PRODUCT, **variables) for _ in range(2)]
    assert runs == ["6.0 compiled", "6.0 cached"]


ESTIMATES = """
import json
import gridest as ge
from gridest.filters import EKF, LAV, WLS, RandomWalk, Tracker
network = ge.load_case("ieee5")
meters = ge.rtu(network) + ge.pmu(network, [2], coordinates="polar")
scans = meters.sample(ge.studies.load_walk(network, 3, seed=0), seed=0)
every = WLS(meters), LAV(meters), Tracker(meters), EKF(meters, RandomWalk(1e-3))
tracks = [ge.run(each, scans, on_error="raise") for each in every]
print(json.dumps([[track.vm.tolist(), track.va_std.tolist()] for track in tracks]))
print(ge.observability(meters).deficiency)
"""


@pytest.mark.slow
def test_with_the_compiler_switched_off_the_answers_are_the_same(tmp_path, capsys):
    exec(ESTIMATES, {})
    compiled = capsys.readouterr().out.splitlines()
    plain = PackageCopy(tmp_path).run(ESTIMATES, NUMBA_DISABLE_JIT="1").splitlines()
    for one, other in zip(plain, compiled, strict=True):
        assert_allclose(np.array(json.loads(one)), json.loads(other), rtol=1e-6)
    assert not [*tmp_path.rglob("*.nbc")]


FADED = """
import numba, numpy as np
from gridest.filters._tracker.update import _faded
with numba.core.event.install_recorder("numba:run_pass") as passes:
    print(_faded(np.ones(1), np.inf, 1.0)[0][0], "compiled" if passes.buffer else "cached")
"""


@pytest.mark.slow
def test_an_elementwise_formula_is_cached_until_it_changes(tmp_path):
    copy = PackageCopy(tmp_path)
    copy.run(FADED)
    assert copy.run(FADED) == "10001.0 cached"
    copy.edit("filters/_tracker/update.py", "1 + 1e4 * stated", "2 + 1e4 * stated")
    assert copy.run(FADED) == "10002.0 compiled"

"""The larger bundled cases, and PYPOWER's dicts."""

import copy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridest as ge
from support.write_cases import BUNDLED, SOURCES, case_file, tables

# From MATPOWER 8.1's runpf on its own files: Octave, legacy core, tolerance 1e-10, no Q limits.
SOLVED = pd.read_csv(Path(__file__).parents[1] / "data" / "bundled_solved.csv")


def assert_solves_as(network, original):
    rows = SOLVED[SOLVED["case"] == original]
    assert_array_equal(network.bus_ids, rows["bus"])
    expected = rows["vm_pu"] * np.exp(1j * np.radians(rows["va_deg"]))
    assert_allclose(ge.power_flow(network).voltage, expected, rtol=0, atol=1e-8)


def ppc():
    case = {field: np.array(table, float) for field, table in tables("case39").items()}
    return case | {"version": "2", "baseMVA": 100, "order": {"state": "e"}, "names": [["a"], []]}


@pytest.mark.parametrize("name", SOURCES)
def test_a_bundled_case_is_the_scripts_and_solves_as_in_matpower(name):
    assert (BUNDLED / f"{name}.m").read_text(encoding="utf-8") == case_file(name)
    assert_solves_as(ge.load_case(name), SOURCES[name][0])


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, pd.DataFrame, lambda a: a + 0j])
def test_a_dict_is_read_and_left_as_it_was(form):
    case = ppc()
    case["branch"] = form(case["branch"])
    before = copy.deepcopy(case)
    assert_solves_as(ge.load_case(case), "case39")
    for field in ("bus", "gen", "branch"):
        assert_array_equal(case[field], before[field])
    assert case["bus"].flags.writeable


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bus": [[1, 2], [3]]}, "'bus' cannot be read"),
        ({"gen": "none"}, "'gen' cannot be read"),
        ({"gen": np.ones((2, 2, 21))}, "must be a table"),
        ({"gen": np.ones((2, 3))}, "needs 10 columns"),
        ({"baseMVA": None}, "baseMVA must be finite"),
        ({"ext_grid": []}, "from_pandapower"),
    ],
)
def test_a_bad_dict_is_refused(change, message):
    with pytest.raises(ge.InputError, match=message):
        ge.load_case(ppc() | change)


def test_an_empty_dict_is_told_what_it_lacks():
    with pytest.raises(ge.InputError, match="baseMVA, bus, gen, branch"):
        ge.load_case({})


def test_a_feeders_folder_is_told_its_master(tmp_path):
    for name, text in {"Master.DSS": "", "lines.dss": "", "wind.csv": "0,1,1500\n"}.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(ge.InputError, match=r"OpenDSS files.*: Master\.DSS$"):
        ge.load_case(tmp_path)

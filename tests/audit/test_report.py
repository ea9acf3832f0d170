"""The page."""

import pickle

import numpy as np
import pandas as pd
import pytest

import gridest as ge
from support.browser import assert_plain_and_tidy, rendered

HOSTILE = "<img src=x onerror=alert(1)>\"'&amp;</svg><b>" + "w" * 150


@pytest.fixture(scope="module")
def audit():
    network = ge.load_case("ieee14")
    branches = network.branches.replace(name=np.where(np.arange(20) == 8, "</td><script>", ""))
    network = network.replace(name="</title><script>alert(1)</script>", branches=branches)
    table = ge.rtu(network).to_frame()
    table["name"] = table["name"].replace("p_3", HOSTILE)
    meters = ge.read_meters(network, table)
    z = meters.sample(ge.studies.daily_profiles(network, 1, steps_per_day=48, seed=0), seed=1)
    z[:, meters.index(HOSTILE)] *= -1
    z[:, meters.index("p_2_3")] *= 1e6
    z[10:30, meters.index("vm_12")] = np.nan
    time = pd.date_range("2024-03-01", periods=48, freq="30min")
    stale = meters.with_network(network.with_branch(9, tap=0.94))
    return ge.audit(stale, ge.Scans(stale, z, time=time))


@pytest.mark.slow
@pytest.mark.parametrize("width", [1100, 380])
def test_a_browser_shows_every_finding_and_meter_and_names_stay_text(audit, tmp_path, width):
    audit.to_html(tmp_path / "report.html")
    page = rendered(tmp_path / "report.html", width)
    assert_plain_and_tidy(page)
    assert page["title"] == "Audit of </title><script>alert(1)</script>"
    assert page["rows"]["findings"] == len(audit.findings) == 4
    assert len(page["charts"]) == 5  # Readings a million times too large have one to themselves.
    assert page["rows"]["meters"] == 82
    assert all(advice in page["text"] for advice in audit.findings["advice"])


def test_names_are_escaped_in_the_page_and_in_a_notebook(audit, tmp_path):
    pickle.loads(pickle.dumps(audit)).to_html(tmp_path / "report.html")
    for markup in ((tmp_path / "report.html").read_text("utf-8"), audit._repr_html_()):
        assert "&lt;img src=x" in markup
        assert "<img" not in markup
        assert "<script" not in markup


def test_meters_that_nothing_checks_are_not_passed_as_sound():
    network = ge.load_case("ieee5")
    meters = ge.rtu(network)
    z = meters.sample(ge.studies.load_walk(network, 12, seed=0), seed=1)
    assert "hardly check 5 of 5 meters" in str(ge.audit(meters[:5], z[:, :5]))
    z[:, meters.index("p_1_2")] *= -1000
    found = ge.audit(meters, z)
    assert "hardly check" not in str(found)
    assert found.findings["kind"].tolist() == ["sign", "gain"]
    assert found.findings["advice"].str.contains("a scale of -0.00").all()


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    meters = ge.rtu(ge.load_case("ieee5"))
    z = meters.sample(ge.studies.load_walk(meters.network, 12, seed=0), seed=1)
    z[:, meters.index("p_1_2")] *= 1000
    assert "did not come to rest" not in str(ge.audit(meters, z))
    monkeypatch.setattr("gridest._audit.inquiry._SCREENINGS", 0)
    assert "did not come to rest" in str(ge.audit(meters, z))

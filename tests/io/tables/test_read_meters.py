"""What the cells of a meter table mean, and how its faults are reported."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridest as ge
from support.grids import case
from support.meters import every_meter
from support.tables import meters_of, network, refusal, scans_of


@pytest.mark.parametrize(
    ("kind", "unit", "standard"),
    [
        ("P", "mw", "MW"),
        ("p", "KW", "kW"),
        ("Q", "MVAr", "Mvar"),
        ("q", "mvar", "Mvar"),
        ("VM", "KV", "kV"),
        ("Vm", "kv_ln", "kV_LN"),
        ("vm", "P.U.", "pu"),
        ("vm", "-", "pu"),
        ("VA", "Degrees", "deg"),
        ("I Mag", "Arms", "A"),
        ("ｐ", "ＭＷ", "MW"),
    ],
)
def test_any_letter_case(kind, unit, standard):
    assert meters_of(f"Kind,BUS,Sigma,Units\n{kind},1,1,{unit}").to_frame()["unit"][0] == standard


@pytest.mark.parametrize(("kind", "unit"), [("p", "mW"), ("q", "mVAr"), ("vm", "mV")])
def test_milli_is_not_mega(kind, unit):
    assert "milli" in refusal(meters_of, f"kind,bus,sigma,unit\n{kind},1,1,{unit}")


@pytest.mark.parametrize("bus", ["3.0", "3,0", " 3 ", "3.00", "3E0", "+3", "03"])
def test_bus_numbers_as_spreadsheets_save_them(bus):
    meters = meters_of(f"kind;bus;to_bus;branch;sigma\np;{bus};NA;2.0;1")
    assert (meters.bus[0], meters.branch[0]) == (3, 2)


@pytest.mark.parametrize("bus", ["2.5", "3.000", "three", "", "1e99", "inf", "1_0"])
def test_bus_numbers_that_are_not(bus):
    assert "row 2, column bus" in refusal(meters_of, f"kind;bus;sigma\np;{bus};1")


@pytest.mark.parametrize("name", ["NA", "null", "nan", "-", "007", "1e3", "#1", "time", "value"])
def test_a_name_is_always_text(name):
    meters = meters_of(f"name,kind,bus,sigma\n{name},p,1,1\nname,q,1,1")
    assert meters.names == (name, "name")
    scans = scans_of(f"time,name,{name}\n5,1,2", meters=meters)
    assert (scans.time[0], *scans[0]) == (5, 2, 1)


def test_names_may_be_left_out():
    assert meters_of("kind,bus,to_bus,sigma\np,1,2,1\nvm,3,,1").names == ("p_1_2", "vm_3")


def test_every_problem_is_reported_by_row_and_column():
    message = refusal(
        meters_of,
        "Title\n\nname,kind,bus,to_bus,sigma,unit\n"
        "a,vmm,1,,1,\nb,p,9,,-1,\nb,p,1,1,1,kV\nc,p,x,2,,MW\nd,p,1,,0,8,MW\ne,p,1,,1\n",
    )
    heading, *lines = message.split("\n  ")
    assert "has 10 problems" in heading
    assert sorted(line.split(":")[0] for line in lines) == [
        "row 4, column kind",
        "row 5, column bus",
        "row 5, column sigma",
        "row 6, column name",
        "row 6, column to_bus",
        "row 6, column unit",
        "row 7, column bus",
        "row 7, column sigma",
        "row 8",
        "row 9",
    ]
    assert "did you mean 'vm'" in message


def test_a_flood_of_problems_ends_the_reading():
    rows = "".join(f"p,{100 + k},1\n" for k in range(100))
    message = refusal(meters_of, "kind,bus,sigma\n" + rows + "MW,1,1\n" + rows * 50)
    assert "more than 200 problems" in message
    assert message.count("\n") == 6
    assert "row 102, column kind: 'mw' is not a kind of meter; did you mean 'p'?" in message


@pytest.mark.parametrize(
    ("heading", "cause"),
    [
        ("to_buss", "did you mean 'to_bus'"),
        ("unti", "did you mean 'unit'"),
        ("Sigma", "more than one sigma"),
    ],
)
def test_a_misspelt_or_repeated_column_is_not_ignored(heading, cause):
    assert cause in refusal(meters_of, f"kind,bus,sigma,{heading}\np,1,1,2")


@pytest.mark.parametrize("heading", ["EngUnits", "Einheit", ""])
def test_the_units_are_found_under_any_heading(heading):
    meters = meters_of(f"kind,bus,sigma,{heading}\np,1,500,kW\nvm,1,0.01,")
    assert_allclose(meters.sigma, [0.005, 0.01])


def test_a_row_may_stop_short_of_units_that_have_no_heading():
    assert_allclose(meters_of("kind,bus,sigma,\np,1,500,kW\nvm,1,0.01").sigma, [0.005, 0.01])


def test_a_unit_in_the_sigma_heading_is_not_ignored():
    assert "has no sigma" in refusal(meters_of, "kind,bus,sigma [%]\np,1,1")


def test_other_columns_are_ignored_with_one_warning():
    with pytest.warns(ge.GridestWarning, match="owner, comment") as caught:
        meters_of('kind,bus,sigma,owner,comment\np,1,1,us,"two\nlines"')
    assert len(caught) == 1
    assert caught[0].filename.endswith("tables.py")


def test_a_table_with_no_meters():
    assert "no meters" in refusal(meters_of, "kind,bus,sigma\n")


def test_the_limit_on_meters(monkeypatch):
    monkeypatch.setattr("gridest.io._tables.read_meters.MAX_METERS", 3)
    assert len(meters_of("kind,bus,sigma\n" + "p,1,1\n" * 3)) == 3
    assert "limit of 3 meters" in refusal(meters_of, "kind,bus,sigma\n" + "p,1,1\n" * 4)


def test_a_data_frame_counts_rows_from_zero():
    frame = pd.DataFrame({"kind": "p", "bus": [1, 9], "sigma": 1.234})
    assert "row 1, column bus" in refusal(ge.read_meters, network(), frame)


@pytest.mark.parametrize("ending", [None, "csv", "csv.gz", "xlsx", "parquet"])
def test_every_kind_of_meter_reads_back(ending, tmp_path):
    grid = case("ieee13")
    meters = every_meter(grid, 1 / 3)[::3]
    meters += ge.Meters(grid, kind=["vm", "i_ang"], bus=2, sigma=0.7, unit=["V_LN", "deg"])
    source = meters.to_frame()
    if ending:
        ge.write_table(meters, source := tmp_path / f"meters.{ending}")
    again = ge.read_meters(grid, source)
    pd.testing.assert_frame_equal(again.to_frame(), meters.to_frame(), rtol=1e-15, atol=0)
    assert_allclose(again.sigma, meters.sigma, rtol=1e-15)


def test_systematic_shares_are_read_and_written():
    meters = meters_of("kind;bus;sigma;Systematic\np;1;1;0,3\np;2;1;\np;3;1;1")
    assert_allclose(meters.systematic, [0.3, float("nan"), 1])
    assert_allclose(ge.read_meters(network(), meters.to_frame()).systematic, meters.systematic)
    assert_allclose((meters[2:] + meters[:1]).systematic, [1, 0.3])
    assert "systematic" not in meters.with_systematic(float("nan")).to_frame()


@pytest.mark.parametrize("cell", ["yes", "30", "-0.1", "x" * 600])
def test_a_stored_table_with_another_use_for_that_heading_still_opens(cell):
    with pytest.warns(ge.GridestWarning) as caught:
        meters = meters_of(f"kind,bus,sigma,systematic\np,1,1,0.5\np,2,1,{cell}")
    assert "systematic is not used, since in row 3" in str(caught[-1].message)
    assert pd.isna(meters.systematic).all()


def test_a_heading_like_systematic_is_no_misspelling():
    with pytest.warns(ge.GridestWarning, match="ignored the columns"):
        assert len(meters_of("kind,bus,sigma,system\np,1,1,north")) == 1


def test_a_share_outside_0_to_1_is_refused_in_code():
    with pytest.raises(ge.InputError, match="share from 0 to 1"):
        ge.Meters(network(), kind="p", bus=1, sigma=1, systematic=30)
    with pytest.raises(ge.InputError, match="share from 0 to 1"):
        ge.rtu(network()).with_systematic(-1)


def test_parallel_circuits_are_offered_by_name():
    twins = ge.Branches([1, 1], [2, 2], 0.1j, name=["1-2-A", "1-2-B"])
    with pytest.raises(ge.InputError, match=r"branches 1 \(1-2-A\), 2 \(1-2-B\) all join"):
        ge.Meters(ge.Network(ge.Buses([1, 2]), twins), kind="p", bus=1, to_bus=2, sigma=0.01)

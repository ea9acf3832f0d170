"""The layouts that historians, loggers and databases export."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import gridest as ge
from support.tables import network, refusal, scans_of

A, B = "2024-03-15 12:00:00", "2024-03-15 12:01:00"


def meters(*names):
    names = names or ("V1", "P1")
    return ge.Meters(network(), kind=["vm", "p"], bus=1, sigma=1, unit=["kV", "MW"], names=names)


def read(text, names=(), **options):
    """The times, the readings in kV and MW, and the warnings. A slash and a space end a row."""
    text = text.replace("/ ", "\n").replace("$A", A).replace("$B", B)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frame = scans_of(text, meters=meters(*names), **options).to_frame()
    said = "\n".join(str(each.message) for each in caught)
    return frame["time"].tolist(), frame.to_numpy()[:, 1:].astype(float), said


def long(header, row):
    cells = [("$A", "V1", 110, "kV"), ("$A", "P1", 5000, "kW"), ("$B", "V1", 111, "kV")]
    cells.append(("$B", "P1", 6000, "kW"))
    rows = (
        row.format(k=k, t=t, n=n, v=v, u=u, m=v / 1000 if n == "P1" else v)
        for k, (t, n, v, u) in enumerate(cells, 1)
    )
    return "/ ".join([header, *rows])


SAME = [
    # The time among other columns.
    "id,When,V1,P1/ 1,$A,110,5/ 2,$B,111,6",
    ",Zeit,V1,P1/ 0,$A,110,5/ 1,$B,111,6",
    "scan,recorded,V1,P1/ 7,$A,110,5/ 9,$B,111,6",
    "Nr,Datum,Uhrzeit,V1,P1/ 1,15.03.2024,12:00,110,5/ 2,15.03.2024,12:01,111,6",
    "Seq,Logged,V1,P1/ 10,$A,110,5/ 25,$B,111,6",
    "site,V1,P1,Sample Time/ north,110,5,$A/ north,111,6,$B",
    "Zeit,T,V1,P1/ $A,20.5,110,5/ $B,20.6,111,6",
    "ServerTimestamp,SourceTimestamp,V1,P1/ $B,$A,110,5/ $B,$B,111,6",
    "time,V1,installed date,P1/ $A,110,2020-01-01 08:00,5/ $B,111,2020-01-01 08:00,6",
    "time,V1,V1 max time,P1/ $A,110,$B,5/ $B,111,$A,6",
    "time,Hz,Hz Time,V1,P1/ $A,50,$B,110,5/ $B,50,$A,111,6",
    "Time,V1,P1,Time (local)/ $A,110,5,$B/ $B,111,6,$A",
    # Units.
    "Units,kV,kW/ Timestamp,V1,P1/ $A,110,5000/ $B,111,6000",
    ",[V],[kW]/ ,Bus 1,Feeder/ Timestamp,V1,P1/ $A,110000,5000/ $B,111000,6000",
    "Timestamp,V1,P1/ Description,Bus 1 volts,Feeder/ Eng Units,kV,kW/ $A,110,5000/ $B,111,6000",
    "Description,Bus 1 voltage,Feeder power in kW/ time,V1,P1/ $A,110,5000/ $B,111,6000",
    "# Units: V, kW/ time,V1,P1/ $A,110000,5000/ $B,111000,6000",
    ",,kW/ time,V1,P1/ $A,110,5000/ $B,111,6000",
    "Tag,Unit,Note/ V1,V,Bus 1/ P1,kW,Feeder/ time,V1,P1/ $A,110000,5000/ $B,111000,6000",
    long("# P1: kW/ time,tag,value", "{t},{n},{v}"),
    "Tag,V1,P1/ Point ID,1001,1002/ Note,Bus,Power/ Units,kV,kW/ Time,,/ $A,110,5000/ $B,111,6000",
    "Units,kW/ time,V1,P1/ $A,110,5000/ $B,111,6000",
    "All powers in kW/ time,V1,P1/ $A,110,5000/ $B,111,6000",
    "The 400 V board/ Nominal,110,kV/ Phase,A,A/ time,V1,P1/ $A,110,5/ $B,111,6",
    "time,V1 (pu),P1_kW/ $A,1,5000/ $B,1.00909090909090909,6000",
    "time,V1 in Volts,P1/kW/ $A,110000,5000/ $B,111000,6000",
    "time,V1,P1_kW,P1,P1_Mvar/ $A,110,1,5,2/ $B,111,1,6,2",
    "time,V1,Unit,P1,Unit/ $A,110,kV,5000,kW/ $B,111000,V,6,MW",
    "time,V1,P1,P1 UOM/ $A,110,5000,kW/ $B,111,6000,kW",
    "time,V1,P1,Unit/ $A,110,5,G2/ $B,111,6,G2",
    "time,V1,P1/ $A,110 kV,5000 kW/ $B,111 kV,6.0 MW",
    *(long(f"time,tag,value,{h}", "{t},{n},{v},{u}") for h in ("UOM", "EngUnits", "Einheit", "")),
    long("time,tag,value,Unit,Units of Measure", "{t},{n},{v},G2,{u}"),
    long("time,tag,value,phase", "{t},{n},{m},A"),
    long("time,tag,value", "{t},{n} [{u}],{v}"),
    # Long tables under other headings.
    long("Zeit,Messstelle,Wert", "{t},{n},{m}"),
    long("id,Name,PointID,Time,Value", "{k},Feeder,{n},{t},{m}"),
    long("NodeId,SourceTimestamp,Value,StatusCode", "{n},{t},{m},0x00000000"),
    long(
        "DateTime,TagName,Value,vValue,Quality,QualityDetail,OPCQuality",
        "{t},{n},{m},{m},0,252,192",
    ),
    long("tagpath,intvalue,floatvalue,dataintegrity,t_stamp", "{n},NULL,{m},192,{t}"),
    "Tag,Time,Value,Tag,Time,Value/ V1,$A,110,P1,$B,6/ V1,$B,111,P1,$A,5",
    long("time,tag,value/ -----,---,-----", "{t},{n},{m}") + "/ / (4 rows affected)",
    # A time for each tag.
    "Details,Values,,/ V1 Time,V1,P1 Time,P1/ $A,110,$B,6/ $B,111,$A,5",
    "V1 Time,V1,P1 Time,P1/ $A,110,$B,6/ $B,111,$A,5",
    "V1,V1_timestamp,P1,P1_timestamp/ 110,$A,6,$B/ 111,$B,5,$A",
    "V1 Time,V1 ValueY,P1 Time,P1 ValueY/ $A,110,$B,6/ $B,111,$A,5",
    "Time (V1),Time (P1),V1,P1/ $A,$B,110,6/ $B,$A,111,5",
    "Time,V1,Time,P1/ $A,110,$B,6/ $B,111,$A,5",
    "V1,Time,P1,Time/ 110,$A,6,$B/ 111,$B,5,$A",
    "Time,V1,Time.1,Hz,Time.2,P1/ $A,110,$A,50,$B,6/ $B,111,$B,50,$A,5",
    "Time,V1,P1 Time,P1/ $A,110,$B,6/ $B,111,$A,5",
    ",V1,,,P1/ $A,110,,$B,6/ $B,111,,$A,5",
    "V1,,P1,/ $A,110,$B,6/ $B,111,$A,5",
    "V1,,P1,/ Timestamp,Value,Timestamp,Value/ $A,110,$B,6/ $B,111,$A,5",
    ",V1,,P1/ Time,Value,Time,Value (kW)/ $A,110,$B,6000/ $B,111,$A,5000",
    "Date,Time,V1,Date,Time,P1/ 3/15/2024,12:00,110,3/15/2024,12:01,6"
    "/ 3/15/2024,12:01,111,3/15/2024,12:00,5",
    "Time,V1,,P1,/ ,Value,Quality,Value,Quality/ $A,110,Good,5,Good/ $B,111,Good,6,Good",
]


@pytest.mark.parametrize("text", SAME)
def test_the_same_readings_in_each_layout(text):
    times, values, _ = read(text)
    assert times == [pd.Timestamp(A), pd.Timestamp(B)]
    assert_allclose(values, [[110, 5], [111, 6]], rtol=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        long("Timestamp,PointID,Value", "{t},{n},{m}"),
        long("Report/ Row,Zeit,Messpunkt,Wert", "{k},{t},{n},{m}"),
        long("Point,Time,Reading", "{n}.0,{t},{m}"),
        "Export,1001/ Timestamp,1001,1002,1003,1004,1005/ $A,110,5,1,1,1/ $B,111,6,1,1,1",
        "Site,North,x/ Name,Voltage,Power/ ,1001,1002/ $A,110,5/ $B,111,6",
    ],
)
def test_numeric_point_ids(text):
    times, values, _ = read(text.replace("V1", "1001").replace("P1", "1002"), ("1001", "1002"))
    assert times == [pd.Timestamp(A), pd.Timestamp(B)]
    assert_array_equal(values, [[110, 5], [111, 6]])


def test_a_row_number_is_not_taken_for_a_point_id():
    text = "id,time,point,value/ 1,0,2,5/ 2,0,1,110"
    assert_array_equal(read(text, ("1", "2"))[1], [[110, 5]])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Row,Elapsed (s),V1/ 1,0.5,1/ 2,0.7,1", [0.5, 0.7]),
        (",Zeit,V1/ 0,0.5,1/ 1,0.7,1/ 2,0.9,1", [0.5, 0.7, 0.9]),
        ("id,stamp,V1/ 1,1710504000,1", [pd.Timestamp(A, tz="UTC")]),
        ("Zeit,energy,V1/ 0,1710504000,1/ 10,1710504007,1", [0, 10]),
        ("V1,energy/ 1,1710504000/ 1,1710504007", [0, 1]),
        ("scan,Hz,V1/ 1,50.1,1/ 2,50.2,1/ 3,50.3,1", [1, 2, 3]),
        ("site,time,V1/ north,4,NaN/ north,5,1", [4, 5]),
    ],
)
def test_times_that_are_numbers(text, expected):
    assert read(text)[0] == expected


@pytest.mark.parametrize("index", [range(10, 40, 10), range(5, 8), [10, 20, 30]])
def test_an_evenly_spaced_index_holds_times(index):
    frame = pd.DataFrame({"V1": 110.0, "P1": 5.0}, index=index)
    assert ge.read_scans(meters(), frame).time.tolist() == list(index)
    frame.insert(0, "Zeit", pd.date_range(A, periods=3, freq="min"))
    assert ge.read_scans(meters(), frame).time.tolist() == frame["Zeit"].tolist()


@pytest.mark.parametrize("rest", [",,", ""])
def test_tags_with_their_own_times_may_end_early(rest):
    times, values, said = read(f"Time,V1,Time,P1/ $A,110,$B,6/ $B,111{rest}")
    assert (len(times), said) == (2, "")
    assert_array_equal(values, [[110, nan], [111, 6]])
    assert "row 3, column Time: the time is" in refusal(read, "Time,V1,Time,P1/ 0,1,0,1/ 1,1,,1")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,V1,P1 [kV]/ 0,1,1", "'kV' is not a unit for kind p"),
        ("Units,kV,GW/ time,V1,P1/ 0,1,1", "'GW' is not a unit"),
        ("time,V1,P1/ ,kV,furlongs/ 0,1,1", "'furlongs' is not a unit"),
        ("time,V1,P1 [MW]/ ,kV,kW/ 0,1,1", "given as 'MW' and as 'kW'"),
        ("time,tag,value,UOM/ 0,P1,1,MVA/ 1,P1,1,MVA", "row 2, column UOM"),
        ("$A,V1,110/ $A,P1,5", "there is no header"),
        ("time,tag,min,max/ 0,P1,1,2", "which column has the readings"),
    ],
)
def test_what_has_no_single_meaning_is_refused(text, cause):
    assert refusal(read, text).count(cause) == 1


def test_volts_are_of_the_voltage_that_the_meter_reads():
    phase = ge.Meters(network(), kind="vm", bus=1, sigma=1, unit=["V_LN", "kV"], names=["a", "b"])
    scans = scans_of("time,a [kV],b [kV_LN]\n0,63.5,63.5", meters=phase)
    assert_allclose(scans.values, 63.5 * np.sqrt(3) / 110)


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("quality", "Good", "Bad"),
        ("Quality", "Good (non-specific)", "Uncertain_LastUsableValue"),
        ("Quality", "Good", "Peculiar"),
        ("Status", "OK", "UNRELIABLE"),
        ("Status", "Normal", "BadData, BadTime"),
        ("Qualität", "GOOD", "BAD"),
        ("Quality", "", "Comm Fail"),
        ("OPC Quality", "192", "0"),
        ("quality", "216.0", "64"),
        ("q", "192", "24"),
        ("dataintegrity", "192", "500"),
        ("Quality", "192", "-2147483136"),
        ("StatusCode", "0", "2150694912"),
        ("Status", "0x00960000", "0x40900000"),
        ("Quality", "0", "2147483648"),
        ("Quality", "100", "0"),
        ("IsGood", "True", "False"),
        ("valid", "1", "0"),
        ("Questionable", "FALSE", "TRUE"),
    ],
)
def test_a_reading_that_is_flagged_is_missing(heading, good, bad):
    forms = (
        "time,tag,value,{h}/ 0,P1,0,{b}/ 0,V1,110,{g}/ 1,P1,5,{g}",
        "time,V1,{h},P1,{h}/ 0,110,{g},0,{b}/ 1,,{g},5,{g}",
        "time,V1,P1,P1.{h},V1.{h}/ 0,110,oops,{b},{g}/ 1,,5,{g},{g}",
    )
    for form in forms[:: 2 if heading == "q" else 1]:
        _, values, said = read(form.format(h=heading, g=f'"{good}"', b=f'"{bad}"'))
        assert_array_equal(values, [[110, nan], [nan, 5]])
        assert said.count("\n") == 0
        assert f"flag '{bad}' (1)" in said


def test_wonderware_has_codes_of_its_own():
    text = "DateTime,TagName,Value,Quality/ 0,V1,110,133/ 0,P1,0,1/ 1,V1,1,16/ 1,P1,5,0"
    assert_array_equal(read(text)[1], [[110, nan], [nan, 5]])


def test_whose_flags_they_are():
    assert_array_equal(read("time,V1,V1_Q,P1,P1_Q/ 0,1,192,1,0")[1], [[1, nan]])
    assert_array_equal(read("time,V1,P1,Quality/ 0,1,1,Bad/ 1,2,2,Good")[1], [[nan, nan], [2, 2]])
    for others in ("Hz,Hz Quality", "Hz,Quality,V1 Note"):
        cells = "50,Bad" + ",x" * others.endswith("Note")
        text = f"time,{others},V1,P1/ 0,{cells},1,1/ 1,{cells.replace('Bad', 'Good')},2,2"
        assert_array_equal(read(text)[1], [[1, 1], [2, 2]])


@pytest.mark.parametrize(
    ("heading", "flags"), [("status", ("Closed", "Open")), ("quality", (1, 0)), ("Status", (3, 7))]
)
def test_flags_that_do_not_show_their_meaning_need_the_good_option(heading, flags):
    text = f"time,V1,P1,{heading}/ 0,1,1,{flags[0]}/ 1,2,2,{flags[1]}"
    _, values, said = read(text)
    assert_array_equal(values, [[1, 1], [2, 2]])
    assert "good option" in said
    assert_array_equal(read(text, good=flags[0])[1], [[1, 1], [nan, nan]])


def test_uncertain_readings_may_be_kept():
    text = "time,V1,P1,quality/ 0,1,1,Good/ 1,2,2,Uncertain/ 2,3,3,Bad"
    assert_array_equal(read(text, good="uncertain")[1][:, 0], [1, 2, nan])


def test_text_states_are_missing_and_counted_in_one_warning():
    states = ["Bad Input", "I/O Timeout", "Shutdown", "Pt Created", "Arc Off-line", "Configure"]
    states += ["[-11059] No Good Data For Calculation", "BadNoCommunication", "???", "Shutdown"]
    rows = "".join(f"/ {k},{state},5" for k, state in enumerate(states, 1))
    _, values, said = read(f"time,V1,P1/ 0,110,5{rows}")
    assert_array_equal(values.T, [[110] + [nan] * 10, [5] * 11])
    assert "\n" not in said
    assert "10 readings" in said
    assert "'Shutdown' (2)" in said


@pytest.mark.parametrize("slip", ["11O.5", "l10", "110..5", "1 1 0", "O", "abc", "Bad 110"])
def test_a_mistyped_number_is_no_state(slip):
    assert "row 3, column V1" in refusal(read, f"time,V1,P1/ 0,110,5/ 1,{slip},5")


@pytest.mark.parametrize(
    "text", ["time,V1,P1/ 0,110,/ 1,111,NaN", "time,tag,value/ 0,V1,110/ 0,P1,/ 1,V1,111"]
)
def test_a_meter_that_is_empty_throughout_gets_a_warning(text):
    assert read(text)[2].endswith("no good reading, and are missing from every scan: P1")


def test_tags_stamped_apart_get_advice():
    rows = (
        f"/ 2024-03-15 12:0{m}:0{s},{n},1" for m in range(9) for s, n in enumerate(["V1", "P1"])
    )
    text = "time,tag,value" + "".join(rows)
    assert "interval=60" in read(text)[2]
    times, _, said = read(text, interval=60)
    assert (len(times), said) == (9, "")


def test_the_advice_has_the_tags_own_period():
    rows = (
        f"/ 2024-03-15 0{k // 4}:{k % 4 * 15:02}:{s + k % 3:02},{n},1"
        for k in range(9)
        for s, n in enumerate(["V1", "P1"])
    )
    assert "interval=900 " in read("time,tag,value" + "".join(rows))[2]


def test_a_repeated_hour_in_a_wide_table_is_told_of_zones():
    assert "timezone" in read("time,V1,P1/ 2024-11-03 01:30,1,1/ 2024-11-03 01:00,1,1")[2]


def test_a_long_table_may_begin_with_many_other_tags():
    text = "Name,PointID,Time,Value,Einheit" + "".join(f"/ x,T,{k},1,Kelvin" for k in range(300))
    assert_array_equal(read(f"{text}/ x,P1,0,5000,kW")[1], [[nan, 5]])


def test_two_rows_of_column_labels():
    text = f"Time,V1,V1,P1,P1\n,Value,Quality,Value,Quality\n{A},110,192,0,0"
    frame = pd.read_csv(io.StringIO(text), header=[0, 1])
    with pytest.warns(ge.GridestWarning, match="marked as bad"):
        assert_array_equal(ge.read_scans(meters(), frame).values, [[1, nan]])

import pickle

import numpy as np
import pytest

import gridest as ge
from gridest import Equipment, InputError, ThreePhaseNetwork
from support.feeders import HEAD, Judge, street

SOURCE = Equipment.source("grid", "a", kv=11, impedance=1e-6j)
# The working group's solution, in per-unit and degrees.
PUBLISHED = {
    "632": [(1.0210, -2.49), (1.0420, -121.72), (1.0174, 117.83)],
    "671": [(0.9900, -5.30), (1.0529, -122.34), (0.9778, 116.02)],
    "675": [(0.9835, -5.56), (1.0553, -122.52), (0.9758, 116.03)],
    "611": [(0.9738, 115.78)],
    "652": [(0.9825, -5.25)],
}


def test_ieee13_has_the_published_solution():
    frame = ge.power_flow(ge.load_case("ieee13_3ph")).to_frame()
    for bus, phases in PUBLISHED.items():
        found = frame[frame.bus == bus][["vm_pu", "va_deg"]].to_numpy()
        assert (np.abs(found - phases) < [0.0015, 0.1]).all()


def test_ieee13_is_opendss_s_at_the_same_taps(external, tmp_path):
    judge = Judge(external / "opendss/13Bus/IEEE13Nodeckt.dss", tmp_path)
    for number, steps in enumerate((10, 8, 11), 1):
        judge.dss(f"transformer.reg{number}.taps=[1 {1 + steps / 160}]")
    judge.dss("solve")
    net = ge.load_case("ieee13_3ph")
    # That version has other figures for one cable, and not the published charging.
    assert np.abs(ge.power_flow(net).voltage - judge.voltage(net)).max() < 3e-4


def test_one_line_has_the_closed_form():
    line = Equipment.line("l", "a.b", "b", impedance=30.0)
    state = ge.power_flow(ThreePhaseNetwork([SOURCE, line, Equipment.load("x", "b.b", kva=200)]))
    volts = 11e3 / np.sqrt(3)
    far = (volts + np.sqrt(volts**2 - 4 * 30 * 200e3)) / 2
    frame = state.to_frame(engineering_units=True).set_index(["bus", "phase"])
    assert frame.vm_kv["b", "b"] == pytest.approx(far / 1e3)
    assert frame.va_deg["b", "b"] == pytest.approx(-120, abs=1e-5)
    assert frame.p_mw["b", "b"] == pytest.approx(-0.2)
    assert state.flows_frame().i_a.tolist() == pytest.approx([200e3 / far] * 2)
    assert state.elements_frame().p_mw["source.grid"] == pytest.approx(-0.2 * volts / far)


@pytest.mark.parametrize("first", ["wye", "delta"])
@pytest.mark.parametrize("second", ["wye", "delta"])
def test_transformers_loads_and_capacitors_are_as_in_opendss(tmp_path, first, second):
    (tmp_path / "m.dss").write_text(f"""{HEAD}
new transformer.t buses=[mv lv] conns=[{first} {second}] kvs=[11 .4] kvas=[500 500] xhl=4
~ %rs=[.5 .5] taps=[1 1.025]
new load.one bus1=lv.1.2 phases=1 conn=delta kv=.4 kw=90 kvar=30 model=5 vmaxpu=2
new load.all bus1=lv conn=delta kv=.4 kw=120 kvar=50 model=2
new capacitor.c bus1=lv conn=delta kv=.4 kvar=40
new transformer.pole phases=1 windings=3 buses=[mv.3 x.1.0 x.0.2] kvs=[6.35 .12 .12]
~ kvas=[25 25 25] xhl=2 xht=2 xlt=1.4 %rs=[0 0 0]
new generator.g bus1=x.2 phases=1 kv=.12 kw=9 kvar=0""")
    ohms = (2 * (0.3 + 0.4j)) * np.eye(3) + 2 * (0.5 + 0.9j) / 3
    siemens = 2 * np.pi * 60 * 2e-9 * (200 * np.eye(3) - 100 / 3)
    rated = {"connection": "delta", "kv": 0.4}
    net = ThreePhaseNetwork([
        Equipment.source(
            "s", "sourcebus", kv=11, voltage=1.02, impedance=0.1 + 0.4j, zero_impedance=0.3 + 1.2j
        ),
        Equipment.line("main", "sourcebus", "mv", impedance=ohms, charging=siemens),
        Equipment.transformer(
            "t", ["mv", "lv"], kv=[11, 0.4], kva=500, impedance=0.01 + 0.04j,
            connection=[first, second],
        ),
        Equipment.load("one", "lv.ab", kva=90 + 30j, constant="current", **rated),
        Equipment.load("all", "lv", kva=120 + 50j, constant="impedance", **rated),
        Equipment.capacitor("c", "lv", kvar=40, **rated),
        Equipment.transformer(
            "pole", ["mv.c", "x.a", "x.0.b"], kv=[6.35, 0.12, 0.12], kva=25,
            impedance=[0.02j, 0.02j, 0.014j], connection=["wye", "wye", "delta"],
        ),
        Equipment.generator("g", "x.b", kva=9),
    ]).with_branch("t", tap=1.025)  # fmt: skip
    assert np.abs(ge.power_flow(net).voltage - Judge(tmp_path / "m.dss").voltage(net)).max() < 1e-6


def test_a_whole_number_is_a_piece_of_equipment_s_place_as_on_a_balanced_network():
    net = ge.load_case("ieee13_3ph")
    opened = net.with_branch(net.find_element("line.684611").number, in_service=False)
    assert set(net.bus_ids[~opened.energised]) == {"611"}
    with pytest.raises(ge.InputError, match=r"as text, such as 'line\.684611'"):
        net.with_branch(684611, in_service=False)


def test_unbalance_is_the_one_that_line_voltages_give():
    state = ge.power_flow(net := ge.load_case("ieee13_3ph"))
    v = state.voltage[net.index("675")]
    sides = np.abs(v - np.roll(v, 1))
    root = np.sqrt(3 - 6 * (sides**4).sum() / (sides**2).sum() ** 2)  # IEC 61000-4-30
    assert state.unbalance[net.index("675")] == pytest.approx(np.sqrt((1 - root) / (1 + root)))
    assert np.isnan(state.unbalance[net.index("645")]).all()


def test_an_open_line_leaves_the_rest_dead_and_loads_can_be_changed():
    net = street(6).with_branch("line.l4", in_service=False).with_loads({"load.h2": 0.01 + 0.002j})
    state = pickle.loads(pickle.dumps(ge.power_flow(net)))
    assert set(net.bus_ids[~net.energised]) == set(net.bus_ids[state.vm == 0]) == {"4", "5", "6"}
    assert state.elements_frame().p_mw[["load.h2", "load.h5"]].tolist() == pytest.approx([0.01, 0])
    assert "conductors" in state._repr_html_() + net._repr_html_()


@pytest.mark.parametrize("ring", [False, True])
def test_a_feeder_that_is_cut_into_cells_gives_its_voltages_back(ring):
    state = ge.power_flow(net := street(150, ring=ring))
    circuit = net._circuit
    assert len(circuit.cut)
    assert circuit.voltages.nnz < 20 * len(state.voltage)
    assert circuit.to_buses(circuit.to_nodes(state.voltage)) == pytest.approx(state.voltage)


@pytest.mark.parametrize(
    ("make", "says"),
    [
        (lambda: ThreePhaseNetwork([Equipment.load("x", "a", kva=1)]), "needs a source"),
        (lambda: ThreePhaseNetwork([SOURCE, SOURCE]), "more than one"),
        (lambda: ThreePhaseNetwork([SOURCE, Equipment.load("x", "b", kva=1)]), "from bus b"),
        (lambda: Equipment.load("x", "a.q", kva=1), "no terminal"),
        (lambda: Equipment.load("x", "a", kva=1, constant="current"), "rated kv"),
        (lambda: Equipment.load("x", "a.a", kva=1, connection="delta"), "two or three phases"),
        (lambda: Equipment.line("l", "a", "b", impedance=0), "inverted"),
        (lambda: Equipment.line("l", "a.ab", "b", impedance=np.eye(3)), "2 by 2"),
        (lambda: street(2).index("1.7"), "only a, b, c, n"),
        (lambda: street(2).find_element("load.h3"), "did you mean"),
        (lambda: street(2).branches, "needs a balanced network"),
    ],
)
def test_mistakes_are_named(make, says):
    with pytest.raises(InputError, match=says):
        make()


def test_too_much_load_does_not_converge():
    with pytest.raises(ge.ConvergenceError, match="more than the network can carry"):
        ge.power_flow(street(3).with_loads({"h3": 50.0}))

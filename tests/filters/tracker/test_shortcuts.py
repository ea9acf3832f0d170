"""What only saves time leaves the answers as the long way gives them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridest as ge
from gridest.filters import WLS, Tracker
from gridest.filters._least_squares import weak
from gridest.filters._tracker import compass
from gridest.filters._tracker.setting import Setting
from support.grids import case


def assert_alike(short, long, share):
    """To this share of an error bar, in the voltages and in the bars themselves."""
    assert (np.abs(np.angle(short.voltage / long.voltage)) <= share * long.va_std + 1e-12).all()
    assert (np.abs(short.vm - long.vm) <= share * long.vm_std).all()
    assert_allclose([short.va_std, short.vm_std], [long.va_std, long.vm_std], rtol=share)
    assert short.rejected == long.rejected


@pytest.fixture(scope="module")
def stubs():
    """The 118-bus case with six idle buses behind branches whose whole flow is 3 to 5 sigma."""
    base, new = case("ieee118"), np.arange(201, 207)
    buses, branches = base.buses, base.branches
    network = base.replace(
        buses=ge.Buses(
            np.r_[buses.ids, new],
            load=np.r_[buses.load, 0 * new],
            shunt=np.r_[buses.shunt, 0 * new],
        ),
        branches=ge.Branches(
            np.r_[branches.from_bus, 3, 22, 41, 60, 83, 108],
            np.r_[branches.to_bus, new],
            np.r_[branches.impedance, 1j * np.linspace(20, 35, 6)],
            charging=np.r_[branches.charging, 0 * new],
            tap=np.r_[branches.tap, 0 * new + 1],
        ),
        loads=None,
        shunts=None,
    )
    meters = ge.rtu(network)
    return meters, meters.sample(ge.studies.load_walk(network, 25, seed=0), seed=1)


def apart(monkeypatch):
    monkeypatch.setattr(weak, "_LARGE", 0)
    monkeypatch.setattr(weak, "_FEW", 0.1)


def test_weak_nodes_apart_reach_the_same_optimum_in_fewer_steps(stubs, monkeypatch):
    meters, scans = stubs
    long = ge.run(WLS(meters), scans)
    apart(monkeypatch)
    short = ge.run(WLS(meters), scans)
    assert_allclose(short.voltage, long.voltage, atol=1e-6)
    steps = [sum(each["iterations"] for each in t.diagnostics) for t in (short, long)]
    assert steps[0] < 0.75 * steps[1]


def test_weak_nodes_apart_leave_the_tracker_as_it_was(stubs, monkeypatch):
    meters, scans = stubs[0], stubs[1].copy()
    scans[15, meters.index("p_203")] = 50.0
    scans[20, ::7] = np.nan
    long = ge.run(Tracker(meters), scans)
    apart(monkeypatch)
    assert_alike(ge.run(Tracker(meters), scans), long, 0.05)
    assert "p_203" in long.rejected[15]


def turning(coordinates):
    network = case("ieee57")
    meters = ge.pmu(network, network.bus_ids, coordinates=coordinates)
    truth = ge.studies.load_walk(network, 30, seed=0) * np.exp(0.02j * np.arange(30))[:, None]
    truth[20:] *= np.exp(1j)
    scans = meters.sample(truth, seed=1)
    scans[10, 1] += 0.5
    scans[15, : len(meters) * 2 // 3 : 2] = np.nan
    return meters, scans


def test_one_linear_step_solves_rectangular_phasors(monkeypatch):
    meters, scans = turning("rectangular")
    short = ge.run(Tracker(meters), scans)
    monkeypatch.setattr(Setting, "in_one_step", lambda *_: None)
    assert_alike(short, ge.run(Tracker(meters), scans), 0.02)


@pytest.mark.parametrize("coordinates", ["rectangular", "polar"])
def test_a_sample_of_the_phasors_finds_the_frame(coordinates, monkeypatch):
    meters, scans = turning(coordinates)
    long = ge.run(Tracker(meters), scans)
    monkeypatch.setattr(compass, "_SAMPLE", 16)
    tracker = Tracker(meters)
    assert_alike(ge.run(tracker, scans), long, 0.05)
    assert len(tracker._setting.compass._sample[1]) < 40

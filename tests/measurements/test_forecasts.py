import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridest as ge
from gridest.cli import main

NETWORK = ge.load_case("ieee14")
TRUTH = ge.power_flow(NETWORK)
FEW = ge.rtu(NETWORK, voltages=[1, 2, 3, 6, 8], injections=[4], flows=[1])


def test_forecasts_make_a_grid_observable_and_are_the_case():
    assert not ge.observability(FEW)
    meters, z = ge.add_forecasts(FEW, FEW.h(TRUTH), share=0.2)
    assert_allclose(z, meters.h(TRUTH), atol=1e-9)
    assert_allclose(ge.filters.WLS(meters).step(z).voltage, TRUTH.voltage, atol=1e-8)
    added = meters[len(FEW) :]
    assert (added.systematic == 1).all()
    assert {"forecast_p_1", "forecast_q_2", "forecast_p_4"}.isdisjoint(added.names)
    assert added["forecast_p_14"].sigma == pytest.approx(0.2 * 0.149)
    assert len(ge.add_forecasts(meters, z)[0]) == len(meters)


def test_a_case_with_no_loads_has_nothing_to_forecast():
    meters = FEW.with_network(NETWORK.with_loads(0))
    with pytest.raises(ge.InputError, match="no loads"):
        ge.add_forecasts(meters, FEW.h(TRUTH))


def test_the_flag_does_the_same(tmp_path):
    scans = ge.Scans(FEW, FEW.sample([TRUTH] * 3, seed=0))
    m, s, out = (str(tmp_path / name) for name in ("m.csv", "s.csv", "out.csv"))
    ge.write_table(FEW, m)
    ge.write_table(scans, s)
    words = ["estimate", "ieee14", "--meters", m, "--scans", s, "--out", out]
    assert main([*words, "--forecasts", "20%"]) == 0
    meters, scans = ge.add_forecasts(FEW, scans, share=0.2)
    track = ge.run(ge.filters.Tracker(meters), scans)
    assert_allclose(pd.read_csv(out)["vm_std_pu"], track.vm_std.ravel(), rtol=1e-6)


def feeder_head(name, kinds):
    """Meters of some kinds at the head of a feeder."""
    network = ge.load_case(name)
    if name == "ieee13":
        place = {"bus": network.branches.from_bus[0], "branch": 1}
    else:
        place = {"bus": "rg60", "element": "line.650632", "phase": [*"abc"]}
    head = ge.rtu(network, voltages=[network.bus_ids[0]], injections=[], flows=[])
    for kind in kinds:
        head += ge.Meters(network, kind=kind, sigma=0.002, **place)
    return head


@pytest.mark.parametrize("kind", ["p", "i_mag"])
@pytest.mark.parametrize("name", ["ieee13", "ieee13_3ph"])
def test_forecasts_follow_the_load_that_the_head_shows(name, kind):
    head = feeder_head(name, [kind])
    truth = ge.studies.follow_loads(head.network, [0.35, 0.6, 1.15], generation=1)
    meters, z = ge.add_forecasts(head, head.h(truth))
    assert (np.abs(z - meters.h(truth)) < 0.4 * meters.sigma).all()
    _, fixed = ge.add_forecasts(head, head.h(truth), allocate=False)
    assert (np.abs(fixed - meters.h(truth)) > 2 * meters.sigma).any()


@pytest.mark.parametrize("factor", [np.nan, 0, -1, 1000, 2])
def test_one_meter_that_fails_hardly_moves_them(factor):
    head = feeder_head("ieee13_3ph", ["p", "i_mag"])
    z = head.h(ge.studies.follow_loads(head.network, [0.5, 0.5]))
    z[1, np.flatnonzero(head.kind == "p")[0]] *= factor
    meters, (before, after) = ge.add_forecasts(head, z)
    assert (np.abs(after - before) < 0.3 * meters.sigma)[len(head) :].all()


def test_they_stay_at_the_last_level_while_the_head_is_silent():
    head = feeder_head("ieee13", ["p"])
    z = head.h(ge.studies.follow_loads(head.network, [0.5, 0.5], generation=1))
    z[1] = np.nan
    _, (before, after) = ge.add_forecasts(head, z)
    assert_allclose(after[len(head) :], before[len(head) :])


def test_one_idle_customer_says_nothing_of_the_others():
    meter = ge.Meters(NETWORK, kind="p", bus=4, sigma=0.01)
    assert_allclose(*(ge.add_forecasts(meter, [-0.05], allocate=a)[1] for a in (True, False)))

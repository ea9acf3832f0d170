"""Feeders, conductor by conductor."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridest as ge
from gridest._audit.belief import equipment_of
from gridest._audit.equipment import NOTHING, as_matrix
from gridest._audit.states import gain_at
from gridest.filters._internal import Constraints
from support.faults import found
from support.feeders import street

FEEDER = ge.load_case("ieee13_3ph")
METERS = ge.rtu(FEEDER)


@pytest.fixture(scope="module")
def z():
    return METERS.sample(ge.studies.daily_profiles(FEEDER, 1, steps_per_day=24, seed=0), seed=1)


@pytest.mark.parametrize("network", [ge.load_case("ieee14"), FEEDER, street(130)], ids=repr)
def test_the_slopes_are_those_of_the_readings_but_for_a_change_of_state(network):
    meters, equipment = ge.rtu(network), equipment_of(network)
    constraints, none = Constraints(meters, False), 0.0 * equipment.role
    model = constraints.model
    at = model.nodes(ge.power_flow(network).voltage)
    gain = gain_at(constraints.pose(np.zeros(len(meters)), meters.sigma**-2.0), at)
    slopes = as_matrix(equipment.slopes(model, none), at).toarray()
    for k in np.flatnonzero(equipment.role != NOTHING)[[0, 1, 8, -1]]:
        nudges = (np.where(np.arange(len(none)) == k, s, 0) for s in (1e-4, -1e-4))
        up, down = (
            Constraints(meters.with_network(equipment.corrected(n)), False).model.h(at)
            for n in nudges
        )
        expected = gain.unexplained((up - down) / 2e-4)
        assert_allclose(
            gain.unexplained(slopes[:, k]), expected, atol=2e-4 + 0.02 * np.abs(expected).max()
        )


def test_swapped_phases_are_put_back(z):
    swapped, pairs = (
        z.copy(),
        [("vm_675_a", "vm_675_b"), ("p_671_line.671692_b", "p_671_line.671692_c")],
    )
    for pair in pairs:
        at = [*map(METERS.index, pair)]
        swapped[:, at] = z[:, at[::-1]]
    audit = ge.audit(METERS, swapped)
    assert found(audit) == {("phase", name) for pair in pairs for name in pair}
    table = audit.meters.to_frame().set_index("name")
    assert table.loc[np.ravel(pairs), "phase"].tolist() == ["b", "a", "c", "b"]


@pytest.mark.slow
def test_ammeters_are_audited_too():
    head = {"bus": "rg60", "element": "line.650632", "phase": [*"abc"], "unit": "A"}
    meters = METERS + ge.Meters(FEEDER, kind="i_mag", sigma=3, names=["ia", "ib", "ic"], **head)
    z = meters.sample(ge.studies.daily_profiles(FEEDER, 1, steps_per_day=12, seed=0), seed=1)
    z[:, -1] *= 2
    assert found(ge.audit(meters, z)) == {("gain", "ic")}


@pytest.mark.slow
def test_a_regulators_tap_a_lines_length_and_a_reversed_meter(z):
    model = equipment_of(FEEDER).scaled(FEEDER.find_element("line.650632").number - 1, 1.6)
    tap = FEEDER._parts[number := FEEDER.find_element("reg2").number - 1].tap
    model = model.with_branch("reg2", tap=tap + 0.025)
    z = z * np.where(np.array(METERS.names) == "p_675_c", -1, 1)
    audit = ge.audit(METERS.with_network(model), z)
    assert found(audit) == {
        ("tap", "transformer.reg2"),
        ("impedance", "line.650632"),
        ("sign", "p_675_c"),
    }
    rows = audit.findings.set_index("kind")
    assert rows.loc["tap", "branch"] == number + 1
    assert rows.loc["tap", "estimate"] == pytest.approx(tap, abs=4 * rows.loc["tap", "std"])
    assert rows.loc["impedance", "estimate"] == pytest.approx(1 / 1.6, rel=0.15)

"""Each kind has the traits that it declares, and a new one is added in one file."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridest as ge
from gridest.measurements._kinds import KINDS, QUANTITIES, reading
from support.copies import PackageCopy


@pytest.mark.parametrize("code", range(len(KINDS)), ids=[kind.name for kind in KINDS])
def test_the_traits_are_true_of_the_reading(code):
    def h(v, i):
        return reading(code, v, i)[0]

    def slope(i):
        return reading(code, v, i)[2]

    kind, v, i, turn = KINDS[code], 1.02 + 0.3j, 0.5 - 0.2j, np.exp(0.4j)
    reversed_p = -np.conj(i) * v / np.conj(v)
    assert kind.quantity in QUANTITIES
    assert kind.needs_current != np.isclose(h(v, i), h(v, 2j * i))
    assert kind.phasor != np.isclose(h(v, i), h(turn * v, turn * i))
    assert kind.linear == np.isclose(h(v + turn, i + turn), h(v, i) + h(turn, turn))
    assert kind.singular != np.isclose(slope(1e-12 * i), slope(1e-12j * i))
    assert kind.even == (kind.needs_current and np.isclose(h(v, i), h(v, reversed_p)))


def test_a_lag_and_a_power_factor_follow_from_the_power():
    network = ge.load_case("ieee14")
    truth = ge.power_flow(network)
    meters = ge.Meters(network, kind=["phi", "pf"] * 2, bus=4, branch=[None, None, 8, 8], sigma=1)
    powers = truth.injection[3], truth.flows[7, 0]
    assert_allclose(
        meters.h(truth), [f for s in powers for f in (np.angle(s), abs(s.real / abs(s)))]
    )


def test_currents_and_their_lags_alone_give_the_state():
    network = ge.load_case("ieee30")
    truth, branches = ge.power_flow(network), np.arange(1, len(network.branches) + 1)
    ends = {"bus": network.branches.from_bus, "branch": branches, "sigma": 0.001}
    meters = ge.rtu(network, voltages=[1], injections=[], flows=[])
    meters += ge.Meters(network, kind="i_mag", **ends) + ge.Meters(network, kind="phi", **ends)
    assert_allclose(ge.filters.WLS(meters).step(meters.h(truth)).voltage, truth.voltage, atol=1e-8)


# Declared ahead of the others, so that every code changes.
DECLARATIONS = """
QUANTITIES["cosine"] = Quantity({"%": 0.01}, lambda kv, mva: 1.0)
LAG = _declare("lag", "angle", needs_current=True, singular=True)
COS = _declare("cos", "cosine", needs_current=True, singular=True, even=True)
P = _declare("""
READINGS = """
    if kind in (LAG, COS):
        s = v * i.conjugate()
        if s == 0:
            return 0.0, 0j, 0j
        lag, a, b = math.atan2(s.imag, s.real), 1j / v.conjugate(), -1j / i.conjugate()
        if kind == LAG:
            return lag, a, b
        return math.cos(lag), -math.sin(lag) * a, -math.sin(lag) * b
    if kind == P:"""
PROGRAM = """
import io, json
import numpy as np
import gridest as ge

network = ge.load_case("ieee14")
truth, buses = ge.power_flow(network), [4, 5, 9, 10, 11, 12, 13, 14]
rows = [f"lag,{bus},0.01,deg" for bus in buses[:4]] + [f"cos,{bus},0.01,%" for bus in buses[4:]]
new = ge.read_meters(network, io.StringIO("\\n".join(["kind,bus,sigma,unit", *rows])))
old = ge.rtu(network)
meters = old + new
lag = np.angle(truth.injection[network.index(buses)])
values = [*old.h(truth), *np.degrees(lag[:4]) + 360, *100 * np.cos(lag[4:])]
table = ",".join(meters.names) + "\\n" + 30 * (",".join(map(str, values)) + "\\n")
scans = ge.read_scans(meters, io.StringIO(table))

makers = {
    "WLS": ge.filters.WLS,
    "Tracker": ge.filters.Tracker,
    "EKF": lambda meters: ge.filters.EKF(meters, ge.filters.RandomWalk(1e-3)),
}
found = {}
for name, make in makers.items():
    track = ge.run(make(meters), scans, on_error="raise")
    without = ge.run(make(old), np.tile(old.h(truth), (30, 1)), on_error="raise")
    error = abs(track.voltage[-1] - truth.voltage).max()
    found[name] = error, track.va_std[-1].sum() / without.va_std[-1].sum()
print(json.dumps(found))
"""


@pytest.mark.slow
def test_a_new_kind_is_added_in_one_file(tmp_path):
    copy = PackageCopy(tmp_path, compiled=True)
    copy.edit("measurements/_kinds.py", "\nP = _declare(", DECLARATIONS)
    copy.edit("measurements/_kinds.py", "\n    if kind == P:", READINGS)
    error, narrowing = np.transpose(list(json.loads(copy.run(PROGRAM)).values()))
    assert_allclose(error, [0, 0, 0], atol=1e-6)
    assert (narrowing < 0.99).all()

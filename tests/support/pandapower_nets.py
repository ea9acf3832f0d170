"""pandapower nets to test on, and its results as arrays."""

import copy
import warnings
from contextlib import contextmanager
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd

SMALL = [
    "case14",
    "create_cigre_network_hv",
    "create_cigre_network_mv",
    "everything",
]
LARGER = [
    "case9",
    "case24_ieee_rts",
    "case_ieee30",
    "case39",
    "case57",
    "case118",
    "case300",
    "create_cigre_network_lv",
    "mv_oberrhein",
    "example_multivoltage",
]


@contextmanager
def quietly():
    """Keep pandapower's own warnings out of a test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def net_named(name):
    """A fresh copy of one of pandapower's nets, or of ``everything``."""
    return copy.deepcopy(_built(name))


@cache
def _built(name):
    with quietly():
        return _everything() if name == "everything" else getattr(pandapower.networks, name)()


def runpp(net):
    """The voltages of pandapower's power flow."""
    with quietly():
        pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=30)
    return voltages(net.res_bus)


def voltages(results):
    """Complex voltages from a table of results, with zero at the dead buses."""
    return np.nan_to_num((results.vm_pu * np.exp(1j * np.radians(results.va_degree))).to_numpy())


def change(table, row, **values):
    """Set some cells of one row, making any column that is new."""
    for column, value in values.items():
        if column not in table:
            table[column] = None if isinstance(value, str) else np.nan
        table.loc[row, column] = value


def _everything():
    """Every supported element, with unordered indices and ratings that differ from the bases."""
    net = pp.create_empty_network(sn_mva=7, f_hz=60)
    for index, kv in {40: 110, 3: 110, 9: 110, 12: 20, 5: 20, 6: 20, 7: 20, 8: 10, 2: 20}.items():
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 3, vm_pu=1.02, va_degree=10)
    pp.create_switch(net, 40, 3, "b")
    pp.create_switch(net, 6, 7, "b")
    pp.create_switch(net, 7, 2, "b", z_ohm=0.3)
    for index, ends in {4: (40, 9), 1: (12, 5), 2: (5, 6), 7: (7, 12)}.items():
        pp.create_line_from_parameters(
            net, *ends, 3, 0.2, 0.3, 250, 1, index=index, g_us_per_km=2, parallel=1 + index % 2
        )
    tap = {"tap_neutral": 1, "tap_pos": 3, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(
        net, 9, 12, 25, 115, 21, 0.4, 11, 20, 0.6, 150, tap_side="hv", parallel=2, index=5, **tap
    )
    pp.create_transformer3w_from_parameters(
        net, 3, 5, 8, 112, 20.5, 10.2, 40, 25, 15, 10, 8, 12, 0.3, 0.35, 0.4, 30, 0.7, 150, 30,
        tap_side="mv", tap_step_degree=0, index=2, **tap,
    )  # fmt: skip
    pp.create_impedance(
        net, 12, 2, 0.02, 0.05, 10, rtf_pu=0.03, xtf_pu=0.06, gf_pu=0.001, bf_pu=0.01, bt_pu=0.02
    )
    pp.create_load(net, 6, 4, 1, scaling=0.8)
    pp.create_load(net, 7, 2, 0.5)
    pp.create_load(net, 8, 3, 1)
    pp.create_load(net, 8, 30, 1, in_service=False)
    pp.create_asymmetric_load(net, 5, p_a_mw=0.25, p_b_mw=0.5, q_c_mvar=0.125)
    pp.create_asymmetric_sgen(net, 2, p_c_mw=0.25)
    pp.create_sgen(net, 5, 1, -0.2, scaling=0.5)
    pp.create_gen(net, 8, 2, vm_pu=1.01, scaling=0.9)
    pp.create_storage(net, 2, 0.4, 1, q_mvar=0.1)
    pp.create_motor(net, 2, 0.5, 0.85, efficiency_percent=90, loading_percent=80)
    pp.create_shunt(net, 12, -0.5, 0.01, vn_kv=21, step=2, max_step=2)
    pp.create_ward(net, 5, 0.3, 0.1, 0.2, -0.1)
    return net


def measure(net, seed=0, *, kinds="pq"):
    """Fill the measurement table with noisy readings at every bus and terminal."""
    runpp(net)
    sigma = 0.01 * net.res_line.p_from_mw.abs().median()
    # pandapower's results count a shunt in its bus's power, but its estimator does not.
    power = net.res_bus.p_mw + 1j * net.res_bus.q_mvar
    for bus, result in zip(net.shunt.bus, net.res_shunt.itertuples(), strict=True):
        power[bus] -= result.p_mw + 1j * result.q_mvar
    for ward in (*net.ward.itertuples(), *net.xward.itertuples()):
        power[ward.bus] -= (ward.pz_mw + 1j * ward.qz_mvar) * net.res_bus.vm_pu[ward.bus] ** 2
    for ward, result in zip(net.xward.itertuples(), net.res_xward.itertuples(), strict=True):
        drop = result.vm_pu - result.vm_internal_pu * np.exp(
            1j * np.radians(result.va_internal_degree - net.res_bus.va_degree[ward.bus])
        )
        siemens = net.bus.vn_kv[ward.bus] ** 2 / (ward.r_ohm + 1j * ward.x_ohm)
        power[ward.bus] -= result.vm_pu * np.conj(drop * siemens)
    rows = []
    for bus, vm in net.res_bus.vm_pu.dropna().items():
        rows += [
            ("v", "bus", bus, vm, 0.004, None),
            ("p", "bus", bus, power[bus].real, sigma, None),
        ]
        rows.append(("q", "bus", bus, power[bus].imag, sigma, None))
    for element, sides in (("line", "from to"), ("trafo", "hv lv"), ("trafo3w", "hv mv lv")):
        for side in sides.split():
            for kind in kinds:
                unit, std = {"p": ("mw", sigma), "q": ("mvar", sigma), "i": ("ka", 0.001)}[kind]
                results = net[f"res_{element}"][f"{kind}_{side}_{unit}"].dropna()
                rows += [(kind, element, k, value, std, side) for k, value in results.items()]
    columns = ["measurement_type", "element_type", "element", "value", "std_dev", "side"]
    table = pd.DataFrame(rows, columns=columns).assign(name=None)
    table["value"] += table.std_dev * np.random.default_rng(seed).standard_normal(len(table))
    net.measurement = table
    return net

"""Grids whose model and meters are wrong in known ways."""

import runpy

import gridest as ge
from support.examples import EXAMPLES

worn = runpy.run_path(str(EXAMPLES / "audit_trials.py"))["worn"]


def found(audit):
    """Each finding's kind, with its meter's name or its branch's number."""
    rows = audit.findings[["kind", "name", "branch"]].to_numpy()
    return {(kind, name or branch) for kind, name, branch in rows}


def day(network, seed=0):
    """``rtu(network)`` and 96 scans of it."""
    meters = ge.rtu(network)
    truth = ge.studies.daily_profiles(network, 1, seed=seed)
    return meters, meters.sample(truth, seed=seed + 100)


def with_impedance(network, branch, factor):
    impedance = network.branches.impedance.copy()
    impedance[branch - 1] *= factor
    return network.replace(branches=network.branches.replace(impedance=impedance))

"""Set-ups for the contract suite, chosen by what a filter's constructor asks for.

Each module here has ``ARGUMENTS``, which maps a parameter's name to a function of the meters that
makes a value for it. A module whose filters take another kind of scan also has ``RIGS``, which maps
the name of a required parameter to the subclass of ``Rig`` that serves them.
"""

import importlib
import inspect
import pkgutil

import numpy as np

import gridest as ge
from support.grids import case


class Rig:
    """A filter class on the 5-bus system, with scans that are arrays of readings."""

    def __init__(self, cls):
        self.cls = cls
        self.network = case("ieee5")
        self.truth = ge.studies.load_walk(self.network, 8, seed=0)
        self.meters = self.make_meters()
        self.scans = self.make_scans()

    def make_meters(self):
        return ge.rtu(self.network) + ge.pmu(
            self.network, [2], voltage_sigma=0.004, current_sigma=0.01
        )

    def make_scans(self):
        links = [self.arguments()[name] for name in ("quantizer",) if name in self.arguments()]
        return list(self.meters.sample(self.truth, seed=1, links=links))

    def arguments(self):
        known = _collect("ARGUMENTS")
        names = inspect.signature(self.cls).parameters
        return {name: known[name](self.meters) for name in names if name in known}

    def make(self):
        return self.cls(**self.arguments())

    def without(self, z, lost):
        """The scan with the meters in the mask ``lost`` missing."""
        return np.where(lost, np.nan, z)

    def misshapen(self, z):
        return [z[:-1], np.r_[z, 0.0], np.array([z, z]), 1.0, "scan", None]

    def infinite(self, z):
        return [np.r_[np.inf, z[1:]], np.r_[z[:-1], -np.inf]]


def rig_for(cls):
    required = [n for n, p in inspect.signature(cls).parameters.items() if p.default is p.empty]
    special = [rig for name, rig in _collect("RIGS").items() if name in required]
    return (special[0] if special else Rig)(cls)


def _collect(table):
    found = {}
    for module in pkgutil.iter_modules(__path__, f"{__name__}."):
        found |= getattr(importlib.import_module(module.name), table, {})
    return found

"""The rig for filters whose scan is what the radio received."""

import inspect

import numpy as np

import gridest as ge
from support.rigs import Rig


def voltage_meters(network, sigma=2e-4):
    sigmas = {"voltage_sigma": sigma, "angle_sigma": sigma}
    return ge.pmu(network, network.bus_ids, coordinates="polar", currents=False, **sigmas)


def erased(z, lost):
    return ge.measurements.Reception(z.symbols, np.where(lost, np.nan, z.gains))


class RadioRig(Rig):
    channel = ge.measurements.RayleighChannel(15)

    def make_meters(self):
        return voltage_meters(self.network)

    def make_scans(self):
        encoder = self.arguments().get("quantizer") or self.encoder()
        return self.channel.transmit(self.meters.sample(self.truth, seed=1), encoder, seed=2)

    def encoder(self):
        return ge.measurements.SignOfInnovation(self.meters, self.truth[0], 0.002)

    def arguments(self):
        centre = self.meters.h(self.truth[0])
        known = {
            "meters": self.meters,
            "dynamics": ge.filters.Holt(0.9, 0.5, 0.002),
            "quantizer": ge.measurements.UniformQuantizer(
                levels=64, low=centre - 0.02, high=centre + 0.02
            ),
            "code": self.encoder().code,
            "channel": self.channel,
            "lag": 2,
        }
        return {k: v for k, v in known.items() if k in inspect.signature(self.cls).parameters}

    def without(self, z, lost):
        return erased(z, lost)

    def misshapen(self, z):
        short = ge.measurements.Reception(z.symbols[:-1], z.gains[:-1])
        long = ge.measurements.Reception(np.tile(z.symbols, 2), z.gains)
        return [short, long, [z, z], np.ones(len(self.meters)), "scan", None]

    def infinite(self, z):
        """A Reception refuses infinity itself, so these become infinite only when squared."""
        return [
            ge.measurements.Reception(1e200 * z.symbols, z.gains),
            ge.measurements.Reception(z.symbols, 1e200),
        ]


ARGUMENTS = {}
RIGS = {"channel": RadioRig}

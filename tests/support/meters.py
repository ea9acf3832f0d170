"""Meter sets to test on."""

import gridest as ge

VOLTAGE_KINDS = ["vm", "va", "v_re", "v_im"]
CURRENT_KINDS = ["p", "q", "i_mag", "i_ang", "i_re", "i_im"]


def every_meter(network, sigma=0.01):
    """Every kind at every bus, and at both ends of every branch."""
    places = [(k, bus, None) for bus in network.bus_ids for k in VOLTAGE_KINDS + CURRENT_KINDS]
    ends = zip(network.branches.from_bus, network.branches.to_bus, strict=True)
    for number, pair in enumerate(ends, 1):
        places += [(k, bus, number) for bus in pair for k in CURRENT_KINDS]
    kind, bus, branch = zip(*places, strict=True)
    return ge.Meters(network, kind=kind, bus=bus, branch=branch, sigma=sigma)

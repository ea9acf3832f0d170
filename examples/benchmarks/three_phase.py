"""Time three-phase WLS beside power-grid-model's asymmetric estimate, and weigh its memory.

The folder holds the test feeders of github.com/dss-extensions/electricdss-tst, each in a folder of
its own: LVTestCase, J1 and 8500-Node.

On the European LV feeder, radial and with ties that mesh it, both libraries read the same scans:
the source's phasors, each customer's P and Q, and the three voltages at every fifth customer's bus.
The loads move by 1 % a step. power-grid-model runs in batch mode on one thread, and is asked for
the voltages alone. The tolerance is 1e-6, and each time is the best of three or more passes.
"""

import resource
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from _common import parser, race
from _peers import TOLERANCE
from threadpoolctl import threadpool_limits

import gridest as ge

METHODS = {"newton_raphson": 1e-5, "iterative_linear": 1e-3}
"""How closely each must agree. The linear method solves a slightly different problem."""
TIES = ("34", "906"), ("208", "562"), ("388", "780")
LARGE = "LVTestCase/Master.dss", "J1/Master_withPV.dss", "8500-Node/Master.dss"
SOURCE, WATTS, VOLTS = 1e-4, 20.0, 0.002
"""The sigmas: of the source's phasors per-unit, of a power, and of a voltage per-unit."""


def customers(network: ge.ThreePhaseNetwork) -> ge.Meters:
    loads = ge.power_flow(network).elements_frame().filter(like="load.", axis=0)
    meters = ge.pmu(
        network,
        ["sourcebus"],
        coordinates="polar",
        currents=False,
        voltage_sigma=SOURCE,
        angle_sigma=SOURCE,
    )
    meters += ge.rtu(network, voltages=loads.bus[::5], injections=[], flows=[], voltage_sigma=VOLTS)
    for kind, unit in (("p", "W"), ("q", "var")):
        meters += ge.Meters(
            network, kind=kind, bus=loads.bus, element=loads.index, sigma=WATTS, unit=unit
        )
    return meters


class PowerGridModel:
    """The same feeder and meters. The lines are transposed, so sequences describe them."""

    def __init__(self, meters: ge.Meters) -> None:
        import power_grid_model as pgm

        self.pgm, self.meters, network = pgm, meters, meters.network
        self.node = {bus: k for k, bus in enumerate(dict.fromkeys(network.bus_ids))}
        self.volts = 1e3 * network.buses.base_kv[::3]
        lines = [part for part in network._parts if part.kind == "line"]
        loads = [part.terminals[0] for part in network._parts if part.kind == "load"]
        self.phase = np.array([terminal.nodes[0] - 1 for terminal in loads])
        self.watched = [self.node[bus] for bus in meters.bus[meters.kind == "vm"][::3]]

        ends = np.array([[self.node[end.bus] for end in line.terminals] for line in lines])
        own, mutual = np.array([np.linalg.inv(-line.admittance[:3, 3:])[0, :2] for line in lines]).T
        positive, zero, closed = own - mutual, own + 2 * mutual, {"from_status": 1, "to_status": 1}
        self.tables, self.ids = {}, 0
        self.add("node", u_rated=self.volts)
        self.add(
            "line", from_node=ends[:, 0], to_node=ends[:, 1], r1=positive.real, x1=positive.imag,
            r0=zero.real, x0=zero.imag, c1=0, c0=0, tan1=0, tan0=0, **closed,
        )  # fmt: skip
        self.add(
            "transformer", from_node=[0], to_node=self.node["1"], u1=11e3, u2=416, sn=8e5,
            uk=np.hypot(0.04, 0.004), pk=3200, i0=0, p0=0, winding_from=pgm.WindingType.delta,
            winding_to=pgm.WindingType.wye_n, clock=1, tap_side=0, tap_pos=0, tap_min=0, tap_max=0,
            tap_size=0, **closed,
        )  # fmt: skip
        self.add("source", node=[0], status=1, u_ref=1)
        load = self.add("asym_load", node=[self.node[each.bus] for each in loads], status=1, type=0)
        sigma = np.r_[SOURCE, np.full(len(self.watched) - 1, VOLTS)] * self.volts[self.watched]
        self.add("asym_voltage_sensor", measured_object=self.watched, u_sigma=sigma / np.sqrt(3))
        # Its loads have all three phases, so the two that take nothing are read as exactly that.
        sigma = np.where(self.phase[:, None] == np.arange(3), WATTS, 1e-3 * WATTS)
        terminal = pgm.MeasuredTerminalType.load
        self.add(
            "asym_power_sensor", measured_object=load, measured_terminal_type=terminal,
            p_sigma=sigma, q_sigma=sigma,
        )  # fmt: skip
        self.model = pgm.PowerGridModel(self.tables)

    def add(self, component: str, **columns: object) -> np.ndarray:
        count = len(next(iter(columns.values())))
        table = self.tables[component] = self.pgm.initialize_array("input", component, count)
        table["id"], self.ids = self.ids + np.arange(count), self.ids + count
        for name, values in columns.items():
            table[name] = values
        return table["id"]

    def prepare(self, scans: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
        of = {kind: scans[:, self.meters.kind == kind] for kind in ("vm", "va", "p", "q")}
        size = of["vm"].reshape(len(scans), -1, 3) * self.volts[self.watched, None] / np.sqrt(3)
        angle = np.full(size.shape, np.nan)
        angle[:, 0] = of["va"]
        on = (self.phase[:, None] == np.arange(3)) * 1e6 * self.meters.network.base_mva
        powers = {f"{kind}_measured": of[kind][..., None] * on for kind in "pq"}
        update = {"u_measured": size, "u_angle_measured": angle}, powers
        return {
            sensor: {name: np.ascontiguousarray(values) for name, values in columns.items()}
            for sensor, columns in zip(
                ("asym_voltage_sensor", "asym_power_sensor"), update, strict=True
            )
        }

    def estimate(self, update: dict[str, dict[str, np.ndarray]], method: str) -> np.ndarray:
        nodes = self.model.calculate_state_estimation(
            symmetric=False,
            update_data=update,
            calculation_method=method,
            error_tolerance=TOLERANCE,
            max_iterations=200,
            threading=-1,
            output_component_types={"node": ["u_pu", "u_angle"]},
        )["node"]
        return (nodes["u_pu"] * np.exp(1j * nodes["u_angle"])).reshape(len(nodes["u_pu"]), -1)


def contest(name: str, network: ge.ThreePhaseNetwork, steps: int, passes: int) -> None:
    meters = customers(network)
    scans = meters.sample(ge.studies.load_walk(network, steps, seed=0), seed=1)
    wls, peer = ge.filters.WLS(meters, tolerance=TOLERANCE), PowerGridModel(meters)
    wls.step(scans[0])
    track, update = ge.run(wls, scans, progress=False), peer.prepare(scans)
    for method, allowed in METHODS.items():
        gap = np.abs(peer.estimate(update, method) - track.voltage).max()
        works = partial(ge.run, wls, scans, progress=False), partial(peer.estimate, update, method)
        ours, theirs = race(passes, [lambda work=work: work for work in works])
        times = f"{1e3 * ours / steps:10.2f}{1e3 * theirs / steps:10.2f}{theirs / ours:8.1f}"
        print(f"{name + ', ' + method:28}{times}{gap:10.1e}", flush=True)
        if not gap < allowed:
            sys.exit("the two estimates differ")


def weigh(path: Path) -> None:
    """Every load is forecast, and the source is metered. The scan is cold, with its error bars."""
    network = ge.load_case(path)
    state, head = ge.power_flow(network), network.bus_ids[:1]
    meters = ge.rtu(network, voltages=head, injections=head, flows=[])
    meters, z = ge.add_forecasts(meters, meters.sample(state, seed=0))

    def scan() -> ge.Estimate:
        estimate = ge.filters.WLS(meters.with_network(network.replace())).step(z)
        assert np.isfinite(estimate.vm_std).all()
        return estimate

    scan()
    before, estimate = time.process_time(), scan()
    seconds, factor = time.process_time() - before, estimate._uncertainty.gain().factor.nbytes
    tracemalloc.start()
    scan()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    process = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1 if sys.platform == "darwin" else 2**-10
    )
    sizes = "".join(f"{size / 1e6:12.1f}" for size in (factor, peak, process))
    print(f"{path.parent.name:14}{len(state.vm):11}{seconds:10.2f}{sizes}", flush=True)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("folder", type=Path)
    options = arguments.parse_args()
    print(f"{'':14} conductors   cold, s  factor, MB    peak, MB process, MB")
    with threadpool_limits(1):
        for name in LARGE[-1:] if options.quick else LARGE:
            weigh(options.folder / name)
        radial = ge.load_case(options.folder / LARGE[0])
        ties = [ge.Equipment.line(f"{a}-{b}", a, b, impedance=0.03 + 0.01j) for a, b in TIES]
        meshed = radial.replace(equipment=[*radial.equipment, *ties])
        print(f"\n{'ms a scan':28}   gridest      peer   ratio   gap, pu")
        for name, network in ("radial", radial), ("meshed", meshed):
            contest(name, network, *((5, 1) if options.quick else (50, 3)))


if __name__ == "__main__":
    main()

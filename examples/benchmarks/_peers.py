"""power-grid-model and pandapower, set up to take the same readings as ``rtu(network)``.

Each peer has ``estimate(prepared)``, which is what is timed, and ``prepare(scans)``, which is not.
"""

import warnings

import numpy as np

import gridest as ge

TOLERANCE = 1e-6
VOLTS = 1e5  # power-grid-model works in SI units. Per-unit results do not depend on this choice.


def split(meters: ge.Meters) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions of the voltage, P and Q meters. Each P and its Q make one sensor."""
    voltage, p, q = (np.flatnonzero(meters.kind == kind) for kind in ("vm", "p", "q"))
    return voltage, p, q


class PowerGridModel:
    """One batch call on one thread, with columnar data, asking for the voltages alone."""

    def __init__(self, meters: ge.Meters, method: str) -> None:
        import power_grid_model as pgm

        self.pgm, self.meters, self.method = pgm, meters, method
        self.watts = meters.network.base_mva * 1e6
        self.tables = self._grid() | self._sensors()
        self.model = None

    def _table(self, component: str, count: int, **columns: object) -> dict[str, np.ndarray]:
        table = self.pgm.initialize_array("input", component, count)
        self.ids = getattr(self, "ids", 0) + count
        table["id"] = np.arange(self.ids - count, self.ids)
        for name, values in columns.items():
            table[name] = values
        return {component: table}

    def _grid(self) -> dict[str, np.ndarray]:
        network = self.meters.network
        branches, nodes, ohms = (
            network.branches,
            np.arange(len(network.buses)),
            VOLTS**2 / self.watts,
        )
        shunted = np.flatnonzero(network.buses.shunt)
        shunt = network.buses.shunt[shunted] / ohms
        return (
            self._table("node", len(nodes), u_rated=VOLTS)
            | self._table(
                "generic_branch",
                len(branches),
                from_node=network.index(branches.from_bus),
                to_node=network.index(branches.to_bus),
                from_status=branches.in_service,
                to_status=branches.in_service,
                r1=branches.impedance.real * ohms,
                x1=branches.impedance.imag * ohms,
                g1=0,
                b1=branches.charging / ohms,
                k=branches.tap,
                theta=branches.shift,
            )
            | self._table(
                "shunt",
                len(shunted),
                node=shunted,
                status=1,
                g1=shunt.real,
                b1=shunt.imag,
                g0=0,
                b0=0,
            )
            # A node with no appliance would be held at zero injection.
            | self._table("sym_load", len(nodes), node=nodes, status=1, type=0)
            | self._table("source", 1, node=network.index(network.reference[0]), status=1, u_ref=1)
        )

    def _sensors(self) -> dict[str, np.ndarray]:
        meters, terminal = self.meters, self.pgm.MeasuredTerminalType
        voltage, p, _ = split(meters)
        node, branch = meters.network.index(meters.bus), meters.branch[p]
        return self._table(
            "sym_voltage_sensor",
            len(voltage),
            measured_object=node[voltage],
            u_sigma=meters.sigma[voltage] * VOLTS,
        ) | self._table(
            "sym_power_sensor",
            len(p),
            measured_object=np.where(branch > 0, len(meters.network.buses) + branch - 1, node[p]),
            measured_terminal_type=np.where(branch > 0, terminal.branch_from, terminal.node),
            p_sigma=meters.sigma[p] * self.watts,
            q_sigma=meters.sigma[p] * self.watts,
        )

    def prepare(self, scans: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
        """A missing reading gets an infinite sigma, which is how this library leaves one out."""
        update = {"sym_voltage_sensor": {}, "sym_power_sensor": {}}
        for name, at in zip("upq", split(self.meters), strict=True):
            sensor = update["sym_voltage_sensor" if name == "u" else "sym_power_sensor"]
            unit, lost = VOLTS if name == "u" else self.watts, np.isnan(scans[:, at])
            sensor[f"{name}_measured"] = np.ascontiguousarray(
                np.where(lost, 1, scans[:, at]) * unit
            )
            if np.isnan(scans).any():
                sigma = np.where(lost, np.inf, self.meters.sigma[at] * unit)
                sensor[f"{name}_sigma"] = np.ascontiguousarray(sigma)
        return update

    def attempt(self, scans: np.ndarray) -> np.ndarray:
        """The voltages, with a flat state for each scan on which the method gives up."""
        with np.errstate(invalid="ignore"):
            voltage = self.estimate(self.prepare(scans), continue_on_batch_error=True)
        if self.model.batch_error is not None:
            voltage[self.model.batch_error.failed_scenarios] = 1
        return voltage

    def estimate(self, update: dict[str, dict[str, np.ndarray]], **options: bool) -> np.ndarray:
        """The first call builds the model, so a cold snapshot includes the set-up."""
        self.model = self.model or self.pgm.PowerGridModel(self.tables)
        nodes = self.model.calculate_state_estimation(
            update_data=update,
            calculation_method=self.method,
            error_tolerance=TOLERANCE,
            max_iterations=200,
            threading=-1,
            output_component_types={"node": ["u_pu", "u_angle"]},
            **options,
        )["node"]
        return nodes["u_pu"] * np.exp(1j * nodes["u_angle"])


class Pandapower:
    """Its WLS, started from the last result, on its own conversion of the MATPOWER tables."""

    def __init__(self, meters: ge.Meters) -> None:
        import pandas as pd

        self.meters, network = meters, meters.network
        self.net = net = self._net(network)
        on_branch = meters.branch > 0
        lookup = net._from_ppc_lookups["branch"].iloc[np.maximum(meters.branch - 1, 0)]
        element_type = np.where(on_branch, lookup["element_type"], "bus")
        power = meters.kind != "vm"
        # pandapower counts a bus's power as load.
        self.scale = np.where(power, network.base_mva * np.where(on_branch, 1, -1), 1)
        net.measurement = pd.DataFrame(
            {
                "name": meters.names,
                "measurement_type": np.where(power, meters.kind, "v"),
                "element_type": element_type,
                "element": np.where(on_branch, lookup["element"], meters.bus).astype(np.uint32),
                "value": 0.0,
                "std_dev": meters.sigma * np.abs(self.scale),
                "side": np.where(on_branch, np.where(element_type == "trafo", "hv", "from"), None),
            }
        )
        self.start = "flat"

    @staticmethod
    def _net(network: ge.Network) -> object:
        from pandapower.converter.pypower import from_ppc

        buses, branches = network.buses, network.branches
        bus, branch = np.zeros((len(buses), 13)), np.zeros((len(branches), 13))
        bus[:, 0], bus[:, 7], bus[:, 9] = buses.ids, 1, VOLTS / 1e3
        bus[:, 1] = np.where(buses.ids == network.reference[0], 3, 1)
        bus[:, 4:6] = np.c_[buses.shunt.real, buses.shunt.imag] * network.base_mva
        branch[:, :2] = np.c_[branches.from_bus, branches.to_bus]
        branch[:, 2:5] = np.c_[branches.impedance.real, branches.impedance.imag, branches.charging]
        branch[:, 5], branch[:, 10] = network.base_mva, branches.in_service
        branch[:, 8:10] = np.c_[branches.tap, np.degrees(branches.shift)]
        gen = np.array([[network.reference[0], 0, 0, 0, 0, 1, network.base_mva, 1, 0, 0]], float)
        case = {"baseMVA": network.base_mva, "bus": bus, "branch": branch, "gen": gen}
        with warnings.catch_warnings(action="ignore"):
            return from_ppc(case)

    def prepare(self, scans: np.ndarray) -> np.ndarray:
        return scans * self.scale

    def estimate(self, scans: np.ndarray) -> np.ndarray:
        from pandapower.estimation import estimate

        voltages = []
        for values in scans:
            self.net.measurement["value"] = values
            with warnings.catch_warnings(action="ignore"):
                outcome = estimate(
                    self.net, init=self.start, tolerance=TOLERANCE, zero_injection=None
                )
            if not outcome["success"]:
                raise RuntimeError("pandapower did not converge")
            result = self.net.res_bus = self.net.res_bus_est
            self.start = "results"
            voltages.append(result["vm_pu"] * np.exp(1j * np.radians(result["va_degree"])))
        return np.array(voltages)

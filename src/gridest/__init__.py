"""Estimate a power grid's state, with error bars, from imperfect SCADA and PMU readings."""

from gridest import errors, filters, io, measurements, network, plot, studies
from gridest._audit import Audit, audit
from gridest._jobs import run_archive
from gridest.errors import (
    ConvergenceError,
    GridestError,
    GridestWarning,
    InputError,
    UnobservableError,
)
from gridest.filters import Estimate, Filter, Track, find_bad_data, run
from gridest.io import (
    from_pandapower,
    load_case,
    read_meters,
    read_scans,
    read_switching,
    readings_from_pandapower,
    write_table,
)
from gridest.measurements import (
    Meters,
    Readings,
    Scans,
    add_forecasts,
    observability,
    place_pmus,
    pmu,
    restore_observability,
    rtu,
)
from gridest.network import (
    Branches,
    Buses,
    Equipment,
    Generators,
    GridState,
    Loads,
    Network,
    Shunts,
    ThreePhaseNetwork,
    power_flow,
)

__all__ = [
    "Audit",
    "Branches",
    "Buses",
    "ConvergenceError",
    "Equipment",
    "Estimate",
    "Filter",
    "Generators",
    "GridState",
    "GridestError",
    "GridestWarning",
    "InputError",
    "Loads",
    "Meters",
    "Network",
    "Readings",
    "Scans",
    "Shunts",
    "ThreePhaseNetwork",
    "Track",
    "UnobservableError",
    "add_forecasts",
    "audit",
    "errors",
    "filters",
    "find_bad_data",
    "from_pandapower",
    "io",
    "load_case",
    "measurements",
    "network",
    "observability",
    "place_pmus",
    "plot",
    "pmu",
    "power_flow",
    "read_meters",
    "read_scans",
    "read_switching",
    "readings_from_pandapower",
    "restore_observability",
    "rtu",
    "run",
    "run_archive",
    "studies",
    "write_table",
]

__version__ = "0.2.0"

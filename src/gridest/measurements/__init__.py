"""Meters, their tables, and the links that carry their readings."""

from gridest.measurements._link import Link
from gridest.measurements._lossy import BernoulliDropout, LogQuantizer, UniformQuantizer
from gridest.measurements._meters import Meters
from gridest.measurements._observability import (
    ObservabilityReport,
    Placement,
    observability,
    place_pmus,
    restore_observability,
)
from gridest.measurements._pandapower import readings_from_pandapower
from gridest.measurements._radio import RayleighChannel, Reception, SignOfInnovation
from gridest.measurements._readings import Readings
from gridest.measurements._standard import pmu, rtu
from gridest.measurements._tables import Scans, read_meters, read_scans, write_table

__all__ = [
    "BernoulliDropout",
    "Link",
    "LogQuantizer",
    "Meters",
    "ObservabilityReport",
    "Placement",
    "RayleighChannel",
    "Readings",
    "Reception",
    "Scans",
    "SignOfInnovation",
    "UniformQuantizer",
    "observability",
    "place_pmus",
    "pmu",
    "read_meters",
    "read_scans",
    "readings_from_pandapower",
    "restore_observability",
    "rtu",
    "write_table",
]

"""Meters and readings from pandapower's measurement table."""

from gridest.measurements._pandapower._readings import readings_from_pandapower

__all__ = ["readings_from_pandapower"]

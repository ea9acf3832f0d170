"""Scenarios, metrics and Monte Carlo comparisons of filters."""

from gridest.studies._scenarios import follow_loads, load_walk

__all__ = ["follow_loads", "load_walk"]

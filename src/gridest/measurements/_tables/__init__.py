"""Meter tables and scan tables, in and out."""

from gridest.measurements._tables._read import read_meters, read_scans
from gridest.measurements._tables._scans import Scans

__all__ = ["Scans", "read_meters", "read_scans"]

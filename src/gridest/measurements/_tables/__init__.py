"""Meter tables and scan tables, in and out."""

from gridest.measurements._tables._read_meters import read_meters
from gridest.measurements._tables._read_scans import read_scans
from gridest.measurements._tables._scans import Scans
from gridest.measurements._tables._write import write_table

__all__ = ["Scans", "read_meters", "read_scans", "write_table"]

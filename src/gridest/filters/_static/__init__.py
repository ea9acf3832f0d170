"""Estimators that take each scan on its own."""

from gridest.filters._static._wls import WLS

__all__ = ["WLS"]

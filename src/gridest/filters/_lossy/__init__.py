"""Filters for readings that were lost or quantized on their way."""

from gridest.filters._lossy._constrained import ConstrainedEKF
from gridest.filters._lossy._missing import MissingDataEKF
from gridest.filters._lossy._quantized import QuantizedEKF
from gridest.filters._lossy._robust import RobustQuantizedFilter

__all__ = ["ConstrainedEKF", "MissingDataEKF", "QuantizedEKF", "RobustQuantizedFilter"]

"""What a set of meters can see, and where to put more."""

from gridest.measurements._observability._analysis import ObservabilityReport, observability
from gridest.measurements._observability._placement import Placement, place_pmus
from gridest.measurements._observability._restore import restore_observability

__all__ = [
    "ObservabilityReport",
    "Placement",
    "observability",
    "place_pmus",
    "restore_observability",
]

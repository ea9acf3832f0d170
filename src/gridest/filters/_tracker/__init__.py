"""The sparse dynamic estimator."""

from gridest.filters._tracker._tracker import Tracker

__all__ = ["Tracker"]

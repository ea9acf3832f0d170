"""Estimators whose scan is what a radio received."""

from gridest.filters._radio._readings import RadioDecoder
from gridest.filters._radio._soi import SOIKalman
from gridest.filters._radio._tvjdse import TVJDSE

__all__ = ["TVJDSE", "RadioDecoder", "SOIKalman"]

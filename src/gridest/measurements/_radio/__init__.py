"""Readings sent over a fading radio link."""

from gridest.measurements._radio._channel import RayleighChannel
from gridest.measurements._radio._reception import Reception
from gridest.measurements._radio._sign import SignOfInnovation
from gridest.measurements._readings import Readings

__all__ = ["RayleighChannel", "Readings", "Reception", "SignOfInnovation"]

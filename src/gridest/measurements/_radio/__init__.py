"""Readings sent over a fading radio link."""

from gridest.measurements._readings import Readings

__all__ = ["Readings"]

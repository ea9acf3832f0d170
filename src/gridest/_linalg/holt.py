"""Holt's linear exponential smoothing, on arrays in Python and on numbers within a kernel."""

from typing import NamedTuple, TypeVar

from gridest._support.arrays import Floats
from gridest._support.compile import inlined

Value = TypeVar("Value", float, Floats)


class Smoothing(NamedTuple):
    """Holt's weights, and how much of its distance from a centre a prediction keeps."""

    level: float
    trend: float
    persistence: float = 1.0


@inlined
def smoothed(
    smoothing: Smoothing, estimate: Value, predicted: Value, level: Value, trend: Value
) -> tuple[Value, Value]:
    """The level and the trend that follow ``level`` and ``trend``, given a new ``estimate``."""
    new = smoothing.level * estimate + (1 - smoothing.level) * predicted
    return new, smoothing.trend * (new - level) + (1 - smoothing.trend) * trend


@inlined
def extrapolated(smoothing: Smoothing, level: Value, trend: Value, centre: Value) -> Value:
    """The next prediction."""
    return centre + smoothing.persistence * (level + trend - centre)


@inlined
def slope(smoothing: Smoothing) -> float:
    """The derivative of the next prediction by this estimate."""
    return smoothing.persistence * smoothing.level * (1 + smoothing.trend)

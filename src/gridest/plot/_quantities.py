"""Voltages and their intervals, in the units in which they are drawn."""

from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridest._support.arrays import Complexes, Floats, Ints, wrap
from gridest.errors import InputError
from gridest.network import Network

LABELS = {
    "vm": "voltage magnitude (pu)",
    "va": "voltage angle (deg)",
    "vm_std": "standard deviation of magnitude (pu)",
    "va_std": "standard deviation of angle (deg)",
}
_HUGE = 1e3  # Per-unit or radians. What is larger is drawn as this, which no renderer overflows on.


def positions(network: Network, buses: ArrayLike) -> Ints:
    """Where the buses to draw stand in the network's arrays."""
    at = network.index(buses).ravel()
    if len(at) == 0:
        raise InputError("buses must name at least one bus")
    return at


def axis_label(quantity: str, confidence: float | None, half: Floats | None) -> str:
    """The quantity and its unit, and the interval if one is drawn."""
    if confidence is None or half is None or np.isnan(half).all():
        return LABELS[quantity]
    return f"{LABELS[quantity]}\nwith {100 * confidence:g} % interval"


def upper_level(confidence: float) -> float:
    """The probability below the upper end of a central interval."""
    if not isinstance(confidence, Real) or not 0 < confidence < 1:
        raise InputError(f"confidence must be between 0 and 1, such as 0.95, not {confidence!r}")
    return (1 + confidence) / 2


def half_width(source: object, quantity: str, confidence: float, which: Any) -> Floats:
    """Half the Gaussian interval of ``quantity``, in display units, at the index ``which``."""
    factor = NormalDist().inv_cdf(upper_level(confidence))
    std = np.minimum(getattr(source, f"{quantity}_std")[which], _HUGE)
    return factor * displayed(std, quantity)


def part(voltage: Complexes, quantity: str) -> Floats:
    """Magnitudes or angles, with NaN at a de-energised bus, whose zero is not a value to draw."""
    value = np.minimum(np.abs(voltage), _HUGE) if quantity == "vm" else np.angle(voltage)
    return np.where(voltage == 0, np.nan, value)


def displayed(values: Floats, quantity: str) -> Floats:
    """Per-unit as it is, and radians as degrees."""
    return np.degrees(values) if quantity.startswith("va") else values


def gathered(angle: Floats) -> Floats:
    """Cut the circle in the widest gap between the angles, so that 179° is next to 181°."""
    known = np.sort(angle[np.isfinite(angle)])
    if len(known) < 2:
        return angle
    gaps = np.diff(known, append=known[0] + 2 * np.pi)
    if gaps.argmax() == len(known) - 1:
        return angle
    return np.where(angle <= known[gaps.argmax()], angle + 2 * np.pi, angle)


def beside(angle: Floats, guide: Floats) -> Floats:
    """Move each angle by whole turns to lie next to its ``guide``, where that is known."""
    return np.where(np.isfinite(guide), guide + wrap(angle - guide), angle)

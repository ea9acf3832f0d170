"""The kinds of meter: what each reads, in which units, and its derivative.

A new kind is added here alone: declare it, give ``reading`` a branch for it, and list its quantity
if that is new. The rest of the library asks for traits, with ``having``.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from gridest._support.arrays import Bools, Ints
from gridest._support.compile import inlined, kernel, short_loops

_ROOT3 = math.sqrt(3)


class Quantity(NamedTuple):
    """The units that a reading may come in."""

    units: dict[str, float]
    """The size of each, in line-to-line kV, kA, MW, Mvar or radians."""
    base: Callable[[float, float], float]
    """The size of the natural unit, from the bus's base kV and the network's base MVA."""
    natural: str = "pu"
    """The unit that the solvers work in, and that a blank stands for."""


QUANTITIES = {
    "voltage": Quantity(
        {"kV": 1.0, "V": 1e-3, "kV_LN": _ROOT3, "V_LN": _ROOT3 * 1e-3}, lambda kv, mva: kv
    ),
    "current": Quantity({"kA": 1.0, "A": 1e-3}, lambda kv, mva: mva / (_ROOT3 * kv)),
    "active power": Quantity({"MW": 1.0, "kW": 1e-3, "W": 1e-6}, lambda kv, mva: mva),
    "reactive power": Quantity({"Mvar": 1.0, "kvar": 1e-3, "var": 1e-6}, lambda kv, mva: mva),
    "angle": Quantity({"rad": 1.0, "deg": math.pi / 180}, lambda kv, mva: 1.0, natural="rad"),
    "ratio": Quantity({"%": 0.01}, lambda kv, mva: 1.0),
}


class Kind(NamedTuple):
    """The traits of a kind of meter: all that the rest of the library needs to know of it."""

    name: str
    quantity: str
    """A key of ``QUANTITIES``. The residual of an angle goes the short way round."""
    needs_current: bool = False
    """Whether it depends on more than its own bus's voltage, and so may sit on a branch."""
    phasor: bool = False
    """Whether it changes when all the angles turn together."""
    linear: bool = False
    """Whether it is linear in the real and imaginary parts of the voltages."""
    singular: bool = False
    """Whether it has no derivative at zero current, and so says nothing at no load."""
    even: bool = False
    """Whether it can read the same when the active power reverses, and so fit two angles."""

    @property
    def power(self) -> bool:
        """Whether it reads a power, which is what shapes a cold start."""
        return self.quantity in ("active power", "reactive power")

    @property
    def voltmeter(self) -> bool:
        """Whether it reads the size of a voltage."""
        return self.quantity == "voltage" and not self.phasor


KINDS: list[Kind] = []
"""A kind's *code*, which is how arrays and kernels hold it, is its position here."""
SILENT = -1
"""Stands in for the code of a meter that is not used, or is dead or open. It reads zero."""


def _declare(name: str, quantity: str, **traits: bool) -> int:
    KINDS.append(Kind(name, quantity, **traits))
    return len(KINDS) - 1


P = _declare("p", "active power", needs_current=True)
Q = _declare("q", "reactive power", needs_current=True, even=True)
VM = _declare("vm", "voltage")
VA = _declare("va", "angle", phasor=True)
V_RE = _declare("v_re", "voltage", phasor=True, linear=True)
V_IM = _declare("v_im", "voltage", phasor=True, linear=True)
I_MAG = _declare("i_mag", "current", needs_current=True, singular=True, even=True)
I_ANG = _declare("i_ang", "angle", needs_current=True, phasor=True, singular=True)
I_RE = _declare("i_re", "current", needs_current=True, phasor=True, linear=True)
I_IM = _declare("i_im", "current", needs_current=True, phasor=True, linear=True)
PHI = _declare("phi", "angle", needs_current=True, singular=True)
PF = _declare("pf", "ratio", needs_current=True, singular=True, even=True)

CODES = {kind.name: code for code, kind in enumerate(KINDS)}
_ANGLES = tuple(code for code, kind in enumerate(KINDS) if kind.quantity == "angle")


class Parts(NamedTuple):
    """The kinds that read one phasor, for solvers that turn a polar pair into a linear one."""

    magnitude: int
    angle: int
    real: int
    imag: int


VOLTAGE_PARTS, CURRENT_PARTS = Parts(VM, VA, V_RE, V_IM), Parts(I_MAG, I_ANG, I_RE, I_IM)


def having(codes: Ints, trait: str, value: object = True) -> Bools:
    """Which of the kinds ``codes`` have ``value`` for ``trait``. ``SILENT`` has nothing."""
    return _table(trait, value, len(KINDS))[codes]


@cache
def _table(trait: str, value: object, kinds: int) -> Bools:
    return np.array([getattr(kind, trait) == value for kind in KINDS[:kinds]] + [False])


@inlined
def reading(kind: int, v: complex, i: complex) -> tuple[float, complex, complex]:
    """Return the reading h at voltage v and current i, and (a, b) in dh = Re(a* dv + b* di).

    The magnitude and the angle of a zero current have no derivative; they get zero.
    """
    short_loops()
    if kind == P:
        return v.real * i.real + v.imag * i.imag, i, v
    if kind == Q:
        return v.imag * i.real - v.real * i.imag, complex(-i.imag, i.real), complex(v.imag, -v.real)
    if kind == VM:
        size = math.sqrt(v.real * v.real + v.imag * v.imag)
        return size, complex(v.real / size, v.imag / size) if size else 0j, 0j
    if kind == V_RE:
        return v.real, 1 + 0j, 0j
    if kind == V_IM:
        return v.imag, 1j, 0j
    if kind == I_RE:
        return i.real, 0j, 1 + 0j
    if kind == I_IM:
        return i.imag, 0j, 1j
    return _polar(kind, v, i)


@kernel
def _polar(kind: int, v: complex, i: complex) -> tuple[float, complex, complex]:
    """The kinds that cost most. φ is the angle by which the current lags; PF is |cos φ|."""
    x = v if kind == VA else i if kind in (I_MAG, I_ANG) else v * i.conjugate()
    square = x.real * x.real + x.imag * x.imag
    if square == 0.0 or kind == SILENT:
        return 0.0, 0j, 0j
    if kind == I_MAG:
        size = math.sqrt(square)
        return size, 0j, complex(x.real / size, x.imag / size)
    value, slope = math.atan2(x.imag, x.real), complex(-x.imag / square, x.real / square)
    if kind == VA:
        return value, slope, 0j
    if kind == I_ANG:
        return value, 0j, slope
    if kind == PF:
        value, slope = abs(math.cos(value)), slope * -math.sin(value) * math.copysign(1.0, x.real)
    return value, slope * i, slope.conjugate() * v


@inlined
def shortfall(kind: int, z: float, value: float) -> float:
    """The residual z - value, the short way round for an angle."""
    if kind in _ANGLES:
        return z - value - 2 * math.pi * float(np.rint((z - value) / (2 * math.pi)))
    return z - value

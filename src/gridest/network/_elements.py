"""The three tables that describe a grid: buses, branches and generators."""

import numpy as np
from numpy.typing import ArrayLike

from gridest._support.arrays import (
    Bools,
    Complexes,
    Floats,
    Ints,
    Texts,
    listing,
)
from gridest.errors import InputError
from gridest.network._table import Elements

BRANCH_KINDS = ("line", "transformer", "switch")


class Buses(Elements):
    """A network's buses. Each argument has one value per bus, or one for all.

    Parameters
    ----------
    ids : int
        The bus numbers, in any order and with any gaps.
    load : complex
        The demand P + jQ, per-unit.
    shunt : complex
        The admittance to earth G + jB, per-unit. A capacitor has positive B.
    base_kv : float
        The line-to-line base voltage, or NaN if unknown. Only volts and amperes need it.
    voltage : complex
        Where the power flow starts. A reference bus keeps this angle.
    in_service : bool
    name : str
        Names may repeat, or be blank. The first 128 characters are kept.
    alias : str
        A second name by which the bus can be found, such as its UCTE node code.
    """

    _row = "bus"
    ids: Ints
    load: Complexes
    shunt: Complexes
    base_kv: Floats
    voltage: Complexes
    in_service: Bools
    name: Texts
    alias: Texts

    def __init__(
        self,
        ids: ArrayLike,
        *,
        load: ArrayLike = 0.0,
        shunt: ArrayLike = 0.0,
        base_kv: ArrayLike = np.nan,
        voltage: ArrayLike = 1.0,
        in_service: ArrayLike = True,
        name: ArrayLike = "",
        alias: ArrayLike = "",
    ) -> None:
        self._fill(
            ids=(ids, np.int64),
            load=(load, complex),
            shunt=(shunt, complex),
            base_kv=(base_kv, float),
            voltage=(voltage, complex),
            in_service=(in_service, bool),
            name=(name, str),
            alias=(alias, str),
        )
        numbers, uses = np.unique(self.ids, return_counts=True)
        if (uses > 1).any():
            raise InputError(f"bus {listing(numbers[uses > 1])}: the number is used more than once")
        self._require_finite("load", "shunt", "voltage")
        known = (self.base_kv > 0) & np.isfinite(self.base_kv)
        self._require(known | np.isnan(self.base_kv), "base_kv must be positive, or NaN if unknown")


class Branches(Elements):
    """A network's lines, transformers and switches, numbered from 1 in the order given.

    A branch is an ideal transformer of ratio ``tap * exp(j shift)`` at the from end, followed by a
    pi section. Each argument has one value per branch, or one for all.

    Parameters
    ----------
    from_bus, to_bus : int
        Bus numbers.
    impedance : complex
        The series impedance R + jX, per-unit. Exactly zero makes a closed switch, which fuses its
        two buses into one electrical node.
    charging : float
        The total charging susceptance, half at each end.
    tap : float
    shift : float
        Radians by which the to end lags the from end at no load.
    from_shunt, to_shunt : complex
        Any further admittance to earth at each end of the pi section.
    asymmetry : complex
        By how much the series impedance seen from the to end exceeds ``impedance``. Only network
        equivalents have any.
    from_open, to_open : bool
        Whether that end is disconnected. A branch open at one end joins nothing, but still draws
        its charging or magnetising current at the other.
    in_service : bool
    name : str
    kind : str
        ``"line"``, ``"transformer"``, ``"switch"`` or blank. It only tells like names apart.
    """

    _row = "branch"
    from_bus: Ints
    to_bus: Ints
    impedance: Complexes
    charging: Floats
    tap: Floats
    shift: Floats
    from_shunt: Complexes
    to_shunt: Complexes
    asymmetry: Complexes
    from_open: Bools
    to_open: Bools
    in_service: Bools
    name: Texts
    kind: Texts

    def __init__(
        self,
        from_bus: ArrayLike,
        to_bus: ArrayLike,
        impedance: ArrayLike,
        *,
        charging: ArrayLike = 0.0,
        tap: ArrayLike = 1.0,
        shift: ArrayLike = 0.0,
        from_shunt: ArrayLike = 0.0,
        to_shunt: ArrayLike = 0.0,
        asymmetry: ArrayLike = 0.0,
        from_open: ArrayLike = False,
        to_open: ArrayLike = False,
        in_service: ArrayLike = True,
        name: ArrayLike = "",
        kind: ArrayLike = "",
    ) -> None:
        self._fill(
            from_bus=(from_bus, np.int64),
            to_bus=(to_bus, np.int64),
            impedance=(impedance, complex),
            charging=(charging, float),
            tap=(tap, float),
            shift=(shift, float),
            from_shunt=(from_shunt, complex),
            to_shunt=(to_shunt, complex),
            asymmetry=(asymmetry, complex),
            from_open=(from_open, bool),
            to_open=(to_open, bool),
            in_service=(in_service, bool),
            name=(name, str),
            kind=(kind, str),
        )
        known = np.isin(self.kind, ("", *BRANCH_KINDS))
        self._require(known, f"kind must be {listing(BRANCH_KINDS)} or blank")
        self._require_finite("impedance", "charging", "tap", "shift")
        self._require_finite("from_shunt", "to_shunt", "asymmetry")
        self._require(self.tap > 0, "tap must be positive; a line has tap 1")
        off, switch = ~self.in_service, self.impedance == 0
        plain = (self.tap == 1) & (self.shift == 0)
        self._require(off | ~switch | plain, "a tap or a shift needs an impedance")
        both = switch == (self.impedance + self.asymmetry == 0)
        self._require(both, "the impedance must be zero from both ends or from neither")

    def _two_port(self) -> Complexes:
        """(branches, 2, 2) End currents per end voltage. A closed switch has no series term."""
        impedance = np.array([self.impedance, self.impedance + self.asymmetry])
        forward, back = np.divide(1, impedance, out=np.zeros_like(impedance), where=impedance != 0)
        ratio = self.tap * np.exp(1j * self.shift)
        y = np.empty((len(self), 2, 2), complex)
        y[:, 0, 0] = (forward + 0.5j * self.charging + self.from_shunt) / self.tap**2
        y[:, 0, 1] = -forward / ratio.conj()
        y[:, 1, 0] = -back / ratio
        y[:, 1, 1] = back + 0.5j * self.charging + self.to_shunt
        return y

    @property
    def _closed(self) -> Bools:
        """Which are in service and closed at both ends."""
        return self.in_service & ~(self.from_open | self.to_open)


class Generators(Elements):
    """A network's generators. Each argument has one value per generator, or one for all.

    Parameters
    ----------
    bus : int
        Bus numbers. Several generators may share one.
    power : complex
        The output P + jQ, per-unit. Q counts only where no voltage is held, and neither part counts
        at a reference bus.
    vm : float
        The voltage magnitude that the generator holds, or NaN if it holds none. Where several on
        one bus differ, the last decides.
    in_service : bool
    name : str
    """

    _row = "generator"
    bus: Ints
    power: Complexes
    vm: Floats
    in_service: Bools
    name: Texts

    def __init__(
        self,
        bus: ArrayLike,
        *,
        power: ArrayLike = 0.0,
        vm: ArrayLike = np.nan,
        in_service: ArrayLike = True,
        name: ArrayLike = "",
    ) -> None:
        self._fill(
            bus=(bus, np.int64),
            power=(power, complex),
            vm=(vm, float),
            in_service=(in_service, bool),
            name=(name, str),
        )
        self._require_finite("power")
        held = (self.vm > 0) & np.isfinite(self.vm)
        self._require(held | np.isnan(self.vm), "vm must be positive, or NaN to hold no voltage")

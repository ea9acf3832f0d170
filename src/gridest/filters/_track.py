"""What a filter returns for a series of scans."""

from collections.abc import Iterable, Mapping, Sequence
from operator import index
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np

from gridest._support import html
from gridest._support.arrays import Bools, Complexes, Floats, frozen, listing
from gridest._support.cached import cached_property
from gridest._support.progress import with_progress
from gridest._support.threads import thread_map
from gridest.errors import InputError
from gridest.filters._estimate import Estimate, bus_estimate, explained
from gridest.filters._uncertainty import Uncertainty, unknown
from gridest.measurements import Meters
from gridest.network import Network
from gridest.network._internal import (
    bus_keys,
    bus_names,
    counted_buses,
    extremes,
    in_kilovolts,
    name_column,
    unbalance_of,
)

if TYPE_CHECKING:
    import pandas as pd


class Entry(NamedTuple):
    """What a track keeps of one scan: its estimate's parts, or why there is none."""

    voltage: Complexes
    uncertainty: Uncertainty
    meters: Meters | None = None
    z: Floats | None = None
    diagnostics: dict[str, Any] | None = None
    rejected: tuple[str, ...] = ()
    reasons: tuple[str, ...] = ()
    further: Complexes | None = None
    failure: str | None = None

    @classmethod
    def of(cls, estimate: Estimate) -> "Entry":
        e = estimate
        rest = e.meters, e._z, e._diagnostics, e.rejected, e._reasons, e._further
        return cls(e.voltage, e._uncertainty.compact(), *rest)

    @classmethod
    def failed(cls, buses: int, reason: str) -> "Entry":
        return cls(np.full(buses, complex(np.nan, np.nan)), unknown(buses), failure=reason)


class Track:
    """A read-only series of estimates, from :func:`run`. A scan that failed is a row of NaN.

    ``track[k]`` is the :class:`Estimate` of one scan, with its error bars, flows and residuals.
    ``track[a:b]`` is a shorter track.

    Attributes
    ----------
    network : Network
        After any switching, that of the last estimate. ``track[k].network`` is scan k's own.
    time : sequence
        The scans' times, or their numbers from 0.
    voltage : (scans, buses) complex
    ok : (scans,) bool
    failures : mapping of int to str
        The reason for each scan that is not ``ok``, by its position.
    rejected : tuple
        For each scan, the names of the meters set aside.
    diagnostics : tuple
        For each scan, its estimate's ``diagnostics``.
    """

    network: Network
    time: Any
    voltage: Complexes
    ok: Bools
    rejected: tuple[tuple[str, ...], ...]
    _entries: Sequence[Entry]
    _failures: dict[int, str]
    _workers: int

    @classmethod
    def _from_entries(
        cls, network: Network, entries: Iterable[Entry], time: Any = None, workers: int = 1
    ) -> "Track":
        kept = list(entries)
        voltage = frozen(
            np.array([e.voltage for e in kept], complex).reshape(-1, len(network.buses))
        )
        track = cls.__new__(cls)
        vars(track).update(
            network=network,
            time=frozen(np.arange(len(kept))) if time is None else time,
            voltage=voltage,
            ok=frozen(np.array([e.failure is None for e in kept], bool)),
            rejected=tuple(e.rejected for e in kept),
            _entries=[Entry(row, *e[1:]) for e, row in zip(kept, voltage, strict=True)],
            _workers=workers,
            _failures={k: e.failure for k, e in enumerate(kept) if e.failure is not None},
        )
        return track

    @cached_property
    def vm(self) -> Floats:
        """(scans, buses) Voltage magnitudes, per-unit."""
        return frozen(np.abs(self.voltage))

    @cached_property
    def va(self) -> Floats:
        """(scans, buses) Voltage angles in radians, within ±π."""
        return frozen(np.angle(self.voltage))

    @property
    def vm_std(self) -> Floats:
        """(scans, buses) The magnitudes' standard deviations."""
        return self._std[:, 1]

    @property
    def va_std(self) -> Floats:
        """(scans, buses) The angles' standard deviations."""
        return self._std[:, 0]

    @cached_property
    def unbalance(self) -> Floats:
        """(scans, buses) As :attr:`GridState.unbalance`."""
        return frozen(unbalance_of(self.network, self.voltage))

    @property
    def unbalance_std(self) -> Floats:
        """(scans, buses) Its standard deviation. NaN on a balanced network."""
        return self._std[:, 2] if self.network._three_phase else frozen(np.nan * self.vm)

    @property
    def failures(self) -> Mapping[int, str]:
        return MappingProxyType(self._failures)

    @cached_property
    def diagnostics(self) -> tuple[Mapping[str, Any], ...]:
        return tuple(MappingProxyType(e.diagnostics or {}) for e in self._entries)

    @cached_property
    def reasons(self) -> tuple[Mapping[str, str], ...]:
        """For each scan, why each meter was rejected, as in :attr:`Estimate.reasons`."""
        return tuple(explained(e.rejected, e.reasons) for e in self._entries)

    @cached_property
    def residual(self) -> Floats:
        """(scans, meters) Each reading minus what the estimate implies. NaN where none arrived."""
        meters = next((e.meters for e in self._entries if e.meters is not None), ())
        residual = np.full((len(self), len(meters)), np.nan)
        for k in np.flatnonzero(self.ok).tolist():
            residual[k] = self[k].residual
        return frozen(residual)

    def to_frame(self, *, engineering_units: bool = False) -> "pd.DataFrame":
        """Return a table with a row for each time and bus, and the unit in each column's name.

        The buses' names follow, if they have any. ``engineering_units`` adds the voltages in kV.
        """
        import pandas as pd

        columns = {
            "time": pd.Index(self.time).repeat(len(self.network.buses)),
            **{key: np.tile(own, len(self)) for key, own in bus_keys(self.network).items()},
            "vm_pu": self.vm.ravel(),
            "va_deg": np.degrees(self.va).ravel(),
            "vm_std_pu": self.vm_std.ravel(),
            "va_std_deg": np.degrees(self.va_std).ravel(),
        }
        if self.network._three_phase:
            columns["unbalance_percent"] = 100 * self.unbalance.ravel()
            columns["unbalance_std_percent"] = 100 * self.unbalance_std.ravel()
        columns |= name_column(np.tile(bus_names(self.network).astype(object), len(self)))
        if engineering_units:
            kv = in_kilovolts(self.network, {"vm_pu": self.vm, "vm_std_pu": self.vm_std})
            columns |= {name: values.ravel() for name, values in kv.items()}
        return pd.DataFrame(columns)

    @property
    def _powers(self) -> Complexes:
        """(scans, links) As in a ``GridState``, for ``Meters.h``."""
        found = [self[k]._powers for k in np.flatnonzero(self.ok).tolist()]
        powers = np.full((len(self), len(found[0]) if found else 0), complex(np.nan, np.nan))
        powers[self.ok] = found
        return powers

    @cached_property
    def _std(self) -> Floats:
        std = np.full((len(self), 2 + self.network._three_phase, len(self.network.buses)), np.nan)

        def fill(first: int) -> None:
            share = range(first, len(self), self._workers)
            for k in with_progress(share, unit="scan", show=not first):
                own = self._entries[k].uncertainty.std()
                std[k, : len(own)] = own

        thread_map(fill, range(self._workers), self._workers)
        return frozen(std)

    def __len__(self) -> int:
        return len(self.ok)

    @overload
    def __getitem__(self, scan: int) -> Estimate: ...

    @overload
    def __getitem__(self, scan: slice) -> "Track": ...

    def __getitem__(self, scan: int | slice) -> "Estimate | Track":
        if isinstance(scan, slice):
            entries = self._entries[scan]
            return self._from_entries(self.network, entries, self.time[scan], self._workers)
        e = self._entries[index(scan)]
        if e.meters is None:
            raise InputError(f"scan {scan} has no estimate: {e.failure}")
        notes = e.diagnostics or {}
        rest = notes, e.rejected, e.reasons, e.further
        return bus_estimate(e.meters, e.voltage, e.z, e.uncertainty, *rest)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Track is read-only")

    def __getstate__(self) -> dict[str, Any]:
        proxies = "diagnostics", "reasons"
        return {name: value for name, value in vars(self).items() if name not in proxies}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[name] = frozen(value) if isinstance(value, np.ndarray) else value

    def _repr_html_(self) -> str:
        """A row for each scan shown. It reads only those scans' voltages, and no error bars."""
        import pandas as pd

        shown = html.shown_rows(len(self))
        spans = [extremes(np.abs(self.voltage[k]), self.network) for k in shown]
        columns = {
            "time": pd.Index(self.time)[shown].astype(str),
            "ok": self.ok[shown],
            "lowest voltage": [low or None for low, _ in spans],
            "highest voltage": [high or None for _, high in spans],
            "rejected": [listing(self.rejected[k], 3) for k in shown],
        }
        first = next(iter(self.failures.items()), None)
        facts = {
            "network": self.network.name,
            "failed scans": listing(self.failures) or "none",
            "first failure": first[1] if first else "",
            "rejected readings": f"{sum(map(len, self.rejected)):,}",
        }
        size = f"{html.counted(len(self), 'scan')} of {counted_buses(self.network)}"
        return html.view(f"Track: {size}", facts, html.table(columns, total=len(self)))

    def __repr__(self) -> str:
        failed = f", {len(self._failures)} failed" if self._failures else ""
        return f"<Track: {len(self)} scans of {counted_buses(self.network)}{failed}>"

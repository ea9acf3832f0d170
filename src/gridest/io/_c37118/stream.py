"""Scans from live PMUs."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Self

import numpy as np

from gridest._support.arrays import Floats, listing
from gridest._support.html import counted
from gridest.errors import InputError
from gridest.io._c37118.aligner import Instant, Key
from gridest.io._c37118.capture import Path
from gridest.io._c37118.configuration import Configuration
from gridest.io._c37118.link import log
from gridest.io._c37118.panel import Panel
from gridest.io._c37118.receiver import BUFFER, SILENCE, WAIT, Receiver
from gridest.io._c37118.wiring import Wiring, check_names
from gridest.measurements import Meters

if TYPE_CHECKING:
    import pandas as pd


class PhasorStream:
    """Scans from PMUs and concentrators that speak IEEE C37.118, in order of time.

    It connects at once, keeps trying for as long as it is open, and tells the logger ``"gridest"``
    of each change. Use it in a ``with`` block. Iterating gives what :meth:`read` does.

    Parameters
    ----------
    meters : Meters
        Named ``STATION/CHANNEL/mag`` or ``/ang``, or ``STATION/A+B+C/mag`` for the positive
        sequence of three phases. A meter with no such channel is missing.
    addresses : str or list of str
        ``tcp://HOST:PORT/IDCODE`` or ``udp://HOST:PORT/IDCODE``, then ``?listen=PORT`` if the data
        come by UDP to a fixed port. ``listen://ADDRESS:PORT`` is for a device that needs no
        command and sends to that address of this machine.
    wait : float
        The seconds that a scan waits for the other streams' frames. Later ones are missing.
    buffer : int
        The most scans that are kept for a slow reader. The oldest give way.
    silence : float
        The seconds without data after which a connection is made anew.
    configuration : path, optional
        A capture with the configuration, for a device that seldom or never sends it.

    Attributes
    ----------
    meters : Meters
    """

    def __init__(
        self,
        meters: Meters,
        addresses: str | Sequence[str],
        *,
        wait: float = WAIT,
        buffer: int = BUFFER,
        silence: float = SILENCE,
        configuration: Path | Sequence[Path] | None = None,
    ) -> None:
        import pandas as pd

        if not isinstance(meters, Meters):
            raise InputError(f"PhasorStream needs Meters first, not a {type(meters).__name__}")
        check_names(meters)
        self.meters, self._timestamp = meters, pd.Timestamp
        self._configurations: dict[Key, Configuration] = {}
        self._panel, self._wiring, self._notes = Panel([]), Wiring(meters, []), list[str]()
        self._receiver = Receiver(addresses, wait, buffer, silence, configuration)

    @property
    def losses(self) -> dict[str, int]:
        """Counts since the start.

        Of frames: ``missing`` from between two that were used, for whatever cause; ``late``;
        ``repeated``; ``mistimed``, far ahead of the other clocks; ``damaged``; and
        ``unconfigured``. Of scans: ``dropped`` from a full buffer.
        """
        return dict(self._receiver.losses)

    def read(self, *, timeout: float | None = None) -> "tuple[pd.Timestamp, Floats] | None":
        """The next scan's UTC time, and its (meters,) readings for a filter's ``step``.

        None if there is none within ``timeout`` seconds, or none left after :meth:`close`.
        """
        if (instant := self._receiver.take(timeout)) is None:
            return None
        if any(
            self._configurations.get(k) is not s.configuration for k, s in instant.samples.items()
        ):
            self._rewire(instant)
        bodies = {(key[0], each.configuration): each.body for key, each in instant.samples.items()}
        z = np.full(len(self.meters), np.nan)
        z[self._wiring.wired] = self._wiring.readings(self._panel.read(bodies))
        return self._timestamp(instant.time, tz="UTC"), z * self.meters._channels.unit_size

    def close(self) -> None:
        """Stop the devices' data, and close the connections."""
        self._receiver.close()

    def __iter__(self) -> "Iterator[tuple[pd.Timestamp, Floats]]":
        while (scan := self.read()) is not None:
            yield scan

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        sources = counted(len(self._receiver.links), "address", "addresses")
        return f"<PhasorStream: {counted(len(self.meters), 'meter')} from {sources}>"

    def _rewire(self, instant: Instant) -> None:
        """A scan that has waited in the buffer may be from before a stream's latest change."""
        own = {key: sample.configuration for key, sample in instant.samples.items()}
        before, after = self._configurations, self._receiver.configurations | own
        if before != after:
            self._panel = Panel([(key[0], after[key]) for key in sorted(after)])
            self._wiring = Wiring(self.meters, self._panel.channels)
        self._configurations, notes = after, [*self._wiring.notes]
        if twins := {c.station: 0 for c in self._panel.channels if "#" in c.station}:
            notes.append(
                f"{listing(twins, 5)} are told from their namesakes only by their order, which "
                "changes if one is down; give each PMU its own name or ID code"
            )
        absent = np.setdiff1d(np.arange(len(self.meters)), self._wiring.wired)
        if len(absent) and len({sender for sender, _ in after}) == len(self._receiver.links):
            notes.append(
                f"{len(absent)} of {len(self.meters)} meters have no channel, and are missing: "
                f"{listing((self.meters.names[k] for k in absent), 5)}. "
                f"Channels with no meter: {listing(self._wiring.spare, 5) or 'none'}"
            )
        for note in notes:
            if note not in self._notes:
                log.warning("%s", note)
        self._notes = notes

"""A PMU made of software."""

import asyncio
import math
import re
import socket
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Literal, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from gridest._support.arrays import choice, count, listing, positive
from gridest._support.html import counted
from gridest.errors import InputError
from gridest.io._c37118 import frames
from gridest.io._c37118.background import Background
from gridest.io._c37118.configuration import Configuration, Phasor, Station, configuration_frames
from gridest.io._c37118.frames import Frame, Splitter
from gridest.io._c37118.layout import Layout
from gridest.io._c37118.link import bound
from gridest.io._c37118.panel import Namer
from gridest.io._c37118.wiring import PARTS, factor
from gridest.io._tables.units import Units
from gridest.measurements import Meters
from gridest.measurements._internal import CURRENT_PARTS, VOLTAGE_PARTS, as_scan

_MOST_UNREAD = 8 << 20  # Bytes. A client that falls further behind is cut off.
_ANSWERS = {frames.SEND_CFG2: frames.CFG2, frames.SEND_CFG3: frames.CFG3}


class SimulatedPMU:
    """Serve scans over IEEE C37.118 in real time, as a concentrator with a PMU at each bus would.

    It serves from now until the scans run out or it is closed. Use it in a ``with`` block.

    Parameters
    ----------
    meters : Meters
        Both parts of each phasor, as from :func:`~gridest.pmu`, at buses with a base voltage.
    scans : iterable of (meters,) arrays
        Scan k is sent at ``start + k / rate``, to whoever is connected then.
    rate : int
        Frames a second.
    start : float, optional
        Seconds since 1970, which are rounded up to a frame's time. The default is now.
    idcode : int
    transport : {"tcp", "udp"}
    host, port
        Where it listens: by default on the loopback address, at a free port.

    Attributes
    ----------
    address : str
        For :class:`PhasorStream`.
    meters : Meters
        The same meters, named after the channels: ``BUS4/V/mag``, or ``BUS4/I7/ang`` on branch 7.
        Further ones of a bus, as on three phases, are numbered: ``V#2``.
    start : float
    """

    address: str
    meters: Meters
    start: float

    def __init__(
        self,
        meters: Meters,
        scans: Iterable[ArrayLike],
        *,
        rate: int = 60,
        start: float | None = None,
        idcode: int = 1,
        transport: Literal["tcp", "udp"] = "tcp",
        host: str = "127.0.0.1",
        port: int = 0,
    ) -> None:
        choice("transport", transport, ("tcp", "udp"))
        if (
            count("rate", rate) > 0x7FFF
            or max(count("idcode", idcode), count("port", port, least=0)) > 0xFFFF
        ):
            raise InputError("rate can be at most 32767, and idcode and port 65535")
        self.meters, stations, self._pairs, self._polar = _as_phasors(meters)
        self._configuration = Configuration(idcode, stations, rate)
        if self._configuration.size > frames.LARGEST_BODY:
            raise InputError("these phasors do not fit in one frame of 64 kB; use several PMUs")
        units = Units(meters)
        self._sizes = meters._channels.unit_size * [
            factor(meters, units, k) for k in range(len(meters))
        ]
        self._first = math.ceil(
            float(positive("start", time.time() if start is None else start)) * rate - 1e-3
        )
        self.start, self._scans = self._first / rate, iter(scans)
        self._clients: dict[object, Callable[[bytes], object]] = {}
        self._transports: set[asyncio.BaseTransport] = set()
        kind = socket.SOCK_STREAM if transport == "tcp" else socket.SOCK_DGRAM
        self._socket = bound(host, port, kind)
        place = f"[{host}]" if ":" in host else host
        self.address = f"{transport}://{place}:{self._socket.getsockname()[1]}/{idcode}"
        self._background = Background(self._serve)

    def close(self) -> None:
        """Stop serving. This raises any error that ended it earlier, such as a faulty scan's."""
        self._background.close()
        self._socket.close()
        if error := self._background.error:
            raise error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<SimulatedPMU: {counted(len(self.meters), 'meter')} at {self.address}>"

    async def _serve(self) -> None:
        loop, server = asyncio.get_running_loop(), None
        client = partial(_Client, self._obey, self._clients, self._transports)
        if self._socket.type == socket.SOCK_STREAM:
            server = await loop.create_server(client, sock=self._socket)
        else:
            await loop.create_datagram_endpoint(client, sock=self._socket)
        try:
            await self._send_scans()
        finally:
            if server:
                server.close()
            for transport in [*self._transports]:
                cast(asyncio.Transport, transport).abort()

    async def _send_scans(self) -> None:
        c = self._configuration
        layout = Layout([c])
        for slot, scan in enumerate(self._scans, self._first):
            z = as_scan(scan, len(self.meters), self.meters.index) / self._sizes
            first, second = z[self._pairs]
            body = layout.encode(
                np.where(
                    self._polar, first * np.exp(1j * second * self._polar), first + 1j * second
                )
            )
            whole, part = divmod(slot, c.rate)
            fraction = round(part * c.time_base / c.rate)
            raw = Frame(frames.DATA, c.version, c.idcode, whole, fraction, body).pack()
            await asyncio.sleep(slot / c.rate - time.time())
            for send in [*self._clients.values()]:
                send(raw)

    def _obey(self, frame: Frame, who: object, send: Callable[[bytes], object]) -> None:
        if frame.kind != frames.COMMAND or frame.idcode != self._configuration.idcode:
            return
        if (order := int.from_bytes(frame.body[:2])) == frames.START:
            self._clients[who] = send
        elif order == frames.STOP:
            self._clients.pop(who, None)
        elif order in _ANSWERS:
            for each in configuration_frames(
                self._configuration, _ANSWERS[order], int(time.time())
            ):
                send(each.pack())


class _Client(asyncio.Protocol, asyncio.DatagramProtocol):
    def __init__(
        self,
        obey: Callable[[Frame, object, Callable[[bytes], object]], None],
        clients: dict[object, Any],
        transports: set[asyncio.BaseTransport],
    ) -> None:
        self._obey, self._clients, self._transports = obey, clients, transports
        self._splitter = Splitter()

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._transports.add(transport)

    def connection_lost(self, error: Exception | None) -> None:
        self._transports.discard(self._transport)
        self._clients.pop(self, None)

    def data_received(self, data: bytes) -> None:
        for frame in self._splitter.feed(data):
            self._obey(frame, self, self._write)

    def datagram_received(self, data: bytes, address: tuple[Any, ...]) -> None:
        for frame in self._splitter.feed(data, final=True):
            self._obey(frame, address, partial(self._transport.sendto, addr=address))

    def _write(self, raw: bytes) -> None:
        if self._transport.get_write_buffer_size() > _MOST_UNREAD:
            self._transport.abort()
        elif not self._transport.is_closing():
            self._transport.write(raw)


def _as_phasors(meters: Meters) -> tuple[Meters, tuple[Station, ...], Any, Any]:
    """The meters renamed, the stations, each phasor's two meters, and whether it is polar."""
    if not isinstance(meters, Meters) or not len(meters):
        raise InputError("SimulatedPMU needs Meters first, such as pmu(network, buses)")
    kinds = [*VOLTAGE_PARTS, *CURRENT_PARTS]
    own, names = meters._channels, [""] * len(meters)
    buses: dict[object, dict[tuple[int, ...], list[tuple[int, int]]]] = {}
    columns = (each.tolist() for each in (own.kind, meters.bus, own.branch, own.position, own.part))
    for k, (kind, bus, *place) in enumerate(zip(*columns, strict=True)):
        is_current, part = divmod(kinds.index(kind), 4) if kind in kinds else (0, -1)
        buses.setdefault(bus, {}).setdefault((is_current, *place), []).append((part, k))
    pairs = [sorted(pair) for channels in buses.values() for pair in channels.values()]
    if odd := [
        k for pair in pairs if [p for p, _ in pair] not in ([0, 1], [2, 3]) for _, k in pair
    ]:
        raise InputError(
            "a PMU sends each phasor once, as a magnitude and an angle or as a real and an "
            f"imaginary part; {listing((meters.names[k] for k in odd), 5)} make no such pairs"
        )
    stations = []
    for code, (bus, channels) in enumerate(buses.items(), 1):
        station = f"BUS{bus}" if re.fullmatch(r"\w{1,13}", str(bus), re.ASCII) else f"PMU{code}"
        own_names = Namer().name((f"{'VI'[key[0]]}{key[1] or ''}", None) for key in channels)
        for channel, pair in zip(own_names, channels.values(), strict=True):
            for part, k in pair:
                names[k] = f"{station}/{channel}/{PARTS[part]}"
        phasors = tuple(Phasor(name, name[0] == "I") for name in own_names)
        stations.append(Station(station, code, phasors))
    named = meters._channels._replace(name=np.array(names, object))
    parts, places = np.array(pairs).T
    return Meters._from_channels(meters.network, named), tuple(stations), places, parts[0] == 0

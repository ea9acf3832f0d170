"""The live stream, against servers that the tests start on the loopback address."""

import logging
import threading
from itertools import islice, repeat

import numpy as np
import pytest

import gridest as ge
from gridest.io import PhasorStream, SimulatedPMU
from gridest.io._c37118 import dialogue, link
from gridest.io._c37118.address import Address
from gridest.io._c37118.frames import CFG3, SEND_CFG2, SEND_CFG3, START, STOP, Frame
from gridest.io._c37118.layout import CHANGING
from support.pmus import PATIENCE, Server, announce, data, datagram_socket, eventually, simple

NETWORK = ge.load_case("ieee30")
ONE = simple(channels=("V", "W"))
METERS = ge.Meters(NETWORK, kind="vm", bus=1, sigma=1, unit="V_LN", names=["A/V/mag", "B/V/mag"])
SIZE = 3**0.5 / 132e3


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr(link, "_FIRST_PAUSE", 0.02)
    monkeypatch.setattr(link, "_TICK", 0.02)
    before = threading.active_count()
    yield
    eventually(lambda: threading.active_count() <= before)


def frames(*numbers, of=ONE, **more):
    return b"".join(data(of, k, **more) for k in numbers)


def numbers(stream, count, meter=0):
    """Which frames the next scans are from, by their values."""
    return [np.rint(stream.read(timeout=PATIENCE)[1][meter] / SIZE) - 1000 for _ in range(count)]


def losses(stream):
    return {name: count for name, count in stream.losses.items() if count}


def opened(address, **options):
    return PhasorStream(METERS, address, **{"wait": 0.02, "silence": PATIENCE} | options)


@pytest.mark.parametrize("coordinates", ["polar", "rectangular"])
def test_simulated_pmus_over_tcp_and_udp_give_the_scans_that_they_were_given(coordinates):
    a, b = (ge.pmu(NETWORK, buses, coordinates=coordinates) for buses in ([2, 6], [12]))
    truth = ge.studies.load_walk(NETWORK, 7, seed=0)
    za, zb = (np.tile(each.sample(truth, seed=1), (600, 1)) for each in (a, b))
    with (
        SimulatedPMU(a, za, rate=120) as one,
        SimulatedPMU(b, zb, rate=120, start=one.start, idcode=9, transport="udp") as two,
        PhasorStream(one.meters + two.meters, [one.address, two.address], wait=0.5) as stream,
    ):
        whole = (
            scan
            for scan in iter(lambda: stream.read(timeout=5), None)
            if np.isfinite(scan[1]).all()
        )
        scans = [*islice(whole, 20)]
    assert one.meters.names[0] in ("BUS2/V/mag", "BUS2/V/re")
    slots = [round((time.timestamp() - one.start) * 120) for time, _ in scans]
    assert slots == [*range(slots[0], slots[0] + 20)]
    np.testing.assert_allclose([z for _, z in scans], np.hstack([za, zb])[slots], atol=1e-6)


def test_each_phase_of_a_feeder_is_a_channel(external):
    feeder = ge.load_case(next((external / "opendss").rglob("IEEE13Nodeckt.dss")))
    meters = ge.pmu(feeder, ["671"])
    z = meters.sample(ge.power_flow(feeder), seed=0)
    with (
        SimulatedPMU(meters, repeat(z, 3000)) as device,
        PhasorStream(device.meters, device.address) as stream,
    ):
        np.testing.assert_allclose(stream.read(timeout=PATIENCE)[1], z, atol=1e-6)
    assert device.meters.names[:6:2] == ("BUS671/V/re", "BUS671/V#2/re", "BUS671/V#3/re")


def test_a_server_that_dies_and_returns(caplog):
    caplog.set_level(logging.INFO, "gridest")
    with Server() as server, opened(server.address) as stream:
        server.accept(ONE)
        server.send(frames(0, 1), frames(2)[:9])
        assert numbers(stream, 2) == [0, 1]
        server.socket.close()
        server.hang_up()
        eventually(lambda: "connection refused" in caplog.text)
        with Server(server.port) as again:
            again.accept(ONE)
            again.send(frames(7, 8))
            assert numbers(stream, 2) == [7, 8]
            assert losses(stream) == {"missing": 5}
            stream.close()
            assert again.command() == STOP
    assert (caplog.text.count("receiving"), caplog.text.count("refused")) == (2, 1)
    assert [*stream] == []


def test_the_pause_between_attempts_doubles_up_to_a_limit(monkeypatch):
    pauses, sleep = [], link.asyncio.sleep
    monkeypatch.setattr(link.random, "uniform", max)
    monkeypatch.setattr(link.asyncio, "sleep", lambda span: pauses.append(span) or sleep(0))
    with Server() as server, opened(server.address):
        for _ in range(13):
            server.accept()
    assert [*filter(None, pauses)][:12] == [min(0.02 * 2**k, 15) for k in range(12)]


def test_a_silent_server_is_given_up_and_called_again(caplog):
    with Server() as server, Server() as spare, opened(server.address, silence=0.5) as stream:
        server.accept()
        spare.client, server.client = server.client, None  # It stays open, and says nothing.
        server.accept(ONE)
        server.send(frames(0))
        assert numbers(stream, 1) == [0]
        eventually(lambda: "no data for 0.5 s" in caplog.text)
        server.accept()
    assert "is 1 the stream's ID code?" in caplog.text


def test_frames_that_are_late_repeated_out_of_order_or_damaged():
    other = simple("B")
    with Server() as a, Server() as b, opened([a.address, b.address], wait=0.5) as stream:
        a.accept(ONE), b.accept(other)
        a.send(frames(1, 0, 1, 3), frames(9)[:-1] + b"?", frames(2))
        b.send(frames(0, 1, 3, of=other))
        np.testing.assert_equal(numbers(stream, 4, meter=1), [0, 1, np.nan, 3])
        b.send(frames(2, 4, of=other)), a.send(frames(4))
        assert numbers(stream, 1, meter=1) == [4]
        assert losses(stream) == {"missing": 1, "late": 1, "repeated": 1, "damaged": 1}


def test_a_change_of_length_brings_a_request_for_the_configuration(caplog):
    longer = simple(channels=("X", "Y", "V"))
    with Server() as server, opened(server.address) as stream:
        server.accept(ONE)
        server.send(frames(0), frames(1, of=longer))
        assert server.command() == SEND_CFG2
        server.send(announce(longer), frames(2, of=longer))
        assert numbers(stream, 2) == [0, 2002]
        assert losses(stream) == {"unconfigured": 1, "missing": 1}
    assert "configuration has changed" in caplog.text


def test_a_change_that_keeps_the_length_gives_no_meter_anothers_values():
    swapped = simple(channels=("W", "V"))
    with Server() as server, opened(server.address) as stream:
        server.accept(ONE)
        server.send(frames(0), frames(1, 2, stat=CHANGING))
        assert server.command() == SEND_CFG2
        server.send(announce(ONE))
        assert server.command() == START
        server.send(frames(3, 4, of=swapped))
        assert server.command() == SEND_CFG2
        server.send(announce(swapped), frames(5, of=swapped))
        assert numbers(stream, 4) == [0, 1, 2, 1005]
        assert stream.losses["unconfigured"] == 2


def test_a_device_that_has_only_cfg_3_is_asked_for_it(monkeypatch):
    monkeypatch.setattr(dialogue, "_PATIENCE", 0.05)
    with Server() as server, opened(server.address) as stream:
        server.accept()
        assert SEND_CFG3 in (server.command() for _ in range(9))
        server.send(announce(ONE, CFG3), frames(0))
        assert numbers(stream, 1) == [0]


def test_a_slow_reader_loses_the_oldest_scans_and_is_told(caplog):
    with Server() as server, opened(server.address, buffer=5) as stream:
        server.accept(ONE)
        server.send(frames(*range(30)))
        eventually(lambda: stream.losses["dropped"] == 25)
        assert numbers(stream, 5) == [25, 26, 27, 28, 29]
        assert stream.read(timeout=0.01) is None
    assert caplog.text.count("being dropped") == 1
    assert "1 of 2 meters have no channel, and are missing: B/V/mag" in caplog.text


def free_port():
    with datagram_socket() as probe:
        return probe.getsockname()[1]


def test_a_device_that_takes_no_commands_is_read_with_a_saved_configuration(tmp_path):
    (saved := tmp_path / "saved").write_bytes(announce(ONE))
    place, stranger = ("127.0.0.1", free_port()), simple(idcode=2)
    address = "listen://{}:{}/1".format(*place)
    with opened(address, configuration=saved) as stream, datagram_socket() as device:
        for raw in frames(0), announce(stranger), frames(1, of=stranger), frames(2):
            device.sendto(raw, place)
        assert numbers(stream, 2) == [0, 2]
        with pytest.raises(ge.InputError, match="already in use"):
            opened(address)


def test_commands_by_tcp_and_data_by_udp():
    port = free_port()
    with Server() as server, opened(f"{server.address}?listen={port}") as stream:
        server.accept(ONE)
        with datagram_socket() as device:
            device.sendto(frames(4), ("127.0.0.1", port))
        assert numbers(stream, 1) == [4]


def test_commands_by_udp_come_from_the_port_that_is_listened_on():
    port = free_port()
    with datagram_socket() as device:
        address = f"udp://127.0.0.1:{device.getsockname()[1]}/1?listen={port}"
        with opened(address) as stream:
            raw, sender = device.recvfrom(100)
            assert (Frame.unpack(raw).idcode, sender[1]) == (1, port)
            device.sendto(announce(ONE) + frames(4), sender)
            assert numbers(stream, 1) == [4]


def test_addresses():
    assert Address.read("localhost")[1:] == ("tcp", "localhost", 4712, 1, None)
    assert Address.read("UDP://[::1]/60?listen=9")[1:] == ("udp", "::1", 4713, 60, 9)
    assert Address.read("listen://127.0.0.1:5")[1:] == ("listen", "127.0.0.1", 5, None, None)
    for wrong in "", "tcp://:4712", "http://localhost", "localhost:0", "localhost/65536", "a..b", 7:
        with pytest.raises(ge.InputError, match="not a PMU's address"):
            Address.read(wrong)


def test_mistakes_are_refused_before_anything_is_opened():
    with Server() as server:
        for options, cause in ({"wait": -1}, "wait must"), ({"buffer": 0}, "buffer must"):
            with pytest.raises(ge.InputError, match=cause):
                opened(server.address, **options)
        with pytest.raises(ge.InputError, match="only once"):
            opened([server.address] * 2)
        with pytest.raises(ge.InputError, match="no meter is named after a phasor"):
            PhasorStream(ge.rtu(NETWORK), server.address)
    with pytest.raises(ge.InputError, match="no such pairs"):
        SimulatedPMU(ge.rtu(NETWORK), [])
    with pytest.raises(ge.InputError, match="base voltage"):
        SimulatedPMU(ge.pmu(ge.load_case("ieee14"), [1]), [])
    faulty = SimulatedPMU(ge.pmu(NETWORK, [1]), repeat([1.0], 5))
    eventually(lambda: not faulty._background.running)
    with pytest.raises(ge.InputError, match="one reading for each"):
        faulty.close()

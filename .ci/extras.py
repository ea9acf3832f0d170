"""A small real use of one extra, of ``all``, or of ``none``. ``.ci/package`` runs it."""

import binascii
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np

import gridest as ge

LIBRARIES = "matplotlib openpyxl pyarrow pandapower pypowsybl opendssdirect dpkt dask distributed"


def command(line):
    words = [Path(sys.executable).with_name("gridest"), *line.split()]
    done = subprocess.run(words, capture_output=True, text=True, timeout=900)
    if done.returncode:
        raise ge.InputError(done.stderr)


def solved(name, text):
    """The lowest voltage of a model, each of which has one load behind one line."""
    Path(name).write_text(text, "utf-8")
    return ge.power_flow(ge.load_case(name)).vm.min()


def round_trip(name):
    meters = ge.rtu(network := ge.load_case("ieee14"))
    ge.write_table(meters, name)
    assert ge.read_meters(network, name).names == meters.names


def plot():
    ge.plot.profile(ge.power_flow(ge.load_case("ieee14"))).figure.savefig("profile.png")


def excel():
    round_trip("meters.xlsx")


def parquet():
    round_trip("meters.parquet")


def pandapower():
    import pandapower.networks

    pandapower.runpp(net := pandapower.networks.case9(), numba=False)
    assert np.allclose(ge.power_flow(ge.from_pandapower(net)).vm, net.res_bus.vm_pu)


def cgmes():
    text = """##C 2007.05.01
##N
##ZFR
FMILL 11 Mill         0 3 380.00 0.00000 0.00000 -100.00 0.00000 9000.00 -9000.0 9000.00 -9000.0
FTOWN 11 Town         0 0        100.000 50.0000 0.00000 0.00000
##L
FMILL 11 FTOWN 11 1 0 1.0000 32.000 0.000000   5000
"""
    assert 0.98 < solved("grid.uct", text) < 0.995


def opendss():
    text = """new circuit.street basekv=11
new line.main bus1=sourcebus bus2=town r1=1 x1=1 r0=1 x0=1
new load.town bus1=town kv=11 kw=1000 kvar=200
"""
    assert 0.98 < solved("master.dss", text) < 0.995


def psse():
    text = "0, 100, 33\n\n\n1,'Mill',110,3\n2,'Town',110,1\n0\n2,'1',1,1,1,20,10\n0\n0\n1,'1'\n0\n"
    assert 0.98 < solved("grid.raw", text + "1,2,'1',0.01,0.1\n0\nQ\n") < 0.995


def pmu():
    def packet(kind, body):
        frame = struct.pack(">BBHHII", 0xAA, kind, len(body) + 16, 1, 1_700_000_000, 0) + body
        frame += binascii.crc_hqx(frame, 0xFFFF).to_bytes(2)
        udp = struct.pack(">HHH2x", 4713, 4713, len(frame) + 8) + frame
        ip = struct.pack(">BxH4xBB2xII", 0x45, len(udp) + 20, 64, 17, 0x7F000001, 0x7F000001) + udp
        return struct.pack("<8xII", len(ip), len(ip)) + ip

    station = struct.pack(">16s5H16sIHH", b"A".ljust(16), 1, 15, 1, 0, 0, b"V".ljust(16), 0, 1, 0)
    setup = packet(0x31, struct.pack(">IH", 10**6, 1) + station + struct.pack(">H", 50))
    data = packet(0x01, struct.pack(">H4f", 0, 230, 0, 50, 0))
    head = struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 101)
    Path("pmu.pcap").write_bytes(head + setup + data)
    assert ge.io.read_phasors("pmu.pcap")["A/V/mag"].tolist() == [230]


def on_scheduler(address):
    meters = ge.rtu(network := ge.load_case("ieee14"))
    ge.write_table(meters, "m.csv")
    ge.write_table(ge.Scans(meters, [meters.sample(ge.power_flow(network), seed=0)]), "s.csv")
    options = f"--method wls --scheduler {address} --out voltages"
    command(f"estimate ieee14 --meters m.csv --scans s.csv {options}")
    assert [*Path("voltages").glob("*.parquet")]


def dask():
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        on_scheduler(cluster.scheduler_address)


def none():
    """Each use must name its extra. With no pandapower there is no net to convert."""
    psse()
    uses = {each.__name__: each for each in (plot, excel, parquet, cgmes, opendss, pmu)}
    for extra, use in (uses | {"dask": lambda: on_scheduler("no-address")}).items():
        try:
            use()
            said = "no error"
        except (ge.GridestError, ImportError) as error:
            said = str(error)
        assert f"pip install 'gridest[{extra}]'" in said, f"without {extra}: {said}"


if __name__ == "__main__":
    assert "site-packages" in ge.__file__
    assert not (loaded := {*LIBRARIES.split()} & {*sys.modules}), f"import gridest loads {loaded}"
    every = plot, excel, parquet, pandapower, cgmes, opendss, psse, pmu, dask
    for use in every if sys.argv[1] == "all" else [globals()[sys.argv[1]]]:
        use()

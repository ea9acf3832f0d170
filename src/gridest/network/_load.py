"""Load a bundled case or a MATPOWER file."""

import os
import re
from pathlib import Path

import numpy as np

from gridest.network._elements import Branches, Buses, Generators
from gridest.network._network import Network


def load_case(source: str | os.PathLike[str]) -> Network:
    """Load ``"ieee5"``, ``"ieee13"``, ``"ieee14"`` or a MATPOWER file of plain tables."""
    path = Path(__file__).parent / "cases" / f"{source}.m"
    path = path if path.exists() else Path(source)
    text = re.sub(r"%.*", "", path.read_text())
    base = float(re.findall(r"mpc.baseMVA = (.*);", text)[0])
    bus, gen, branch = (
        np.loadtxt(
            re.findall(rf"mpc.{t} = \[([^\]]*)", text)[0].replace(";", "").split("\n"), ndmin=2
        )
        for t in ("bus", "gen", "branch")
    )
    holds = np.isin(gen[:, 0], bus[bus[:, 1] > 1, 0])
    return Network(
        Buses(
            bus[:, 0],
            load=(bus[:, 2] + 1j * bus[:, 3]) / base,
            shunt=(bus[:, 4] + 1j * bus[:, 5]) / base,
            base_kv=np.where(bus[:, 9] > 0, bus[:, 9], np.nan),
            voltage=bus[:, 7] * np.exp(1j * np.radians(bus[:, 8])),
            in_service=bus[:, 1] != 4,
        ),
        Branches(
            branch[:, 0],
            branch[:, 1],
            branch[:, 2] + 1j * branch[:, 3],
            charging=branch[:, 4],
            tap=np.where(branch[:, 8] == 0, 1, branch[:, 8]),
            shift=np.radians(branch[:, 9]),
            in_service=branch[:, 10] > 0,
        ),
        Generators(
            gen[:, 0],
            power=(gen[:, 1] + 1j * gen[:, 2]) / base,
            vm=np.where(holds, gen[:, 5], np.nan),
            in_service=gen[:, 7] > 0,
        ),
        reference=bus[bus[:, 1] == 3, 0],
        base_mva=base,
        name=path.stem,
    )

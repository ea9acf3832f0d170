"""Time the import, and the first estimates with an empty and a filled compilation cache."""

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from _common import parser

import gridest

IMPORT = "import time; t = time.perf_counter(); import {}; print(time.perf_counter() - t)"
FIRST = """
import time
import gridest as ge
t = time.perf_counter()
network = ge.load_case("ieee14")
meters = ge.rtu(network)
ge.run(ge.filters.{}(meters), meters.sample(ge.studies.load_walk(network, 3), seed=0)).vm_std
print(time.perf_counter() - t)
"""


def seconds(code: str, **environment: str) -> float:
    command, variables = [sys.executable, "-c", code], os.environ | environment
    return float(subprocess.run(command, env=variables, capture_output=True, check=True).stdout)


def main() -> None:
    quick = parser(__doc__).parse_args().quick
    # An install leaves bytecode, which a checkout may lack.
    compileall.compile_dir(Path(gridest.__file__).parent, quiet=2)
    both = [IMPORT.format(modules) for modules in ("gridest", "scipy.sparse.linalg, numba")]
    ours, theirs = np.min([list(map(seconds, both)) for _ in range(1 if quick else 7)], axis=0)
    print(f"import: {ours:.2f} s, {ours / theirs:.2f} times scipy.sparse.linalg and numba")
    for name in [] if quick else ["WLS", "Tracker"]:
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (seconds(FIRST.format(name), NUMBA_CACHE_DIR=cache) for _ in range(2))
        print(f"first {name} estimates: {cold:.1f} s after an install, {warm:.2f} s from the cache")


if __name__ == "__main__":
    main()

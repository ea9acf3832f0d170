"""The layers import only downward, and ``import gridest`` loads only what it needs."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import gridest

SOURCE = Path(gridest.__file__).parent
LAYERS = [
    {"errors"},
    {"_arrays", "_cached", "_compile", "_html", "_progress", "_text", "_threads"},
    {"_linalg"},
    {"network"},
    {"measurements"},
    {"filters"},
    {"studies"},
    {"plot", "_plot"},
    {"__init__"},
    {"cli", "_cli"},
    {"__main__"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    "part", sorted({p.relative_to(SOURCE).parts[0] for p in SOURCE.rglob("*.py")})
)
def test_a_layer_imports_only_those_below_it(part):
    own = RANK[part.removesuffix(".py")]
    for path in [SOURCE / part] if part.endswith(".py") else (SOURCE / part).rglob("*.py"):
        for name in imported(path):
            package, _, rest = name.partition(".")
            if package == "gridest" and rest != "__version__":
                assert RANK[rest.partition(".")[0] or "__init__"] <= own, f"{path} imports {name}"


def test_importing_leaves_the_heavy_libraries_for_later():
    heavy = ["pandas", "networkx", "matplotlib", "tqdm", "scipy.stats", "scipy.optimize", "dask"]
    code = f"import gridest, sys; print(*[name for name in {heavy} if name in sys.modules])"
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert result.stdout.split() == []

"""Every example and benchmark runs in its quick mode, as a user would start it."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(EXAMPLES.rglob("[!_]*.py")), ids=lambda path: path.stem)
def test_it_runs_and_prints_its_figures(script, tmp_path):
    if script.parent.name == "benchmarks" and not find_spec("power_grid_model"):
        pytest.skip("the benchmarks need the bench extra")
    command = [sys.executable, script, "--quick"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stderr
    assert any(character.isdigit() for character in result.stdout)

"""The notebooks are stored without outputs, and run from top to bottom in an empty folder."""

import json
from pathlib import Path

import pytest

import gridest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "examples").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@each_notebook
def test_a_notebook_is_stored_without_outputs(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.slow
@each_notebook
def test_a_notebook_runs_and_shows_plots(path, tmp_path, monkeypatch):
    nbclient = pytest.importorskip("nbclient", reason="needs the docs extra")
    import nbformat

    monkeypatch.delenv("MPLBACKEND", raising=False)  # So that the kernel draws in the notebook.
    monkeypatch.setenv("PYTHONPATH", str(Path(gridest.__file__).parents[1]))
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600, startup_timeout=180)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    # A view that raises does not stop the cell: it leaves an error among the outputs.
    assert not [output for output in outputs if output.output_type == "error"]
    assert not list(tmp_path.iterdir())

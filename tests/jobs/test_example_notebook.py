"""The bundled notebook, run in a real Jupyter kernel."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "jobs" / "notebook.ipynb"


def test_the_notebook_runs_and_shows_its_pictures(command, tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    environment = {name: value for name, value in command.environment.items() if name != "MPLBACKEND"}
    environment["IPYTHONDIR"] = str(tmp_path / "ipython")
    NotebookClient(notebook, timeout=600).execute(cwd=str(tmp_path), env=environment)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 4

    printed = "".join(output.get("text", "") for output in outputs)
    lowest, saddle = map(float, re.findall(r"(?m)^(?:boundary|excess) energy ([\d.]+)", printed))
    assert lowest == pytest.approx(0.018491, rel=0.01) and lowest < saddle and "stable: False" in printed
    assert "Warning" not in printed
    shown = [output.data["text/plain"] for output in outputs if output.output_type == "execute_result"]
    assert any(text.startswith("Atoms(symbols='Fe") for text in shown)
    assert all(len(text) < 500 for text in shown)

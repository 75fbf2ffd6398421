"""Checkpoints of format version 2 stay usable. Never write them anew: a new version gets its own folder."""

import shutil
from pathlib import Path

import h5py
import pytest

import qpmpi

FILES = Path(__file__).with_name("version-2")
INTERFACE = {"twist": "2*atan(1/3)", "half_width": 0.5}
PLAIN = {"interface": INTERFACE, "grid": {"accuracy": 1e-5}}
RELAXED = {"interface": INTERFACE, "grid": {"degree": 12, "modes": 4}, "solver": {"relax": True, "starts": 2}}
ENERGY = {"interface": {"twist": "2*atan(1/3)"}, "grid": {"accuracy": 0.05}, "solver": {"starts": 2}}
# The function, its case, the iteration of the checkpoint, and the answer with its tolerance.
# The runs' answers are those that the first release's solver gave.
SAMPLES = {
    "solve": (qpmpi.run, PLAIN, 3, "excess_energy", 0.04108162243, 1e-5),
    "search": (qpmpi.run, RELAXED, 25, "excess_energy", 0.03836966437, 1e-8),
    "check": (qpmpi.run, RELAXED, 64, "excess_energy", 0.03836966437, 1e-8),
    "energy": (qpmpi.energy, ENERGY, 30, "boundary_energy", 0.018491, 0.05),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLES)
def test_a_checkpoint_resumes(tmp_path, name):
    function, case, iteration, key, answer, tolerance = SAMPLES[name]
    folder = shutil.copytree(FILES / name, tmp_path / "out")
    with h5py.File(folder / "checkpoint.h5") as file:
        assert file.attrs["format_version"] == 2
    summary = function(case, folder, picture=False)
    assert summary["converged"] and summary["resumed_from"] == iteration
    assert summary[key] == pytest.approx(answer, rel=tolerance)


@pytest.mark.slow
def test_what_killed_writes_left_is_cleared_away(tmp_path):
    folder = shutil.copytree(FILES / "energy", tmp_path / "out")
    (folder / "states").mkdir(exist_ok=True)
    for _ in ("unfinished", "finished"):
        (folder / ".qpmpi-0.json").touch()
        (folder / "states/.qpmpi-0.h5").touch()
        qpmpi.energy(ENERGY, folder, picture=False)
        assert not list(folder.rglob(".qpmpi-*"))

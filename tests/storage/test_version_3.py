"""Checkpoints of format version 3, with the outcomes of version 2 beside them, and results without a field.

Never write these files anew: a new version gets a folder of its own.
"""

import shutil
from pathlib import Path

import h5py
import pytest

import qpmpi

FILES = Path(__file__).with_name("version-3")
LAMELLAE = {
    "model": {"alpha": -0.2, "gamma": 0},
    "left": {"phase": "lamellae"},
    "right": {"phase": "lamellae"},
    "interface": {"tilt": 70},
    "grid": {"accuracy": 0.05},
    "solver": {"starts": 1},
}
SILVER_NICKEL = {
    "material": {"potential": ["Ag_u3.eam", "Ni_u3.eam"], "minimisations": 4},
    "left": {"element": "Ag", "plane": "(111)"},
    "right": {"element": "Ni", "plane": "(111)"},
}


def test_a_stopped_energy_resumes(tmp_path):
    folder = shutil.copytree(FILES / "energy", tmp_path / "out")
    with h5py.File(folder / "checkpoint.h5") as file:
        assert file.attrs["format_version"] == 3
    summary = qpmpi.energy(LAMELLAE, folder, picture=False)
    assert summary["converged"] and summary["resumed_from"] == 12
    assert summary["boundary_energy"] == pytest.approx(0.2232, rel=0.05)


@pytest.mark.slow
def test_a_result_without_a_field_gives_its_answer_and_its_atoms(tmp_path):
    folder = shutil.copytree(FILES / "two-elements", tmp_path / "out")
    summary = qpmpi.energy(SILVER_NICKEL, folder, picture=False)
    assert summary["joules_per_m2"] == pytest.approx(0.416, abs=0.005)
    assert not (folder / "atomistics").exists()
    assert set(qpmpi.load_atoms(folder).symbols) == {"Ag", "Ni"}

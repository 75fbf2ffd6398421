"""Folders that commit 3e83281 finished or stopped. Never make them anew: a later release gets its own."""

import json
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import qpmpi

FOLDERS = Path(__file__).with_name("folders-3e83281")
LAMELLAE = {
    "model": {"alpha": -0.2, "gamma": 0},
    "left": {"phase": "lamellae"},
    "right": {"phase": "lamellae"},
    "interface": {"tilt": 70},
    "grid": {"accuracy": 0.05},
    "solver": {"starts": 1},
}
IRON = {
    "material": {"element": "Fe", "potential": "Fe_mm.eam.fs", "minimisations": 4},
    "interface": {"twin": "211"},
}

pytestmark = pytest.mark.slow


def copied(name, tmp_path):
    return shutil.copytree(FOLDERS / name, tmp_path / name)


def stored(name):
    return json.loads((FOLDERS / name / "summary.json").read_text())


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(("name", "case"), [("energy", LAMELLAE), ("metal", IRON)])
def test_a_finished_energy_is_returned_and_left_unchanged(tmp_path, name, case):
    found = qpmpi.energy(case, folder := copied(name, tmp_path), picture=False)
    assert {key: found[key] for key in stored(name)} == stored(name)
    assert all(found[key] is None for key in found.keys() - stored(name).keys())
    assert contents(folder) == contents(FOLDERS / name)


def test_a_finished_metal_gets_its_picture(tmp_path):
    qpmpi.energy(IRON, folder := copied("metal", tmp_path))
    assert (folder / "boundary.png").read_bytes().startswith(b"\x89PNG")


def test_a_metal_that_has_lost_its_atoms_still_answers(tmp_path, caplog):
    (copied("metal", tmp_path) / "boundary.xyz").unlink()
    assert qpmpi.energy(IRON, tmp_path / "metal")["joules_per_m2"] == stored("metal")["joules_per_m2"]
    assert "boundary.png is not drawn" in caplog.text


@pytest.mark.parametrize("inches", [(6.0, 5.2), (6.0, 5.4)])
def test_a_picture_from_before_the_mark_goes_with_its_result(tmp_path, inches):
    Figure(figsize=inches).savefig(copied("energy", tmp_path) / "interface.png", dpi=160)
    qpmpi.energy(LAMELLAE, tmp_path / "energy", force=True, picture=False)
    assert not (tmp_path / "energy/interface.png").exists()


def test_a_finished_energy_gives_way_to_a_tighter_one(tmp_path):
    folder, before = copied("energy", tmp_path), stored("energy")
    found = qpmpi.energy(qpmpi.load_case(LAMELLAE, {"grid.accuracy": 1e-4}), folder, picture=False)
    assert found["accuracy_met"]
    assert abs(found["boundary_energy"] - before["boundary_energy"]) <= before["boundary_energy_error"]
    assert sorted(folder.glob("states/*")) == sorted(folder / each["file"] for each in found["minima"])


def test_a_stopped_metal_goes_on(tmp_path):
    found, expected = qpmpi.energy(IRON, copied("metal-stopped", tmp_path), picture=False), stored("metal")
    assert found["converged"] and found["resumed_from"] == expected["iterations"] + 2
    assert abs(found["joules_per_m2"] - expected["joules_per_m2"]) <= expected["joules_per_m2_error"]


def test_a_stopped_sweep_of_energies_goes_on(tmp_path):
    folder, expected = copied("sweep", tmp_path), stored("energy")
    (row,) = qpmpi.sweep(LAMELLAE, {"interface.tilt": [70]}, folder, energy=True, picture=False)
    assert (row["status"], row["resumed_from"]) == ("done", 3)
    assert abs(row["boundary_energy"] - expected["boundary_energy"]) <= expected["boundary_energy_error"]


def test_a_stopped_map_keeps_its_samples_and_goes_on(tmp_path):
    folder, case = copied("map", tmp_path), {"grid": {"accuracy": 0.1}, "solver": {"starts": 1}}
    found = qpmpi.energy_map(case, 10, folder, progress=lambda entry: (folder / "STOP").touch())
    before, after = (json.loads((each / "map.json").read_text()) for each in (FOLDERS / "map", folder))
    assert (found["status"], found["samples"]) == ("stopped", 2)
    assert after["samples"][0] == before["samples"][0]

"""Folders of atoms that commit 4fca016 wrote. Never make them anew: a later release gets its own.

Of the two materials' folder only result.h5 and summary.json are kept, since the rest is large.
"""

import json
import shutil
from pathlib import Path

import ase.io
import numpy as np
import pytest

import qpmpi

FOLDERS = Path(__file__).with_name("folders-4fca016")
CASES = {
    "metal": {
        "material": {"element": "Fe", "potential": "FeP_mm.eam.fs", "minimisations": 4},
        "interface": {"axis": "[001]", "sigma": 5, "plane": "(310)"},
    },
    "two-materials": {
        "material": {"potential": ["Ag_u3.eam", "Ni_u3.eam"], "minimisations": 4},
        "left": {"element": "Ag", "plane": "(111)"},
        "right": {"element": "Ni", "plane": "(111)"},
    },
}
CONDITIONS = {"temperature": 800, "concentration": 1e-3}

pytestmark = pytest.mark.slow


def copied(name, tmp_path):
    return shutil.copytree(FOLDERS / name, tmp_path / name)


def stored(name):
    return json.loads((FOLDERS / name / "summary.json").read_text())


def assert_unchanged(folder):
    original = FOLDERS / folder.name
    for path in filter(Path.is_file, original.rglob("*")):
        assert (folder / path.relative_to(original)).read_bytes() == path.read_bytes(), path


@pytest.mark.parametrize("name", CASES)
def test_a_finished_energy_is_returned_with_its_atoms_and_its_picture(tmp_path, name):
    steps = []
    found = qpmpi.energy(CASES[name], folder := copied(name, tmp_path), progress=steps.append)
    assert {key: found[key] for key in stored(name)} == stored(name) and not steps
    assert_unchanged(folder)
    assert all(len(ase.io.read(folder / phase["file"])) for phase in found["boundary_phases"])
    assert (folder / "boundary.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("name", "elements"), [("metal", {"Fe"}), ("two-materials", {"Ag", "Ni"})])
def test_its_atoms_are_exported_measured_and_drawn(tmp_path, name, elements):
    folder = copied(name, tmp_path)
    atoms = qpmpi.load_atoms(folder)
    assert set(atoms.symbols) == elements
    assert atoms.info["joules_per_m2"] == pytest.approx(stored(name)["joules_per_m2"], abs=0.01)
    qpmpi.export(folder, tmp_path / "cell.xyz")
    assert ase.io.read(tmp_path / "cell.xyz").positions == pytest.approx(atoms.positions, abs=1e-5)
    assert qpmpi.analyze(folder)["relaxed_atoms"]
    (picture,) = qpmpi.plot(folder, tmp_path / "side.png", dpi=30)
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert_unchanged(folder)


def test_a_metal_goes_on_to_more_minimisations(tmp_path):
    before, case = stored("metal"), qpmpi.load_case(CASES["metal"], {"material.minimisations": 6})
    found = qpmpi.energy(case, copied("metal", tmp_path), picture=False)
    assert found["converged"] and found["minimisations"] > before["minimisations"]
    assert found["joules_per_m2"] <= before["joules_per_m2"] + before["joules_per_m2_error"]


def test_a_finished_segregation_is_returned_with_its_picture(tmp_path):
    folder, steps = copied("segregation", tmp_path), []
    found = qpmpi.segregate(FOLDERS / "metal", "P", folder, **CONDITIONS, progress=steps.append)
    assert {key: found[key] for key in stored("segregation")} == stored("segregation") and not steps
    assert_unchanged(folder)
    assert (folder / "segregation.png").read_bytes().startswith(b"\x89PNG")


def test_a_stopped_segregation_goes_on(tmp_path):
    folder, expected = copied("segregation-stopped", tmp_path), stored("segregation")
    found = qpmpi.segregate(FOLDERS / "metal", "P", folder, **CONDITIONS, picture=False)
    assert found["converged"] and found["resumed_from"] is not None
    energies = [np.sort([site["energy"] for site in each["sites"]]) for each in (found, expected)]
    assert energies[0] == pytest.approx(energies[1], abs=0.01)

"""What commit 3e83281 stored for potentials that it misread. The crystals here are those that it gave."""

import logging
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

import qpmpi
from qpmpi.api.metal import energy_calculation
from qpmpi.atoms import choice

pytestmark = pytest.mark.slow

IRON = {
    "material": {"element": "Fe", "potential": "Fe_mm.eam.fs", "minimisations": 4},
    "interface": {"twin": "211"},
}


def early_summary(case, a, energy):
    material = {"element": case.material.element, "potential": Path(case.material.potential).name}
    crystal = {"lattice_constant": a, "energy_per_atom": energy}
    return {"material": material | crystal, "structures": {"material.library": "that of LAMMPS's own"}}


@pytest.mark.parametrize(
    ("folder", "a", "energy", "fault"),
    [
        ("adp-table", 3.6052, -3.4985, "read the ADP table toy.adp.alloy as EAM"),
        ("false-minimum", 4.8478, -1.9, "a lattice constant of 4.8478 A in place of 3.6052"),
        ("real-units", 3.6052, -80.6762, "-80.6762 eV, not -3.4985"),
        ("meam-library", 4.05, -3.58, "another MEAM library"),
    ],
)
def test_each_misreading_gets_a_note(samples, folder, a, energy, fault):
    case = qpmpi.load_case(samples / folder / "case.toml")
    summary = early_summary(case, a, energy)
    (note,) = energy_calculation().caveats(summary, case)
    assert fault in note and "--force" in note
    assert not energy_calculation().caveats(summary | {"potential_files": []}, case)


@pytest.mark.parametrize("has_its_library", [True, False])
def test_an_early_result_with_the_wrong_library_is_still_of_its_case(samples, tmp_path, has_its_library):
    folder = shutil.copytree(samples / "meam-library", tmp_path / "case")
    if not has_its_library:
        (folder / "library-mine.meam").unlink()
    case, calculation = qpmpi.load_case(folder / "case.toml"), energy_calculation()
    request, summary = calculation.request(case), early_summary(case, 4.05, -3.58)
    stored = request.record() | {"structures": request.checksums | summary["structures"]}
    assert not request.differences(calculation.request_of(SimpleNamespace(summary=summary, request=stored)))
    assert "--force" in calculation.caveats(summary, case)[0]
    if not has_its_library:
        with pytest.raises(qpmpi.InputError, match=r"material\.library: is needed"):
            qpmpi.energy(case, tmp_path / "new")


def test_an_early_folder_gives_its_result_with_the_note_alone_and_in_a_sweep(tmp_path, monkeypatch, caplog):
    early, relax = Path(__file__).parents[1] / "compatibility/folders-3e83281/metal", choice.relax_metal
    monkeypatch.setattr(choice, "relax_metal", lambda *given: replace(relax(*given), lattice_constant=2.7))
    summary = qpmpi.energy(IRON, shutil.copytree(early, tmp_path / "alone"), picture=False)
    assert summary["material"]["lattice_constant"] == pytest.approx(2.8553, abs=1e-4)
    assert "--force" in summary["notes"][-1]

    def sweep():
        return qpmpi.sweep(IRON, {"solver.seed": [0]}, tmp_path / "sweep", energy=True, picture=False)

    shutil.copytree(early, tmp_path / "sweep/seed=0")
    sweep()
    caplog.clear()
    with caplog.at_level(logging.WARNING, "qpmpi"):
        sweep()
    assert "an earlier qpmpi" in caplog.text

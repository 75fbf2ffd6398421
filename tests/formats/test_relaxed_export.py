"""A metal's cells as other programs take them: real LAMMPS runs their scripts, and judges their energies."""

import json
import re
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT

import qpmpi
from qpmpi.atoms.choice import open_engine
from qpmpi.atoms.installation import described, find_program, program_for
from qpmpi.atoms.potential import find_potential
from qpmpi.cli.main import main
from qpmpi.formats.lammps_input import script_files
from qpmpi.formats.structures import write_lammps

from ..metals import JOULES_PER_M2, OLD_TWIN, metal_folder

pytestmark = pytest.mark.slow

POTENTIALS = Path(__file__).parents[1] / "atoms" / "potentials"
KINDS = ["tilt", "twist", "twin", "pair", "old twin"]


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def run_lammps(command, script, *options, then="", program=None):
    """The rows of thermodynamic output, and the last positions and forces, of an exported script."""
    ending = (
        f"{then}\nwrite_dump all custom last.dump id xu yu zu fx fy fz modify sort id format float %.10f\n"
    )
    script.with_name("test.in").write_text(f'include "{script.name}"\n{ending}')
    line = [program or find_program(), "-in", "test.in", *options]
    done = subprocess.run(line, cwd=script.parent, env=command.environment, capture_output=True, text=True)
    assert done.returncode == 0 and "ERROR" not in done.stdout, done.stdout
    rows = re.search(r"Step +Time.*?\n(.*?)Loop time", done.stdout, re.DOTALL)[1]
    last = np.loadtxt(script.with_name("last.dump"), skiprows=9)
    return np.loadtxt(rows.splitlines(), ndmin=2), last[:, 1:4], last[:, 4:]


@pytest.mark.parametrize("kind", KINDS[:4])
def test_the_script_runs_a_picosecond_at_room_temperature_wherever_it_is_taken(kind, command, tmp_path):
    qpmpi.export(metal_folder(kind), tmp_path / "made", size=3, depth=3)
    folder = (tmp_path / "made").rename(tmp_path / "moved away")
    rows, positions, _ = run_lammps(command, folder / "atoms.in")
    assert rows[-1, :2].tolist() == [1000, 1] and rows[5:, 2].mean() == pytest.approx(300, rel=0.1)
    atoms = ase.io.read(folder / "atoms.xyz")
    moves = ase.geometry.find_mic(positions - atoms.positions, atoms.cell, atoms.pbc)[0]
    is_held, is_right = atoms.arrays["held"] == 1, atoms.arrays["grain"] == 1
    assert np.abs(moves[is_held & ~is_right]).max() < 1e-6
    assert np.ptp(moves[is_held & is_right], axis=0).max() < 1e-6 < np.abs(moves[is_held & is_right]).max()
    assert 0.05 < np.median(np.linalg.norm(moves[~is_held], axis=1)) < 0.8


@pytest.mark.parametrize("kind", KINDS)
def test_a_periodic_cell_is_at_rest_and_holds_the_boundary_twice(kind, command, tmp_path):
    folder = metal_folder(kind)
    written = qpmpi.export(folder, tmp_path, periodic=True)
    rows, _, forces = run_lammps(command, tmp_path / "atoms.in", "-var", "steps", "0", "-var", "T", "1e-9")
    atoms, material = ase.io.read(tmp_path / "atoms.xyz"), summary_of(folder)["material"]
    assert atoms.pbc.all() and not atoms.arrays["held"].any() and np.abs(forces).max() < 0.01
    bulks = [material.get(side, material)["energy_per_atom"] for side in ("left", "right")]
    excess = (rows[0, 3] - np.take(bulks, atoms.arrays["grain"]).sum()) / atoms.cell.area(0) * JOULES_PER_M2
    stored = ase.io.read(folder / "boundary.xyz").info["joules_per_m2"]
    assert written["joules_per_m2"] == pytest.approx(stored, rel=0.01)
    # The grains of two elements are a little strained, which the unstrained bulks do not take off.
    assert excess == pytest.approx(2 * stored, rel=0.05 if kind == "pair" else 0.01)
    odd = atoms.positions[atoms.arrays["structure"] == 0, 0]
    planes = np.array([atoms.info["interface"], atoms.info["second_interface"]])
    assert len(odd) % 2 == 0 and np.abs(odd[:, None] - planes).min(axis=1).max() < 6


def test_a_thin_periodic_cell_for_dft_is_free_of_normal_stress(command, tmp_path):
    written = qpmpi.export(metal_folder("tilt"), tmp_path, periodic=True, depth=2.5)
    assert np.abs(written["cell"][0][0] / written["lattice_constant"] - 10) < 2.5
    stress = 'thermo_style custom pxx\nrun 0\nprint "$(pxx)" file pxx'
    forces = run_lammps(
        command, tmp_path / "atoms.in", "-var", "steps", "0", "-var", "T", "1e-9", then=stress
    )[2]
    assert np.abs(forces).max() < 0.01 and abs(float((tmp_path / "pxx").read_text())) < 500  # bars


@pytest.mark.parametrize("kind", KINDS)
def test_the_three_files_and_python_hold_the_same_rectangular_cell(kind, tmp_path):
    folder = metal_folder(kind)
    written = qpmpi.export(folder, tmp_path, size=5, depth=14)
    atoms, a = qpmpi.load_atoms(folder, size=5, depth=14), written["lattice_constant"]
    assert atoms.cell.orthorhombic and atoms.pbc.tolist() == [False, True, True]
    assert atoms.cell.lengths()[1:].min() >= 5 * a - 1e-6
    x = atoms.positions[:, 0] - atoms.info["interface"]
    assert [x.min(), x.max()] == pytest.approx([-14 * a, 14 * a], abs=a)
    assert (np.abs(x[atoms.arrays["held"] == 1]) > 10 * a).all()
    assert (np.abs(x[atoms.arrays["grain"] != (x > 0)]) < a).all()
    excess = atoms.arrays["excess_energy"].sum() / atoms.cell.area(0) * JOULES_PER_M2
    assert excess == pytest.approx(written["joules_per_m2"], rel=0.02)
    for name, form in (("atoms.xyz", "extxyz"), ("atoms.data", "lammps-data"), ("POSCAR", "vasp")):
        read = ase.io.read(tmp_path / name, format=form)
        assert read.get_chemical_symbols() == atoms.get_chemical_symbols()
        assert np.abs(ase.geometry.find_mic(read.positions - atoms.positions, atoms.cell)[1]).max() < 1e-6
    assert read.constraints[0].index.tolist() == atoms.constraints[0].index.tolist()


def test_an_oblique_cell_is_the_smallest_and_each_phase_has_its_own_atoms():
    smallest, rectangle = (qpmpi.load_atoms(metal_folder("twist"), orthogonal=each) for each in (False, True))
    assert len(rectangle) == 2 * len(smallest) and abs(smallest.cell.angles()[0] - 90) == pytest.approx(30)
    phases = summary_of(metal_folder("tilt"))["boundary_phases"]
    assert len(phases) > 1
    for number, phase in enumerate(phases, 1):
        atoms = qpmpi.load_atoms(metal_folder("tilt"), boundary_phase=number, depth=15)
        excess = atoms.arrays["excess_energy"].sum() / atoms.cell.area(0) * JOULES_PER_M2
        assert atoms.info["joules_per_m2"] == phase["joules_per_m2"] == pytest.approx(excess, rel=0.02)


def test_an_approximant_says_in_every_file_how_far_off_it_is(tmp_path):
    written = qpmpi.export(metal_folder("pair"), tmp_path)
    cell = summary_of(metal_folder("pair"))["approximants"][0]
    assert ase.io.read(tmp_path / "atoms.xyz").info["strain"] == cell["strain"] == written["strain"] > 0
    for path in (metal_folder("pair") / "boundary.data", *map(Path, written["files"][1:4])):
        assert re.search(r"approximant,? [\d.]+ degrees", path.read_text()[:600])


def test_an_open_patch_is_written_as_it_is_with_its_shell_held(command, tmp_path):
    folder = metal_folder("patch")
    written = qpmpi.export(folder, tmp_path)
    atoms, stored = ase.io.read(tmp_path / "atoms.xyz"), ase.io.read(folder / "boundary.xyz")
    assert (len(atoms), written["held"]) == (len(stored), stored.arrays["held"].sum()) and not atoms.pbc[
        1:
    ].all()
    forces = run_lammps(command, tmp_path / "atoms.in", "-var", "steps", "0", "-var", "T", "1e-9")[2]
    assert np.abs(forces).max() < 0.02 and qpmpi.plot(folder, tmp_path / "side.svg")
    with pytest.raises(qpmpi.InputError, match="size: needs a periodic cell"):
        qpmpi.export(folder, tmp_path, size=20)


@pytest.mark.parametrize(
    "keys",
    [
        {"element": "Al", "potential": str(POTENTIALS / "meam-alloy" / "pair.meam")},
        {"element": "Al", "potential": "EAM_Dynamo_ErcolessiAdams_1994_Al__MO_123629422045_005"},
        {"element": "Ni", "pair_style": "eam/alloy", "pair_coeff": "* * CuNi.eam.alloy Cu Ni"},
    ],
    ids=["MEAM", "OpenKIM", "the second type"],
)
def test_a_script_has_the_energy_of_the_engine_under_each_kind_of_potential(keys, command, tmp_path):
    material, atoms = (
        qpmpi.load_case({"material": keys}).material,
        bulk(keys["element"], cubic=True).repeat(2),
    )
    atoms.info = {"boundary": 'none """ &', "notes": []}
    for name in ("grain", "held"):
        atoms.new_array(name, np.zeros(len(atoms), dtype=int))
    potential, data = find_potential(material), tmp_path / "two words.data"
    write_lammps(data, atoms, potential.types)
    for path, content in script_files(data, atoms, potential).items():
        path.write_bytes(content)
    program = program_for(["meam"]) if potential.style == "meam" else None
    if program and "meam" not in described(program).styles:
        assert not shutil.which("micromamba"), "run tools/setup test"
        return
    rows = run_lammps(command, data.with_suffix(".in"), "-var", "steps", "0", program=program)[0]
    with closing(open_engine(material)) as engine:
        assert rows[0, 3] == pytest.approx(engine.evaluate(atoms).energy, abs=1e-4)


@pytest.mark.parametrize("option", [["--source", "field"], ["--threshold", "0.7"], ["--format", "xyz,vti"]])
def test_the_field_comes_only_when_it_is_asked_for_and_says_what_it_is(option, tmp_path, capsys):
    assert main(["export", str(OLD_TWIN), "-o", str(tmp_path), *option]) == 0
    assert "not the metal's relaxed atoms" in capsys.readouterr().err
    assert set(ase.io.read(tmp_path / "atoms.xyz").symbols) == {"X"} and (tmp_path / "density.vti").exists()


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        (
            "old twin",
            "--periodic --element Fe",
            "periodic: is for the relaxed atoms, but elements is for the field",
        ),
        ("old twin", "--phase 2", "only one phase"),
        ("old twin", "--phase 0", "boundary_phase"),
        ("old twin", "--source peaks", "'peaks' is not known"),
        ("old twin", "--size 2000", "the limit is 5,000,000"),
        ("old twin", "--depth nan", "depth"),
        ("old twin", "--periodic --depth 1", "give at least"),
        ("pair", "--source field", "field"),
        (None, "--periodic", "no relaxed atoms"),
    ],
)
def test_what_cannot_be_exported_is_refused_before_any_file_is_written(
    kind, options, cause, tmp_path, capsys
):
    folder = metal_folder(kind) if kind else OLD_TWIN.with_name("energy")
    assert main(["export", str(folder), "-o", str(tmp_path / "out"), *options.split()]) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_an_edited_script_and_the_only_copy_of_the_atoms_are_kept(tmp_path):
    folder = shutil.copytree(OLD_TWIN, tmp_path / "old")
    qpmpi.export(folder)
    qpmpi.export(folder, size=3)
    edited = (folder / "atoms.in").read_text().replace("300", "900")
    (folder / "atoms.in").write_text(edited)
    with pytest.raises(qpmpi.InputError, match=r"atoms\.in: is in the way"):
        qpmpi.export(folder)
    with pytest.raises(qpmpi.InputError, match="is an input"):
        qpmpi.export(folder, folder / "boundary.xyz")
    assert (folder / "atoms.in").read_text() == edited


@pytest.mark.parametrize(
    "damage", [lambda text: text[:900], lambda text: "", lambda text: text.replace("held", "x")]
)
def test_damaged_atoms_are_named(damage, tmp_path):
    path = shutil.copytree(OLD_TWIN, tmp_path / "old") / "boundary.xyz"
    path.write_text(damage(path.read_text()))
    with pytest.raises(qpmpi.InputError, match=r"boundary\.xyz: is not as"):
        qpmpi.load_atoms(path.parent)


def test_the_field_of_an_old_result_is_still_measured_without_its_atoms(tmp_path):
    found = qpmpi.analyze(shutil.copy(OLD_TWIN / "result.h5", tmp_path), size=3)
    assert found["relaxed_atoms"] is None and found["levels"]


def test_another_potential_of_the_same_name_is_never_taken(tmp_path, monkeypatch):
    [copy] = (path for path in qpmpi.export(OLD_TWIN, tmp_path / "out")["files"] if path.endswith(".fs"))
    shutil.copy(copy, tmp_path / "Fe_mm.eam.fs")
    monkeypatch.setenv("LAMMPS_POTENTIALS", str(tmp_path))
    written = qpmpi.export(OLD_TWIN, tmp_path / "iron.data")
    assert len(written["files"]) == 1 and "has changed" in written["notes"][-1]
    with pytest.raises(qpmpi.InputError, match="has changed"):
        qpmpi.load_atoms(OLD_TWIN, periodic=True)


def test_a_calculators_result_needs_it_again_only_for_a_periodic_cell(tmp_path):
    case = {"material.element": "Cu", "material.minimisations": 4, "interface.twin": "111"}
    summary = qpmpi.energy(qpmpi.load_case(case), tmp_path, calculator=EMT(), picture=False)
    assert "ASE calculator" in qpmpi.export(tmp_path)["notes"][-1]
    with pytest.raises(qpmpi.InputError, match="calculator="):
        qpmpi.load_atoms(tmp_path, periodic=True)
    atoms = qpmpi.load_atoms(tmp_path, periodic=True, depth=3, calculator=EMT())
    atoms.calc = EMT()
    excess = atoms.get_potential_energy() - len(atoms) * summary["material"]["energy_per_atom"]
    assert excess / atoms.cell.area(0) * JOULES_PER_M2 == pytest.approx(
        2 * summary["joules_per_m2"], abs=2e-4
    )

"""A real metal's boundary energy, with the real engines.

The values for iron are Ratanaphan and co-workers', and that for aluminium is Olmsted, Foiles and Holm's.
"""

import json
import os
import re
from contextlib import closing

import ase.io
import numpy as np
import pytest
from ase.calculators.emt import EMT
from ase.filters import FrechetCellFilter
from ase.optimize import BFGS
from scipy.special import ndtr

import qpmpi
from qpmpi.atoms.choice import open_engine
from qpmpi.atoms.installation import find_program
from qpmpi.atoms.potential import find_potential

pytestmark = pytest.mark.slow

JOULES_PER_M2 = 16.021766  # in one eV for each square angstrom
IRON = {"material.element": "Fe", "material.potential": "Fe_mm.eam.fs"}
ALUMINIUM = {
    "material.element": "Al",
    "material.potential": "EAM_Dynamo_ErcolessiAdams_1994_Al__MO_123629422045_005",
}
TWIN = {"interface.twin": "211"}
SIGMA_5 = """
material = { element = "Fe", potential = "Fe_mm.eam.fs" }
interface = { axis = "001", sigma = 5, plane = "310" }
"""


def energy(folder, keys, minimisations=4, **options):
    case = qpmpi.load_case(keys | {"material.minimisations": minimisations})
    return qpmpi.energy(case, folder, picture=False, **options)


def check_against_its_atoms(summary, folder, volume):
    """The energy and the excess volume once more, from a layer of boundary.xyz with blurred faces."""
    atoms = ase.io.read(folder / "boundary.xyz")
    x, area = atoms.positions[:, 0] - atoms.info["interface"], atoms.cell.area(0)
    half = np.abs(x[atoms.arrays["held"] == 0]).max() - 6
    inside = ndtr((half - np.abs(x)) / 2)
    excess = inside @ (atoms.get_potential_energies() - atoms.info["bulk_energy"]) * JOULES_PER_M2 / area
    assert summary["joules_per_m2"] == pytest.approx(excess, abs=1e-3)
    assert summary["excess_volume"] == pytest.approx(2 * half - volume * inside.sum() / area, abs=0.01)


def test_sigma_5_of_iron_from_the_command_line(command, tmp_path):
    (tmp_path / "iron.toml").write_text(SIGMA_5)
    done, folder = command("energy", "iron.toml", "-o", "out"), tmp_path / "out"
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    assert re.search(r"0\.9(87|9) \+- ", done.stdout) and "minimisation 1 of at most 40" in done.stderr
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["joules_per_m2"] == pytest.approx(0.987, abs=1e-3)
    assert len(summary["candidates"]) < summary["minimisations"] < 30  # it recurs, and so stops early
    check_against_its_atoms(summary, folder, 2.855324**3 / 2)
    assert (folder / "boundary.png").read_bytes().startswith(b"\x89PNG")

    for_lammps = ase.io.read(folder / "boundary.data", format="lammps-data", atom_style="atomic")
    engine = open_engine(qpmpi.load_case(IRON).material)
    total = engine.evaluate(for_lammps).energy
    engine.close()
    assert total == pytest.approx(ase.io.read(folder / "boundary.xyz").get_potential_energy(), abs=1e-5)


@pytest.mark.parametrize(
    ("keys", "published"),
    [
        (IRON | TWIN, 0.262),
        (IRON, 0.0),
        (IRON | {"interface.twist": 36.87}, 1.110),  # as Sigma 5, which is 0.0001 degrees away
        (ALUMINIUM | {"interface.twin": "111"}, 0.058),
    ],
    ids=["twin", "no boundary", "near a coincidence", "OpenKIM"],
)
def test_published_energies(tmp_path, keys, published):
    summary = energy(tmp_path, keys, 6)
    assert summary["accuracy_met"]
    assert summary["joules_per_m2"] == pytest.approx(published, abs=1e-3)


def test_a_hexagonal_twin_has_the_potentials_axial_ratio(tmp_path):
    keys = {"material.element": "Zr", "material.potential": "Zr_mm.eam.fs", "interface.twin": "{10-11}"}
    summary = energy(tmp_path, keys)
    a, ratio = summary["material"]["lattice_constant"], summary["material"]["c_over_a"]
    assert (a, ratio) == pytest.approx((3.234, 1.598), abs=1e-3)  # Mendelev and Ackland's third potential
    assert 0.1 < summary["joules_per_m2"] < 0.2
    check_against_its_atoms(summary, tmp_path, np.sqrt(3) / 4 * a**3 * ratio)


def test_an_ase_calculator_gives_the_twin_that_ase_alone_does(tmp_path):
    keys = {"material.element": "Ni", "interface.twin": "111"}
    summary = energy(tmp_path, keys, calculator=EMT())
    a = summary["material"]["lattice_constant"]
    # Six planes stacked one way and six the other hold two twins.
    cell = np.array([[0, 0.5, np.sqrt(0.75)], [0, -0.5, np.sqrt(0.75)], [12 * np.sqrt(2 / 3), 0, 0]])
    sites = [(min(n, 12 - n) / 3, min(n, 12 - n) / 3, n / 12) for n in range(12)]
    atoms = ase.Atoms("Ni12", scaled_positions=sites, cell=cell * a / np.sqrt(2), pbc=True, calculator=EMT())
    BFGS(FrechetCellFilter(atoms, mask=[1, 0, 0, 0, 0, 0]), logfile=None).run(1e-4)
    excess = atoms.get_potential_energy() - 12 * summary["material"]["energy_per_atom"]
    assert summary["joules_per_m2"] == pytest.approx(
        excess / 2 / atoms.cell.area(2) * JOULES_PER_M2, abs=2e-4
    )
    assert summary["material"]["engine"] == "EMT"


def test_an_eam_file_needs_no_lammps(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    summary = energy(tmp_path, IRON | TWIN)
    assert summary["material"]["engine"] == "matscipy"
    assert summary["joules_per_m2"] == pytest.approx(0.262, abs=1e-3)
    with pytest.raises(qpmpi.InputError, match="LAMMPS is not installed"):
        energy(tmp_path / "other", ALUMINIUM)


def test_open_patches_give_a_periodic_boundarys_energy(tmp_path):
    summary = energy(tmp_path, IRON | {"interface.twist": "2*atan(1/3)", "material.patches": "always"}, 7)
    assert summary["atomistic_method"] == "open patches"
    assert summary["joules_per_m2"] == pytest.approx(1.110, rel=0.03)
    assert abs(summary["joules_per_m2"] - 1.110) < 2 * summary["joules_per_m2_error"] < 0.15
    assert not ase.io.read(tmp_path / "boundary.xyz").pbc.any()


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        # The published neighbour of the twist, Sigma 65 at 30.5 degrees, has 1.33.
        (IRON | {"interface.twist": 30}, 1.31),
        (IRON | {"interface.axis": "1 2 3.3", "interface.angle": 40, "interface.plane": "1 1.37 -2.9"}, 1.28),
    ],
    ids=["twist", "general"],
)
def test_a_boundary_with_no_period_is_averaged_over_approximants(tmp_path, keys, expected):
    summary = energy(tmp_path, keys, 10)
    cells, heading = summary["approximants"], ase.io.read(tmp_path / "boundary.xyz").info
    assert summary["converged"] and summary["minimisations"] <= 10 and len(cells) == 2
    assert all(each["degrees_off"] < 2.5 and each["strain"] <= 0.004 for each in cells)
    assert summary["joules_per_m2"] == pytest.approx(np.mean([each["joules_per_m2"] for each in cells]))
    assert abs(summary["joules_per_m2"] - expected) < 2 * summary["joules_per_m2_error"] < 0.15
    assert heading["degrees_off"] == pytest.approx(cells[0]["degrees_off"])
    assert summary["boundary_phases"][0]["plane_fraction"] is None


def test_a_general_hexagonal_boundary_does_without_its_dear_field(tmp_path):
    keys = {"material.element": "Mg", "material.potential": "Mg_mm.eam.fs", "interface.angle": 40}
    keys |= {"interface.axis": "1 2 3.3", "interface.plane": "1 1.37 -2.9"}
    summary = energy(tmp_path, keys)
    assert summary["converged"] and summary["boundary_energy"] is None and summary["solves"] == 0
    assert 0.3 < summary["joules_per_m2"] < 0.5 and (tmp_path / "boundary.xyz").exists()
    assert energy(tmp_path, keys) == summary


def test_a_low_angle_is_carried_from_its_ladder(tmp_path):
    """The first cell is the boundary at 3.95 degrees, which has 0.414."""
    keys = {"material.element": "Cu", "material.potential": "Cu_mishin1.eam.alloy", "interface.tilt": 4}
    summary = energy(tmp_path, keys, 12)
    assert summary["approximants"][0]["joules_per_m2"] == pytest.approx(0.4145, abs=1e-3)
    assert summary["joules_per_m2"] == pytest.approx(0.418, abs=1e-3) and summary["excess_volume"] > 0


@pytest.mark.parametrize(
    ("element", "potential", "interface", "highest"),
    [
        ("Mg", "Mg_mm.eam.fs", {"interface.axis": "0001", "interface.angle": 60}, 1e-4),  # a perfect crystal
        ("Ni", "Ni_u3.eam", {"interface.axis": "001", "interface.sigma": 5, "interface.plane": "310"}, 1.355),
    ],
)
def test_the_least_effort_tries_the_plain_and_the_mirrored_bicrystal(
    tmp_path, element, potential, interface, highest
):
    summary = energy(tmp_path, {"material.element": element, "material.potential": potential, **interface})
    assert -1e-4 < summary["joules_per_m2"] < highest
    assert summary["boundary_phases"][0]["plane_fraction"] == 0


def test_each_phase_has_its_file_and_keeps_its_energy_with_no_atom_held(tmp_path):
    """Each is joined to its inverted copy, which makes a periodic cell with two boundaries."""
    keys = {"material.element": "Cu", "material.potential": "Cu_mishin1.eam.alloy", "interface.axis": "001"}
    case = qpmpi.load_case(keys | {"interface.sigma": 5, "interface.plane": "210"})
    summary = qpmpi.energy(case, tmp_path)
    phases, bulk = summary["boundary_phases"], summary["material"]["energy_per_atom"]
    assert len(phases) >= 2 and (tmp_path / "phases.png").read_bytes().startswith(b"\x89PNG")
    assert [each["joules_per_m2"] for each in phases] == sorted(each["joules_per_m2"] for each in phases)
    with closing(open_engine(case.material)) as engine:
        for phase in phases:
            slab = ase.io.read(tmp_path / phase["file"])
            x = slab.positions[:, 0]
            first, last = slab.positions[x.argmin()], slab.positions[x.argmax()]
            inner = slab.positions[(x > first[0] + 1e-4) & (x < last[0] - 1e-4)]
            points, cell = np.vstack([slab.positions, 2 * last - inner]), [*slab.cell[1:], 2 * (last - first)]
            both = ase.Atoms(["Cu"] * len(points), points, cell=cell, pbc=True)
            excess = (engine.minimise(both, 1e-3).energy - len(both) * bulk) / (2 * slab.cell.area(0))
            assert excess * JOULES_PER_M2 == pytest.approx(phase["joules_per_m2"], rel=0.005)


def test_a_tilt_with_no_period_keeps_its_axis_and_its_planes(tmp_path):
    """(100) meets (110). Its neighbour (100) against (430), 8 degrees away, has 1.178."""
    summary = energy(tmp_path, IRON | {"left.x": "100", "left.y": "001", "right.x": "110", "right.y": "001"})
    assert summary["atomistic_method"] == "periodic approximants"
    assert all(each["degrees_off"] < 1e-6 < each["strain"] for each in summary["approximants"])
    assert min(ase.io.read(tmp_path / "boundary.xyz").cell.lengths()) == pytest.approx(2.8553, abs=1e-3)
    assert summary["joules_per_m2"] == pytest.approx(1.178, rel=0.1)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A short search in one go, in which an anneal would show any difference."""
    folder = tmp_path_factory.mktemp("whole")
    (folder / "iron.toml").write_text(SIGMA_5)
    case = qpmpi.load_case(folder / "iron.toml", {"material.minimisations": 7})
    return folder / "iron.toml", case, qpmpi.energy(case, folder / "out", picture=False)


def test_a_failing_engine_is_quoted_and_nothing_finished_is_repeated(whole, tmp_path, monkeypatch):
    path, case, expected = whole
    program, log, folder = tmp_path / "lmp", tmp_path / "log", tmp_path / "out"
    # It passes each request on to LAMMPS, lists the minimisations, and spoils the third once.
    program.write_text(f"""#!/bin/sh
while read -r line; do
    if [ "$line" = 'include commands.in' ] && grep -q '^group fixed id' commands.in; then
        echo task >> '{log}'
        [ "$(wc -l < '{log}')" = 3 ] && echo nonsense > commands.in
    fi
    echo "$line"
done | exec '{find_program()}' "$@"
""")
    program.chmod(0o755)
    monkeypatch.setenv("QPMPI_LAMMPS", str(program))
    with pytest.raises(qpmpi.StorageError, match=r"LAMMPS said: ERROR: Unknown command: nonsense.*are kept"):
        qpmpi.energy(case, folder, picture=False)
    kept = {
        path: path.stat().st_mtime_ns for path in [*folder.glob("states/*"), *folder.glob("atomistics/*")]
    }
    stopped = qpmpi.energy(case, folder, picture=False, max_iterations=2)
    assert (stopped["converged"], stopped["joules_per_m2"], stopped["minimisations"]) == (False, None, 4)
    summary = qpmpi.energy(case, folder, picture=False)
    assert summary["candidates"] == expected["candidates"]
    assert all(kept[path] == path.stat().st_mtime_ns for path in kept if path.exists())
    names = [{path.name for path in each.glob("atomistics/*")} for each in (folder, path.with_name("out"))]
    assert names[0] == names[1] > {path.name for path in kept if path.suffix == ".npz"}


def test_two_ranks_find_what_one_does(whole, command):
    path, _, expected = whole
    summary = command.json("energy", path, "--set", "material.minimisations=7", "--no-picture", ranks=2)
    assert summary["ranks"] == 2
    for key in ("atoms", "joules_per_m2"):
        found = [[each[key] for each in run["candidates"]] for run in (summary, expected)]
        assert found[0] == found[1]


def test_a_table_of_metals(tmp_path):
    table = tmp_path / "twins.csv"
    table.write_text("note;interface.twin\r\nusual;(211)\r\n", encoding="utf-8-sig")
    case = qpmpi.load_case(IRON | {"material.minimisations": 4})
    (row,) = qpmpi.sweep(case, output=tmp_path / "out", table=table, energy=True, picture=False)
    assert (row["note"], row["joules_per_m2"]) == ("usual", pytest.approx(0.262, abs=1e-3))


LINES = {"material.potential": None, "material.pair_style": "eam/fs"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"material.potential": None}, "material.potential: is missing"),
        ({"material.potential": "fe_mm.eam.f"}, "did you mean 'Fe_mm.eam.fs'"),
        ({"material.potential": "Cu_u3.eam"}, "has no Fe, only Cu"),
        ({"material.potential": "Nothing__MO_000000000000_000"}, "install the model"),
        ({"material.potential": ALUMINIUM["material.potential"]}, "one for Fe|check the ID"),
        ({"material.element": "Xx"}, "is not an element"),
        ({"material.element": "Si"}, "not BCC, FCC or HCP"),
        ({"material.element": "Cu", "material.potential": "Cu_u3.eam", "left.phase": "bcc"}, "unstable"),
        ({"left.phase": "bcc", "right.phase": "fcc"}, "within one phase"),
        ({"left.phase": "lamellae"}, "not the phase of a metal"),
        ({"material.minimisations": 3}, "from 4 to 1000"),
        ({"material.pair_style": "eam/fs", "material.pair_coeff": "* *"}, "does not name one potential"),
        (LINES | {"material.pair_coeff": "* * Fe_mm.eam.fs Fe\nrun 1"}, "more than one line|cannot be used"),
        (LINES | {"material.pair_coeff": "* * ${file} Fe"}, "neither a file nor a plain word"),
        (LINES | {"material.pair_coeff": "* * Fe_mm.eam.fs Fe &"}, "neither a file nor a plain word"),
        (LINES | {"material.pair_coeff": "* * missing.fs Fe"}, "LAMMPS said: ERROR"),
        (LINES | {"material.pair_style": "python 5", "material.pair_coeff": "* *"}, "would run a Python"),
        (LINES | {"material.pair_style": "zero 3", "material.pair_coeff": "* *"}, "no equilibrium"),
    ],
)
def test_bad_input_is_refused_before_any_field(tmp_path, keys, message):
    with pytest.raises(qpmpi.InputError, match=message):
        qpmpi.energy(qpmpi.load_case(IRON | TWIN, keys), tmp_path)
    assert not list(tmp_path.rglob("*.h5"))


@pytest.mark.parametrize("engine", ["lammps", "matscipy"])
def test_a_potential_that_is_cut_short_is_refused(tmp_path, engine):
    data = find_potential(qpmpi.load_case(IRON).material).files["potential"].read_bytes()
    (path := tmp_path / "half.eam.fs").write_bytes(data[: len(data) // 2])
    with pytest.raises(qpmpi.InputError, match="whole"):
        energy(tmp_path / "out", IRON | {"material.potential": os.fspath(path), "material.engine": engine})


def test_a_missing_engine_exits_2(command, tmp_path):
    (tmp_path / "iron.toml").write_text(SIGMA_5)
    done = command("energy", "iron.toml", env={"QPMPI_LAMMPS": str(tmp_path / "none")})
    assert done.returncode == 2 and "is not a program" in done.stderr

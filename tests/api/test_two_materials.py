"""Interfaces between two elements, with real LAMMPS, against plain runs of it on one large cell."""

import json
import shutil

import ase.io
import numpy as np
import pytest
from ase.calculators.lj import LennardJones

import qpmpi
from qpmpi import InputError

pytestmark = pytest.mark.slow

SILVER_NICKEL = {
    "material.potential": ["Ag_u3.eam", "Ni_u3.eam"],
    "material.minimisations": 4,
    "left.element": "Ag",
    "left.plane": "(111)",
    "right.element": "Ni",
    "right.plane": "(111)",
}
ENERGY, SURFACES, WORK = 0.416, [0.6171, 1.4359], 1.637  # in J/m^2
RATIO = 3.52 / 4.09


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two") / "out"
    return folder, qpmpi.energy(SILVER_NICKEL, folder)


def test_silver_on_nickel(finished):
    folder, summary = finished
    assert summary["converged"] and summary["minimisations"] <= 4 and not summary["notes"]
    assert summary["joules_per_m2"] == pytest.approx(ENERGY, abs=0.005)
    assert summary["joules_per_m2_error"] < 0.015
    assert summary["surface_energies"] == pytest.approx(SURFACES, abs=2e-4)
    assert summary["surface_planes"] == [[1, 1, 1]] * 2
    assert summary["work_of_separation"] == pytest.approx(WORK, abs=0.005)
    assert summary["misfit"] == pytest.approx([RATIO - 1] * 2, abs=1e-4)
    spacing = 3.52 * np.sqrt(3 / 8) / (1 - RATIO)
    assert summary["misfit_dislocations"]["o_lattice_spacings"] == pytest.approx([spacing] * 3, rel=1e-3)
    assert summary["misfit_dislocations"]["spacings"] == pytest.approx([spacing] * 3, rel=0.03)
    assert [summary["material"][side]["element"] for side in ("left", "right")] == ["Ag", "Ni"]
    assert summary["boundary_energy"] is None and summary["boundary_phases"][0]["plane_fraction"] is None
    atoms = ase.io.read(folder / "boundary.xyz")
    silver = atoms.symbols == "Ag"
    assert atoms.positions[silver, 0].max() < atoms.positions[~silver, 0].min()
    pictures = {path.name for path in folder.glob("*.png")}
    assert pictures == {"boundary.png", "misfit.png"}


def test_the_best_value_so_far_allows_for_the_strain_of_its_cell(tmp_path):
    """Its search has settled by then, and errs by only 0.001."""
    summary = qpmpi.energy(SILVER_NICKEL | {"material.minimisations": 40}, tmp_path, max_iterations=15)
    best = summary["best_so_far"]
    assert summary["stopped"] and 0.003 < best["error"] < 0.01
    assert best["energy"] == pytest.approx(ENERGY, abs=2 * best["error"])


def test_a_finished_folder_answers_again_and_restores_its_files(finished, tmp_path):
    folder = shutil.copytree(finished[0], tmp_path / "copy")
    shutil.rmtree(folder / "atomistics")
    for name in ("boundary.xyz", "summary.json"):
        (folder / name).unlink()
    assert qpmpi.energy(SILVER_NICKEL, folder) == finished[1]
    assert (folder / "boundary.xyz").read_bytes() == (finished[0] / "boundary.xyz").read_bytes()
    assert json.loads((folder / "summary.json").read_text()) == finished[1]
    with pytest.raises(InputError, match="holds no field"):
        qpmpi.load_field(folder)
    with pytest.raises(InputError, match=r"different case .*right\.element"):
        qpmpi.energy(
            SILVER_NICKEL | {"right.element": "Cu", "material.potential": ["Ag_u3.eam", "Cu_u3.eam"]}, folder
        )


def test_a_forced_job_that_is_stopped_ends_on_two_ranks_as_on_one(finished, tmp_path, command):
    folder = shutil.copytree(finished[0], tmp_path / "copy")
    (folder / "interface.png").write_bytes(b"\x89PNG of the user's own")
    case = tmp_path / "case.toml"
    case.write_text("\n".join(f"{key} = {json.dumps(value)}" for key, value in SILVER_NICKEL.items()))
    arguments = "energy", case, "-o", folder, "--force", "--no-picture"
    assert command.json(*arguments, "--max-time", 0, code=75)["joules_per_m2"] is None
    summary = command.json(*arguments, ranks=2)
    assert summary["ranks"] == 2
    assert summary["joules_per_m2"] == finished[1]["joules_per_m2"]
    assert (folder / "interface.png").exists() and not (folder / "misfit.png").exists()


def test_a_table_with_the_grains_exchanged_and_with_one_element(finished, tmp_path):
    table = tmp_path / "pairs.csv"
    table.write_text("left.element,right.element\nnickel,AG\nNi,Ni\n")
    exchanged, perfect = qpmpi.sweep(
        SILVER_NICKEL, output=tmp_path / "out", table=table, energy=True, picture=False
    )
    assert exchanged["status"] == perfect["status"] == "done"
    assert exchanged["joules_per_m2"] == pytest.approx(finished[1]["joules_per_m2"], abs=0.002)
    assert exchanged["surface_energies"] == pytest.approx(SURFACES[::-1], abs=2e-4)
    assert perfect["joules_per_m2"] == pytest.approx(0, abs=1e-4)
    assert perfect["work_of_separation"] == pytest.approx(2 * SURFACES[1], abs=5e-4)
    assert "work_of_separation" in (tmp_path / "out" / "sweep.csv").read_text()


@pytest.mark.parametrize(
    ("lines", "calculator"),
    [
        ({"pair_style": "lj/smooth/linear 5", "pair_coeff": "* * 0.7 2.48"}, None),
        ({}, LennardJones(epsilon=0.7, sigma=2.48, ro=4, rc=5, smooth=True)),
    ],
)
def test_two_names_for_one_kind_of_atom_give_the_grain_boundarys_energy(tmp_path, lines, calculator):
    case = {
        "material": {"element": "Pd", "minimisations": 4, **lines},
        "interface": {"axis": "[001]", "sigma": 5},
    }
    options = {"picture": False, "calculator": calculator}
    one = qpmpi.energy(case, tmp_path / "one", **options)
    two = qpmpi.energy(case | {"right": {"element": "Pt"}}, tmp_path / "two", **options)
    assert (
        two["joules_per_m2"] == pytest.approx(one["joules_per_m2"], rel=1e-3) and one["joules_per_m2"] > 0.5
    )
    assert two["work_of_separation"] == pytest.approx(one["work_of_separation"], rel=1e-3)
    assert [cell["strain"] for cell in two["approximants"]] == pytest.approx([0], abs=1e-9)
    assert not any("mix" in note for note in two["notes"])


def test_a_pair_that_wants_to_mix_gets_a_note(tmp_path):
    keys = {"material.potential": "AlFe_mm.eam.fs", "left.element": "Al", "right.element": "Fe"}
    summary = qpmpi.energy(
        SILVER_NICKEL | keys | {"right.plane": "(110)", "interface.twist": 12}, tmp_path, picture=False
    )
    assert summary["joules_per_m2"] < 0 and max(summary["heats_of_solution"]) < 0
    assert "want to mix" in summary["notes"][-1] and "ordered AlFe gains" in summary["notes"][-1]


def test_plan_csl_and_pcps_take_the_potentials_lattices():
    planned = qpmpi.plan(SILVER_NICKEL)
    assert planned["lattice_constants"] == pytest.approx([4.09, 3.52], abs=1e-3)
    assert (planned["dimension"], planned["periodic"], planned["modes"]) == (4, False, None)
    nearest = qpmpi.csl(SILVER_NICKEL, near="case")[-1]
    assert (nearest["sigma"], nearest["strain"]) == (36, pytest.approx(7 / 6 * RATIO - 1, abs=1e-4))
    # The density of proximal pairs grows with that of each crystal's atoms.
    copper = SILVER_NICKEL | {"right.element": "Cu", "material.potential": ["Ag_u3.eam", "Cu_u3.eam"]}
    general = {"left.plane": [1, np.e, np.pi], "right.plane": [np.pi, 1, np.sqrt(2)]}
    one, other = (
        len(qpmpi.pcps(case | general, epsilon=0.3, size=200).points) for case in (SILVER_NICKEL, copper)
    )
    assert one / other == pytest.approx((3.615 / 3.52) ** 3, rel=0.01)


def test_a_named_sigma_is_that_angle_of_the_left_crystal():
    case = {"left.element": "Cu", "right.element": "Ag", "interface.axis": "[001]"}
    named, turned = (
        qpmpi.plan(case | keys) for keys in ({"interface.sigma": 5}, {"interface.angle": "2*atan(1/3)"})
    )
    assert named["boundary"] == turned["boundary"] and "measured ones" in named["notes"][0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"material.potential": "Ag_u3.eam"}, "Ni"),
        ({"right.element": None}, r"right\.element: is missing"),
        ({"right.element": "Xx"}, r"right\.element: 'Xx' is not an element"),
        ({"right.phase": "bcc"}, "BCC Ni is unstable"),
        ({"right.element": "Ag", "left.phase": "fcc", "right.phase": "hcp"}, "do not coexist at 0 K"),
        ({"right.element": "Au", "material.potential": ["Ag_u3.eam", "Au_u3.eam"]}, "too small a misfit"),
        ({"material.repeats": [2, 2]}, "share no period"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        qpmpi.energy(qpmpi.load_case(SILVER_NICKEL, keys), tmp_path)
    assert not list(tmp_path.glob("atomistics/*"))


def test_a_run_of_the_field_and_a_map_are_refused(tmp_path):
    with pytest.raises(InputError, match="qpmpi energy"):
        qpmpi.run(SILVER_NICKEL, tmp_path)
    with pytest.raises(InputError, match="one element"):
        qpmpi.energy_map(SILVER_NICKEL, samples=30, output=tmp_path)


def test_each_grain_takes_its_elements_phase_and_one_element_twice_is_a_grain_boundary():
    case = qpmpi.load_case({"material.element": "Cu", "right.element": "tantalum"})
    assert (case.left.element, case.left.phase, case.right.element, case.right.phase) == (
        "Cu",
        "fcc",
        "Ta",
        "bcc",
    )
    assert qpmpi.load_case(case.to_dict()) == case
    twice = qpmpi.load_case({"left.element": "Cu", "right.element": "cu"})
    assert twice == qpmpi.load_case({"material.element": "Cu"})

"""The elements, composition and size of exports, and LAMMPS reading them."""

import subprocess
from collections import Counter
from dataclasses import replace

import ase.build
import ase.io
import h5py
import numpy as np
import pytest
from ase.neighborlist import neighbor_list
from scipy.spatial import KDTree

import qpmpi
from qpmpi.field.analysis.structure import Supercell

from ..blends import BCC, SIGMA_5, Blend, twist
from ..case.test_structure_file import SAMPLES

B2 = ase.Atoms("NiAl", scaled_positions=[[0, 0, 0], [0.5] * 3], cell=[2.887] * 3, pbc=True)
L12 = ase.build.bulk("Ni", a=3.57, cubic=True)
L12.symbols[0] = "Al"
HCP = ase.build.bulk("Mg", a=3.2, covera=(8 / 3) ** 0.5)
# With gamma, the distance between neighbours, and each element's neighbours.
CRYSTALS = {
    "B2": (B2, 0.5, 2.887 * 0.75**0.5, {"Ni": {"Al": 8}, "Al": {"Ni": 8}}),
    "L12": (L12, 1.5, 3.57 / 2**0.5, {"Ni": {"Ni": 8, "Al": 4}, "Al": {"Ni": 12}}),
    "HCP": (HCP, 1.5, 3.2, {"Mg": {"Mg": 12}}),
}


def rational_axes(random, largest):
    while not np.cross(x := random.integers(-largest, largest + 1, 3), y := random.integers(-2, 3, 3)).any():
        pass
    return x, np.cross(x, y)


def run_lammps(folder, script):
    (folder / "in.lammps").write_text(script)
    arguments = ["lmp", "-in", "in.lammps", "-log", "none"]
    done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout[-2000:]
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", CRYSTALS)
@pytest.mark.parametrize("seed", range(3))
def test_a_perfect_crystal_has_the_bulks_composition_and_neighbours(name, seed, tmp_path):
    crystal, gamma, distance, neighbours = CRYSTALS[name]
    random = np.random.default_rng([seed, len(crystal), 5])
    grain = {"phase": crystal, "plane": rational_axes(random, 2)[0].tolist()}
    if seed == 2:
        grain = {"phase": crystal, "euler": random.uniform(0, 90, 3).tolist()}
    qpmpi.run(
        {"model": {"gamma": gamma}, "left": grain, "right": grain, "interface": {"half_width": 1}}, tmp_path
    )
    qpmpi.export(tmp_path, formats="xyz", depth=3, size=6)
    atoms = ase.io.read(tmp_path / "atoms.xyz")
    assert atoms.pbc[1:].all() == (seed < 2)
    assert atoms.symbols.formula.reduce()[0] == crystal.symbols.formula.reduce()[0]

    first, second, distances = neighbor_list("ijd", atoms, 1.08 * distance)
    np.testing.assert_allclose(distances, distance, rtol=0.01)
    offsets = (atoms.get_scaled_positions() - 0.5) * atoms.cell.lengths()
    inner = np.flatnonzero((np.abs(offsets[:, ~atoms.pbc]) < 1.2 * crystal.cell[0, 0]).all(axis=1))
    assert len(inner) > 10
    symbols = np.array(atoms.get_chemical_symbols())
    assert all(Counter(symbols[second[first == atom]]) == neighbours[symbols[atom]] for atom in inner)


@pytest.mark.slow
def test_an_ordered_alloy_and_its_twin_keep_their_sublattices(tmp_path):
    qpmpi.run(SAMPLES / "ordered-alloy.toml", tmp_path / "perfect")
    written = qpmpi.export(tmp_path / "perfect")
    assert (written["formula"], written["lattice_constant"]) == ("Al9Ni9", pytest.approx(2.887))
    assert sorted(np.linalg.norm(written["cell"][1:], axis=1)) == pytest.approx([2.887, 2.887 * 2**0.5])
    with h5py.File(tmp_path / "perfect/result.h5", "r+") as file:  # as the first release stored it
        del file["left"].attrs["angstroms"], file["right"].attrs["angstroms"]
    assert qpmpi.export(tmp_path / "perfect")["lattice_constant"] == pytest.approx(2.887)

    left = {"phase": SAMPLES / "nial.vasp", "x": [1, 1, 2], "y": [1, -1, 0]}
    qpmpi.run(
        {"left": left, "right": left | {"y": [-1, 1, 0]}, "interface": {"half_width": 3}}, tmp_path / "twin"
    )
    atoms = qpmpi.load_field(tmp_path / "twin").to_ase()
    assert Counter(atoms.symbols)["Ni"] == Counter(atoms.symbols)["Al"] > 10
    first, second = neighbor_list("ij", atoms, 2.6)
    in_one_grain = atoms.arrays["grain"][first] == atoms.arrays["grain"][second]
    assert in_one_grain.sum() > 100 and (atoms.numbers[first] != atoms.numbers[second])[in_one_grain].all()
    # As one element, the twin has the field's own, smaller, period.
    assert qpmpi.load_field(tmp_path / "twin").to_ase(elements="Fe").cell.area(0) < 0.6 * atoms.cell.area(0)


@pytest.mark.parametrize(
    ("elements", "constant"),
    [(None, None), ("X", None), ("Fe", 2.87), ("W,Fe", 3.16), ("Cu", 3.61 / 2 ** (1 / 3))],
)
def test_real_elements_are_in_angstroms(elements, constant, tmp_path):
    written = qpmpi.export(twist(SIGMA_5).write(tmp_path), elements=elements, formats="xyz", depth=1)
    assert written["lattice_constant"] == pytest.approx(constant)
    assert written["units"] == ("angstrom" if constant else "a")
    assert any("angstroms" in note for note in written["notes"]) == bool(constant)
    assert np.linalg.norm(written["cell"][1]) == pytest.approx(5**0.5 * (constant or 1))


def test_every_element_has_a_size(tmp_path):
    field = qpmpi.load_field(twist(0).write(tmp_path, degree=8))
    assert all(0.6 < Supercell(field, elements=name).scale < 6.5 for name in ase.data.chemical_symbols[1:])


def test_a_stored_potcar_name_is_its_element(tmp_path):
    twist(SIGMA_5).write(tmp_path)
    with h5py.File(tmp_path / "result.h5", "r+") as file:
        file["left/labels"][:] = file["right/labels"][:] = ["Fe_pv", "Fe_pv"]
    atoms = qpmpi.load_field(tmp_path).to_ase(depth=1)
    assert (set(atoms.symbols), atoms.info["units"]) == ({"Fe"}, "angstrom")


def test_a_large_periodic_cell_is_one_period_repeated(tmp_path):
    field = qpmpi.load_field(twist(SIGMA_5).write(tmp_path))
    one, large = (field.to_ase(depth=1, size=size) for size in (None, 150))
    assert len(large) == 68**2 * len(one) and large.cell.lengths()[1] == pytest.approx(68 * 5**0.5)
    fractions = large.get_scaled_positions()
    assert not KDTree(fractions, boxsize=1 + 1e-12).query_pairs(1e-3)
    places = (large.positions + large.info["corner"])[::997]
    assert twist(SIGMA_5)(places).min() > 0.8
    with pytest.raises(qpmpi.InputError, match="the limit is 5,000,000"):
        field.to_ase(size=2000)


def test_several_levels_give_what_each_gives_alone(tmp_path):
    field = qpmpi.load_field(twist(SIGMA_5).write(tmp_path))
    low, high = map(Supercell(field, depth=2).atoms, [0.5, 0.9])
    assert len(low) > len(high) and high == field.to_ase(threshold=0.9, depth=2)


@pytest.mark.slow
def test_lammps_reads_50_seeded_exports(tmp_path):
    random, script, expected = np.random.default_rng(50), "", []
    qpmpi.run(SAMPLES / "half-skew.toml", tmp_path / "0")
    for number in range(50):
        x, y = rational_axes(random, 3)
        frame = np.array([x, y, np.cross(x, y)]) / np.linalg.norm([x, y, np.cross(x, y)], axis=1)[:, None]
        grain = replace(BCC, basis=frame @ BCC.basis, cell=frame @ BCC.cell)
        # Mirror images are periodic, and a further turn about x leaves no period.
        other = grain.turned("x", 180 if number % 7 else 23)
        folder = tmp_path / str(number)
        if number:
            Blend(grain, other, half_width=1).write(folder, degree=24)
        written = qpmpi.export(
            folder,
            formats="lammps,xyz",
            elements=["Fe", "Fe,Cr"][number % 2],
            lattice_constant=random.uniform(2.7, 3.3) if number else 2.855312,
            size=random.uniform(2, 7) if number % 7 == 0 < number or number % 3 else None,
            depth=1,
        )
        boundary = (folder / "atoms.data").read_text().split("; ")[1]
        script += f"clear\nunits metal\n{boundary}\nread_data {number}/atoms.data\n"
        script += 'pair_style soft 3.4\npair_coeff * * 1\nrun 0 post no\nprint "READ $(atoms) $(vol) $(pe)"\n'
        atoms = ase.io.read(folder / "atoms.xyz")
        energy = (1 + np.cos(np.pi * neighbor_list("d", atoms, 3.4) / 3.4)).sum() / 2
        expected.append((written["atoms"], atoms.get_volume(), energy))
    output = run_lammps(tmp_path, script)
    assert "skew" not in output
    read = [line.split()[1:] for line in output.splitlines() if line.startswith("READ")]
    np.testing.assert_allclose(np.array(read, dtype=float), expected, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("phase", "model", "interface", "y", "bond", "neighbours"),
    [
        ("cylinders", {}, {"tilt": 12}, [0, 0, 1], 1, 6),
        ("cylinders", {"gamma": -0.5}, {}, [0, 1, 0], 1, 6),
        ("honeycomb", {"gamma": -0.5}, {"tilt": "2*atan(sqrt(3)/9)"}, [0, 0, 1], 3**-0.5, 3),
        ("square", {"q": "sqrt(2)", "epsilon": -0.1, "kappa": 1}, {}, [0, 1, 2], 1, 4),
    ],
)
def test_a_two_dimensional_phase_exports_one_layer(phase, model, interface, y, bond, neighbours, tmp_path):
    grain = {"phase": phase, "x": [1, 0, 0], "y": y} if y != [0, 1, 0] else {"phase": phase}
    qpmpi.run(
        {"model": model, "left": grain, "right": grain, "interface": interface | {"half_width": 3}}, tmp_path
    )
    written = qpmpi.export(tmp_path, lattice_constant=2, size=10, depth=7)
    atoms = ase.io.read(tmp_path / "atoms.xyz")
    assert atoms.info["dimension"] == 2 and "none" not in atoms.arrays["site"]
    np.testing.assert_allclose(atoms.get_scaled_positions()[:, 2], 0.5, atol=1e-9)
    offsets = np.abs((atoms.get_scaled_positions() - 0.5) * atoms.cell.lengths()) / 2
    inner = (np.abs(offsets[:, 0] - 5) < 0.8) & (atoms.pbc[1] | (offsets[:, 1] < 3.5))
    first, distances = neighbor_list("id", atoms, 2.3 * bond)
    assert inner.sum() > 10 and set(np.bincount(first)[inner]) == {neighbours}
    np.testing.assert_allclose(distances[inner[first]], 2 * bond, rtol=0.02)
    settings = (tmp_path / "atoms.data").read_text().split("; ")[1:3]
    script = "\n".join([*settings, "read_data atoms.data", 'print "READ $(atoms)"', ""])
    assert f"READ {written['atoms']}\n" in run_lammps(tmp_path, script)

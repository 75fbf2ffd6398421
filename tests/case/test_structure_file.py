"""CIF, POSCAR, extended XYZ and ase.Atoms, as seeds and as point sets."""

from collections import Counter
from pathlib import Path

import ase.build
import ase.io
import numpy as np
import pytest
import spglib

from qpmpi import InputError, bulk, load_case, run
from qpmpi.field.model.file_seed import file_seed
from qpmpi.field.model.grains import place_crystals, place_grains

SAMPLES = Path(__file__).parent / "structures"


def cif(group, cell, *sites):
    names = [f"_cell_length_{axis}" for axis in "abc"] + [
        f"_cell_angle_{x}" for x in ("alpha", "beta", "gamma")
    ]
    columns = [f"_atom_site_{name}" for name in ("label", "fract_x", "fract_y", "fract_z", "occupancy")]
    numbers = [f"{name} {value}" for name, value in zip(names, cell, strict=True)]
    return "\n".join(
        ["data_test", f"_symmetry_space_group_name_H-M '{group}'", *numbers, "loop_", *columns, *sites, ""]
    )


IRON = cif("I m -3 m", ["2.8665(2)"] * 3 + [90] * 3, "Fe1 0 0 0 1")
COPPER = cif("F m -3 m", [3.615] * 3 + [90] * 3, "Cu1 0 0 0 1")
MAGNESIUM = cif("P 63/m m c", [3.209, 3.209, 5.211, 90, 90, 120], "Mg1 0.333 0.667 0.25 1")
LISTED = IRON.replace("I m -3 m", "?") + "loop_\n_symmetry_equiv_pos_as_xyz\nx,y,z\n'1/2-X, 0.5+y, z+1/2'\n"
XYZ = (SAMPLES / "iron.extxyz").read_text()
PRIMITIVE = "iron\n2.8665\n-0.5 0.5 0.5\n0.5 -0.5 0.5\n0.5 0.5 -0.5\nFe\n1\nDirect\n0.1 0.2 0.3\n"
DOUBLED = "\n1.0\n4 0 0\n0 2 0\n0 0 2\n2 2\nSelective dynamics\nCartesian\n" + "".join(
    f"{position} T T F\n" for position in ("0 0 0", "2 0 0", "1 1 1", "3 1 1.001")
)


@pytest.fixture
def write(tmp_path):
    def write(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("name", "text", "phase"),
    [
        ("iron.cif", IRON, "bcc"),
        ("copper.CIF", COPPER, "fcc"),
        ("magnesium.cif", MAGNESIUM, "hcp"),
        ("POSCAR", PRIMITIVE, "bcc"),
        ("doubled.vasp", DOUBLED, "bcc"),
        ("CONTCAR", PRIMITIVE + "\n0.0 0.0 0.0\n", "bcc"),
        ("iron.txt", IRON, "bcc"),
        ("repeated.cif", IRON + "Fe2 0.5 0.5 0.5 1\n", "bcc"),
        ("listed.cif", LISTED, "bcc"),
    ],
    ids=lambda value: value[:12],
)
def test_a_file_relaxes_to_the_built_in_phase(write, name, text, phase):
    ours, theirs = bulk(phase), bulk(write(name, text))
    for key in ("energy", "lattice_constant", "chemical_potential"):
        assert theirs[key] == pytest.approx(ours[key], rel=1e-10)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", ["# Å\n" + IRON, "Å" + PRIMITIVE], ids=["cif", "poscar"])
def test_files_as_windows_saves_them(write, text, encoding):
    saved = write("saved.txt", text.replace("\n", "\r\n"), encoding)
    assert bulk(saved)["energy"] == pytest.approx(bulk("bcc")["energy"], rel=1e-12)


def test_directions_refer_to_the_axes_of_the_file(write):
    # The primitive cell's [011] and [101] are the cube's [100] and [010].
    grain = {"phase": write("POSCAR", PRIMITIVE), "x": [0, 1, 1], "y": [1, 0, 1]}
    theirs, ours = place_grains(load_case({"left": grain}))
    points = np.random.default_rng(0).uniform(-9, 9, (20, 3))
    values = [np.exp(1j * points @ each.wave_vectors.T) @ each.amplitudes for each in (theirs, ours)]
    assert values[0] == pytest.approx(values[1], abs=1e-10)


def test_point_sets_take_files_as_they_are(write):
    case = {
        "model": {"alpha": 1.0},
        "left": {"phase": write("magnesium.cif", MAGNESIUM), "x": [0, 0, 0, 1], "y": [2, -1, -1, 0]},
        "right": {"phase": write("copper.cif", COPPER)},
    }
    left, right = place_crystals(load_case(case))
    assert left.cell[:, [2, 0]] == pytest.approx(np.diag([5.211 / 3.209, 1, 0])[:, :2])
    assert right.cell == pytest.approx(np.eye(3) * 3.615 / 3.209)
    assert (left.labels, len(right.sites)) == (("Mg", "Mg"), 4)


def test_a_triclinic_cell_relaxes_in_all_six_parameters(write):
    skewed = PRIMITIVE.replace("-0.5 0.5 0.5", "-0.52 0.5 0.47").replace("0.5 -0.5 0.5", "0.51 -0.54 0.5")
    found = bulk(write("POSCAR", skewed))
    assert found["energy"] == pytest.approx(bulk("bcc")["energy"], rel=1e-10)
    assert found["cell_angles"] == pytest.approx([np.degrees(np.arccos(-1 / 3))] * 3)


def test_a_changed_file_is_read_again(write):
    assert bulk(write("one.cif", IRON))["energy"] != bulk(write("one.cif", COPPER))["energy"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.cif", "", "is empty"),
        ("a.cif", "<html>Not found</html>", "not a CIF"),
        ("a.cif", IRON.replace("0 0 0 1", "0 0 0 0.5"), r"partial occupancies \(Fe: 0.5\)"),
        ("a.cif", IRON + "Co1 0 0 0 1\n", "same site"),
        ("a.cif", IRON + "Co1 0.5 0\n", "cannot be read as a CIF"),
        ("a.cif", IRON.replace("I m -3 m", "F d -3 m"), "two choices of origin"),
        ("a.cif", IRON.replace("I m -3 m", "P 6/m m m"), "does not fit its space group"),
        ("a.cif", IRON + COPPER, "holds 2 structures"),
        ("a.cif", IRON.split("loop_")[0], "holds no atoms"),
        ("a.cif", IRON.replace("_cell_length_b", "_other"), "lacks a number"),
        ("a.cif", IRON.replace("I m -3 m", "Q 7"), "'Q 7' is not known"),
        ("POSCAR", PRIMITIVE.replace("\n1\n", "\n2\n"), "fewer than the 2 positions"),
        ("POSCAR", PRIMITIVE.replace("\n1\n", "\n999999999\n"), "1 to 500"),
        (
            "POSCAR",
            PRIMITIVE.replace("\n1\n", "\n2\n") + "0.1 0.2 0.3\n",
            "atoms 1 and 2 of its cell overlap",
        ),
        ("POSCAR", PRIMITIVE.replace("0.1 ", "nan "), "not a number"),
        ("POSCAR", PRIMITIVE.replace("0.5 0.5 -0.5", "0 0 1"), "no volume"),
        ("a.xyz", "1\n\nFe 0 0 0\n", "XYZ file with no cell"),
        ("a.xyz", XYZ + XYZ, "goes on after the 2 atoms"),
        ("a.xyz", XYZ.replace("2\n", "3\n", 1), "fewer than the 3 positions"),
        ("a.xyz", XYZ.replace("Fe 0 0 0", "Fe 0 0"), "lacks the species or the position"),
        ("a.cif", IRON.replace("2.8665(2)", "2,8665"), "'2,8665' for _cell_length_a"),
        ("a.cif", LISTED.replace("x,y,z", "x,y"), "'x,y' cannot be read"),
        ("POSCAR", "a\nb\n", "too short for a POSCAR"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_with_its_cause(write, name, text, message):
    path = write(name, text)
    with pytest.raises(InputError, match=message) as caught:
        place_grains(load_case({"right": {"phase": path}}))
    assert str(caught.value).startswith(f"right.phase: {path}: ")


def test_a_missing_file_and_one_that_melts(write, tmp_path):
    with pytest.raises(InputError, match=r"absent\.cif: cannot be read"):
        bulk(tmp_path / "absent.cif")
    with pytest.raises(InputError, match=r"iron\.cif melts"):
        bulk(write("iron.cif", IRON), alpha=0.2)


@pytest.mark.parametrize(
    ("name", "atoms", "group", "constant"),
    [
        ("capital-label.cif", {"Fe": 2}, 229, 2.866),
        ("potcar-name.vasp", {"Fe": 2}, 229, 2.866),
        ("dotted-tags.cif", {"Fe": 2}, 229, 2.866),
        ("iron.extxyz", {"Fe": 2}, 229, 2.866),
        ("other-setting.cif", {"Fe": 4}, 62, 5.1),
        ("screw-name.cif", {"Ti": 2}, 194, 2.951),
        ("fractions.cif", {"Ti": 2}, 194, 2.951),
        ("second-origin.cif", {"Si": 8}, 227, 5.431),
    ],
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_samples_give_their_crystals(name, atoms, group, constant):
    seed = file_seed(str(SAMPLES / name))
    assert (Counter(seed.labels), seed.angstroms, seed.notes) == (atoms, constant, ())
    assert spglib.get_symmetry_dataset((seed.cell.T, seed.points, [1] * len(seed.points))).number == group


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (IRON.replace("Fe1", "fe2+"), {"Fe"}),
        (IRON.replace("Fe1", "OH1"), {"O"}),
        (IRON.replace("Fe1", "CA1"), {"Ca"}),
        (IRON.replace("Fe1", "CA1") + "_chemical_formula_sum C", {"C"}),
        (IRON.replace("occupancy", "type_symbol").replace("Fe1 0 0 0 1", "M1 0 0 0 Nb5+"), {"Nb"}),
        (IRON.replace("Fe1", "M1"), {"species M1"}),
        (PRIMITIVE.replace("Fe\n", "W_sv/7c1f\n"), {"W"}),
        (PRIMITIVE.replace("Fe\n", "").replace("iron", "Mo"), {"Mo"}),
        (DOUBLED, {"species 1", "species 2"}),
        (XYZ.replace("Fe", "26").replace("species:S", "Z:I"), {"Fe"}),
        (XYZ.replace("Fe", "1"), {"species 1"}),
    ],
    ids=range(11),
)
def test_elements_come_from_labels(write, text, labels):
    assert set(file_seed(str(write("structure.txt", text))).labels) == labels


def test_atoms_that_contradict_the_formula_load_with_a_warning(write, command):
    (note,) = file_seed(str(SAMPLES / "wrong-formula.cif")).notes
    assert "holds Al Ni, which does not match its formula Al Ni3" in note
    assert not bulk(write("a.cif", IRON + "_chemical_formula_sum Fe\n_cell_formula_units_Z 2"))["notes"]
    done = command("bulk", str(write("a.cif", IRON + "_chemical_formula_sum Fe\n_cell_formula_units_Z 4")))
    assert done.returncode == 0 and "holds Fe2, which does not match its formula Fe with Z = 4" in done.stderr


@pytest.mark.parametrize("form", ["cif", "vasp", "extxyz", None])
def test_what_ase_builds_and_writes_is_the_same_crystal(tmp_path, form):
    phase = atoms = ase.build.bulk("Mg")
    if form:
        ase.io.write(phase := tmp_path / f"magnesium.{form}", atoms)
    seed = file_seed(load_case({"left": {"phase": phase}}).left.phase)
    assert seed.cell == pytest.approx(atoms.cell.array.T) and seed.labels == ("Mg", "Mg")


@pytest.mark.slow
def test_a_run_of_ase_atoms_is_stored_and_known_again(tmp_path):
    iron = ase.build.bulk("Fe", cubic=True)
    case = {"left": {"phase": iron}, "right": {"phase": iron}, "interface": {"half_width": 1}}
    assert bulk(iron)["energy"] == pytest.approx(bulk("bcc")["energy"], rel=1e-12)
    first = run(case, tmp_path)
    assert run(load_case(case).to_dict(), tmp_path)["seconds"] == first["seconds"]
    iron.symbols[1] = "Co"
    with pytest.raises(InputError, match=r"different case .*Fe2 .* there, CoFe .* here"):
        run(case, tmp_path)
    with pytest.raises(InputError, match=r"left\.phase: the atoms have no cell"):
        load_case({"left": {"phase": ase.Atoms("Fe")}})


def test_an_error_of_spglib_becomes_a_message(write, monkeypatch):
    monkeypatch.setenv("SPGLIB_OLD_ERROR_HANDLING", "false")
    monkeypatch.setattr("qpmpi.field.model.file_seed._SYMMETRY_TOLERANCE", 5.0)
    with pytest.raises(InputError, match="its symmetry cannot be found"):
        bulk(write("spglib.cif", IRON))


@pytest.mark.parametrize(
    "text",
    [
        IRON.replace("'I m -3 m'", "I m -3 m  # unquoted"),
        IRON.replace("'I m -3 m'", "\u2018I m \u22123 m\u2019"),
        IRON.replace("I m -3 m", "Im3\u0304m") + "_space_group_IT_number 229",
        IRON.upper(),
        IRON.replace("data_test", "data_global\n_journal_year 1990\ndata_alpha iron"),
        IRON.replace("loop_", "_publ_author_name J. O'Neil\n_title 'It's open\n_blank\nloop_"),
        IRON.replace("loop_", "_remark\n;\n_cell_length_a 1 2\ndata_x\n;\nloop_"),
        IRON.replace("loop_", "loop_\n_publ_author_name\nloop_"),
        IRON.replace("_cell_", "_cell.").replace("_atom_site_", "_atom_site."),
        IRON.replace("fract_", "Cartn_").replace("0 0 0 1", "1.43325 1.43325 1.43325 ."),
        LISTED.replace("'1/2-X, 0.5+y, z+1/2'", "1/2 + x, 1/2 + y, 1/2 + z"),
    ],
    ids=range(11),
)
def test_a_cif_as_people_write_it(write, text):
    seed = file_seed(str(write("iron.cif", text)))
    assert (seed.labels, seed.angstroms, seed.notes) == (("Fe", "Fe"), 2.8665, ())

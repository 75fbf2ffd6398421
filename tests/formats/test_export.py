"""Exported files, read back by ASE and VTK."""

import ase.io
import numpy as np
import pytest
from ase.neighborlist import neighbor_list
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

import qpmpi

from ..blends import BCC, KINDS, SIGMA_5, TWIN, Blend, tilt, twist

IRON = 2.87


def read_atoms(folder):
    lammps = ase.io.read(folder / "atoms.data", format="lammps-data")
    return ase.io.read(folder / "atoms.xyz"), lammps, ase.io.read(folder / "POSCAR")


def read_volume(path):
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


@pytest.mark.parametrize(
    ("blend", "size", "periodic", "sides"),
    [
        (twist(SIGMA_5), None, [True, True], [5**0.5, 5**0.5]),
        (twist(SIGMA_5), 4, [True, True], [2 * 5**0.5, 2 * 5**0.5]),
        (tilt(TWIN), None, [True, True], [2**0.5, 0.75**0.5]),
        (
            Blend(BCC.turned("zy", 45, TWIN / 2 - 90), BCC.turned("zy", 45, TWIN / 2 - 90)),
            3,
            [True, True],
            None,
        ),
        (tilt(90), 6, [True, False], None),
        (Blend(BCC.turned("z", -13), BCC.turned("z", 13)), 6, [False, True], None),
        (twist(30), 6, [False, False], None),
    ],
)
def test_all_formats_hold_the_same_crystal_in_a_true_cell(blend, size, periodic, sides, tmp_path):
    formats = "xyz,lammps,poscar"
    written = qpmpi.export(
        blend.write(tmp_path), formats=formats, lattice_constant=IRON, elements="Fe", size=size
    )
    xyz, *others = read_atoms(tmp_path)
    assert xyz.pbc.tolist() == written["periodic"] == [False, *periodic]
    if sides:
        np.testing.assert_allclose(xyz.cell.lengths()[1:], IRON * np.array(sides))
    flags = " ".join("fp"[flag] for flag in written["periodic"])
    assert all(f"boundary {flags}" in (tmp_path / name).read_text() for name in ("POSCAR", "atoms.data"))
    for atoms in (xyz, *others):
        assert (
            np.linalg.det(atoms.cell) > 0 and set(atoms.symbols) == {"Fe"} and len(atoms) == written["atoms"]
        )
        np.testing.assert_allclose(atoms.cell.cellpar(), xyz.cell.cellpar(), atol=1e-8)
        fractions = atoms.get_scaled_positions(wrap=False)
        np.testing.assert_allclose(fractions, xyz.get_scaled_positions(wrap=False), atol=1e-8)
        assert (np.abs(fractions - 0.5) < 0.5 + 1e-9).all()

    # Away from the boundary and the open faces, each atom has eight neighbours, across periodic faces too.
    places = xyz.positions + xyz.info["corner"]
    np.testing.assert_allclose(blend(places / IRON)[np.abs(places[:, 0]) > 2.5 * IRON], 12 * 0.135, atol=5e-3)
    inner = np.abs(np.abs(places[:, 0]) / IRON - 2.6) < 0.5
    inner &= (np.abs(places[:, 1:])[:, ~np.array(periodic)] < 2 * IRON).all(axis=1)
    first, distances = neighbor_list("id", xyz, 0.93 * IRON)
    assert inner.sum() > 3 and set(np.bincount(first)[inner]) == {8}
    np.testing.assert_allclose(distances[inner[first]], IRON * 0.75**0.5, atol=0.01 * IRON)
    assert set(xyz.arrays["site"]) == {"corner", "body_centre"}
    assert np.array_equal(xyz.arrays["grain"][inner] == "left", places[inner, 0] < 0)


@pytest.mark.parametrize("kind", ["liquid", "kinked lamellae", "quasicrystal", "general"])
def test_the_volume_holds_the_field_at_its_own_points(kind, tmp_path):
    blend = KINDS[kind][0]
    written = qpmpi.export(
        blend.write(tmp_path), lattice_constant=3, depth=3.9, size=7, centre=(20, -5), spacing=0.1
    )
    assert (len(written["files"]), bool(written["atoms"])) == ((4, True) if kind == "general" else (1, False))
    volume = read_volume(tmp_path / "density.vti")
    assert b"compressor" not in (tmp_path / "density.vti").read_bytes()[:500]  # OVITO would refuse it
    numbers = np.random.default_rng(0).integers(volume.GetNumberOfPoints(), size=200)
    points = np.array([volume.GetPoint(number) for number in numbers]) / 3
    values = vtk_to_numpy(volume.GetPointData().GetScalars())
    np.testing.assert_allclose(values[numbers], blend(points), atol=1e-6)
    np.testing.assert_allclose(np.array(volume.GetCenter()) / 3, [0, 20, -5], atol=1e-9)
    assert volume.GetFieldData().GetArray("converged").GetValue(0) == 1


def test_every_file_of_an_unconverged_run_says_so(command, tmp_path):
    name = 'a "b" = $c\n<d> \\'
    twist(SIGMA_5).write(tmp_path / "run", name=name, converged=False)
    done = command("export", "run", "-o", "out", "--element", "fe", "--element", "Cu", "--depth", "2")
    assert done.returncode == 0 and "NOT CONVERGED" in done.stderr
    out = tmp_path / "out"
    xyz, lammps, poscar = read_atoms(out)
    assert (xyz.info["converged"], xyz.info["name"]) == (False, name.replace("\n", " "))
    assert all("NOT CONVERGED" in (out / file).read_text() for file in ("POSCAR", "atoms.data"))
    assert read_volume(out / "density.vti").GetFieldData().GetArray("converged").GetValue(0) == 0
    assert np.array_equal(xyz.symbols == "Cu", xyz.arrays["grain"] == "right")
    assert xyz.symbols.formula.count() == lammps.symbols.formula.count() == poscar.symbols.formula.count()


@pytest.mark.parametrize(
    ("name", "form"), [("a.XYZ", "extxyz"), ("POSCAR-5", "vasp"), ("a.lmp", "lammps-data")]
)
def test_a_files_name_tells_its_format(name, form, tmp_path):
    written = qpmpi.export(twist(SIGMA_5).write(tmp_path), tmp_path / name, depth=1)
    assert len(ase.io.read(tmp_path / name, format=form)) == written["atoms"] > 0


@pytest.mark.parametrize(
    ("output", "options", "message"),
    [
        ("a.cif", {}, "tells no format"),
        ("result.h5", {"formats": "xyz"}, "name of a result"),
        ("a.xyz", {"formats": "xyz,vti"}, "one format"),
        ("", {"formats": "lamps"}, "did you mean 'lammps'"),
        ("", {"elements": "Iron"}, "chemical symbols"),
        ("", {"lattice_constant": -1}, "lattice_constant"),
        ("", {"spacing": 0.001}, "limit"),
        ("a.xyz", {"size": 2000, "depth": 20}, "limit"),
        ("a.xyz", {}, "no separate atoms"),
    ],
)
def test_a_bad_request_writes_nothing(output, options, message, tmp_path):
    KINDS["kinked lamellae"][0].write(tmp_path)
    with pytest.raises(qpmpi.InputError, match=message):
        qpmpi.export(tmp_path, tmp_path / output, **({"size": 4} | options))
    assert [path.name for path in tmp_path.iterdir()] == ["result.h5"]

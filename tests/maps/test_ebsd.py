"""EBSD scans of known grains, in both formats and on both grids."""

import csv

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import qpmpi
from qpmpi.case.ebsd_file import read_scan
from qpmpi.cli.main import main
from qpmpi.maps.microstructure import microstructure

from ..map_models import GROUPS, made_up_map

GRAINS = np.array([[10.0, 20, 30], [200, 80, 15], [75, 130, 310]])
TRACE = np.array([1, 2]) / 5**0.5
ANG = """# TEM_PIXperUM 1.0
# Phase 2
# MaterialName  austenite
# Symmetry 43
# LatticeConstants 3.6 3.6 3.6 90 90 90
# Phase 1
# MaterialName  {name}
# Symmetry {symmetry}
# LatticeConstants 3.0 3.0 3.0 90 90 90
#
"""
CTF = """Channel Text File
JobMode\tGrid
Euler angles refer to Sample Coordinate system (CS0)!\tMag\t100
Phases\t2
3.0;3.0;3.0\t90;90;90\t{name}\t{laue}\t0
3.6;3.6;3.6\t90;90;90\taustenite\t11\t225
Phase\tX\tY\tBands\tError\tEuler1\tEuler2\tEuler3\tMAD\tBC\tBS
"""


def points(hexagonal_grid=False, system="cubic"):
    """Two grains of phase 1 that meet along `TRACE`, above a strip of phase 2. Each point has any variant."""
    rows, columns = np.indices((30, 30)).reshape(2, -1)
    x, y = 0.5 * (columns + rows % 2 / 2 * hexagonal_grid), 0.5 * rows * (0.75**0.5 if hexagonal_grid else 1)
    grains = np.where(rows >= 25, 2, (x - 3.1) * TRACE[1] > y * TRACE[0])
    variants = GROUPS[system][np.random.default_rng(0).integers(12, size=len(x)) * (grains < 2)]
    turns = Rotation.from_euler("ZXZ", GRAINS[grains], degrees=True) * variants
    return x, y, turns.as_euler("ZXZ", degrees=True) % 360, np.where(grains == 2, 2, 1)


def ang_text(x, y, angles, phases, name="iron", symmetry=43):
    rows = np.column_stack(
        [np.where(phases[:, None], np.radians(angles), 4 * np.pi), x, y, 0 * x, 0 * x, phases]
    )
    lines = (" ".join(f"{value:.5f}" for value in row[:7]) + f" {row[7]:.0f}\n" for row in rows)
    return ANG.format(name=name, symmetry=symmetry) + "".join(lines)


def ctf_text(x, y, angles, phases, name="iron", laue=11):
    rows = np.column_stack([phases, x, y, 0 * x, 0 * x, angles])
    return CTF.format(name=name, laue=laue) + "".join(
        "\t".join(f"{v:.7g}" for v in row) + "\n" for row in rows
    )


def saved(folder, text, encoding="utf-8"):
    (folder / "scan.txt").write_bytes(text.encode(encoding))
    return folder / "scan.txt"


def expected(energy_map, along):
    """Over planes through the trace, drawn at random as a section would meet them."""
    normals = np.random.default_rng(1).normal(size=(4000, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    sideways = np.hypot(normals[:, 0], normals[:, 1])
    normals = np.outer(sideways, np.cross(along, [0, 0, 1])) + np.outer(normals[:, 2], [0, 0, 1])
    energies = energy_map(GRAINS[0], GRAINS[1], normals)["energy"]
    return [np.average(energies, weights=sideways), energies.min(), energies.max()]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind", "hexagonal_grid", "scan_axes", "along"),
    [
        ("bcc", "ang", True, None, [-TRACE[1], -TRACE[0], 0]),
        ("hcp", "ctf", False, None, [TRACE[0], -TRACE[1], 0]),
        ("hcp", "ang", False, "x,y", [*TRACE, 0]),
    ],
)
def test_a_straight_boundary_gets_the_energies_of_its_trace(
    tmp_path, name, kind, hexagonal_grid, scan_axes, along
):
    energy_map, is_cubic = made_up_map(name, tmp_path, element="Fe"), name == "bcc"
    x, y, angles, phases = points(hexagonal_grid, "cubic" if is_cubic else "hexagonal")
    if kind == "ang":
        text = ang_text(x, y, angles, phases, "=iron", 43 if is_cubic else 62)
    else:
        text = ctf_text(x, y, (angles + np.outer(phases == 1, [0, 0, 30])) % 360, phases, "=iron", 9)
    summary = energy_map.ebsd(saved(tmp_path, text), tmp_path / "out", scan_axes=scan_axes)
    assert (summary["phase"], summary["grains"], summary["covered_segments"]) == ("=iron", 3, 1)
    with (tmp_path / "out/boundaries.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    (own,) = (row for row in rows if row["covered"] == "true")
    assert float(own["length"]) == pytest.approx(y[phases == 1].max() / TRACE[1], rel=0.06)
    found = [float(own[key]) for key in ("energy", "lowest", "highest")]
    assert found == pytest.approx(expected(energy_map, along), abs=0.012)
    others = {(row["left_phase"], row["right_phase"], row["energy"]) for row in rows if row is not own}
    assert others == {("'=iron", "austenite", "")}
    assert (tmp_path / "out/boundaries.png").read_bytes().startswith(b"\x89PNG")


def test_the_hexagonal_axes_of_a_ctf_file_are_turned_to_a1(tmp_path):
    """There X is along [10-10], so with no rotation that direction lies along the sample's x."""
    text = ctf_text(np.arange(2), np.zeros(2), np.array([[0, 0, 0], [9, 9, 9]]), np.ones(2), laue=9)
    turn = Rotation.from_euler("ZXZ", read_scan(saved(tmp_path, text)).euler[0], degrees=True)
    assert turn.apply([0.75**0.5, 0.5, 0]) == pytest.approx([1, 0, 0])


def test_points_lost_along_a_boundary_do_not_hide_it_and_an_enclosed_grain_is_outlined(tmp_path):
    x, y, _, _ = points()
    distance = np.hypot(x - 7, y - 7)
    phases = np.where(np.abs(distance - 4) < 0.3, 0, 1)
    found = microstructure(read_scan(saved(tmp_path, ang_text(x, y, GRAINS[1 * (distance < 4)], phases))), 5)
    assert np.unique(found.grains, axis=0).tolist() == [[1, 2]]
    assert found.lengths.sum() == pytest.approx(8 * np.pi, rel=0.08)


@pytest.mark.parametrize(("min_angle", "segments"), [(5, 0), (2, 1)])
def test_the_least_angle_decides_what_is_a_boundary(tmp_path, min_angle, segments):
    x, y, _, _ = points()
    text = ang_text(x, y, GRAINS[0] + np.outer(x > 7, [3, 0, 0]), np.ones(len(x)))
    assert len(microstructure(read_scan(saved(tmp_path, text)), min_angle).ends) == segments


@pytest.mark.parametrize("write", [ang_text, ctf_text])
def test_a_scan_with_decimal_commas_saved_by_windows_is_the_same(tmp_path, write):
    text = write(*points())
    plain = read_scan(saved(tmp_path, text))
    other = read_scan(saved(tmp_path, text.replace(".", ",").replace("\n", "\r\n"), "utf-16"))
    assert (other.euler == plain.euler).all() and other.phases == plain.phases


def with_line(text, number, line):
    lines = text.split("\n")
    return "\n".join([*lines[: number - 1], line, *lines[number:]])


@pytest.mark.parametrize(
    ("write", "line", "content", "words"),
    [
        (ang_text, 1, "x y phi1", "line 1: begins neither"),
        (ang_text, 14, "100 20 30 1.5 0 0 0 1", "line 14: has an angle beyond 2 pi"),
        (ang_text, 14, "1 2 3 1.5 0", "line 14: has 5 columns"),
        (ang_text, 14, "1 2 three 1.5 0 0 0 1", "line 14: 'three' is not a number"),
        (ang_text, 14, "1 2 3 1.5 0 0 0 7", "line 14: has a phase that the header does not list"),
        (ang_text, 14, "1 2 3 1.0 0 0 0 1", "two points at one place"),
        (ang_text, 14, "1 2 3 1.5 1e9 0 0 1", "do not lie on a square or a hexagonal grid"),
        (ctf_text, 3, "Euler angles refer to the detector", "line 3: .* unknown convention"),
        (ctf_text, 3, "", "no line 'Euler angles refer"),
        (ctf_text, 5, "iron", "line 5: does not give a phase"),
        (lambda x, y, angles, phases: ctf_text(x, y, np.radians(angles), phases), 2, "", "line 8: no angle"),
    ],
)
def test_a_scan_of_unknown_convention_or_damaged_is_refused_with_its_line(
    tmp_path, write, line, content, words
):
    with pytest.raises(qpmpi.InputError, match=words):
        microstructure(read_scan(saved(tmp_path, with_line(write(*points()), line, content))), 5)


@pytest.mark.slow
def test_a_phase_that_does_not_fit_must_be_named(tmp_path, capsys):
    made_up_map("bcc", tmp_path, element="W", lattice_constant=3.165)
    arguments = [
        "lookup",
        str(tmp_path),
        "--ebsd",
        str(saved(tmp_path, ang_text(*points()))),
        "-o",
        str(tmp_path),
    ]
    assert main(arguments) == 2 and "no phase that is bcc with a = 3.165" in capsys.readouterr().err
    assert main([*arguments, "--phase", "Austenite"]) == 0
    assert "with 0 covered, within austenite" in capsys.readouterr().out

"""Scans as different programs write them, and the phase that a map is applied to."""

import csv
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import qpmpi
from qpmpi.case.ebsd_file import read_scan
from qpmpi.case.scan import UNINDEXED, ScanPhase, system_of
from qpmpi.case.scan_phase import elements_of, structures_of
from qpmpi.cli.main import main
from qpmpi.maps.coverage import covered_phase
from qpmpi.maps.map_file import map_path
from qpmpi.maps.opened_map import open_map
from qpmpi.maps.traces import scan_boundaries
from qpmpi.maps.twins import Coincidences

from ..map_models import made_up_map, phase_named

SCANS = Path(__file__).with_name("inputs") / "scans"
FERRITE, AUSTENITE = ("Iron (Alpha)", 2.866), ("Iron (Gamma)", 3.6)
ONE, OTHER = "0.2 0.3 0.5", "1.4 0.9 0.3"


@cache
def bundled(name):
    return open_map(map_path(name))


def boundaries(path, name="Fe", phase=None, scan_axes=None):
    return scan_boundaries(bundled(name), path, phase=phase, min_angle=5, scan_axes=scan_axes)


def ang(folder, points, phases=(FERRITE,), first=1, header=""):
    """Two rows of points, each given as its angles and as what follows its x and y."""
    text = "".join(
        f"# Phase {number}\n# MaterialName {name}\n# Symmetry 43\n# LatticeConstants {a} {a} {a} 90 90 90\n"
        "# NumberFamilies 0\n"
        for number, (name, a) in enumerate(phases, start=first)
    )
    lines = [f"{angles} {x} {y} {rest}\n" for y in (0, 1) for x, (angles, rest) in enumerate(points)]
    (folder / "scan.ang").write_text(text + header + "".join(lines))
    return folder / "scan.ang"


def names(path):
    """The phase of each point in the first row."""
    scan = read_scan(path)
    return [None if n == UNINDEXED else scan.phases[n].name for n in scan.numbers[scan.places[:, 1] == 0]]


@pytest.mark.parametrize(
    ("name", "grains", "covered"),
    [
        ("phases-from-one.ang", 4, 1),
        ("unmeasured.ang", 1, 0),
        ("symmetry-131.ang", 2, 1),
        ("seven-columns.ang", 2, 1),
        ("unindexed-phase-0.ang", 2, 1),
    ],
)
def test_the_grains_of_each_writer(name, grains, covered):
    summary = boundaries(SCANS / name).summary()
    assert (summary["grains"], min(summary["covered_segments"], 1), summary["notes"]) == (grains, covered, [])


def test_phases_counted_from_zero_are_those_counted_from_one():
    zero, one = (boundaries(SCANS / f"phases-from-{first}.ang") for first in ("zero", "one"))
    assert zero.summary() == one.summary()
    assert zero.segments.ends[zero.is_covered][:, :, 0].tolist() == [[1.5, 1.5]]


@pytest.mark.parametrize(
    ("first", "numbers", "meant", "is_noted"),
    [
        (1, [1, 2], [FERRITE[0], AUSTENITE[0]], False),
        (0, [0, 1], [FERRITE[0], AUSTENITE[0]], False),
        (1, [0, 1], [FERRITE[0], AUSTENITE[0]], True),
        (1, [1, 1], [FERRITE[0], FERRITE[0]], False),
        (1, [0, 2], [None, AUSTENITE[0]], True),
        (1, [AUSTENITE[0], "notIndexed"], [AUSTENITE[0], None], False),
    ],
)
def test_the_numbering_of_two_phases(tmp_path, first, numbers, meant, is_noted):
    path = ang(tmp_path, [(ONE, f"50 0.8 {number}") for number in numbers], (FERRITE, AUSTENITE), first)
    assert (names(path), bool(read_scan(path).notes)) == (meant, is_noted)


@pytest.mark.parametrize("phases", [(FERRITE,), (FERRITE, AUSTENITE)])
@pytest.mark.parametrize(
    "lost",
    [
        ("12.56637 12.56637 12.56637", "50 0 1"),
        ("6.28319 6.28319 6.28319", "50 0 1"),
        ("-1 -1 -1", "50 0 1"),
        ("NaN NaN NaN", "50 0 1"),
        ("0 0 0", "0 0 1"),
        ("0 0 0", "50 0 0"),
        ("0 0 0", "50 0.5 0"),
        (OTHER, "50 -1 1"),
        (OTHER, "50 -0.5 1"),
        (OTHER, "50 0 0"),
        (OTHER, "50 0.1 -1"),
        (OTHER, "50 0.1 255"),
    ],
)
def test_every_mark_of_an_unindexed_point(tmp_path, phases, lost):
    path = ang(tmp_path, [(ONE, "50 0.8 1"), lost, ("0 0 0", "50 0.8 1")], phases)
    assert names(path) == [FERRITE[0], None, FERRITE[0]]


@pytest.mark.parametrize(
    ("rest", "header"),
    [
        ("50 0.8 {} 1 0.5", ""),
        ("50 0.8 {}.000 0 0.5", ""),
        ("50 0.8 0.7 {}", ""),
        ("50 0.8 1.0 {}", ""),
        ("50 0.8 0 {}", ""),
        ("50 0.8 0.7 351 12.5 {}", ""),
        ("50 0.8 1 1 1 1 {}", "# COLUMN_HEADERS: phi1, PHI, phi2, x, y, IQ, CI, a, b, c, d, Phase index\n"),
    ],
)
def test_the_phase_is_found_in_any_column(tmp_path, rest, header):
    path = ang(tmp_path, [(ONE, rest.format(2)), (ONE, rest.format(1))], (FERRITE, AUSTENITE), header=header)
    assert names(path) == [AUSTENITE[0], FERRITE[0]]


@pytest.mark.parametrize("rest", ["", "50", "50 0.8 0.7"])
def test_only_a_single_phase_needs_no_column(tmp_path, rest):
    assert names(ang(tmp_path, [(ONE, rest), (OTHER, rest)])) == [FERRITE[0]] * 2
    with pytest.raises(qpmpi.InputError, match="no column gives each point's"):
        read_scan(ang(tmp_path, [(ONE, rest), (OTHER, rest)], (FERRITE, AUSTENITE)))


@pytest.mark.parametrize(
    ("system", "symmetries"),
    [
        ("cubic", ["43", "131", "130", "432", "m3m", "m-3m", "-43m", "Cubic (Oh) [m3m]", "F m -3 m", "229"]),
        ("hexagonal", ["62", "126", "622", "6/mmm", "6mm", "-6m2", "P6_3/mmc", "194"]),
        (None, ["23", "128", "m-3", "6", "6/m", "42", "32", "3m", "-3m", "1", ""]),
    ],
)
def test_codes_and_symbols_of_symmetry(system, symmetries):
    assert {system_of(symmetry) for symmetry in symmetries} == {system}


@pytest.mark.parametrize(
    ("name", "lines", "letters", "words"),
    [
        ("cut-short.ctf", 0, 0, "only 14 of the 24 points"),
        ("unindexed-phase-0.ang", 6, 0, "only 18 of the 24 points"),
        ("seven-columns.ang", 3, 0, "last row is incomplete"),
        ("unindexed-phase-0.ang", 0, 5, "last row is incomplete"),
    ],
)
def test_a_scan_that_is_cut_short_gets_a_note(tmp_path, name, lines, letters, words):
    text = "\n".join((SCANS / name).read_text().splitlines()[: -lines or None])
    (tmp_path / name).write_text(text[: -letters or None])
    (note,) = boundaries(tmp_path / name).notes
    assert words in note


def test_a_scan_with_nothing_in_it_is_refused(tmp_path):
    with pytest.raises(qpmpi.InputError, match="none of its 16 points is indexed"):
        read_scan(SCANS / "nothing-indexed.ctf")
    with pytest.raises(qpmpi.InputError, match="none of its 2 points is indexed"):
        read_scan(ang(tmp_path, [("0 0 0", "0 0 0")]))
    with pytest.raises(qpmpi.InputError, match="has no points"):
        read_scan(ang(tmp_path, []))


@pytest.mark.parametrize(("cells", "is_lost"), [("0\t3\t0\t0\t0", True), ("0\t3\t10\t20\t30", False)])
def test_a_failed_point_of_a_ctf_file_counts_only_once_cleaning_has_filled_it(tmp_path, cells, is_lost):
    (tmp_path / "s.ctf").write_text(
        (SCANS / "gold.ctf").read_text().replace("8\t0\t10.000\t20.000\t30.000", cells, 1)
    )
    assert (names(tmp_path / "s.ctf")[0] is None) == is_lost


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.h5oina", b"\x89HDF\r\n", r"AZtec.*\.ctf"),
        ("a.OH5", b"\x89HDF\r\n", r"OIM.*\.ang"),
        ("a.osc", b"\xb9\x0b\xef\xff", r"OIM.*\.ang"),
        ("a.cpr", b"[General]\r\n", r"Channel 5.*\.ctf"),
        ("a.ctf", b"[General]\r\n", r"Channel 5.*\.ctf"),
        ("a.ang", b"\x89HDF\r\n", "HDF5.*export"),
    ],
)
def test_an_instruments_own_file_is_told_what_to_export_however_large(tmp_path, name, content, words):
    with (tmp_path / name).open("wb") as stream:
        stream.write(content)
        stream.truncate(500 << 20)
    with pytest.raises(qpmpi.InputError, match=words):
        read_scan(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "a", "elements", "structures"),
    [
        ("Iron bcc (old)", 2.866, "Fe", "bcc"),
        ("Iron", 3.6, "Fe", "fcc"),
        ("BCC", 2.87, "", "bcc"),
        ("Phase B", 4.0, "", ""),
        ("Ni-superalloy", 3.57, "Ni", "fcc"),
        ("FE", 2.87, "Fe", "bcc"),
        ("Aluminum", 4.05, "Al", "fcc"),
        ("Titanium (Beta)", 3.3, "Ti", "bcc"),
        ("Silicon", 5.43, "Si", "diamond"),
        ("NiAl", 2.887, "Al Ni", ""),
        ("Fe3Al", 5.79, "Al Fe", ""),
        ("WC", 2.9, "", ""),
    ],
)
def test_what_a_phases_name_tells(name, a, elements, structures):
    phase = ScanPhase(name, "cubic", a)
    assert (elements_of(phase), structures_of(phase)) == (set(elements.split()), set(structures.split()))


@pytest.mark.parametrize(
    ("name", "phase", "words"),
    [
        ("Al", ("Gold", 4.079), "is of Au"),
        ("Al", ("Ag", 4.086), "is of Ag"),
        ("Fe", ("Chromium", 2.884), "is of Cr"),
        ("Fe", ("NiAl", 2.887), "is of Al and Ni"),
        ("Fe", AUSTENITE, "is fcc"),
        ("Al", FERRITE, "is of Fe"),
        ("bcc", ("Nickel", 3.52), "is fcc"),
    ],
)
def test_another_crystal_is_refused_or_if_named_gets_a_note(tmp_path, name, phase, words):
    scan, opened = read_scan(ang(tmp_path, [(ONE, "50 0.8 1")], [phase])), bundled(name)
    with pytest.raises(qpmpi.InputError, match=words):
        covered_phase(scan, opened.phase, opened.material, None)
    number, (note,) = covered_phase(scan, opened.phase, opened.material, phase[0])
    assert number == 1 and words in note


@pytest.mark.parametrize(
    ("name", "phase", "words"),
    [
        ("Al", ("", 4.079), "nearest to that of Au"),
        ("Fe", ("FeAl", 2.9), "also holds Al"),
        ("bcc", ("", 3.6), "not tell"),
    ],
)
def test_a_crystal_that_may_be_another_gets_a_note(tmp_path, name, phase, words):
    (note,) = boundaries(ang(tmp_path, [(ONE, "50 0.8 0")], [phase]), name).notes
    assert words in note


@pytest.mark.slow
def test_the_command_does_not_give_gold_the_energies_of_aluminium_in_silence(tmp_path, capsys):
    arguments = ["lookup", "Al", "--ebsd", str(SCANS / "gold.ctf"), "-o", str(tmp_path / "out")]
    assert main(arguments) == 2 and "Gold is of Au" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
    assert main([*arguments, "--phase", "gold"]) == 0
    assert "note: the map is of fcc Al" in capsys.readouterr().err


def test_the_cubic_coincidences_are_those_of_the_tables():
    coincidences = Coincidences.of(phase_named("bcc"))
    twice = [13, 17, 19, 21, 25, 27, 29]
    assert sorted(coincidences.sigmas) == sorted([*range(1, 30, 2), *twice])
    turns = [((1, 1, 1), 57), ((0, 1, 1), 38.94), ((0, 0, 1), 53.13), ((1, 0, 0), 8), ((1, 2, 3), 24)]
    vectors = [np.multiply(axis, angle / np.linalg.norm(axis)) for axis, angle in turns]
    sigmas, deviations = coincidences.nearest(Rotation.from_rotvec(vectors, degrees=True).as_matrix())
    assert sigmas == pytest.approx([3, 9, 5, 1, np.nan], nan_ok=True)
    assert deviations[:4] == pytest.approx([3, 0, 0, 8], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "plane", "sigma"), [("fcc", "111", "3"), ("bcc", "112", "3"), ("hcp", "102", "")]
)
def test_a_trace_on_a_twins_plane_gets_that_twins_energy(tmp_path, name, plane, sigma):
    energy_map = made_up_map(name, tmp_path)
    normal = np.linalg.solve(phase_named(name).cell.T, list(map(int, plane)))
    normal /= np.linalg.norm(normal)
    # The plane is inclined, and meets the section along y. The second grain is 2 degrees off the twin.
    left = Rotation.from_euler("y", 35, degrees=True) * Rotation.align_vectors([[1, 0, 0]], [normal])[0]
    right = Rotation.from_euler("z", 2, degrees=True) * left * Rotation.from_rotvec(np.pi * normal)
    angles = [" ".join(map(str, each.as_euler("ZXZ") % (2 * np.pi))) for each in (left, right)]
    header = f"# Phase 1\n# MaterialName {name}\n# Symmetry {62 if name == 'hcp' else 43}\n"
    rows = {}
    for trace, side in (("on", lambda x, y: x > 9), ("off", lambda x, y: x > 4 + y * 0.5)):
        lines = (f"{angles[side(x, y)]} {x} {y} 50 0.8 1\n" for y in range(20) for x in range(20))
        (tmp_path / "twin.ang").write_text(header + "".join(lines))
        energy_map.ebsd(tmp_path / "twin.ang", tmp_path / "out", scan_axes="x,y")
        (rows[trace],) = csv.DictReader((tmp_path / "out/boundaries.csv").read_text().splitlines())
    (twin,) = energy_map.lookup({"interface.twin": plane})
    assert float(rows["on"]["twin_energy"]) == pytest.approx(twin["energy"], rel=1e-4)
    assert (rows["off"]["twin_energy"], rows["on"]["sigma"], rows["off"]["sigma"]) == ("", sigma, sigma)

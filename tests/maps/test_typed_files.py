"""Tables and lists of grains as people head them, and the files that `lookup` may write."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import qpmpi
from qpmpi.case.grain_list import read_grains
from qpmpi.case.table import read_table
from qpmpi.cli.main import main

from ..map_models import made_up_map

INPUTS = Path(__file__).with_name("inputs")
TABLES = INPUTS / "tables"
TWIN = "id,interface.axis,interface.sigma,{}\ntwin,1 1 1,3,1 1 -2\n"


@pytest.fixture
def iron(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return made_up_map("bcc", tmp_path, element="Fe", lattice_constant=2.87)


def saved(folder, text):
    (folder / "typed.csv").write_text(text, encoding="utf-8")
    return folder / "typed.csv"


def test_a_heading_with_an_underscore_gives_the_twin_and_says_so(iron, capsys):
    (row,), (twin,) = iron.lookup(TABLES / "underscore.csv"), iron.lookup({"interface.twin": "112"})
    assert row["energy"] == pytest.approx(twin["energy"])
    assert row["boundary_name"].startswith("Sigma 3 (") and "symmetric tilt" in row["boundary_name"]
    assert main(["lookup", ".", "--axis", "111", "--sigma", "3"]) == 0
    assert "Sigma 3 (111) twist, 60 degrees" in capsys.readouterr().out


@pytest.mark.parametrize(
    "heading",
    ["interface plane", "Interface-Plane", "InterfacePlane", "interface/plane", "plane (interface)"],
)
def test_any_marks_between_a_keys_words_are_taken_as_meant(tmp_path, heading):
    assert read_table(saved(tmp_path, TWIN.format(heading))).rows[0].keys["interface.plane"] == (1, 1, -2)


@pytest.mark.parametrize(
    "heading",
    [
        *(
            "interface_norm",
            "interface.plain",
            "interfce.plane",
            "inteface_plnae",
            "interfaces.plane",
            "plane",
            "Plane (hkl)",
        ),
        *("GB plane", "boundary_plane", "boundary.plane", "int.plane", "plnae", "hkl", "normal", "twin"),
    ],
)
def test_a_heading_that_is_nearly_a_key_is_refused_by_its_name(tmp_path, heading):
    with pytest.raises(qpmpi.InputError) as caught:
        read_table(saved(tmp_path, TWIN.format(heading)))
    assert heading in str(caught.value) and "interface." in caught.value.remedy


@pytest.mark.parametrize(
    "text",
    [
        "sigma,left.x,left.y,right.x,right.y\n5,3 1 0,0 0 1,3 -1 0,0 0 1",
        "sigma,interface.twist\n5,36.87",
        "plane,interface.twin\n112,112",
        "angle,interface.axis,interface.sigma\n60,111,3",
        "axis,left.euler,right.euler\n001,0 0 0,30 0 0",
        *(
            TWIN.format(heading)
            for heading in ("input.plane", "plate", "left1", "plane_energy", "interface_energy", "left")
        ),
        "boundary.axis,boundary.left_plane,interface.twist\n1 0 0,1 0 0,30",
        "twin,interface.twist\nno,30",
    ],
)
def test_a_column_that_the_row_does_not_need_is_carried_along(tmp_path, text):
    table = read_table(saved(tmp_path, text))
    assert list(table.rows[0].carried) == [
        name for name in text.split("\n")[0].split(",") if name not in table.keys
    ]
    assert not table.notes


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("interface.twist,tilt\n5,10", 2),
        ("interface.axis,interface.angle,Twist angle (deg)\n001,5,10", 2),
        ("grid.accuracy,sigma\n0.1,5", 2),
        ("interface.axis,interface.sigma,h,k,l\n111,3,1,1,-2", 2),
        ("interface.axis,interface.sigma,interface.plane,plane\n111,3,112,112\n111,3,,112", 3),
    ],
)
def test_a_bare_column_that_a_row_needs_is_refused_with_the_line(tmp_path, text, line):
    with pytest.raises(qpmpi.InputError, match=f"line {line}: the column"):
        read_table(saved(tmp_path, text))


def test_other_bare_keys_get_a_note(iron, tmp_path, caplog):
    path = saved(tmp_path, "My interface twists\ninterface_twist,element\n30,Cu")
    assert "head it left.element or right.element or material.element" in read_table(path).notes[0]
    iron.lookup(path)
    assert "the column element has Cu" in caplog.text


def test_radians_are_noticed_wherever_angles_are_given(iron, tmp_path, caplog):
    radians = [[0.614, 0.716, 0.222], [1.962, 0.494, 1.115]]
    uses = [
        lambda: iron.lookup(TABLES / "radians.csv"),
        lambda: iron.lookup(saved(tmp_path, "interface.axis;interface.angle\n111;1,047")),
        lambda: iron.lookup({"interface.twist": 0.6435}),
        lambda: iron(*radians),
        lambda: qpmpi.sweep(
            {"left.euler": [0, 0, 0], "right.euler": [0, 0, 0]},
            {"right.euler": np.array(radians)},
            tmp_path / "s",
            solve=False,
        ),
        lambda: qpmpi.sweep({}, table=TABLES / "radians.csv", output=tmp_path / "s", solve=False),
        lambda: qpmpi.sweep({}, {"interface.tilt": [0.1745, 0.349]}, tmp_path / "s", solve=False),
    ]
    for use in uses:
        caplog.clear()
        use()
        assert "may be radians" in caplog.text
    assert (
        "may be radians"
        in qpmpi.pcps({"left.euler": radians[0], "right.euler": radians[1]}, epsilon=0.3, size=2).notes[-1]
    )
    assert "may be radians" in iron.moose(radians, "moose.txt", mobility=1)["notes"][0]


@pytest.mark.parametrize(
    "text",
    [
        "interface.twist\n0.5\n1\n2.25",
        "interface.twist (deg)\n1.047",
        "interface.twist\n1.047°",
        "interface.twist\n1.047\n12",
        "left.euler,right.euler\n0 0 0,5 0 0",
    ],
)
def test_small_angles_that_are_clearly_degrees_get_no_note(tmp_path, text):
    assert not read_table(saved(tmp_path, text)).notes


def test_a_heading_can_say_radians(iron, tmp_path, caplog):
    text = (TABLES / "radians.csv").read_text().replace("euler", "euler (rad)")
    expected = iron(*np.degrees([[0.614, 0.716, 0.222], [1.962, 0.494, 1.115]]), [0, 1, 0])["energy"]
    assert iron.lookup(saved(tmp_path, text))[0]["energy"] == pytest.approx(expected) and not caplog.text


@pytest.mark.parametrize(
    ("name", "angles"),
    [
        ("comment-shift.txt", [[35.2, 41, 12.7], [112.4, 28.3, 63.9]]),
        ("head-deg.txt", [[35.2, 41, 12.7], [112.4, 28.3, 63.9]]),
        ("grains.tex", [[10, 20, 30], [80, 50, 15]]),
    ],
)
def test_the_lists_of_grains_that_were_misread(name, angles):
    found, notes = read_grains(TABLES / name)
    assert (found.tolist(), notes) == (angles, [])


@pytest.mark.parametrize(
    "text",
    [
        "# Euler angles (degrees): phi1 Phi phi2\n10 20 30\n80 50 15",
        "# my steel: phi1 Phi phi2\n10 20 30\n80 50 15",
        "# Bunge phi1 Phi phi2 weight\n10 20 30 1\n80 50 15 1",
        "# Bunge angles, phi1, Phi, phi2\n10,20,30\n80,50,15",
        "a\nb\nc\nphi2 Phi phi1 weight\n30 20 10 1\n15 50 80 1",
        "a\nb\nc\n2\n10 20 30\n80 50 15",
        "# phi1 Phi phi2\n10,20,30\n80,50,15",
        "# id phi1 Phi phi2\n7 10 20 30\n3 80 50 15",
        "a\nb\nc\nid phi1 Phi phi2\n7 10 20 30\n3 80 50 15",
        "grain phi1 [deg] Phi [deg] phi2 [deg]\n1 10 20 30\n2 80 50 15",
        "phi1_deg,Phi_deg,phi2_deg\n10,20,30\n80,50,15",
        "φ1 (°)\tΦ (°)\tφ2 (°)\n10\t20\t30\n80\t50\t15",
        "Bunge phi1 Phi phi2\n\n1 2 3\n2 grains\n10 20 30 1\n80 50 15 1",
        "\n\n\n\n10 20 30 0.5\n80 50 15 0.5",
        "# in radians\n"
        + "\n".join(" ".join(map(str, row)) for row in np.radians([[10, 20, 30], [80, 50, 15]])),
    ],
)
def test_a_list_of_grains_under_any_heading(tmp_path, text):
    assert read_grains(saved(tmp_path, text))[0] == pytest.approx(np.array([[10, 20, 30], [80, 50, 15]]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("# steel phi1 Phi phi2\n10 20 30 1\n80 50 15 1", "do not tell which"),
        ("phi1 (rad),Phi (rad),phi2 (rad)\n10,20,30", "heading says radians"),
        ("phi1,Phi (deg),phi2 (rad)\n10,20,3", "both degrees and radians"),
        ("10 20 30 1\n\n\n\n40 50 60 1", "line 1: has more than 3 cells"),
        ("#\n#\n#\n#\n7 10 20 30\n3 40 50 60", "line 5: has more than 3 cells"),
        ("10 20 30 1\n" * 6, "line 1: has more than 3 cells"),
    ],
)
def test_an_unclear_list_of_grains_is_refused(tmp_path, text, words):
    with pytest.raises(qpmpi.InputError, match=words):
        read_grains(saved(tmp_path, text))


def test_mooses_list_gets_notes_on_radians_and_on_missing_grains(tmp_path):
    missing, radians = read_grains(saved(tmp_path, "a\nb\nc\nB 3\n0.1 0.2 0.3 1\n1 2 3 1"))[1]
    assert "announces 3 grains, but 2" in missing and "may be radians" in radians


def test_a_table_is_written_in_the_format_of_its_ending(iron):
    rows = iron.lookup(TABLES / "underscore.csv", "out.JSON")
    assert json.loads(Path("out.JSON").read_text()) == rows
    iron.lookup(TABLES / "underscore.csv", "out.tsv")
    (row,) = csv.DictReader(Path("out.tsv").read_text().splitlines(), delimiter="\t")
    assert (row["id"], row["boundary_name"]) == ("twin", rows[0]["boundary_name"])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--table typed.csv -o out.xlsx", "names the format .xlsx"),
        ("--axis 111 --sigma 3 -o out.png", "names the format .png"),
        ("--grains grains.txt --mobility 1 -o out.csv", "names the format .csv"),
        ("--ebsd scan.ang -o out.png", "a folder is needed"),
        ("--table typed.csv -o typed.csv", "is an input"),
        ("--table typed.csv -o missing/../typed.csv", "is an input"),
        ("--table typed.csv -o link.csv", "is an input"),
        ("--table link.csv -o hard.csv", "is an input"),
        ("--table typed.csv -o map.json", "is an input"),
        ("--plot angle --axis 110 -o link.png", "is an input"),
        ("--grains grains.txt --mobility 1 -o ./grains.txt", "is an input"),
        ("--grains grains.txt --mobility 1", "qpmpi did not write it"),
        ("--plot angle --axis 110", "qpmpi did not write it"),
        ("--ebsd scan.ang -o .", "qpmpi did not write it"),
    ],
)
def test_an_output_that_would_mislead_or_destroy_is_refused(iron, tmp_path, capsys, flags, words):
    for source, name in (
        ("tables/underscore.csv", "typed.csv"),
        ("tables/head-deg.txt", "grains.txt"),
        ("scans/seven-columns.ang", "scan.ang"),
    ):
        shutil.copy(INPUTS / source, name)
    for name in ("gb_anisotropy.txt", "angle.png", "boundaries.png"):
        Path(name).write_text("mine")
    Path("link.csv").symlink_to("typed.csv")
    Path("link.png").symlink_to("map.json")
    Path("hard.csv").hardlink_to("typed.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(["lookup", ".", *flags.split()]) == 2 and words in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
def test_lookup_replaces_its_own_files_and_one_that_is_named(iron):
    grains = ["--grains", str(TABLES / "head-deg.txt"), "--mobility", "1"]
    for flags in (
        grains,
        ["--ebsd", str(INPUTS / "scans/seven-columns.ang")],
        ["--plot", "angle", "--axis", "001"],
    ):
        assert [main(["lookup", ".", *flags]) for _ in range(2)] == [0, 0]
    Path("mine.txt").write_text("mine")
    assert main(["lookup", ".", *grains, "-o", "mine.txt"]) == 0
    assert Path("mine.txt").read_text() == Path("gb_anisotropy.txt").read_text()

"""Tables, pictures and MOOSE's file from a map, and the map's own file."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

import qpmpi
from qpmpi.cli.main import main
from qpmpi.maps import named_boundaries
from qpmpi.maps.inclination import hemisphere, wulff_faces

from ..map_models import made_up_map, phase_named

STORED = Path(__file__).with_name("map-1.json")


@pytest.fixture
def cubic(tmp_path):
    return made_up_map("bcc", tmp_path, element="Fe")


def table(folder, text):
    (folder / "table.csv").write_text(text)
    return folder / "table.csv"


def test_every_way_to_name_a_boundary_gives_one_energy(cubic, tmp_path):
    rows = [
        {"interface.axis": "[001]", "interface.sigma": "5", "interface.plane": "(310)"},
        {"interface.axis": "0 0 1", "interface.angle": "2*atan(1/3)", "interface.plane": "3 1 0"},
        {"left.x": "3 1 0", "left.y": "0 0 1", "right.x": "3 -1 0", "right.y": "0 0 1"},
        {"left.plane": "(310)", "left.y": "[001]", "right.plane": "(3-10)", "right.y": "[001]"},
        {"left.euler": "0 0 0", "right.euler": "36.86989764584402 0 0", "interface.normal": "3 1 0"},
        {
            "interface.tilt": "2*atan(1/3)",
            "left.phase": "BCC",
            "material.element": "iron",
            "grid.accuracy": "0.1",
        },
        {"interface.twin": "310"},
        {"interface.twist": "2*atan(1/3)"},
    ]
    with (tmp_path / "table.csv").open("w", newline="") as stream:
        writer = csv.DictWriter(stream, list({key: None for row in rows for key in row}))
        writer.writeheader()
        writer.writerows(rows)
    energies = [row["energy"] for row in cubic.lookup(tmp_path / "table.csv")]
    assert energies[:-1] == pytest.approx([cubic.lookup(rows[0])[0]["energy"]] * 7, rel=1e-7)
    assert abs(energies[-1] - energies[0]) > 0.005


@pytest.mark.parametrize("name", ["bcc", "hcp"])
@pytest.mark.parametrize("keys", [sorted(keys) for keys in named_boundaries._PLAIN_FORMS], ids=" ".join)
def test_rows_taken_at_once_agree_with_cases(name, keys, tmp_path, monkeypatch):
    energy_map, random = made_up_map(name, tmp_path), np.random.default_rng(0)
    cell, rows = phase_named(name).cell, []
    for _ in range(5):
        row = {key: random.uniform(-90, 90, 1 if key.endswith("angle") else 3) for key in keys}
        for side in ("left", "right") * ("left.y" in row):
            normal = (
                cell @ row[f"{side}.x"] if "left.x" in row else np.linalg.solve(cell.T, row[f"{side}.plane"])
            )
            row[f"{side}.y"] = np.linalg.solve(cell, np.cross(normal, row[f"{side}.y"]))
        rows.append({key: " ".join(map(str, value)) for key, value in row.items()})
    expected = [energy_map.lookup(row)[0] for row in rows]
    monkeypatch.delattr(named_boundaries, "named_by_keys")
    found = energy_map.lookup(
        table(tmp_path, "\n".join(map(",".join, [keys, *(row.values() for row in rows)])))
    )
    for one, other in zip(found, expected, strict=True):
        assert [one["energy"], *one["torque"]] == pytest.approx([other["energy"], *other["torque"]], abs=1e-8)


def test_four_indices_name_the_same_hexagonal_boundary_as_three(tmp_path):
    text = (
        "interface.axis,interface.angle,interface.plane\n[2-1-13],40,(10-12)\n1 0 1,40,1 0 2\n1 1 1,40,1 0 2"
    )
    four, three, other = (row["energy"] for row in made_up_map("hcp", tmp_path).lookup(table(tmp_path, text)))
    assert four == pytest.approx(three) and four != pytest.approx(other)


def test_the_command_keeps_the_order_and_the_other_columns(cubic, tmp_path, capsys):
    text = "id;energy;left.euler;right.euler;interface.normal\n"
    text += "=b;1,5;10 20 30;40,5 50 60;0 1 1\na;2;0 0 0;0 0 0;\n"
    out = tmp_path / "out.csv"
    assert (
        main(["lookup", str(tmp_path), "--table", str(table(tmp_path, text)), "-o", str(out), "--json"]) == 0
    )
    first, second = json.loads(capsys.readouterr().out)
    expected = cubic([10, 20, 30], [40.5, 50, 60], [0, 1, 1])
    assert (first["id"], first["input.energy"], second["energy"]) == ("=b", 1.5, 0)
    assert all(first[key] == pytest.approx(value) for key, value in expected.items())
    with out.open() as stream:
        written = next(csv.DictReader(stream))
    assert (written["id"], written["right.euler"]) == ("'=b", "40,5 50 60")
    assert float(written["torque.z"]) == pytest.approx(expected["torque"][2], rel=1e-5)
    assert main(["lookup", str(out.parent), "--table", str(out)]) == 0
    assert f"{first['energy']:.2f}"[:3] in capsys.readouterr().out.splitlines()[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("interface.twist,grid.accuracy\n5,0.1\n,0.1", "line 3: names no boundary"),
        ("id,interface.twist\n1,5\n2,", "line 3: sets no key"),
        ("left.euler,right.euler\n1 2 3,4 5 6\n1 2 3,", "line 3: left.euler: needs right.euler"),
        ("left.euler,right.euler\n1 2 3,4 5 nan", "line 2: right.euler"),
        (
            "left.euler,right.euler,interface.normal\n1 2 3,4 5 6,0 0 0",
            "line 2: interface.normal: is the zero",
        ),
        ("left.x,left.y,right.x,right.y\n1 0 0,0 1 0,1 1 0,0 1 0", r"line 2: right.y: .* not perpendicular"),
        ("interface.axis,interface.sigma\n001,7", "line 2: interface.sigma: .* no Sigma 7"),
        ("interface.axis,interface.angle,left.phase\n1 0 0,5,bcc\n1 0 0,5,fcc", "line 3: left.phase: is fcc"),
        ("interface.twist,material.element\n5,Al", "line 2: material.element: is Al, but the map is of Fe"),
        ("interface.relationship\nbain", "line 2: interface.relationship"),
    ],
)
def test_a_row_that_names_no_boundary_of_the_map_is_refused_with_its_line(cubic, tmp_path, text, words):
    with pytest.raises(qpmpi.InputError, match=words):
        cubic.lookup(table(tmp_path, text), tmp_path / "out.csv")
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--mobility 1", "--mobility: needs --grains"),
        ("--table a.csv --axis 110", "--axis: does not go with --table"),
        ("--plot wulff", "--plot: needs --axis"),
        ("--plot angle --axis 110 --angle 5", "is what the picture 'angle' varies"),
        ("--plot wulf --axis 110", "did you mean 'wulff'"),
        ("--plot wulff --axis 100 --angle 90", "one crystal"),
        ("--plot planes --axis 100", "needs interface.angle or interface.sigma"),
    ],
)
def test_flags_that_do_not_fit_are_refused(cubic, tmp_path, monkeypatch, capsys, flags, words):
    monkeypatch.chdir(tmp_path)
    assert main(["lookup", ".", *flags.split()]) == 2 and words in capsys.readouterr().err
    assert not list(tmp_path.glob("*.png"))


def test_a_map_of_version_1_opens_however_it_was_saved(tmp_path):
    (tmp_path / "map.json").write_bytes(STORED.read_text().replace("\n", "\r\n").encode("utf-16"))
    energy_map = qpmpi.load_map(tmp_path)
    assert (energy_map.name, energy_map.samples, energy_map.units) == ("bcc", 16, "model")
    assert energy_map.lookup({"interface.twin": "112"})[0]["energy"] == pytest.approx(0.005626, rel=0.1)


@pytest.mark.parametrize(
    ("pattern", "replacement", "words"),
    [
        (r'(?s)"energy":0.017827.*', "", r"line 13: is damaged"),
        (r'"energy":0.017827\d*', '"energy":"high"', r"line 13: sample 2 is damaged .*energy"),
        (r'"energy":0.017827\d*', '"energy":NaN', r"line 13: sample 2 is damaged"),
        (r'"left_plane":\[-1,5,-4\]', '"left_plane":[0,0,0]', r"line 13: sample 2 .* name no boundary"),
        (r'"format_version": 1', '"format_version": 2', "from a newer qpmpi"),
        (r'"qpmpi map"', '"qpmpi result"', "is not a map"),
        (r'"system": "cubic"', '"system": "hexagonal"', "line 7: .* not hexagonal"),
        (r'"noise": ', '"noise": -', r"line 9: is damaged .*noise"),
    ],
)
def test_a_damaged_map_is_refused_with_the_line_and_the_cause(tmp_path, pattern, replacement, words):
    (tmp_path / "map.json").write_text(re.sub(pattern, replacement, STORED.read_text()))
    with pytest.raises(qpmpi.InputError, match=words):
        qpmpi.load_map(tmp_path)


def test_an_unknown_map_is_told_the_bundled_ones():
    with pytest.raises(qpmpi.InputError, match=r"neither a file nor a bundled map.* bcc"):
        qpmpi.load_map("Pb")


def test_the_wulff_shape_of_broken_bonds_is_a_cube_and_that_of_a_constant_a_sphere():
    normals = np.concatenate([np.eye(3), hemisphere(500)])
    cube = [face for face in wulff_faces(normals, np.abs(normals).sum(axis=1)) if face.area > 1e-9]
    assert [face.area for face in cube] == pytest.approx([4] * 6)
    sphere = wulff_faces(normals, np.full(len(normals), 2.0))
    assert sum(face.area for face in sphere) == pytest.approx(16 * np.pi, rel=0.005)


def test_the_curves_are_those_of_the_twist_and_the_symmetric_tilt(cubic):
    twist, tilt = cubic.plot("angle", Figure().add_subplot(), axis="001").lines
    assert twist.get_xdata()[[0, 300, -1]] == pytest.approx([0, 30, 90])
    for line, key in ((twist, "interface.twist"), (tilt, "interface.tilt")):
        assert line.get_ydata()[300] == pytest.approx(cubic.lookup({key: 30})[0]["energy"])
    (fixed,) = cubic.plot("angle", Figure().add_subplot(), axis="123", plane="110").lines
    keys = {"interface.axis": "123", "interface.angle": 100, "interface.plane": "110"}
    assert fixed.get_ydata()[1000] == pytest.approx(cubic.lookup(keys)[0]["energy"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "axis", "name"), [("planes", "0001", "p.svg"), ("wulff", "2-1-10", "w.png")]
)
def test_the_command_draws_a_hexagonal_map(tmp_path, kind, axis, name):
    made_up_map("hcp", tmp_path)
    flags = ["--plot", kind, "--axis", axis, "--angle", "25", "-o", str(tmp_path / name)]
    assert main(["lookup", str(tmp_path), *flags]) == 0
    assert (tmp_path / name).stat().st_size > 20_000


GRAINS = np.array([[10, 20, 30], [200.5, 80, 15], [75, 130, 310]])


@pytest.mark.parametrize(
    "text",
    [
        "grain,phi1,Phi,phi2\n1,10,20,30\n2,200.5,80,15\n\n3,75,130,310\n",
        "My grains\nEuler3 (°);Euler2 (°);Euler1 (°)\n30;20;10\n15;80;200,5\n310;130;75",
        "Texture File\n\nFrom a program\nB 3\n 10 20 30 1.0\n 200.5 80 15 1.0\n 75 130 310 1.0\n",
        "10 20 30\n200.5\t80\t15\n75 130 310",
        "phi1 (rad),Phi (rad),phi2 (rad)\n"
        + "\n".join(",".join(map(str, row)) for row in np.radians(GRAINS)),
    ],
)
def test_mooses_file_has_the_mean_energies_and_the_mobility(cubic, tmp_path, text):
    out = tmp_path / "moose.txt"
    flags = ["--grains", str(table(tmp_path, text)), "--mobility", "2.5e-6", "--activation-energy", "0.23"]
    assert main(["lookup", str(tmp_path), *flags, "-o", str(out)]) == 0
    *heading, numbers = out.read_text().split("\n", 2)
    assert max(map(len, heading)) < 255
    energies, mobilities, activations = np.array(numbers.split(), dtype=float).reshape(3, 3, 3)
    assert (mobilities == 2.5e-6 * (1 - np.eye(3))).all() and (activations == 0.23 * (1 - np.eye(3))).all()
    normals = Rotation.create_group("I").apply([1, 2, 3])  # these average low harmonics exactly
    means = cubic(GRAINS[:, None, None], GRAINS[None, :, None], normals)["energy"].mean(axis=2)
    assert energies == pytest.approx(means, abs=0.003) and (energies == energies.T).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("phi1,Phi,phi2\n10,20,30\n10,x,30", "line 3: 'x' is not"),
        ("1,10,20,30\n2,40,50,60", "line 1: has more than 3 cells"),
        ("phi1,Phi,phi2\n10,5,20,30", "line 2: has more than 3 cells"),
        ("1 2 3\n0.5 0.2 6", "degrees or radians"),
        ("10 20 30\n" * 201, "lists 201 grains"),
    ],
)
def test_a_bad_list_of_grains_is_refused(cubic, tmp_path, text, words):
    with pytest.raises(qpmpi.InputError, match=words):
        cubic.moose(table(tmp_path, text), tmp_path / "moose.txt", mobility=1)


def test_moose_gets_no_energies_in_the_models_units(tmp_path):
    with pytest.raises(qpmpi.InputError, match="MOOSE needs J/m"):
        made_up_map("bcc", tmp_path).moose(GRAINS, tmp_path / "moose.txt", mobility=1)

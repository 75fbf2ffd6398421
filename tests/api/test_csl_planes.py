"""The boundary planes of a coincidence, and the angles of cases in the newer forms."""

import json
import tomllib

import numpy as np
import pytest

import qpmpi
from qpmpi.cli.main import main
from qpmpi.crystallography.csl import Axis
from qpmpi.crystallography.sigma import plane_periods, turns_with_sigma
from qpmpi.field.model.boundary import describe_boundary
from qpmpi.field.model.grains import place_crystals


def families(row):
    return sorted(
        "".join(map(str, sorted(np.abs(row[key]), reverse=True))) for key in ("left_plane", "right_plane")
    )


@pytest.mark.parametrize("axis", [(1, 0, 0), (1, -1, 0), (3, 2, 1)])
def test_the_search_in_any_lattice_agrees_with_the_cubic_formula(axis):
    listed, cell = list(Axis(axis).coincidences(31)), np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2
    for sigma in range(1, 32):
        found = turns_with_sigma(cell, cell, Axis(axis).direction, sigma)
        halves = {round(turn.angle, 8) for turn in listed if turn.sigma == sigma}
        assert found == pytest.approx(sorted(halves | {(360 - angle) % 360 for angle in halves}))


def test_the_twins_come_first_in_either_cubic_metal():
    rows = qpmpi.csl(axis="[1-10]", sigma=3, phase="fcc", count=4)
    assert list(map(families, rows)) == [["111", "111"], ["211", "211"], ["111", "511"], ["100", "221"]]
    assert [row["character"] for row in rows] == ["twist", "symmetric tilt", "tilt", "tilt"]
    assert rows[0]["area"] == pytest.approx(np.sqrt(3) / 4)
    assert families(qpmpi.csl(axis=[1, 1, 1], sigma=3, count=1)[0]) == ["211", "211"]


@pytest.mark.parametrize(("axis", "sigma"), [([0, 0, 1], 5), ([0, 0, 0, 1], 7)])
def test_the_keys_of_each_row_give_its_boundary_and_its_cell(axis, sigma):
    rows = qpmpi.csl(axis=axis, sigma=sigma, count=6)
    assert [row["area"] for row in rows] == pytest.approx(sorted(row["area"] for row in rows))
    assert len({(round(row["area"], 6), *families(row)) for row in rows}) == 6
    for row in rows:
        case = qpmpi.load_case(row["keys"])
        assert describe_boundary(case)["sigma"] == sigma
        assert abs(np.linalg.det(plane_periods(*place_crystals(case)))) == pytest.approx(row["area"])


@pytest.mark.slow
def test_the_list_ends_where_its_indices_grow_too_large():
    assert 0 < len(qpmpi.csl(axis="001", sigma=1997, count=100)) < 100


def test_what_is_printed_can_be_pasted(capsys):
    assert main(["csl", "--axis", "110", "--sigma", "3", "--phase", "FCC", "--count", "2"]) == 0
    table, _, keys = capsys.readouterr().out.split("\n\n")
    case = tomllib.loads(keys + table[table.rindex("plane =") :])
    assert describe_boundary(qpmpi.load_case(case))["name"].startswith("Sigma 3 (1-12)[110] symmetric tilt")
    assert main(["csl", "--axis", "0", "0", "1", "--sigma", "5", "--count", "2", "--json"]) == 0
    assert [row["left_plane"] for row in json.loads(capsys.readouterr().out)] == [[3, 1, 0], [2, 1, 0]]


def test_a_case_with_an_axis_varies_its_angle():
    case = {"interface": {"axis": "[001]", "angle": 30, "plane": "(310)"}}
    rows = qpmpi.csl(case, near="case", max_sigma=20)
    assert [row["expression"] for row in rows] == ["0", "2*atan(1/3)", "2*atan(1/4)"]


@pytest.mark.parametrize(
    ("phase", "axis"), [("cylinders", [0, 0, 0, 1]), ("honeycomb", [0, 0, 0, 1]), ("square", [0, 0, 1])]
)
def test_columns_coincide_about_their_own_axis_alone(phase, axis, caplog):
    grain = {"phase": phase, "y": [0, 0, 1]}
    rows = qpmpi.csl({"left": grain, "right": grain}, max_sigma=19)
    listed = qpmpi.csl(axis=axis, max_sigma=19, all_angles=True)
    assert [row["expression"] for row in rows] == [row["expression"] for row in listed]
    assert all(np.shape(row["cell"]) == (2, 3) for row in rows) and not caplog.text
    assert (
        qpmpi.csl({"left": grain, "right": grain}, vary="twist") == [] and "about the columns" in caplog.text
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": 5}, "sigma: needs an axis"),
        ({"axis": "001", "sigma": 7}, "^sigma: bcc has no Sigma 7"),
        ({"axis": "000", "sigma": 5}, "axis: is the zero vector"),
        ({"axis": "001", "sigma": 5, "count": 0}, "count: "),
        ({"axis": "001", "sigma": 10**6}, "sigma: "),
        ({"axis": "001", "sigma": 5, "near": 3}, "near: is for a list of angles"),
        ({"axis": "001", "phase": "fcc"}, "phase: .* give sigma too"),
        ({"case": {"right.phase": "fcc"}, "axis": "001", "sigma": 5}, "one phase"),
        ({"case": {}, "vary": "angle"}, "vary: angle needs"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(qpmpi.InputError, match=message):
        qpmpi.csl(**options)

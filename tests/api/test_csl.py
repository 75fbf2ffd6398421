"""Coincidence tables against published values, and the quaternion formula against the search on a case."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import qpmpi
from qpmpi.case.expression import evaluate
from qpmpi.crystallography.csl import exact_expression
from qpmpi.field.model.boundary import describe_boundary, near_coincidence
from qpmpi.field.model.coincidences import periodic_angles

AXES = {"x": [1, -1, 0], "y": [1, 1, 0]}
TABLES = {
    (1, 0, 0): "5 36.8699, 13 22.6199, 17 28.0725, 25 16.2602, 29 43.6028, 37 18.9246, 41 12.6804",
    (1, 1, 0): "3 70.5288, 9 38.9424, 11 50.4788, 17 86.6277, 19 26.5254, 27 31.5863, 33 20.0500, "
    "33 58.9924, 41 55.8767, 43 80.6311",
    # The hexagonal Sigma are i^2 + i j + j^2.
    (0, 0, 0, 1): "7 21.7868, 13 27.7958, 19 13.1736, 31 17.8966, 37 9.4300, 43 15.1782, 49 16.4264",
}


def both(grain, **interface):
    return {"left": grain, "right": grain, "interface": interface}


@pytest.mark.parametrize("axis", TABLES)
def test_tables(axis):
    for same in (axis, [-2 * index for index in axis]):
        rows = qpmpi.csl(axis=same, max_sigma=49)
        assert ", ".join(f"{row['sigma']} {row['angle']:.4f}" for row in rows) == TABLES[axis]


@pytest.mark.parametrize("axis", [(1, 0, 0), (1, 1, 1), (2, 1, 0), (3, -2, 1), (7, 5, 3)])
def test_each_cell_lies_in_both_lattices_and_has_the_volume_sigma(axis):
    rows = qpmpi.csl(axis=axis, max_sigma=150, all_angles=True)
    assert rows
    for row in rows:
        turn = Rotation.from_rotvec(np.divide(axis, np.linalg.norm(axis)) * evaluate(row["expression"]), True)
        in_right = turn.inv().apply(row["cell"])
        assert np.allclose(in_right, np.rint(in_right), atol=1e-10, rtol=0)
        assert np.linalg.det(row["cell"]) == pytest.approx(row["sigma"])


@pytest.mark.parametrize(
    ("axis", "case"),
    [
        ((1, 0, 0), both({}, twist=7, shift=[0.1, 0.2, 0])),
        ((1, 1, 0), both(AXES, tilt=-50)),
        ((1, 1, 1), both({"phase": "fcc", "x": [1, 1, 1], "y": [1, -1, 0]})),
        ((3, 2, 1), both({"phase": "sc", "x": [3, 2, 1], "y": [0, 1, -2]})),
        ((0, 0, 0, 1), both({"phase": "hcp", "x": [0, 0, 1], "y": [1, 0, 0]})),
    ],
)
def test_the_search_on_a_case_agrees_with_the_formula(axis, case):
    searched, listed = qpmpi.csl(case, max_sigma=120), qpmpi.csl(axis=axis, max_sigma=120, all_angles=True)
    assert [(row["sigma"], row["expression"]) for row in searched] == [
        (row["sigma"], row["expression"]) for row in listed
    ]


def test_periodic_angles_in_a_range():
    found = periodic_angles(qpmpi.load_case({}), "twist", -25, 13)
    assert [entry.sigma for entry in found] == [13, 37, 25, 41, 1, 41]
    assert exact_expression(found[0].angle) == "-2*atan(1/5)"
    assert periodic_angles(qpmpi.load_case(both({"phase": "lamellae"})), "twist", 0, 90) == []


@pytest.mark.parametrize("angle", [30, -30, 390, 150])
def test_approximants(angle):
    rows = qpmpi.csl(axis=[1, 0, 0], near=angle, max_sigma=300)
    assert [row["sigma"] for row in rows] == [1, 5, 17, 53, 65, 241]
    assert abs(evaluate(rows[-1]["expression"]) - angle) == pytest.approx(30 - evaluate("2*atan(4/15)"))
    assert rows[-1]["strain"] == pytest.approx(np.radians(0.137166), rel=1e-4)
    own = qpmpi.csl(both({}, twist=angle), near="case", max_sigma=300)
    assert [row["expression"] for row in own] == [row["expression"] for row in rows]


def test_unlike_lattices_need_a_stretch():
    case = {"left": {"cell": [9.26]}, "right": {"phase": "fcc", "cell": [11.75]}, "interface": {"twist": 45}}
    assert qpmpi.csl(case) == []
    rows = {row["sigma"]: row for row in qpmpi.csl(case, near="case", max_sigma=100)}
    # Nine cells of the BCC plane face ten of the FCC plane.
    assert rows[81]["stretch"] == pytest.approx(abs(9 * 9.26 / (10 * 11.75 / np.sqrt(2)) - 1))
    assert rows[81]["angle"] == pytest.approx(45)


def test_unlike_lattices_share_a_cell_whose_sigma_also_names_them():
    grains = {"left": {"cell": [9]}, "right": {"phase": "fcc", "cell": [12]}}
    first, *_ = qpmpi.csl(grains)
    # FCC's primitive cell, at twice its size, is the least that BCC holds too.
    assert (first["sigma"], abs(np.linalg.det(first["cell"]))) == (32, pytest.approx(16))
    named = qpmpi.load_case(grains | {"interface": {"axis": "100", "sigma": 32}})
    assert describe_boundary(named)["sigma"] == 32


def hint(case):
    return near_coincidence(qpmpi.load_case(case))


@pytest.mark.parametrize(
    ("case", "advice"),
    [
        (both({}, twist=36.87), 'Sigma 5 .* twist = "2\\*atan\\(1/3\\)"$'),
        (both({}, twist=36.86989765), "Sigma 5"),
        (both({}, twist=179.99), 'write twist = "180"$'),
        (both({}, twist=-12.64), '"-2\\*atan\\(1/9\\)"'),
        (both(AXES, tilt=109.47), 'Sigma 3 .* tilt = "2\\*atan\\(sqrt\\(2\\)\\)"$'),
        (both({}, twist=36.87, tilt=0.01), 'twist = .* and tilt = "0"'),
    ],
)
def test_hint_near_a_coincidence(case, advice):
    assert re.search(advice, hint(case))


@pytest.mark.parametrize("twist", [0, 30, 45, 36.93, "2*atan(1/3)", "2*atan(4/15)"])
def test_no_hint_on_or_far_from_a_coincidence(twist):
    assert hint(both({}, twist=twist)) is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either a case or an axis"),
        *(
            ({"axis": bad}, "axis: ")
            for bad in ([0, 0, 0], [1, 0], [1.5, 0, 0], [1, 0, -1, 0], [10**9, 1, 0], 5)
        ),
        ({"axis": [[1], 0, 0]}, "axis: "),
        *(({"axis": [1, 0, 0], "max_sigma": bad}, "max_sigma: ") for bad in (0, -5, 10**9, 2.5)),
        ({"axis": [1, 0, 0], "near": np.nan}, "near: "),
        ({"axis": [1, 0, 0], "near": "case"}, "need a case"),
        ({"case": {}, "max_sigma": 5000}, "1 to 500"),
        ({"case": {}, "vary": "shift"}, "vary: "),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(qpmpi.InputError, match=message):
        qpmpi.csl(**options)

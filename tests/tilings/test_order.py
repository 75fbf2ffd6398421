"""Networks, symmetry, patches and words, against closed forms."""

import numpy as np
import pytest
from scipy.spatial import KDTree

import qpmpi
from qpmpi.field.model.grains import place_crystals
from qpmpi.tilings import order
from qpmpi.tilings.patches import count_patches
from qpmpi.tilings.pcps import PairLattice
from qpmpi.tilings.substitution import factors, spacing_word

AXES = {"x": [1, -1, 0], "y": [1, 1, 0]}
ROOT2, ROOT3 = np.sqrt([2, 3])


def lattice(grain=None, right=None, **interface):
    case = {"left": grain or {}, "right": right or grain or {}, "interface": interface}
    return PairLattice(*place_crystals(qpmpi.load_case(case)))


def iterated(rule, length):
    word = next(iter(rule))
    while len(word) < length:
        word = word.translate(str.maketrans(rule))
    return word


@pytest.mark.parametrize(("twist", "angle"), [(2, 2), (5, 5), (-15, 15), (36, 36), (81, 9)])
def test_twist_network(twist, angle):
    found = order.network_summary(lattice(twist=twist))
    assert found["spacing"] == pytest.approx(0.5 / np.sin(np.radians(angle / 2)))
    assert found["twist_estimate"] == pytest.approx(1 / np.tan(np.radians(angle)))


@pytest.mark.parametrize("away", [0, 5, 10])
def test_bcc_fcc_network(away):
    found = order.network_summary(
        lattice({"cell": [9.26]}, {"phase": "fcc", "cell": [11.75]}, twist=45 - away)
    )
    side, cosine = 11.75 / 9.26 / ROOT2, np.cos(np.radians(away))
    assert found["spacing"] == pytest.approx(side / np.sqrt(1 + side**2 - 2 * side * cosine))
    assert found["misfit_estimate"] == pytest.approx(side * cosine / (1 - side * cosine))


def test_no_network_without_two_different_lattice_planes():
    assert order.network_summary(lattice()) is None
    assert order.network_summary(lattice(AXES, tilt=90)) is None


@pytest.mark.parametrize("epsilon", [0.2, 0.45])
@pytest.mark.parametrize(("twist", "expected"), [(30, 12), (45, 8), (18, 4), (36, 4), (24, 4)])
def test_rotation_order_of_a_twist(twist, expected, epsilon):
    found = order.symmetry_summary(lattice(twist=twist), epsilon, np.pi * epsilon**2)
    moved = {turn["order"]: turn["displacement"] for turn in found["displacements"]}
    assert found["admitted_order"] == found["rotation_order"] == expected
    assert min(moved[5], moved[10]) > 2 * epsilon
    assert moved[expected] == pytest.approx(epsilon / 2 if twist == 30 else 0, rel=0.01, abs=1e-9)


def test_hexagonal_planes_at_30_degrees_admit_12_fold_order():
    pairs = lattice({"phase": "fcc", "x": [1, 1, 1], "y": [1, -1, 0]}, twist=30)
    assert order.symmetry_summary(pairs, 0.25, 1)["rotation_order"] == 12


def test_tilt_of_90_degrees_has_the_silver_word():
    case = {"left": AXES, "right": AXES, "interface": {"tilt": 90}}
    word = qpmpi.pcps(case, epsilon="1 - 1/sqrt(2)", sites="corner").order()["rows"]["all_layers"]
    assert word["spacings"] == pytest.approx({"L": (3 + 2 * ROOT2) / 2, "S": (1 + ROOT2) / 2})
    assert word["substitution"] == {"L": "LSL", "S": "L"} and word["inflation"] == pytest.approx(1 + ROOT2)
    assert word["letters"] in iterated({"L": "LSL", "S": "L"}, 5000)


def test_second_tilt_has_the_ratio_one_plus_root_three():
    pairs, root = lattice(AXES, tilt="2*atan((sqrt(3)+1)/sqrt(2))").only(["corner"]), np.sqrt(6 + 2 * ROOT3)
    word = order.row_summary(pairs, (3 - ROOT3) / root, 0.4)["layers"][0]["word"]
    assert word["spacings"]["S"] == pytest.approx(ROOT2 * (2 + ROOT3) / root)
    assert word["spacings"]["L"] / word["spacings"]["S"] == pytest.approx(1 + ROOT3)
    assert word["inflation"] == pytest.approx(2 + ROOT3)


@pytest.mark.parametrize(("tilt", "epsilon"), [(90, 0.35), (40, 0.3), (71, 0.22), (113, 0.4)])
def test_three_spacings_in_general(tilt, epsilon):
    word = order.row_summary(lattice(AXES, tilt=tilt).only(["corner"]), epsilon, epsilon)["layers"][0]["word"]
    spacings = word["spacings"]
    assert list(spacings) == ["L", "M", "S"] and spacings["L"] == pytest.approx(spacings["M"] + spacings["S"])
    assert word["substitution"] is None and word["period"] is None


def test_the_twin_is_a_periodic_row():
    rows = order.row_summary(lattice(AXES, tilt="2*atan(sqrt(2))"), 0.3, 0.8)
    assert rows["period"] == pytest.approx(ROOT2) and rows["all_layers"]["period"] == "L"
    assert rows["all_layers"]["spacings"] == pytest.approx({"L": ROOT3 / 2})


@pytest.mark.parametrize(
    "rule",
    [
        {"L": "LS", "S": "L"},
        {"L": "LLLS", "S": "L"},
        {"L": "LM", "M": "LS", "S": "L"},
        {"L": "LSSS", "S": "L"},
    ],
)
@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_rule_is_found_from_its_sequence(rule, noise):
    values, vectors = np.linalg.eig([[image.count(letter) for letter in rule] for image in rule.values()])
    lengths = dict(zip(rule, np.abs(vectors[:, np.argmax(values.real)]) * 3, strict=True))
    letters = iterated(rule, 9000)[700:9000]
    positions = np.cumsum([0, *map(lengths.get, letters)])
    positions += np.random.default_rng(0).uniform(-noise, noise, len(positions))
    word = spacing_word(positions[::-1], 1e-6 + 4 * noise)
    assert word.letters == letters and word.inflation == pytest.approx(values.real.max(), rel=1e-3)
    assert factors(iterated(word.substitution, 9000), 15) == factors(letters, 15)


def test_a_random_sequence_has_no_rule():
    word = spacing_word(np.cumsum(np.random.default_rng(0).choice([1, (1 + 5**0.5) / 2], 5000)))
    assert word.substitution is None and word.period is None
    assert spacing_word(np.zeros(1)) is None and spacing_word(np.zeros(0)) is None


def test_patches_of_the_octagonal_tiling():
    # Its six vertex stars, with 3 to 8 edges, have 8 orientations each, but for the last.
    points = qpmpi.cut_and_project("ammann-beenker", size=120).points
    exact = count_patches(points, 1.01)
    assert (exact.count, exact.count_in_half, exact.unrepeated) == (41, 41, 0)
    # Repetitivity: the distance to each kind does not grow with the window.
    wider = count_patches(qpmpi.cut_and_project("ammann-beenker", size=240).points, 1.01)
    assert wider.count == 41 and wider.repeat_distance == pytest.approx(exact.repeat_distance, rel=0.2)
    noisy = count_patches(points + np.random.default_rng(0).uniform(-0.01, 0.01, points.shape), 1.15, 0.08)
    assert noisy.count == 41


def test_patches_match_a_direct_comparison():
    points = lattice(twist=15).cut(0.45, 40).points
    found, tree = count_patches(points, 1.7), KDTree(points)
    seen = {
        (kind, frozenset(map(tuple, (points[tree.query_ball_point(point, 1.7)] - point).round(5))))
        for point, kind in zip(points, found.kinds, strict=True)
        if kind >= 0
    }
    assert len(seen) == len({patch for _, patch in seen}) == found.count > 10


def test_random_points_have_no_finite_complexity():
    found = count_patches(np.random.default_rng(0).uniform(0, 40, (1600, 2)), 2)
    assert found.count == found.unrepeated > 1.8 * found.count_in_half and found.repeat_distance is None

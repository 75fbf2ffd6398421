"""Cut-and-project sets against a scan of a box, and the two classical examples."""

import itertools

import ase.io
import numpy as np
import pytest
from scipy.spatial import Delaunay, KDTree

import qpmpi

GOLDEN = (1 + np.sqrt(5)) / 2


@pytest.mark.parametrize("shape", ["ball", "polytope"])
@pytest.mark.parametrize(("total", "dimension"), [(n, d) for n in range(2, 6) for d in range(1, n)])
def test_random_schemes_match_a_scan(total, dimension, shape):
    random = np.random.default_rng([total, dimension])
    rows = np.linalg.qr(random.normal(size=(total, total)))[0] + random.uniform(-0.1, 0.1, (total, total))
    shift, centre = random.uniform(-0.5, 0.5, total - dimension), random.uniform(-0.5, 0.5, dimension)
    window = 1.2 if shape == "ball" else random.uniform(-1.3, 1.3, (20, total - dimension))
    found = qpmpi.cut_and_project(
        rows, dimension=dimension, window=window, shift=shift, size=3, centre=centre
    )

    box = np.array(list(itertools.product(range(-5, 6), repeat=total)))
    box = box[np.abs(box @ rows[:, :dimension] - centre).max(axis=1) < 1.5]
    internal = box @ rows[:, dimension:] - shift
    if shape == "ball":
        inside = np.linalg.norm(internal, axis=1) <= window
    elif total - dimension == 1:
        inside = (window.min() < internal[:, 0]) & (internal[:, 0] < window.max())
    else:
        inside = Delaunay(window).find_simplex(internal) >= 0
    assert found.count > 0 and sorted(found.indices.tolist()) == box[inside].tolist()


@pytest.mark.parametrize("window", [None, (-1, GOLDEN - 1)])
def test_fibonacci(window):
    # The second window has a lattice point at each end, and still gives only two spacings.
    found = qpmpi.cut_and_project("fibonacci", window=window, size=5000)
    assert set(np.diff(found.points[:, 0]).round(8)) == {1, round(GOLDEN, 8)}
    assert (
        found.predicted_density
        == pytest.approx(GOLDEN / np.sqrt(5))
        == pytest.approx(found.density, rel=1e-3)
    )
    assert found.word()["substitution"] == {"L": "LS", "S": "L"}


def test_ammann_beenker():
    found = qpmpi.cut_and_project("Ammann-Beenker", size=200)
    assert (
        found.predicted_density
        == pytest.approx((1 + np.sqrt(2)) / 2)
        == pytest.approx(found.density, rel=0.01)
    )
    tree, inner = KDTree(found.points), found.points[np.linalg.norm(found.points, axis=1) < 95]
    assert tree.query(inner @ np.array([[1, 1], [-1, 1]]) / np.sqrt(2))[0].max() < 1e-9
    assert tree.query(inner, 2)[0][:, 1].min() == pytest.approx(2 * np.sin(np.pi / 8))


def test_a_rational_slope_is_periodic_and_has_no_predicted_density():
    found = qpmpi.cut_and_project([[2, -1], [1, 2]], dimension=1)
    assert found.predicted_density is None and sorted(found.word()["period"]) == ["L", "L", "S"]


def test_files_and_pictures(tmp_path):
    found = qpmpi.cut_and_project("ammann-beenker", window=1.0, size=8)
    found.write(tmp_path / "set.xyz")
    found.write(tmp_path / "set.csv")
    assert np.array_equal(ase.io.read(tmp_path / "set.xyz").arrays["index"], found.indices)
    assert np.allclose(np.loadtxt(tmp_path / "set.csv", delimiter=",", skiprows=1)[:, 2:4], found.internal)
    for other in (
        found,
        qpmpi.cut_and_project("ammann-beenker", dimension=1),
        qpmpi.cut_and_project("fibonacci"),
    ):
        other.plot(tmp_path / "set.svg")
        assert "internal space" in (tmp_path / "set.svg").read_text()


@pytest.mark.parametrize(
    ("lattice", "options", "message"),
    [
        ("fibonaci", {}, "did you mean 'fibonacci'"),
        ([[1, 2], [2, 4]], {"dimension": 1}, "singular"),
        ([[1, 2], [2]], {"dimension": 1}, "lattice: "),
        (np.eye(9), {"dimension": 1}, "2 to 8 rows"),
        (np.eye(3), {}, "dimension: "),
        (np.eye(3), {"dimension": 3}, "dimension: "),
        ("fibonacci", {"window": -1}, "window: "),
        ("fibonacci", {"window": (1, 1)}, "no volume"),
        ("fibonacci", {"shift": (1, 1)}, "shift: "),
        ("ammann-beenker", {"window": [[0, 0], [1, 1], [2, 2]]}, "no volume"),
        ("ammann-beenker", {"window": (0, 1)}, "window: "),
        ("ammann-beenker", {"size": 1e4}, "limit is 5,000,000"),
    ],
)
def test_bad_input_is_refused(lattice, options, message):
    with pytest.raises(qpmpi.InputError, match=message):
        qpmpi.cut_and_project(lattice, **options)

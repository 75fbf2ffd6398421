"""The PCPS against a search over pairs, and its density and spectrum against counting."""

import itertools

import ase.build
import ase.io
import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import qpmpi
from qpmpi.field.model.grains import place_crystals

AXES = {"x": [1, -1, 0], "y": [1, 1, 0]}
FCC = {"phase": "fcc"}
CASES = {
    "twist": {"interface": {"twist": 30}},
    "shifted twist": {"interface": {"twist": 24, "shift": [0.3, 0.1, 0.2]}},
    "tilt": {"left": AXES, "right": AXES, "interface": {"tilt": 90}},
    "shifted tilt": {"left": AXES, "right": AXES, "interface": {"tilt": 50, "shift": [0.1, 0.2, 0]}},
    "sigma 5": {"interface": {"twist": "2*atan(1/3)"}},
    "twin": {"left": AXES, "right": AXES, "interface": {"tilt": "2*atan(sqrt(2))"}},
    "bcc/fcc": {
        "left": {"cell": [9.26]},
        "right": FCC | {"cell": [11.7489664589]},
        "interface": {"twist": 15},
    },
    "rank 5": {"right": {"x": [1, 2**0.5, 0.7**0.3], "y": [-(2**0.5), 1, 0]}, "interface": {"twist": 11}},
    "general": {"interface": {"twist": 17, "tilt": 23}},
    "hcp": {side: {"phase": "hcp", "x": [0, 0, 1], "y": [1, 0, 0]} for side in ("left", "right")}
    | {"interface": {"twist": 20}},
}


def atoms_near(crystal, centre, reach):
    cell, positions = np.array(crystal["cell"]), np.array(crystal["positions"])
    dual = np.linalg.inv(cell)
    middle, spans = np.rint((centre - positions[0]) @ dual), np.linalg.norm(dual, axis=0) * reach + 3
    cells = np.array(list(itertools.product(*(range(-int(span), int(span) + 1) for span in spans)))) + middle
    atoms = (cells @ cell + positions[:, None]).reshape(-1, 3)
    return atoms[(np.linalg.norm(atoms - centre, axis=1) < reach) & (np.abs(atoms[:, 0]) < 2)]


def search_pairs(left, right, epsilon, size, centre):
    """The distinct midpoints and their least misfits, straight from the definition."""
    u, v = (atoms_near(crystal, np.array([0, *centre]), 0.71 * size + 2) for crystal in (left, right))
    middles = (u[:, None] + v) / 2
    misfits = np.sqrt(((u[:, None] - v) ** 2).sum(axis=2) + middles[..., 0] ** 2)
    kept = (misfits <= epsilon + 1e-9) & (np.abs(middles[..., 1:] - centre).max(axis=2) < size / 2)
    order = np.argsort(misfits[kept])
    points, misfits = middles[kept][order, 1:], misfits[kept][order]
    first = [
        row for row, same in enumerate(KDTree(points).query_ball_point(points, 1e-8)) if row == min(same)
    ]
    return points[first], misfits[first]


def assert_matches_search(found, left, right):
    points, misfits = search_pairs(left, right, found.epsilon, found.size, found.centre)
    assert found.count == len(points)
    gaps, rows = KDTree(found.points).query(points)
    assert gaps.max(initial=0) < 1e-9 and np.allclose(found.misfits[rows], misfits)
    assert np.allclose(found.atoms.mean(axis=1)[:, 1:], found.points)
    for side, crystal in enumerate((left, right)):
        steps = found.atoms[:, side] - np.array(crystal["positions"])[found.pairs[:, side]]
        cells = steps @ np.linalg.inv(crystal["cell"])
        assert np.allclose(cells, np.rint(cells))


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 40))]
)
def test_random_crystals_match_a_search_over_pairs(seed):
    random = np.random.default_rng(seed)

    def crystal():
        cell = (np.eye(3) + random.uniform(-0.3, 0.3, (3, 3))) @ Rotation.random(None, random).as_matrix()
        return {
            "cell": cell,
            "positions": random.random((random.integers(1, 4), 3)) @ cell + random.normal(size=3),
        }

    left, right = crystal(), crystal()
    found = qpmpi.pcps(
        (left, right), epsilon=random.uniform(0.3, 0.9), size=6, centre=random.normal(0, 300, 2)
    )
    assert_matches_search(found, left, right)


@pytest.mark.parametrize("epsilon", [0, 0.3, 0.5, 0.8, 1.3])
@pytest.mark.parametrize("name", CASES)
def test_symmetric_cases_match_a_search_over_pairs(name, epsilon):
    placed = place_crystals(qpmpi.load_case(CASES[name]))
    found = qpmpi.pcps(CASES[name], epsilon=epsilon, size=5.123, centre=(0.77, -0.31))
    assert_matches_search(found, *({"cell": one.cell.T, "positions": one.positions} for one in placed))


@pytest.mark.parametrize(("epsilon", "size"), [(0.41, 700), (0.75, 250)])
@pytest.mark.parametrize("name", CASES)
def test_counted_density_is_within_one_percent_of_the_prediction(name, epsilon, size):
    found = qpmpi.pcps(CASES[name], epsilon=epsilon, size=size)
    assert found.density == pytest.approx(found.predicted_density, rel=0.01)


@pytest.mark.parametrize(
    ("name", "dimension", "density"),
    [
        ("twist", 4, np.pi * 0.4**2),
        ("general", 6, np.pi**2 * 0.4**4 * 4 / 2),
        ("bcc/fcc", 4, np.pi * 0.4**2 * 2 * (9.26 / 11.7489664589) ** 2),
        ("tilt", 3, 2 * 0.4),  # two atoms in unit volume, in a slab of thickness epsilon
        ("sigma 5", 2, 1 / 5),
    ],
)
def test_density_in_closed_form(name, dimension, density):
    found = qpmpi.pcps(CASES[name], epsilon=0.4, size=1)
    assert (found.dimension, found.predicted_density) == (dimension, pytest.approx(density, rel=1e-9))


@pytest.mark.parametrize("name", ["twist", "tilt", "bcc/fcc", "general"])
@pytest.mark.parametrize("epsilon", [0.05, 0.75])
def test_epsilon_from_a_density(name, epsilon):
    density = qpmpi.pcps(CASES[name], epsilon=epsilon).predicted_density
    assert qpmpi.pcps(CASES[name], density=density).epsilon == pytest.approx(epsilon, abs=1e-7)


def test_a_periodic_density_gives_the_middle_of_the_nearest_step():
    # Sigma 5's second shell of pairs has the misfit 1 / sqrt(5).
    for density in (0.01, 0.2, 0.3):
        assert qpmpi.pcps(CASES["sigma 5"], density=density).epsilon == pytest.approx(0.5 / np.sqrt(5))
    assert qpmpi.pcps(CASES["sigma 5"], density=0.9).predicted_density == pytest.approx(1)


@pytest.mark.parametrize("epsilon", [0, 1e-12, 1e-6, 0.1])
def test_sigma_5_leaves_its_coincidence_sites(epsilon):
    found = qpmpi.pcps(CASES["sigma 5"], epsilon=epsilon, size=100)
    steps = np.array(list(itertools.product(range(-40, 41), repeat=2))) @ [[1, 1], [1, -1]] * np.sqrt(2.5)
    sites = steps[np.abs(steps).max(axis=1) < 50]
    assert found.count == len(sites) and KDTree(found.points).query(sites)[0].max() < 1e-9


def test_adjacent_squares_share_no_point():
    whole = qpmpi.pcps({}, epsilon=0.2, size=10)
    parts = [qpmpi.pcps({}, epsilon=0.2, size=5, centre=c) for c in itertools.product((-2.5, 2.5), repeat=2)]
    assert whole.count == sum(part.count for part in parts) == 100


def test_a_thin_strip_costs_no_more_than_its_points():
    found = qpmpi.pcps(CASES["twist"], epsilon=1e-3, size=1e5)
    assert found.density == pytest.approx(np.pi * 1e-6, rel=0.01)


@pytest.mark.parametrize(
    ("name", "epsilon"),
    [
        ("shifted twist", 0.7),
        ("shifted tilt", 0.6),
        ("sigma 5", 0.6),
        ("general", 0.5),
        ("rank 5", 0.6),
        ("hcp", 0.45),
    ],
)
def test_spectrum_matches_sums_over_the_points(name, epsilon):
    found = qpmpi.pcps(CASES[name], epsilon=epsilon, size=110)
    peaks = found.spectrum()
    taper = np.prod(1 + np.cos(2 * np.pi * found.points / found.size), axis=1) / found.size**2
    rows = [*range(min(20, len(peaks.amplitudes))), -1, -2]
    summed = np.exp(-2j * np.pi * peaks.wave_vectors[rows] @ found.points.T) @ taper
    assert peaks.amplitudes[0] == pytest.approx(found.predicted_density, rel=2e-3)
    # In a finite square, a strong peak takes in some of the weak ones that crowd round it.
    assert np.abs(summed - peaks.amplitudes[rows]).max() < 0.025 * found.predicted_density


@pytest.mark.parametrize("name", ["twist", "shifted twist", "tilt", "general"])
def test_spectrum_leaves_out_no_peak_above_the_threshold(name):
    found = qpmpi.pcps(CASES[name], epsilon=0.7)
    strong, more = (
        found.spectrum(max_wave_number=1.2, weakest=weakest).amplitudes for weakest in (0.1, 0.02)
    )
    assert len(strong) == (np.abs(more) >= 0.1 * abs(more[0])).sum() < len(more)


def test_the_vague_test_names_the_points_that_stray():
    found = qpmpi.pcps(CASES["twist"], epsilon=0.3, centre=(500, -70))
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, found.count)
    steps = np.column_stack([np.cos(angles), np.sin(angles)])
    test = found.compare(found.points + 0.149 * steps)
    assert test.within and len(test.missing) == 0 and np.allclose(test.distances, 0.149)

    strays = np.argsort(np.linalg.norm(found.points - found.centre, axis=1))[:3]
    steps[strays] *= 1.02
    test = found.compare(found.points + 0.149 * steps)
    assert not test.within and test.outliers.tolist() == sorted(strays) and len(test.missing) == 3


def test_close_points_merge_into_the_one_of_least_misfit():
    found = qpmpi.pcps(CASES["bcc/fcc"], epsilon=0.52)
    heads = found.heads()
    tails = heads != np.arange(found.count)
    assert tails.any() and not tails[heads].any()
    assert (found.misfits[heads] <= found.misfits + 1e-8).all()
    assert np.linalg.norm(found.points - found.points[heads], axis=1).max() <= 0.52
    assert not KDTree(found.points[~tails]).query_pairs(0.52)


def test_ase_atoms_in_their_own_units():
    left, right = (ase.build.bulk("Fe", a=2.87) for _ in range(2))
    right.rotate(30, "x", rotate_cell=True)
    found = qpmpi.pcps((left, right), epsilon=1.2, size=50)
    assert found.predicted_density == pytest.approx(np.pi * 1.2**2 / 2.87**4) and found.labels[0] == ("Fe",)


def test_files_hold_the_points_and_their_pairs(tmp_path):
    found = qpmpi.pcps(CASES["twist"], epsilon=0.6, size=6)
    found.write(tmp_path / "p.csv", heads=found.heads())
    found.write(tmp_path / "p.xyz")
    table = np.genfromtxt(tmp_path / "p.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert np.allclose(table["z"], found.points[:, 1]) and np.allclose(table["right_y"], found.atoms[:, 1, 1])
    assert np.array_equal(table["head"], found.heads())
    atoms = ase.io.read(tmp_path / "p.xyz")
    assert np.allclose(atoms.positions[:, 1:], found.points) and np.allclose(
        atoms.arrays["misfit"], found.misfits
    )
    assert set(atoms.arrays["left_site"]) == {"corner", "body_centre"} and atoms.info["epsilon"] == 0.6
    for name in ("p.csv", "p.xyz"):
        assert found.compare(tmp_path / name).distances.max() < 1e-9


def test_an_empty_set_can_be_used_in_every_way(tmp_path):
    found = qpmpi.pcps({"interface": {"shift": [0, 0.3, 0]}}, epsilon=0.1)
    assert (found.count, found.predicted_density, len(found.heads())) == (0, 0, 0)
    assert len(found.spectrum().amplitudes) == 0 and found.order()["patches"]["count"] == 0
    assert found.compare([[0, 0]]).outliers.tolist() == [0]
    found.write(tmp_path / "p.xyz", heads=found.heads())
    found.plot(tmp_path / "p.png")
    assert len(ase.io.read(tmp_path / "p.xyz")) == 0


CUBE = {"cell": np.eye(3)}


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        ({}, {}, "epsilon: give either"),
        ({}, {"epsilon": 0.3, "density": 1}, "not both"),
        *(
            ({}, {"epsilon": bad}, "epsilon: ")
            for bad in (-0.1, 4.754, np.nan, np.inf, "wide", [1], True, 10**400)
        ),
        *(({}, {"epsilon": 0.3, "size": bad}, "size: ") for bad in (0, -1, np.nan, 1e9)),
        ({}, {"epsilon": 0.3, "size": 1e4}, "limit is 5,000,000"),
        ({}, {"epsilon": 2, "size": 500}, "pairs of atoms"),
        ({}, {"epsilon": 0.3, "centre": (1, 2, 3)}, "centre: "),
        ({}, {"epsilon": 0.3, "sites": "corners"}, "did you mean 'corner'"),
        ({}, {"density": -1}, "density: "),
        (CASES["twist"], {"density": 1e4}, "out of reach"),
        ({"left": {"phase": "liquid"}}, {"epsilon": 0.3}, "no atoms"),
        (({"cell": [[1, 0, 0], [0, 1, 0], [1, 1, 0]]}, CUBE), {"epsilon": 0.3}, "left.cell: is singular"),
        ((CUBE, ase.Atoms("H")), {"epsilon": 0.3}, "right.cell: is singular"),
        ((CUBE, CUBE | {"positions": [[0, 0, 0], [1, 0, 0]]}), {"epsilon": 0.3}, "an atom twice"),
        ((CUBE, "bcc"), {"epsilon": 0.3}, "right: is not a crystal"),
    ],
)
def test_bad_input_is_refused(case, options, message):
    with pytest.raises(qpmpi.InputError, match=message):
        qpmpi.pcps(case, **options)


def test_a_nearly_periodic_window_is_stopped_by_its_count(monkeypatch):
    # The whole plane's density is tiny, but the square lies inside one matching block.
    monkeypatch.setattr("qpmpi.crystallography.strip.MAX_POINTS", 1000)
    with pytest.raises(qpmpi.InputError, match="limit is 1,000"):
        qpmpi.pcps({"interface": {"twist": 1e-4}}, epsilon=0.01, size=100)


def test_order_inside_one_matching_block():
    order = qpmpi.pcps({"interface": {"twist": 1e-4}}, epsilon=0.01).order()
    assert order["patches"]["count"] == 1 and order["network"]["spacing"] == pytest.approx(
        1 / np.radians(1e-4)
    )

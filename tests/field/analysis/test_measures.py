"""Each measure against a blend, whose answer is known."""

import itertools
import json
from functools import partial

import numpy as np
import pytest

import qpmpi
from qpmpi.cli.main import main
from qpmpi.field.analysis.agreement import agreement, pair_lattice
from qpmpi.field.analysis.atoms import find_atoms
from qpmpi.field.analysis.network import network_of
from qpmpi.field.analysis.periods import periods_of
from qpmpi.field.analysis.profile import profile_of
from qpmpi.field.analysis.spectrum import ModeAmplitudes, rotation_orders, spectrum_on
from qpmpi.field.analysis.window import Window

from ...blends import BCC, DODECAGONAL, KINDS, LIQUID, SIGMA_5, TWIN, Blend, Grain, inverted, tilt, twist

TWINNED = partial(tilt, TWIN)
SMALL = {"size": 20, "box": 2}


def field_of(blend, folder):
    return qpmpi.load_field(blend.write(folder))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_result_can_be_analysed(kind, tmp_path):
    blend, dimension = KINDS[kind]
    found = qpmpi.analyze(blend.write(tmp_path), x=0.1, levels=50, **SMALL)
    assert json.loads(json.dumps(found, allow_nan=False)) == found
    assert found["dimension"] == dimension
    assert (found["epsilon"] is None) == (not blend.left.sites or not blend.right.sites)
    # Parseval: the levels hold the plane's whole variance.
    points = np.random.default_rng(0).uniform(-1e4, 1e4, (40_000, 3)) * [0, 1, 1] + [0.1, 0, 0]
    power = sum(level["amplitude"] ** 2 * len(level["wave_vectors"]) for level in found["levels"])
    assert power == pytest.approx(blend(points).var(), rel=0.04, abs=1e-12)
    for period in found["periods"]:
        np.testing.assert_allclose(blend(points[:50] + np.array([0, *period])), blend(points[:50]), atol=1e-6)


def test_the_spectrum_sums_to_the_field_inside_and_outside_the_slab(tmp_path):
    blend = KINDS["general"][0]
    x, place = np.array([-5.2, 0.3, 4.4]), np.array([0.7, -1.9])
    spectrum = spectrum_on(field_of(blend, tmp_path), x).both_signs()
    expected = blend(np.column_stack([x, [place] * 3]))
    np.testing.assert_allclose(
        spectrum.values @ np.exp(1j * spectrum.vectors @ place * blend.a), expected, atol=1e-7
    )


def test_levels_are_indexed_by_the_grains_own_reflections(tmp_path):
    blend = twist(30)
    first, second = qpmpi.analyze(blend.write(tmp_path), **SMALL)["levels"]
    assert (first["amplitude"], second["amplitude"]) == pytest.approx((0.135, 0.0675))
    for level in (first, second):
        assert len(level["wave_vectors"]) == 8
        for vector, parts in zip(level["wave_vectors"], level["reflections"], strict=True):
            assert sorted(np.abs(parts["left"] + parts["right"])) == [0, 0, 0, 0, 1, 1]
            total = (
                (blend.left.cell @ parts["left"] + blend.right.cell @ parts["right"]) * 2 * np.pi / blend.a**2
            )
            np.testing.assert_allclose(total[1:], vector, atol=1e-12)


@pytest.mark.parametrize(
    ("rings", "orders"),
    [
        ([(8, 0, 1.0, 1)], (8, 8)),
        ([(4, 0, 1.0, 1), (4, 30, 1.0, 1), (4, 60, 0.998, 0.5)], (12, 4)),
        ([(4, 0, 1.0, 1), (4, 30, 1.0, 1), (4, 60, 1.0, 0.3)], (4, 4)),
        ([(4, 0, 1.0, 1), (4, 45.4, 1.0, 1)], (8, 8)),
        ([(4, 0, 1.0, 1), (4, 45.6, 1.0, 1)], (4, 4)),
        ([(4, 0, 1.0, 1), (4, 45, 1.05, 1)], (4, 4)),
        ([(6, 0, 1.0, 0.1), (4, 0, 0.7, 1)], (6, 6)),
        ([(4, 0, 0.7, 1)], (None, None)),
    ],
)
def test_rotation_order_of_rings_of_peaks(rings, orders):
    """Each ring is (peaks, first angle, wave number, amplitude)."""
    peaks = np.concatenate([q * np.exp(1j * np.radians(t + np.arange(n) * 360 / n)) for n, t, q, _ in rings])
    values = np.concatenate([np.full(n, amplitude) for n, *_, amplitude in rings])
    assert (
        rotation_orders(ModeAmplitudes(None, np.column_stack([peaks.real, peaks.imag]), values[None]))
        == orders
    )


@pytest.mark.parametrize(("side", "x"), [("left", -3.2), ("right", 3.2), ("right", 50)])
def test_atoms_in_a_bulk_region_are_the_lattices(side, x, tmp_path):
    blend = KINDS["general"][0]
    low, sides = np.array([[x - 0.7, 1e5, -3], [1.4, 5, 5]])
    atoms = find_atoms(field_of(blend, tmp_path), low, low + sides, threshold=0.7, interface=0)
    cell = getattr(blend, side).cell / blend.a
    halves = 2 * np.linalg.solve(cell, atoms.positions.T).T
    assert np.linalg.norm(halves - np.rint(halves), axis=1).max() / 2 < 0.004
    assert np.array_equal(atoms.sites == "body centre", np.rint(halves[:, 0]) % 2 == 1)
    assert set(atoms.grains) == {side}

    steps = np.stack(np.meshgrid(*[np.arange(-9, 10)] * 3), axis=-1).reshape(-1, 3)
    sites = (np.rint(np.linalg.solve(cell, low)) + np.vstack([steps, steps + 0.5])) @ cell.T
    depths = np.minimum(sites - low, low + sides - sites).min(axis=1)
    assert (depths > 0.004).sum() <= len(atoms) <= (depths > -0.004).sum()


@pytest.mark.parametrize("threshold", [0.4, 0.7, 0.97])
def test_atoms_in_a_plane_are_off_the_grid_and_one_to_a_cell(threshold, tmp_path):
    blend = Blend(BCC.turned("x", 13), BCC.turned("x", 13))
    found = qpmpi.analyze(blend.write(tmp_path), x=0.5, centre=(0.123, 77), threshold=threshold, **SMALL)
    fractions = np.linalg.solve(blend.left.cell / blend.a, np.transpose(found["atoms"]["positions"]))
    np.testing.assert_allclose(fractions % 1, 0.5, atol=0.003)
    assert found["atom_density"] == pytest.approx(1, rel=1e-3)
    assert set(found["atoms"]["sites"]) == {"body centre"}
    assert (found["patches"]["kinds"], found["patches"]["repeated"]) == (1, 1)
    assert found["interface_position"] is found["network"] is None


@pytest.mark.parametrize("width", [0.5, 0.9])
@pytest.mark.parametrize("make", [partial(twist, 30), partial(Blend, LIQUID, BCC), TWINNED])
def test_position_and_width_of_a_tanh(make, width, tmp_path):
    profile = profile_of(field_of(make(position=-0.4, width=width), tmp_path))
    # A twin's waves lie so close together that they cannot be told apart as sharply along x.
    assert profile.position == pytest.approx(-0.4, abs=0.1 if make is TWINNED else 0.03)
    assert profile.width == pytest.approx(2 * width * np.arctanh(0.8), rel=0.08)


@pytest.mark.parametrize("angle", [2, 5, 12, 30])
def test_network_spacing_is_franks(angle, tmp_path):
    network = network_of(field_of(twist(angle), tmp_path), 0)
    if angle == 30:
        assert network is None
    else:
        assert network.spacing == pytest.approx(0.5 / np.sin(np.radians(angle / 2)))
        assert network.directions == [0, 90]


def test_a_low_angle_tilt_has_one_family_of_lines(tmp_path):
    network = network_of(field_of(Blend(BCC.turned("y", -3), BCC.turned("y", 3)), tmp_path), 0)
    assert (network.spacing, network.directions) == (pytest.approx(0.5 / np.sin(np.radians(3))), [0])


def test_a_perfect_crystal_cut_near_a_lattice_plane_has_no_network(tmp_path):
    assert network_of(field_of(Blend(BCC.turned("z", 4), BCC.turned("z", 4)), tmp_path), 0) is None


@pytest.mark.parametrize(
    ("blend", "lengths"),
    [
        (twist(SIGMA_5), [5**0.5] * 2),
        (tilt(TWIN), [2**0.5, 0.75**0.5]),
        (tilt(90), [2**0.5]),
        (twist(30), []),
    ],
)
def test_periods_are_the_shortest(blend, lengths, tmp_path):
    np.testing.assert_allclose(np.linalg.norm(periods_of(field_of(blend, tmp_path)), axis=1), lengths)


def test_a_tilt_boundary_spells_the_silver_word(tmp_path):
    three, two, *_ = qpmpi.analyze(tilt(90).write(tmp_path), **SMALL)["sequences"]
    assert (three["site"], three["layer"], three["threshold"], len(three["spacings"])) == (
        "corner",
        None,
        0.7,
        3,
    )
    assert two["spacings"] == pytest.approx({"L": 1.5 + 2**0.5, "S": 0.5 + 0.5**0.5}, abs=0.005)
    assert two["substitution"] == {"L": "LSL", "S": "L"}


def test_agreement_tells_the_right_points_from_the_wrong_ones(tmp_path):
    lattice, window = pair_lattice(field_of(twist(15), tmp_path), 0), Window(0, (0, 0), 80)
    points = lattice.cut(0.4, 80).points
    shares = agreement(lattice, 0.4, points[::2] + 0.1, window)
    assert (shares.atoms_near_points, shares.points_near_atoms) == pytest.approx((1, 0.5), abs=0.02)
    covered = np.pi * 0.4**2 * np.pi * 0.2**2  # the density, times a disc's area
    assert (shares.atoms_by_chance, shares.points_by_chance) == pytest.approx(
        (covered, covered / 2), rel=0.12
    )
    scattered = np.random.default_rng(1).uniform(-40, 40, (20_000, 2))
    assert agreement(lattice, 0.4, scattered, window).atoms_near_points == pytest.approx(covered, rel=0.12)


def test_epsilon_follows_the_planar_density_formula(tmp_path):
    found = qpmpi.analyze(twist(15).write(tmp_path), box=1)
    assert found["epsilon"] == pytest.approx(np.sqrt(found["atom_density"] / np.pi), rel=1e-4)
    assert min(found["agreement"]["atoms_near_points"], found["agreement"]["points_near_atoms"]) > 0.95


@pytest.mark.parametrize(
    "options",
    [
        {"x": np.nan},
        {"size": 0},
        {"size": 1999},
        {"threshold": 70},
        {"epsilon": 50},
        {"centre": (1,)},
        {"levels": 0},
    ],
)
def test_a_bad_option_is_named(options, tmp_path):
    with pytest.raises(qpmpi.InputError, match=next(iter(options))):
        qpmpi.analyze(twist(30).write(tmp_path), **options)


def test_the_command_marks_an_unconverged_run_and_obeys_no_name(command, tmp_path):
    tilt(TWIN).write(tmp_path / "run", name="\x1b[2J<b>$x$", converged=False)
    lines = command("analyze", "run", "--size", 10, "--centre", "-3e2", 2).stdout.splitlines()
    assert lines[0].startswith("NOT CONVERGED") and lines[1] == "[2J<b>$x$"
    assert any("L = 1.732" in line for line in lines)


@pytest.mark.parametrize("name", ["analyze", "plot", "report", "export"])
def test_each_command_refuses_what_is_not_a_result(name, tmp_path, capsys):
    (tmp_path / "case.toml").write_text("[interface]\n")
    assert main([name, str(tmp_path / "case.toml"), "--json"]) == 2
    out, error = capsys.readouterr()
    assert not out and error.count("\n") == 1 and "case.toml: is not a qpmpi result" in error


def test_atoms_that_are_dips_are_found_as_peaks_would_be(tmp_path):
    peaks, dips = (
        qpmpi.analyze(blend.write(tmp_path / name), **SMALL)
        for name, blend in (("peaks", twist(30)), ("dips", inverted(twist(30))))
    )
    assert len(peaks["atoms"]["positions"]) > 100
    for key in ("atoms", "atoms_3d", "epsilon", "agreement"):
        assert dips[key] == peaks[key]


def test_a_quasicrystals_levels_are_named_by_its_lowest_indices(tmp_path):
    # Edge on, many waves share each mode, and some of them are shorter than the main ones.
    class Rich(Grain):
        indices = np.array(list(itertools.product((-1, 0, 1), repeat=4)))
        amplitudes = np.where(indices.any(axis=1), 0.1 ** np.abs(indices).sum(axis=1), 0)

    grain = Rich("dodecagonal", np.roll(DODECAGONAL.basis, -1, axis=0), DODECAGONAL.cell)
    found = qpmpi.analyze(Blend(grain, LIQUID).write(tmp_path), levels=20, **SMALL)
    named = {tuple(parts["left"]) for level in found["levels"] for parts in level["reflections"]}
    assert {(0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1)} <= named

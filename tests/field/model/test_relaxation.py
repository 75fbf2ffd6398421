"""Relaxed phases, against independent values and against the equations that they must satisfy."""

import numpy as np
import pytest
import spglib

from qpmpi.case.schema import GrainKeys, ModelKeys
from qpmpi.errors import InputError
from qpmpi.field.model.catalogue import PHASES
from qpmpi.field.model.grains import relaxed_phase
from qpmpi.field.model.model import Model


def relaxed(phase, cell=None, mean=0.0, **keys):
    grain = GrainKeys(phase=phase, cell=cell, mean_density=mean)
    return relaxed_phase(Model.from_keys(ModelKeys(**keys)), grain)


def series(bulk, amplitudes, points):
    return (np.exp(1j * points @ bulk.wave_vectors.T) @ amplitudes).real


# One set of parameters at which each periodic phase exists.
EXISTING = {
    "lamellae": {"alpha": -0.3, "gamma": 0.4},
    "sc": {"alpha": -0.3, "gamma": 0.4},
    "gyroid": {"alpha": -0.3, "gamma": 0.4},
    **{name: {} for name in ("cylinders", "bcc", "fcc", "hcp", "a15", "c15", "sigma")},
}
TWO_SCALES = {"kind": "lp", "c": 24.0, "epsilon": -0.5, "kappa": 1.0}


@pytest.mark.parametrize(
    ("phase", "gamma", "lattice_constant", "energy"),
    [
        ("bcc", 0.5, 8.9001221338, -2.5733467001616e-3),
        ("bcc", 1.5, 9.2626084488, -0.2760592776442),
        ("fcc", 1.5, 11.7489664589, -0.2831128785862),
        ("bcc", 1.55, 9.2909863651, -0.3181813000274),
        ("fcc", 1.55, 11.7723679436, -0.3261776661169),
    ],
)
def test_cubic_values_of_an_independent_solver(phase, gamma, lattice_constant, energy):
    bulk = relaxed(phase, gamma=gamma)
    assert bulk.lattice_constant == pytest.approx(lattice_constant, rel=1e-10)
    assert bulk.energy == pytest.approx(energy, rel=1e-11)


@pytest.mark.parametrize(
    ("phase", "cell", "keys", "energy", "tolerance"),
    [
        ("gyroid", (2 * np.pi * np.sqrt(6),), {"xi": 0.1, "alpha": -2.0, "gamma": 2.0}, -12.942915519, 1e-9),
        ("sigma", (27.7884, 14.1514), {"alpha": 0.01, "gamma": 2.0}, -0.93081648457086, 1e-10),
        # The independent value is from 20^4 points, and moves by 6e-7 from 16^4.
        ("dodecagonal", None, {"kind": "lp", "c": 24.0, "epsilon": -6.0, "kappa": 6.0}, -15.974862, 2e-7),
    ],
)
def test_fixed_cell_values_of_an_independent_solver(phase, cell, keys, energy, tolerance):
    assert relaxed(phase, cell, **keys).energy == pytest.approx(energy, rel=tolerance)


@pytest.mark.parametrize(
    ("phase", "keys", "mean"),
    [
        *((phase, keys, 0.0) for phase, keys in EXISTING.items()),
        ("bcc", {"xi": 0.7, "alpha": -0.1}, -0.1),
        ("bcc", {}, 0.9),
        ("bcc", {"xi": 1e3}, 0.0),
        ("bcc", TWO_SCALES, 0.0),
        ("cylinders", TWO_SCALES, 0.05),
        ("liquid", {}, 0.3),
    ],
)
def test_the_euler_lagrange_equation_and_the_energy_density_hold_at_any_point(phase, keys, mean):
    bulk, model = relaxed(phase, mean=mean, **keys), Model.from_keys(ModelKeys(**keys))
    points = np.random.default_rng(1).uniform(-20, 20, (12, 3))
    symbols = model.symbol((bulk.wave_vectors**2).sum(axis=1))
    phi, once, twice = (series(bulk, bulk.amplitudes * symbols**power, points) for power in range(3))
    assert model.stiffness * twice + model.slope(phi) == pytest.approx(bulk.chemical_potential, abs=2e-6)
    density = model.stiffness / 2 * once**2 + model.potential(phi)
    assert series(bulk, bulk.energy_amplitudes, points) == pytest.approx(density, abs=1e-7)
    assert (bulk.amplitudes[0], bulk.energy_amplitudes[0]) == (mean, bulk.energy)


@pytest.mark.parametrize(("phase", "keys"), [*EXISTING.items(), ("cylinders", TWO_SCALES)])
def test_a_relaxed_cell_is_free_of_stress(phase, keys):
    bulk, model = relaxed(phase, **keys), Model.from_keys(ModelKeys(**keys))
    vectors, squares = bulk.wave_vectors, (bulk.wave_vectors**2).sum(axis=1)
    rates = (model.symbol(squares + 1e-30j) ** 2).imag / 1e-30
    stress = (vectors.T * rates * np.abs(bulk.amplitudes) ** 2) @ vectors
    assert np.abs(stress).max() < 1e-12


def test_a_fixed_cell_is_kept_and_costs_energy():
    free = relaxed("hcp")
    a, _, c = np.linalg.norm(free.cell, axis=0)
    assert relaxed("hcp", (a, c)).energy == pytest.approx(free.energy, rel=1e-11)
    for edges in [(1.01 * a, c), (a, 0.99 * c), (a, 1.01 * a, c)]:
        fixed = relaxed("hcp", edges)
        assert np.linalg.norm(fixed.cell, axis=0) == pytest.approx([edges[0], edges[-2], edges[-1]])
        assert fixed.energy > free.energy + 1e-7


def test_the_chemical_potential_is_the_slope_of_the_energy():
    above, below = (relaxed("hcp", mean=0.05 + step).energy for step in (1e-5, -1e-5))
    assert relaxed("hcp", mean=0.05).chemical_potential == pytest.approx((above - below) / 2e-5, rel=1e-7)


def test_weak_lamellae_are_one_wave():
    # With phi = A cos x the energy is alpha A^2/4 + A^4/64, which is -alpha^2 at best.
    bulk = relaxed("lamellae", alpha=-1e-4, gamma=0.0)
    assert (bulk.energy, bulk.lattice_constant) == pytest.approx((-1e-8, 2 * np.pi), rel=1e-6)


def test_xi_only_rescales_the_density():
    scaled, plain = relaxed("bcc", xi=2.0, alpha=-0.4, gamma=1.0), relaxed("bcc", alpha=-0.1, gamma=0.5)
    assert (scaled.energy, scaled.lattice_constant) == pytest.approx(
        (16 * plain.energy, plain.lattice_constant)
    )


def test_a_faint_phase_is_not_taken_for_the_liquid():
    # One star of BCC at alpha = 0: the least of -8 gamma A^3 + 22.5 A^4 is at A = 4 gamma / 15.
    assert np.abs(relaxed("bcc", gamma=1e-6).amplitudes).max() == pytest.approx(4e-6 / 15, rel=1e-5)


def test_a_negative_gamma_turns_the_density_over():
    assert relaxed("bcc", gamma=-0.5).amplitudes == pytest.approx(-relaxed("bcc").amplitudes, abs=1e-13)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("phase", "number", "atoms"),
    [
        ("sc", 221, 1),
        ("bcc", 229, 2),
        ("fcc", 225, 4),
        ("hcp", 194, 2),
        ("a15", 223, 8),
        ("c15", 227, 24),
        ("sigma", 136, 30),
    ],
)
def test_relaxed_atoms_have_the_right_space_group_and_sit_on_peaks(phase, number, atoms):
    bulk = relaxed(phase, **EXISTING[phase])
    dataset = spglib.get_symmetry_dataset((bulk.cell.T, bulk.crystal.sites, [1] * atoms), symprec=1e-7)
    assert dataset.number == number
    assert not bulk.crystal.positions[0].any()
    heights = series(bulk, bulk.amplitudes, bulk.crystal.positions)
    for step in 0.01 * np.vstack([np.eye(3), -np.eye(3)]):
        assert (series(bulk, bulk.amplitudes, bulk.crystal.positions + step) < heights).all()


@pytest.mark.parametrize(
    ("phase", "order"), [("lamellae", 2), ("cylinders", 12), ("gyroid", 48), ("dodecagonal", 24)]
)
def test_phases_without_atoms_have_their_point_group(phase, order):
    assert len(PHASES[phase]().group) == order


@pytest.mark.parametrize("phase", ["lamellae", "cylinders", "gyroid"])
def test_phases_without_atoms_have_their_maximum_at_the_origin(phase):
    bulk = relaxed(phase, **EXISTING[phase])
    points = np.vstack([np.zeros(3), np.random.default_rng(2).uniform(-9, 9, (300, 3))])
    assert series(bulk, bulk.amplitudes, points).argmax() == 0


def test_the_symmetry_is_exact():
    bulk = relaxed("fcc", gamma=1.5)
    miller = np.rint(bulk.wave_vectors @ bulk.cell / (2 * np.pi))
    _, first, star = np.unique(np.sort(np.abs(miller)), axis=0, return_index=True, return_inverse=True)
    assert np.abs(bulk.amplitudes - bulk.amplitudes[first][star]).max() < 1e-15
    assert np.abs(bulk.amplitudes).min() < 1e-11


@pytest.mark.parametrize(
    ("phase", "arguments", "message"),
    [
        ("bcc", {"alpha": 0.1}, "bcc melts"),
        ("fcc", {"gamma": 0.0}, "fcc melts"),
        ("hcp", {"alpha": -0.3, "gamma": 0.4}, "between the atoms too"),  # perforated lamellae
        ("bcc", {"gamma": 5.0}, "bcc separates"),
        ("lamellae", {}, "lamellae melts"),
        ("bcc", {"mean": -0.3}, "bcc melts"),
        ("bcc", {"cell": (0.001,)}, "seems to be in angstroms"),
        ("sc", {"cell": (8.9,)}, "sc turns into bcc"),
        ("gyroid", {"gamma": 1.5}, "gyroid turns into another phase"),
        ("sigma", {"alpha": -0.3, "gamma": 0.4}, "sigma turns into"),
        ("bcc", {"cell": (1e4,)}, "give a smaller cell"),
        ("bcc", {"cell": (0.01, 9.0)}, "cell: the edges differ"),
        ("liquid", {"cell": (9.0,)}, "cell: liquid has no cell"),
        ("cylinders", {"cell": (7.0, 9.0)}, "cell: cylinders has one length"),
        ("bbc", {}, "did you mean 'bcc'"),
    ],
)
def test_a_phase_that_cannot_be_had_says_why(phase, arguments, message):
    with pytest.raises(InputError, match=message):
        relaxed(phase, **arguments)


def test_a_metastable_phase_is_found_above_the_liquid():
    # One star of BCC has the energy 6 alpha A^2 - 8 gamma A^3 + 22.5 A^4. Its minimum passes zero at
    # alpha = 0.1185 gamma^2, and vanishes at 0.1333 gamma^2.
    assert relaxed("bcc", gamma=0.05, alpha=0.05**2 * 0.132).energy > 0
    assert relaxed("bcc", gamma=0.05, alpha=0.05**2 * 0.117).energy < 0

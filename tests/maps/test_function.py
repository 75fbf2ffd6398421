"""The function of a map: its symmetries, its limits, its errors and its torque."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy.optimize import approx_fprime
from scipy.spatial.transform import Rotation

import qpmpi
from qpmpi.crystallography.five_parameters import disorientation_vectors
from qpmpi.maps import descriptor
from qpmpi.maps.function import EnergyFunction, fitted
from qpmpi.maps.regression import Kernel, Regression
from qpmpi.maps.samples import frames_of
from qpmpi.native.library import INSTRUCTION_SETS, instruction_set, load

from ..map_models import GROUPS, made_up_energy, made_up_map, made_up_record, phase_named, random_frames

SYSTEMS = {"bcc": "cubic", "hcp": "hexagonal"}


@pytest.fixture(scope="module", params=SYSTEMS)
def mapped(request, tmp_path_factory):
    return made_up_map(request.param, tmp_path_factory.mktemp("map")), SYSTEMS[request.param]


def random_boundaries(count, seed):
    random = np.random.default_rng(seed)
    left, right = (Rotation.from_quat(random.normal(size=(count, 4))) for _ in range(2))
    normals = random.normal(size=(count, 3))
    # Half of them have low angles, which take another path through the descriptor.
    near = Rotation.from_rotvec(0.15 * random.normal(size=(count, 3))) * left
    right = Rotation.concatenate([right[: count // 2], near[count // 2 :]])
    return left, right, normals / np.linalg.norm(normals, axis=1, keepdims=True)


@settings(max_examples=15)
@given(seed=st.integers(0, 2**32))
def test_no_symmetry_of_the_boundary_changes_its_values(mapped, seed):
    energy_map, system = mapped
    left, right, normals = random_boundaries(20, seed)
    group, random = GROUPS[system], np.random.default_rng(seed)
    one, other = (group[random.integers(len(group), size=20)] for _ in range(2))
    turn, usual = Rotation.from_quat(random.normal(size=4)), energy_map(left, right, normals)
    for arguments, torque in [
        ((left * one, right * other, normals), usual["torque"]),
        ((right, left, -normals), -usual["torque"]),
        ((left, right, -3 * normals), -usual["torque"]),
        ((turn * left, turn * right, turn.apply(normals)), turn.apply(usual["torque"])),
    ]:
        found = energy_map(*arguments)
        assert found["energy"] == pytest.approx(usual["energy"], rel=1e-9)
        assert found["error"] == pytest.approx(usual["error"], rel=1e-6)
        assert found["torque"] == pytest.approx(torque, abs=1e-8)


def test_a_turn_that_is_no_symmetry_does_change_them(mapped):
    left, right, normals = random_boundaries(20, 0)
    turned = right * Rotation.from_euler("z", 30, degrees=True)
    changes = mapped[0](left, right, normals)["energy"] - mapped[0](left, turned, normals)["energy"]
    assert np.abs(changes).min() > 1e-5


def test_the_torque_is_the_gradient_over_the_normal(mapped):
    energy_map, step = mapped[0], 2e-6
    left, right, normals = random_boundaries(60, 5)
    torque = energy_map(left, right, normals)["torque"]
    for axis, change in enumerate(step * np.eye(3)):
        above, below = (energy_map(left, right, normals + sign * change)["energy"] for sign in (1, -1))
        assert torque[:, axis] == pytest.approx((above - below) / (2 * step), abs=2e-6)
    assert np.linalg.norm(torque, axis=1).mean() > 0.05


def test_the_energy_goes_to_zero_as_read_and_shockley_have_it(mapped):
    angles = np.array([0, 1e-7, 1e-6, 1e-5, 1e-4])
    turns = Rotation.from_rotvec(np.outer(angles, [0.36, 0.48, 0.8]))
    found = mapped[0](Rotation.identity(), turns, [1, 2, 0])
    assert found["energy"][0] == found["error"][0] == 0
    # E / angle = E0 (A - ln(angle)) gains the same for each decade.
    gains = -np.diff(found["energy"][1:] / angles[1:])
    assert gains.min() > 1 and gains == pytest.approx(gains[0], rel=0.02)


@pytest.mark.parametrize("name", SYSTEMS)
def test_it_learns_an_energy_and_knows_how_well(name):
    function, frames = EnergyFunction(made_up_record(name)), random_frames(400, seed=2)
    truth, (energy, error, _) = made_up_energy(frames, SYSTEMS[name]), function(frames)
    miss = np.sqrt(np.mean((energy - truth) ** 2))
    assert miss < 0.2 * truth.std()
    assert np.mean(np.abs(energy - truth) < 2 * error) > 0.85 and np.sqrt(np.mean(error**2)) < 2.5 * miss


def noisy_record():
    """With a narrow cusp or peak of up to 10% at each sample, which no smooth function has."""
    record, random = made_up_record("bcc"), np.random.default_rng(8)
    samples = [
        replace(each, energy=each.energy * random.uniform(0.9, 1.1), error=0.002) for each in record.samples
    ]
    return fitted(replace(record, samples=samples))


def test_it_returns_its_samples_and_still_smooths_between_them():
    record, frames = noisy_record(), random_frames(200, seed=9)
    function = EnergyFunction(record)
    energies, errors, _ = function(frames_of(record.samples, record.phase.phase()))
    assert energies == pytest.approx([each.energy for each in record.samples], abs=1e-6)
    assert errors.max() < 0.01 < function(frames).error.min()
    assert np.std(function.energies(frames) / made_up_energy(frames, "cubic")) < 0.035


def test_the_torque_is_the_gradient_beside_a_sample_too():
    record, step = noisy_record(), 1e-6
    function, own = EnergyFunction(record), frames_of(record.samples[-20:], record.phase.phase())

    def tipped(frames, vector):
        return Rotation.from_rotvec(vector).as_matrix() @ frames

    near = tipped(own, [0, 0.01, 0.005])
    above, below = (function.energies(tipped(near, [0, 0, -sign * step])) for sign in (1, -1))
    assert function(near).torque[:, 1] == pytest.approx((above - below) / (2 * step), abs=1e-4)


def test_it_is_never_negative_though_its_samples_are():
    record = made_up_record("bcc")
    lowered = [replace(sample, energy=sample.energy - 0.9) for sample in record.samples]
    assert min(sample.energy for sample in lowered) < -0.1
    energies = EnergyFunction(fitted(replace(record, samples=lowered))).energies(random_frames(500, seed=3))
    assert energies.min() >= 0 and energies.max() > 0.05


def test_a_fit_of_another_model_is_made_again_from_the_samples():
    record, frames = made_up_record("bcc"), random_frames(5, seed=4)
    other = replace(record, fit=replace(record.fit, model=0, noise=9.0))
    assert EnergyFunction(other).energies(frames) == pytest.approx(EnergyFunction(record).energies(frames))


def test_the_regression_has_the_likelihoods_gradient_and_leaves_each_value_out():
    random, groups = np.random.default_rng(0), np.array([0, 0, 1, 2, 2])
    features, values, variances = (
        random.normal(size=(25, 5)),
        random.normal(size=25),
        random.uniform(0, 0.01, 25),
    )

    def regression(logs, kept=slice(None)):
        kernel = Kernel(np.exp(logs[:3]), *np.exp(logs[3:]))
        return Regression(kernel, features[kept], groups, values[kept], variances[kept])

    logs = np.array([-0.3, 0.2, -1, 0.1, -1])
    differences = approx_fprime(logs, lambda each: regression(each).misfit(groups)[0], 1e-6)
    assert regression(logs).misfit(groups)[1] == pytest.approx(differences, abs=1e-3)
    values[0] = values[1:].mean()  # so that leaving it out keeps the prior's mean
    mean, variance = regression(logs, slice(1, None)).predict(features[:1, None], variance=True)
    misses, spreads = regression(logs).left_out()
    assert (misses[0], spreads[0]) == pytest.approx((values[0] - mean.item(), variance.item() + variances[0]))


@pytest.mark.parametrize("name", INSTRUCTION_SETS[: INSTRUCTION_SETS.index(instruction_set()) + 1])
def test_the_kernel_sums_over_all_pairs(name, monkeypatch):
    monkeypatch.setattr(descriptor, "kernels", lambda: load(name))
    phase, frames = phase_named("bcc"), random_frames(11, seed=6)
    described = descriptor.Descriptor(phase)
    features = described(frames, disorientation_vectors(frames, phase.group))[:, 0]
    waves = np.array([v for v in np.ndindex(3, 3, 3) if v.count(1) == 1]) / 2 ** (1 / 3) - 2 ** (-1 / 3)
    left, right = (waves @ frames[:, 0].mT)[:, :, None], (waves @ frames[:, 1].mT)[:, None]
    beats = np.linalg.norm((left - right)[..., 1:], axis=-1)
    slants = (left + right)[..., 0] ** 2 / (4 * waves[0] @ waves[0])
    for group, shape in (("waves 0 0", 1), ("slant 0 0", slants)):
        sums = [
            ((1 - beats / width).clip(0) ** 2 * shape).sum(axis=(1, 2)) / 2 for width in (0.15, 0.35, 0.7)
        ]
        assert features[:, described.groups.index(group) :][:, :3] == pytest.approx(
            np.transpose(sums), abs=1e-12
        )


def test_arrays_are_broadcast_and_euler_angles_are_bunges(mapped):
    energy_map, angles = mapped[0], np.random.default_rng(7).uniform(0, 180, (4, 3))
    found = energy_map(angles[:, None], angles[None, :2], [0, 1, 2])
    assert found["energy"].shape == found["error"].shape == (4, 2) and found["torque"].shape == (4, 2, 3)
    one = energy_map(*Rotation.from_euler("ZXZ", angles[[3, 1]], degrees=True), [0, 1, 2])
    assert one["energy"].shape == () and one["energy"] == pytest.approx(found["energy"][3, 1])
    assert energy_map(np.zeros((0, 3)), [0, 0, 0])["torque"].shape == (0, 3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([0, 0], [1, 2, 3]), "left: has the shape"),
        (([0, 0, 0], [1, np.nan, 3]), "right: holds a number that is not finite"),
        (([0, 0, 0], [1, 2, 3], [0, 0, 0]), "normal: holds the zero vector"),
        ((np.zeros((2, 3)), np.zeros((5, 3))), "do not go together"),
        ((np.zeros((20000, 1, 3)), np.zeros((20000, 3))), "over the limit"),
        (("cube", [1, 2, 3]), "not an array of numbers"),
    ],
)
def test_bad_arrays_are_refused(mapped, arguments, words):
    with pytest.raises(qpmpi.InputError, match=words):
        mapped[0](*arguments)

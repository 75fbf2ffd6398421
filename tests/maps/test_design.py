"""The boundaries that a map chooses from, and its choice."""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.spatial.transform import Rotation

import qpmpi
from qpmpi.crystallography.five_parameters import equivalent_boundaries, five_parameters
from qpmpi.crystallography.periodic_boundaries import fingerprints, periodic_boundaries, symmetry_orders
from qpmpi.field.model.bicrystal import join
from qpmpi.field.model.grains import place_grains
from qpmpi.maps import design
from qpmpi.maps.function import EnergyFunction
from qpmpi.maps.map_file import Material
from qpmpi.maps.named_boundaries import named_by_keys
from qpmpi.maps.samples import frames_of

from ..map_models import made_up_record, phase_named, random_frames, sample_of


@pytest.fixture(autouse=True)
def few_candidates(monkeypatch):
    for name, value in {"_LARGEST_AREA": 16, "_LARGEST_TWIST": 30, "_LONGEST": 12, "_GENERAL": 250}.items():
        monkeypatch.setattr(design, name, value)


def sigma_boundary(axis, sigma, plane):
    keys = {"interface.axis": axis, "interface.sigma": sigma, "interface.plane": plane}
    return named_by_keys(keys, phase_named("bcc"), None).frames


@pytest.mark.parametrize(
    ("axis", "sigma", "plane", "area", "order"),
    [
        ("111", 3, "111", 3**0.5, 12),
        ("1-10", 3, "112", 6**0.5 / 2, 4),
        ("001", 5, "310", 10**0.5 / 2, 4),
        ("001", 5, "001", 5, 8),
        ("001", 5, "100", 5, 2),  # asymmetric, against (430)
        ("001", 13, "001", 13, 8),
    ],
)
def test_a_known_boundary_is_listed_once_with_its_area_and_symmetry(axis, sigma, plane, area, order):
    phase, frames = phase_named("bcc"), sigma_boundary(axis, sigma, plane)
    found = periodic_boundaries(phase, 9, 12, largest_twist=25)
    same = np.abs(fingerprints(found.frames, phase) - fingerprints(frames, phase)).max(axis=1) < 1e-8
    assert found.areas[same] / phase.cell[0, 0] ** 2 == pytest.approx([area])
    assert symmetry_orders(frames, phase) == [order]


@pytest.mark.parametrize("name", ["fcc", "hcp"])
def test_no_two_listed_boundaries_are_equivalent(name):
    phase = phase_named(name)
    frames = periodic_boundaries(phase, 7, 8).frames
    matrices, normals = five_parameters(frames[:, 0], frames[:, 1])
    listed = np.column_stack([matrices.reshape(-1, 9), normals])
    assert len(listed) > 40
    for matrix, normal in zip(matrices, normals, strict=True):
        turns, planes = equivalent_boundaries(matrix, normal, phase.group)
        overlaps = listed @ np.column_stack([turns.reshape(-1, 9), planes]).T
        assert np.count_nonzero(overlaps.max(axis=1) > 4 - 1e-9) == 1


@pytest.mark.slow
def test_the_chosen_boundaries_of_a_hexagonal_phase_are_periodic_at_its_relaxed_axial_ratio():
    record = replace(made_up_record("hcp"), samples=[], fit=None)
    case = qpmpi.load_case({"left.phase": "hcp", "right.phase": "hcp", "model.gamma": 1.5})
    samples = design.next_samples(record, 10, seed=0)
    dimensions = [join(*place_grains(qpmpi.load_case(case, sample.keys))).dimension for sample in samples]
    assert dimensions == [2, 2, 6] * 3 + [2]


@pytest.mark.slow
@pytest.mark.parametrize(("share", "places"), [(None, [8, 16]), (0.2, [5, 10, 15]), (0, [])])
def test_a_metal_takes_its_share_of_general_boundaries(share, places):
    record = replace(made_up_record("bcc"), samples=[], material=Material(element="Fe", lattice_constant=2.9))
    samples = design.next_samples(record, 16, seed=0, share=share)
    assert [number for number, each in enumerate(samples, 1) if each.is_general] == places


@pytest.mark.slow
def test_the_choice_finds_the_twin_repeats_nothing_and_beats_chance():
    phase, blank = phase_named("bcc"), replace(made_up_record("bcc"), samples=[])
    first = design.next_samples(blank, 25, seed=0)
    assert design.next_samples(blank, 5, seed=0) == first[:5]
    chosen = first + design.next_samples(replace(blank, samples=first), 25, seed=0)
    marks = fingerprints(frames_of(chosen, phase), phase).round(5)
    assert len(np.unique(marks, axis=0)) == 50
    assert fingerprints(sigma_boundary("1-10", 3, "112"), phase).round(5).tolist()[0] in marks.tolist()

    def error(samples):
        known = [replace(sample, energy=1.0) for sample in samples]
        probes = np.concatenate([periodic_boundaries(phase, 12, 12).frames, random_frames(100, seed=8)])
        return np.mean(EnergyFunction(replace(blank, samples=known))(probes).error ** 2)

    assert error(chosen) < 0.8 * error([sample_of(frame, phase) for frame in random_frames(50, seed=9)])


def test_a_samples_keys_give_its_frames():
    phase, frame = phase_named("hcp"), Rotation.from_rotvec([[1, 2, 0.3], [-0.4, 0.1, 2]]).as_matrix()
    sample = sample_of(frame, phase)
    assert frames_of([sample], phase)[0] == pytest.approx(frame)
    assert named_by_keys(sample.keys, phase, None).frames[0] == pytest.approx(frame)

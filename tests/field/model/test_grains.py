"""The two grains in the frame of the interface."""

import subprocess
import sys

import numpy as np
import pytest

from qpmpi import InputError, bulk, coexistence, load_case
from qpmpi.field.model.grains import coexistence_note, place_crystals, place_grains

GENERAL = {
    "model": {"gamma": 1.5},
    "left": {"x": [1, -1, 0], "y": [1, 1, 0]},
    "right": {"phase": "fcc", "x": [1, 1, 1], "y": [1, 1, -2]},
    "interface": {"twist": 17, "tilt": 9, "shift": [0.1, 0.2, 0.3]},
}


def test_tilt_comes_before_twist_and_both_are_split():
    left, right = place_grains(load_case({"interface": {"twist": 180, "tilt": 180}}))
    # A quarter turn about y takes [100] to -z, and one about x takes -z to +y. The left grain turns back.
    assert right.cell / right.lattice_constant == pytest.approx(np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]]))
    assert left.cell / left.lattice_constant == pytest.approx(np.array([[0, 0, -1], [1, 0, 0], [0, -1, 0]]))


def test_atoms_and_density_move_together_in_units_of_the_left_lattice_constant():
    case = load_case(GENERAL)
    grains, crystals = place_grains(case), place_crystals(case)
    a = grains[0].lattice_constant
    for side, grain, crystal in zip((-1, 1), grains, crystals, strict=True):
        assert crystal.origin == pytest.approx(side * np.array([0.05, 0.1, 0.15]))
        assert a * crystal.positions == pytest.approx(grain.crystal.positions)
        slopes = (
            np.exp(1j * a * crystal.positions @ grain.wave_vectors.T) * grain.amplitudes @ grain.wave_vectors
        )
        assert np.abs(slopes).max() < 1e-12


def test_point_sets_need_no_model_where_the_cells_are_known():
    melting = {"model": {"alpha": 1.0}}
    for crystal in place_crystals(
        load_case({**melting, "left": {"phase": "hcp"}, "right": {"phase": "hcp"}})
    ):
        assert np.linalg.norm(crystal.cell, axis=0) == pytest.approx([1, 1, np.sqrt(8 / 3)])
    _, right = place_crystals(
        load_case({**melting, "left": {"cell": [2]}, "right": {"phase": "fcc", "cell": [3]}})
    )
    assert right.cell == pytest.approx(1.5 * np.eye(3))


def test_errors_name_the_grain():
    with pytest.raises(InputError, match=r"^right\.y: .* not perpendicular"):
        place_grains(load_case({"model": {"alpha": 1.0}, "right": {"y": [1, 1, 0]}}))
    with pytest.raises(InputError, match=r"^right\.phase: lamellae melts"):
        place_grains(load_case({"right": {"phase": "lamellae"}}))
    with pytest.raises(InputError, match=r"^left\.phase: gyroid has no atoms"):
        place_crystals(load_case({"left": {"phase": "gyroid"}}))


def note(left, right, **model):
    return coexistence_note(*place_grains(load_case({"model": model, "left": left, "right": right})))


def test_only_grains_that_do_not_coexist_get_a_note():
    assert note({}, {"x": [0, 0, 1]}) is None
    assert note({"phase": "liquid"}, {"phase": "liquid"}) is None
    assert "bcc and fcc do not coexist" in note({}, {"phase": "fcc"}, gamma=1.5)
    assert note({}, {"phase": "fcc"}, gamma=1.00661), "equal energy is not enough"
    assert note({}, {"mean_density": 0.01})
    assert note({"phase": "liquid"}, {"phase": "liquid", "mean_density": 0.01})
    solid, liquid = np.round(coexistence("bcc", "liquid")["mean_densities"], 6)
    assert note({"mean_density": solid}, {"phase": "liquid", "mean_density": liquid}) is None


def test_a_grain_has_its_own_mean_density():
    left, right = place_grains(load_case({"right": {"mean_density": 0.1}}))
    assert (left.amplitudes[0], right.amplitudes[0]) == (0, 0.1)
    assert right.energy == bulk("bcc", mean_density=0.1)["energy"]


def test_built_in_phases_load_no_heavy_library():
    script = (
        "import sys, qpmpi; qpmpi.load_case({'right': {'phase': 'fcc'}}); qpmpi.bulk(['bcc', 'fcc']);"
        "print(*{'scipy', 'ase', 'spglib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""

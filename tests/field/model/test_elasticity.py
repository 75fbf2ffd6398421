"""Elastic constants, against the energies of strained cells."""

from dataclasses import replace

import numpy as np
import pytest

import qpmpi
from qpmpi.case.schema import GrainKeys, ModelKeys
from qpmpi.crystallography.rotations import turn
from qpmpi.field.model.elasticity import elastic_constants, is_elastically_stable
from qpmpi.field.model.grains import relaxed_phase, seed_of
from qpmpi.field.model.model import Model
from qpmpi.field.model.relaxation import relax

# Components xx, xy, xz, yy, yz, zz in an orthonormal basis.
STRAINS = {"bain": [1, 0, 0, 1, 0, -2], "shear": [0, 1, 0, 0, 0, 0], "stretch": [1, 0, 0, 0, 0, 0]}


@pytest.mark.parametrize("strain", STRAINS)
@pytest.mark.parametrize(
    ("phase", "keys", "mean"),
    [
        ("bcc", {"gamma": 1.5}, 0.0),
        ("hcp", {"gamma": 1.0}, 0.05),
        ("cylinders", {"kind": "lp", "epsilon": -0.5, "kappa": 1.0}, 0.0),
    ],
)
def test_constants_are_second_differences_of_the_energy(phase, keys, mean, strain):
    model, grain = Model.from_keys(ModelKeys(**keys)), GrainKeys(phase=phase, mean_density=mean)
    bulk, seed, components = relaxed_phase(model, grain), seed_of(grain), np.array(STRAINS[strain])
    seed = seed.strained(bulk.cell @ np.linalg.inv(seed.cell))
    components = components / np.linalg.norm(components)
    tensor = np.zeros((3, 3))
    tensor[np.triu_indices(3)] = components
    tensor = np.diag(np.diag(tensor)) + (np.triu(tensor, 1) + np.triu(tensor, 1).T) / np.sqrt(2)

    def energy(size):
        squares, axes = np.linalg.eigh(np.eye(3) + size * tensor)
        strained = seed.strained((axes / np.sqrt(squares)) @ axes.T)
        return relax(model, replace(strained, fixed=True), mean).energy

    constants = elastic_constants(model, bulk)
    difference = (energy(2e-5) - 2 * bulk.energy + energy(-2e-5)) / 2e-5**2
    assert components @ constants @ components == pytest.approx(difference, abs=1e-4 * constants.max())


def test_the_answer_does_not_depend_on_where_the_grain_is_placed():
    model = Model.from_keys(ModelKeys(gamma=1.5))
    bulk = relaxed_phase(model, GrainKeys())
    placed = bulk.rotated(turn(1, twist=31, tilt=17)).shifted(np.array([1.0, 2.0, 3.0]))
    before, after = (np.linalg.eigvalsh(elastic_constants(model, each)) for each in (bulk, placed))
    assert after == pytest.approx(before, abs=1e-5 * before.max())
    assert not is_elastically_stable(model, placed)


@pytest.mark.parametrize(
    ("phase", "model", "stable"),
    [
        ("bcc", {}, True),
        ("bcc", {"gamma": 1.5}, False),
        ("fcc", {"gamma": 1.5}, True),
        ("hcp", {"gamma": 1.5}, True),
        ("hcp", {"mean_density": 0.05}, False),  # the least shear turns it into cylinders
        ("cylinders", {}, True),
        ("lamellae", {"alpha": -0.3}, True),
        ("liquid", {}, True),
        ("dodecagonal", {"c": 100, "epsilon": -0.1, "kappa": 1}, None),
    ],
)
def test_bulk_reports_stability(phase, model, stable):
    assert qpmpi.bulk(phase, **model)["elastically_stable"] is stable

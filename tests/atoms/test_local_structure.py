"""Common neighbour analysis, on structures whose classes are known."""

import numpy as np
import pytest
from ase.build import bulk
from ase.cluster import Icosahedron

from qpmpi.atoms.local_structure import STRUCTURES, classify


def names(atoms, distance):
    return [STRUCTURES[number] for number in classify(atoms, distance)]


@pytest.mark.parametrize(("element", "phase"), [("Cu", "fcc"), ("Fe", "bcc"), ("Zn", "hcp"), ("Be", "hcp")])
def test_a_crystal_is_known_in_its_smallest_cell_and_when_it_is_warm(element, phase):
    warm = bulk(element).repeat(3)
    distance = warm.get_all_distances(mic=True)[0, 1:].min()
    warm.rattle(0.05, seed=1)
    assert set(names(bulk(element), distance) + names(warm, distance)) == {phase}


def test_an_icosahedron_has_its_centre_its_twin_planes_and_its_surface():
    found = names(Icosahedron("Cu", 4), 2.55)
    # Within the surface of 92 atoms lie 30 on twin planes, and 24 on the axes of five-fold symmetry.
    assert [found.count(name) for name in ("ico", "hcp", "other")] == [1, 30, 92 + 24]


def test_a_vacancy_leaves_its_twelve_neighbours_without_a_structure():
    atoms = bulk("Cu", cubic=True).repeat(3)
    near = np.flatnonzero(atoms.get_distances(0, range(1, len(atoms)), mic=True) < 3)
    assert np.flatnonzero(classify(atoms[1:], 2.55) == 0).tolist() == near.tolist()

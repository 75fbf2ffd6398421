"""Other cells of a relaxed boundary, judged by the potential."""

import itertools
from contextlib import closing

import numpy as np
import pytest

from qpmpi.atoms.cells import aligned, repeated, repeats_for, with_depth
from qpmpi.formats.relaxed import load_relaxed

from ..metals import JOULES_PER_M2, OLD_TWIN


@pytest.fixture(scope="module")
def twin():
    return load_relaxed(OLD_TWIN)


def test_a_deeper_and_wider_cell_is_at_rest_and_has_the_same_energy(twin):
    cell = aligned(repeated(with_depth(twin, 50), repeats_for(twin, 10)))
    assert np.ptp(cell.atoms.positions[:, 0]) == pytest.approx(100, abs=2.4)
    with closing(twin.open_engine()) as engine:
        outcome = engine.evaluate(cell.atoms, energies=True)
    assert np.abs(outcome.forces).max() < 0.005
    inner = np.abs(cell.atoms.positions[:, 0]) < 35
    excess = (outcome.energies[inner] - twin.bulks[0].energy).sum() * JOULES_PER_M2 / cell.area
    assert excess == pytest.approx(twin.summary["joules_per_m2"], abs=2e-4)


def test_the_smallest_rectangle_of_a_twin_has_its_two_lattice_rows_as_edges(twin):
    edges = aligned(repeated(twin, repeats_for(twin))).atoms.cell.array[1:, 1:] / twin.unit
    assert sorted(edges.ravel()) == pytest.approx([0, 0, 3**0.5 / 2, 2**0.5])


def test_any_supercell_holds_each_atom_once(twin):
    for entries in itertools.product((-2, 0, 3), (1, 2), (-1, 2), (0, 4)):
        if periods := round(abs(np.linalg.det(repeats := np.reshape(entries, (2, 2))))):
            atoms = repeated(twin, repeats).atoms
            assert len(atoms) == periods * len(twin.atoms)
            assert len(np.unique(atoms.get_scaled_positions().round(5) % 1, axis=0)) == len(atoms)

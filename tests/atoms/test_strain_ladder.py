"""The cells between two materials, and the way from their energies to the unstrained one."""

import numpy as np
import pytest

from qpmpi import InputError, load_case
from qpmpi.atoms.bicrystal import exact_cell, joined
from qpmpi.atoms.engine import Outcome
from qpmpi.atoms.first_planes import is_abrupt
from qpmpi.atoms.metal import usual_metal
from qpmpi.atoms.sketch import whole_planes
from qpmpi.atoms.slab import Depths, Slab
from qpmpi.atoms.strain_ladder import at_no_offset, strain_ladder
from qpmpi.atoms.strained_cells import offset_of
from qpmpi.atoms.supercells import Supercell
from qpmpi.atoms.two_lattices import real_grains, with_real_cells
from qpmpi.crystallography.approximants import periods


def grains_of(left, right, keys=None):
    case = load_case({"left.element": left, "right.element": right}, keys)
    metals = [usual_metal(left, case.left.phase), usual_metal(right, case.right.phase)]
    return real_grains(with_real_cells(case, metals), metals)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("left", "right", "keys"),
    [
        ("Cu", "Ta", {"interface.relationship": "nishiyama-wassermann"}),
        ("Al", "Mg", {"left.plane": "(111)", "right.plane": "(0001)"}),
        ("Cu", "Ag", {"left.euler": [11, 47, 63], "right.euler": [140, 25, 8]}),
    ],
)
def test_each_cell_is_a_period_of_both_grains_and_more_effort_adds_to_the_same(left, right, keys):
    grains = grains_of(left, right, keys)
    few, usual = strain_ladder(grains, 4), strain_ladder(grains, 40)
    assert (len(few.cells), len(usual.cells)) == (2, 3)
    assert {cell.strain for cell in few.cells} < {cell.strain for cell in usual.cells}
    assert sum(few.budgets(4, 5.5)) <= 4 and sum(usual.budgets(40, 5.5)) <= 40
    for cell in usual.cells:
        for grain, matrix in zip(grains, cell.maps, strict=True):
            indices = np.linalg.solve(matrix @ grain.lattice, np.insert(cell.edges, 0, 0, axis=1).T)
            assert indices == pytest.approx(np.rint(indices), abs=1e-6)


@pytest.mark.slow
def test_a_small_misfit_takes_the_cell_of_its_dislocations_and_a_tiny_one_is_refused():
    copper, nickel = grains = grains_of("Cu", "Ni")
    nearest, *others = strain_ladder(grains, 40).cells
    spacing = 1 / (1 / nickel.metal.distance - 1 / copper.metal.distance)
    assert np.linalg.norm(nearest.edges, axis=1) == pytest.approx([spacing] * 2, rel=0.015)
    assert others and all(cell.area < nearest.area and cell.strain > nearest.strain for cell in others)
    assert offset_of(others[0])[0] == pytest.approx(2 * others[0].strain, rel=0.1)
    with pytest.raises(InputError, match=r"1,180 A apart.* needs about [\d,]+ atoms"):
        strain_ladder(grains_of("Ag", "Au"), 40)


def test_cells_on_both_sides_cancel_the_slope_and_cells_on_one_side_extrapolate():
    for strains in ([0.002, -0.006, 0.01], [0.002, 0.005, 0.01]):
        offsets = np.array(strains)[:, None]
        energies = 0.3 + 2 * offsets[:, 0]
        weights, error = at_no_offset(offsets, energies, 0)
        assert abs(weights @ energies - 0.3) < min(2 * error, 0.9 * (energies[0] - 0.3))
        assert error < 0.004


def test_the_error_covers_random_slopes():
    random, offsets = np.random.default_rng(0), np.random.default_rng(1).normal(size=(3, 8)) * 1e-3
    trials = [offsets @ random.normal(size=8) for _ in range(300)]
    covered = [
        abs(w @ each) < 2 * error for each in trials for w, error in [at_no_offset(offsets, each, 0.5)]
    ]
    assert 0.85 < np.mean(covered) < 1


def test_whole_planes_lose_no_atom_and_a_stray_atom_is_not_abrupt():
    left, right = grains_of("Ag", "Ni")
    right = right.mapped(np.eye(3) * 6 / 7 * left.metal.distance / right.metal.distance)
    joining = joined((left, right), exact_cell(periods(left.lattice, right.lattice)), 5.0)
    with pytest.raises(StopIteration) as end:  # the references' energies do not matter here
        tasks = next(joining)
        joining.send([Outcome(task.atoms.positions, 0.0, task.atoms.positions) for task in tasks])
    bicrystal = end.value.value
    sketch = whole_planes(bicrystal, Supercell().prism(bicrystal.edges), 6.0)
    slab = Slab.cut(bicrystal, Supercell(), Depths(8, 4), sketch, 0.72 * bicrystal.distance)
    assert (np.bincount(slab.grains) % [36, 49] == 0).all()
    assert is_abrupt(slab)
    positions, silver = slab.positions.copy(), np.flatnonzero(slab.grains == 0)
    positions[silver[positions[silver, 0].argmax()], 0] += 3.5
    assert not is_abrupt(slab.moved(positions))

"""The adaptive discretisation: its lattices, its choice of modes, and what the residual promises."""

import itertools
import math

import numpy as np
import pytest

from qpmpi.field.search.grid_policy import Goal
from qpmpi.field.search.refiner import Refiner
from qpmpi.field.search.solves import SolveOptions
from qpmpi.field.solver.grid import Grid, Layer
from qpmpi.field.solver.mode_selection import cheapest_layers
from qpmpi.field.spectral.lattice import AliasCosts, LatticeSearch, fitted_lattices, points_needed
from qpmpi.parallel.communicator import Communicator

from ...solving import TWO_SCALES, case, refined, solved


@pytest.mark.parametrize("dimension", [2, 3, 4, 5])
def test_a_fitted_lattice_aliases_no_short_wave_and_is_smaller_than_the_box(dimension):
    shear = np.eye(dimension) + np.triu(np.random.default_rng(dimension).uniform(-1, 1, [dimension] * 2), 1)
    spread = 25 * shear @ shear.T
    sides = np.sqrt(np.diag(spread)).astype(int)
    nothing = np.zeros((0, dimension), dtype=np.int64)
    costs = AliasCosts(nothing, np.zeros(0), nothing, np.zeros((0, 3)), 1)
    lattice = fitted_lattices([LatticeSearch(spread, 1, costs, costs, nothing)], Communicator())[0]

    waves = np.indices(2 * sides + 1).reshape(dimension, -1).T - sides
    radii = np.sqrt(np.einsum("ij,jk,ik->i", waves, np.linalg.inv(spread), waves))
    aliased = waves @ lattice.generator % lattice.points == 0
    assert radii[aliased & waves.any(axis=1)].min(initial=1) > 0.85
    assert points_needed(spread) <= lattice.points <= max(np.prod(sides + 1), 256)


@pytest.mark.parametrize("seed", range(4))
def test_no_choice_of_layers_takes_as_much_gain_at_a_lower_cost(seed):
    grid = Grid(2, 64, (Layer(9.0, 31, 4), Layer(3.0, 15, 1)), b"")
    costs = np.array([4.3, 1.3, 0])
    wide = 10 ** np.random.default_rng(seed).uniform(-3, 0, 6)
    gains = np.column_stack([wide, wide * np.linspace(0.2, 0.95, 6), 0 * wide])
    left_over = 0.05 * wide.sum()
    chosen = cheapest_layers(grid, np.ones(6, dtype=int), gains, left_over, Communicator())
    taken = gains[range(6), chosen].sum()
    assert wide.sum() - left_over <= taken < wide.sum()
    for other in itertools.product(range(3), repeat=6):
        assert gains[range(6), other].sum() < taken or costs[list(other)].sum() >= costs[chosen].sum() - 1e-9


def test_the_estimate_of_each_grid_covers_what_finer_grids_gain():
    twist = case(twist=20, half_width=4, accuracy=0.004)
    fine = solved(twist).summary()
    for doubt in (math.inf, 8e-4):
        coarse = solved(twist, options=SolveOptions(goal=Goal(doubt))).summary()
        gained = coarse["excess_energy"] / fine["excess_energy"] - 1
        assert coarse["modes"] < fine["modes"]
        assert 0 < gained <= coarse["error_estimate"] <= 10 * (gained + fine["error_estimate"])


def test_a_wider_slab_takes_few_more_unknowns():
    def unknowns(half_width):
        return len(refined(case(twist=26, half_width=half_width, accuracy=0.04)).snapshot().rows["keys"])

    assert unknowns(24) < 1.6 * unknowns(6)


@pytest.mark.parametrize("tables", [{}, TWO_SCALES])
def test_a_relaxed_field_keeps_its_energy_when_it_starts_a_wider_slab(tables):
    options, angle = SolveOptions(free_shift=True, goal=Goal()), {"tilt": 50} if tables else {"twist": 37.7}
    narrow = solved(case(tables, half_width=8, shift=[0.25, 0, 0], mass="open", **angle), options=options)
    found = narrow.summary()
    wider = case(tables, half_width=12, shift=found["shift"], mass="open", **angle)
    start = Refiner(wider, Communicator(), options, narrow.as_start()).outcome("")
    assert start.energy == pytest.approx(found["excess_energy"], rel=0.01)

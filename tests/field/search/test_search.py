"""The search's decisions, against made-up solvers whose true answers are known."""

from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from qpmpi.case.reading import load_case
from qpmpi.case.schema import Case, InterfaceKeys
from qpmpi.field.model.boundary import describe_boundary
from qpmpi.field.model.dislocations import network_energy
from qpmpi.field.search.extrapolation import SolvedGrid
from qpmpi.field.search.findings import Findings
from qpmpi.field.search.grid_policy import Limit
from qpmpi.field.search.limiting_law import boundary_energy
from qpmpi.field.search.solves import Solved
from qpmpi.field.solver.problem import Problem
from qpmpi.runner.tasks import digest

SIGMA_5 = 2 * np.degrees(np.arctan(1 / 3))


def searched(keys, energy_of, accuracy=0.01, refuses=lambda solve: False, findings=None):
    """The estimate, and the solves that led to it. Each solve ends at the shift that it starts from."""
    search, solves, outcomes = boundary_energy(load_case(keys), accuracy, findings or Findings()), [], None

    def outcome_of(solve):
        solves.append(solve)
        assert digest(solve.options, solve.case.grid)  # the runner must be able to name it
        if refuses(solve):
            return replace(solve.start, shortfall="too large", refused=True)
        interface, energy = solve.case.interface, float(energy_of(solve))
        doubt = min(solve.options.goal.doubt, 0.05 * (energy or 1e-3))
        if solve.start and solve.start.limit:
            doubt = min(doubt, solve.start.limit.doubt)
        return Solved(
            name=str(len(solves)),
            accuracy=solve.case.grid.accuracy,
            energy=energy,
            grid_error=doubt,
            limit=Limit(
                energy, doubt, is_stalled=False, grids=(SolvedGrid(1000, 0.0, energy, is_sound=True),)
            ),
            stopping_error=0.0,
            shift=interface.shift,
            excess_mass=0.0,
            half_width=interface.half_width,
            symmetries=8 if solve.options.symmetric else 1,
        )

    try:
        while True:
            outcomes = list(map(outcome_of, search.send(outcomes)))
    except StopIteration as end:
        return end.value, solves


def on_curve(curve):
    return lambda solve: curve(angle_between(solve.case.left, solve.case.right, solve.case.interface.tilt))


@cache
def angle_between(left, right, tilt):
    return describe_boundary(Case(left=left, right=right, interface=InterfaceKeys(tilt=tilt)))["angle"]


@pytest.mark.parametrize("deviation", [1e-4, 0.05, -0.3, 0.8])
@pytest.mark.parametrize(("prefactor", "depth"), [(0.036, 4e-3), (0.015, 2e-3), (0.036, 2e-4)])
def test_the_error_covers_a_cusp_of_any_depth_with_perfect_or_partial_dislocations(
    deviation, prefactor, depth
):
    def curve(angle):
        return 0.0185 + network_energy(prefactor * np.radians(abs(angle - SIGMA_5)), depth)

    keys = {"interface.twist": SIGMA_5 + deviation, "solver.starts": 1}
    estimate, _ = searched(keys, on_curve(curve))
    assert estimate.method == "limiting law"
    assert "Read-Shockley" in estimate.notes[0]
    assert abs(estimate.energy - curve(SIGMA_5 + deviation)) <= estimate.errors["law"] + 1e-12
    assert estimate.error <= 0.01 * estimate.energy


@pytest.mark.parametrize(("prefactor", "second"), [(0.0468, 0.0), (0.0468, 0.1), (0.035, 0.0)])
def test_the_error_covers_a_low_angle_with_higher_terms_or_other_dislocations(prefactor, second):
    def curve(angle):
        angle = np.radians(angle)
        return angle * (-prefactor * np.log(angle or 1) + second * angle)

    estimate, _ = searched({"interface.tilt": 0.3, "solver.starts": 1}, on_curve(curve))
    assert abs(estimate.energy - curve(0.3)) <= estimate.errors["law"]
    assert estimate.error < 0.05 * estimate.energy


@pytest.mark.parametrize("tail", [lambda width: np.exp(-width / 3), lambda width: 0.3 / width])
def test_the_slab_is_widened_until_its_error_covers_what_is_left(tail):
    estimate, _ = searched(
        {"interface.twist": 30}, lambda solve: 0.02 * (1 + tail(solve.case.interface.half_width))
    )
    assert 0 < estimate.energy - 0.02 <= estimate.errors["width"] * 1.001
    assert estimate.error <= 0.01 * estimate.energy


def test_an_energy_that_keeps_falling_with_the_width_is_not_called_accurate():
    estimate, solves = searched(
        {"interface.twist": 30}, lambda solve: 0.02 - 1e-4 * solve.case.interface.half_width
    )
    assert estimate.error > 0.01 * estimate.energy
    assert "does not settle" in estimate.notes[-1]
    assert solves[-1].case.interface.half_width < 30


def test_an_energy_that_rises_with_the_width_is_not_blamed_on_a_growing_phase():
    estimate, _ = searched(
        {"interface.twist": 30}, lambda solve: 0.02 + 1e-4 * solve.case.interface.half_width
    )
    assert estimate.error > 0.01 * estimate.energy
    assert not any("does not settle" in note for note in estimate.notes)


def test_symmetry_is_kept_only_while_it_costs_little():
    def costing(cost):
        def energy_of(solve):
            free = not solve.options.symmetric or (solve.start and solve.start.energy == 0.02)
            return 0.02 if free else 0.02 + cost

        return searched({"interface.twist": 30}, energy_of)[0]

    kept, dropped = costing(1e-5), costing(1e-3)
    assert (kept.energy, kept.errors["symmetry"]) == pytest.approx((0.02001, 1e-5))
    assert (dropped.energy, dropped.errors["symmetry"]) == pytest.approx((0.02, 0))


def test_a_grid_that_does_not_fit_gives_way_to_a_coarser_one_and_its_error():
    estimate, _ = searched(
        {"interface.twist": 30},
        lambda solve: 0.02,
        1e-5,
        refuses=lambda solve: solve.case.grid.accuracy < 1e-3,
    )
    assert 5e-4 <= estimate.error / 0.02 <= 2e-3
    assert "too large" in estimate.notes[0]


def test_a_tighter_search_goes_on_from_the_minima_of_a_looser_one():
    findings = Findings()
    _, first = searched({"interface.twist": SIGMA_5}, lambda solve: 0.02, findings=findings)
    estimate, second = searched({"interface.twist": SIGMA_5}, lambda solve: 0.02, 1e-3, findings=findings)
    assert any(solve.start is None for solve in first)
    assert second and all(solve.start for solve in second)
    assert estimate.error <= 1e-3 * estimate.energy


def test_a_coincidence_with_a_huge_cell_is_passed_by_chance_and_not_solved():
    grains = {
        "left.x": [-0.037173116112465376, -0.18564485938710545, -0.98191351229201],
        "left.y": [-0.23135789056226402, 0.9574950391134789, -0.17226948815056362],
        "right.x": [0.7414926403415398, 0.014128439526819192, 0.670812232682044],
        "right.y": [-0.6705899449221367, 0.04885023628081675, 0.7402180625900949],
    }
    estimate, solves = searched(grains, lambda solve: 0.02)
    assert estimate.method == "direct"
    assert all(solve.case.left == load_case(grains).left for solve in solves)


@pytest.mark.parametrize("twist", [30, SIGMA_5 + 0.3])
def test_an_estimate_is_posted_long_before_the_end_and_covers_the_answer(twist):
    posted, keys = [], {"interface.twist": twist}
    findings = Findings(post=lambda case, found: case == load_case(keys) and posted.append(found))
    estimate, _ = searched(
        keys, lambda solve: 0.02 + 1e-3 / solve.case.interface.half_width, findings=findings
    )
    assert posted[0].error > 2 * estimate.error
    assert all(abs(each.energy - estimate.energy) <= each.error + estimate.error for each in posted)


def test_anchors_are_refined_before_a_closer_one_is_solved():
    def curve(angle):
        return -0.0468 * np.radians(angle) * np.log(np.radians(angle) or 1)

    estimate, solves = searched({"interface.tilt": 0.5, "solver.starts": 1}, on_curve(curve))
    angles = {
        round(angle_between(each.case.left, each.case.right, each.case.interface.tilt), 1) for each in solves
    }
    assert min(angles - {0}) > 1.5
    assert estimate.error <= 0.01 * Problem.of(load_case({})).error_scale(estimate.energy)

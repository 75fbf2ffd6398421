"""The estimate and the choice of the next grid, on made-up gains whose limit is known."""

import itertools
import math

import numpy as np
import pytest

from qpmpi.case.schema import GridKeys
from qpmpi.field.search.calibration import CONSTANTS
from qpmpi.field.search.extrapolation import Constants, SolvedGrid, continued, extrapolate, modes_for
from qpmpi.field.search.grid_policy import Goal, GridPolicy, Measured
from qpmpi.field.solver.problem import Problem

from ...solving import case

MODES = np.round(1000 * 1.45 ** np.arange(20)).astype(int).tolist()


def power_law(power, first=0.04, limit=1.0):
    """Each grid takes the gain of the one before."""
    left = [first * (modes / MODES[0]) ** -power for modes in MODES]
    return [
        SolvedGrid(modes, rest * (1 - 1.45**-power), limit + rest, is_sound=True)
        for modes, rest in zip(MODES, left, strict=True)
    ]


def with_gains(gains, start=1.0):
    energies = start - np.cumsum([0, *gains[:-1]])
    return [SolvedGrid(*row, is_sound=True) for row in zip(MODES, gains, energies, strict=False)]


def measured(grid, **flaws):
    parts = dict.fromkeys(("degree_gain", "alias_gain", "alias_energy", "stopping_error"), 0.0)
    return Measured(grid.modes, grid.energy, grid.gain, **parts | flaws)


@pytest.fixture(scope="module")
def twist():
    return Problem.of(case(twist=20))


def last_decision(problem, grids, accuracy=0.01, goal=None):
    policy, before = GridPolicy(problem, GridKeys(accuracy=accuracy), goal), []
    for grid in grids:
        decision = policy.after(measured(grid), policy.resolution, before)
        if decision.following is None:
            return decision
        before.append(decision.solved)
    raise AssertionError("the chain is too short")


@pytest.mark.parametrize("power", [0.5, 0.8, 1.5, 4])
@pytest.mark.parametrize("count", [2, 3, 9])
def test_any_power_law_is_extrapolated_exactly(power, count):
    found = extrapolate(power_law(power)[:count], Constants(lag=0, spread=0.3, hiding=0), 1.0)
    assert found.energy == pytest.approx(1, abs=1e-12)
    assert not found.is_stalled


@pytest.mark.parametrize("constants", CONSTANTS[1:])
@pytest.mark.parametrize("seed", range(3))
def test_the_doubt_covers_a_gain_that_scatters_and_falls_ever_more_slowly(constants, seed):
    random = np.random.default_rng(seed)
    gains = [0.03 * (n / 1000) ** -2 + 0.004 * (n / 1000) ** -0.8 for n in 1000 * 1.45 ** np.arange(80)]
    grids, limit = with_gains(gains), 1 - sum(gains)
    grids = [grid._replace(gain=grid.gain * random.uniform(0.9, 1.1)) for grid in grids]
    for count in range(3, 13):
        found = extrapolate(grids[:count], constants, 1.0)
        assert abs(found.energy - limit) < 2 * found.doubt


def test_a_gain_that_does_not_fall_is_called_stalled_and_has_a_larger_doubt():
    level, falling = (with_gains([1e-3 * ratio**n for n in range(-7, 1)]) for ratio in (1, 0.6))
    stalled, healthy = (extrapolate(grids, CONSTANTS[3], 1.0) for grids in (level, falling))
    assert (stalled.is_stalled, healthy.is_stalled) == (True, False)
    assert stalled.doubt > 1.5 * healthy.doubt


def test_one_leap_of_the_gain_costs_a_grid_or_two_and_does_not_mislead():
    grids = power_law(0.8)
    grids[6] = grids[6]._replace(gain=3 * grids[6].gain)
    found = [extrapolate(grids[:count], CONSTANTS[3], 1.0) for count in range(6, 13)]
    assert all(abs(each.energy - 1) < 1.5 * each.doubt for each in found)
    assert found[3].doubt < found[0].doubt < found[1].doubt


def test_a_reconstruction_is_not_missed_behind_a_small_gain(twist):
    healthy = [8e-3, 9e-4, 4e-4, 2.2e-4, 2.2e-4, 3e-4]
    gains = [0.02 * gain for gain in [*healthy, 8e-4, 1.6e-3, 2.5e-3, *(3e-3 * 0.75 ** np.arange(60))]]
    decision = last_decision(twist, with_gains(gains, 0.02), goal=Goal(0.01 * 0.02))
    assert abs(decision.limit.energy - (0.02 - sum(gains))) <= decision.limit.doubt


def test_a_gain_that_dies_away_needs_no_check(twist):
    decision = last_decision(twist, with_gains([2e-4 * 0.03**n for n in range(9)], 0.02))
    assert decision.solved.modes == MODES[2]


@pytest.mark.parametrize("power", [0.8, 1.5])
def test_a_run_counts_what_the_limit_takes_off_and_so_goes_further(twist, power):
    grids = power_law(power, first=4e-3, limit=0.02)
    run, limit = last_decision(twist, grids), last_decision(twist, grids, goal=Goal(2e-4))
    assert run.solved.modes >= limit.solved.modes
    assert run.solved.energy / 0.02 - 1 <= run.estimate <= 0.01


def test_a_tighter_goal_never_ends_with_a_larger_doubt(twist):
    random = np.random.default_rng(0)
    grids = [grid._replace(gain=grid.gain * random.uniform(0.7, 1.4)) for grid in power_law(1, 2e-3, 0.02)]
    doubts = [
        last_decision(twist, grids, goal=Goal(goal)).limit.doubt for goal in np.geomspace(2e-3, 2e-5, 20)
    ]
    assert all(tight <= loose for loose, tight in itertools.pairwise(doubts))


@pytest.mark.parametrize("power", [0.4, 1.0])
def test_the_modes_that_a_request_needs_follow_the_power_law(power):
    assert modes_for(power_law(power)[:8], 3.0) == pytest.approx(MODES[7] * 3 ** (1 / power))


def test_a_chain_goes_on_in_a_wider_slab_as_if_it_had_begun_there():
    narrow, wide = power_law(0.8), power_law(0.8, limit=0.9)
    assert np.allclose(continued(narrow[:4], wide[3:6]), wide[:6])


def test_a_spoilt_grid_between_two_solves_does_not_move_the_earlier_ones():
    grids = power_law(0.8)[:7]
    spoilt = grids[3]._replace(energy=0.5, is_sound=False)
    assert continued([*grids[:3], spoilt], grids[3:]) == grids
    assert continued(grids[:4], [spoilt, *grids[4:]]) == grids


def test_aliases_get_a_finer_lattice_and_stay_out_of_the_check(twist):
    policy, grid = GridPolicy(twist, GridKeys(), Goal(math.inf)), power_law(1, 2e-3, 0.02)[0]
    decision = policy.after(measured(grid, alias_gain=0.01, alias_energy=0.02), policy.resolution, [])
    assert decision.is_aliased
    assert not decision.solved.is_sound
    assert decision.following.left_over is None
    assert decision.following.resolution.padding > policy.resolution.padding


def test_a_short_check_that_is_lucky_is_not_trusted():
    # The first grids of an FCC tilt of 51.97 degrees, whose gain then rises again. Its limit is below 0.0712.
    grids = [SolvedGrid(215, 4.83e-3, 0.078231, True), SolvedGrid(292, 1.18e-3, 0.076332, True)]
    found = extrapolate(grids, CONSTANTS[1], 0.076)
    assert found.energy - 0.0712 < 1.2 * found.doubt


def test_a_grid_leaves_more_of_a_gain_that_falls_slowly(twist):
    def share_left(ratio):
        policy, grids = GridPolicy(twist, GridKeys(), Goal(0.0)), with_gains([1e-3, 1e-3 * ratio], 0.02)
        return (
            policy.after(measured(grids[1]), policy.resolution, grids[:1]).following.left_over / grids[1].gain
        )

    assert share_left(0.01) == pytest.approx(0.04)
    assert share_left(0.8) == pytest.approx(0.2)
    assert share_left(4) == pytest.approx(0.05)


def test_aliases_are_checked_ever_more_seldom_and_only_after_a_sound_grid(twist):
    policy, before = GridPolicy(twist, GridKeys()), [SolvedGrid(5000, 1e-4, 0.02, is_sound=True)]
    checks = {n: check for n in range(200) if (check := policy.alias_check(before, policy.resolution, n))}
    assert list(checks) == [24, 36, 54, 81, 122, 182]
    assert checks[24].resolution.padding > policy.resolution.padding
    assert 0.5e-4 < checks[24].most_energy < 0.02 * 0.01
    assert policy.alias_check([], policy.resolution, 24) is None

"""Whole runs: what must come out whatever the geometry, and how they start, stop and go on."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qpmpi import InputError
from qpmpi.field.search.grid_policy import Goal, GridPolicy
from qpmpi.field.search.refiner import Refiner
from qpmpi.field.search.solves import SolveOptions
from qpmpi.parallel.communicator import Communicator
from qpmpi.storage.records import Snapshot

from ...solving import LAMELLAE, SIGMA_5, TILT_AXES, as_start, both, case, refined, solved

AXES = [
    ([1, 0, 0], [0, 1, 0]),
    ([1, 1, 0], [0, 0, 1]),
    ([1, 1, 1], [1, -1, 0]),
    ([1, 2, 3], [3, 0, -1]),
    ([1, 2**0.5, 0], [0, 0, 1]),
]
SMALL = {"half_width": 1.5, "degree": 40}


def begun(problem, **origin):
    return Refiner(problem, Communicator(), SolveOptions(), **origin)


@settings(max_examples=10)
@given(st.sampled_from(AXES), st.floats(0.5, 5), st.sampled_from(["bulk", "open"]))
def test_identical_grains_have_no_excess_energy(axes, half_width, mass):
    grains = both(x=axes[0], y=axes[1])
    summary = solved(case(grains, half_width=half_width, mass=mass, accuracy=1e-7)).summary()
    assert abs(summary["excess_energy"]) < 1e-9
    assert abs(summary["excess_mass"]) < 1e-3


def test_the_paper_s_zero_mass_strains_a_perfect_crystal():
    summary = solved(case(both(x=[1, 1, 0], y=[0, 0, 1]), half_width=4, mass="zero", accuracy=1e-3)).summary()
    assert abs(summary["mass"]) < 1e-13
    assert summary["excess_energy"] == pytest.approx(1.5e-3, rel=0.05)


def test_a_state_that_only_aliases_hold_is_not_returned_from_a_single_grid(monkeypatch):
    twist, once = case(twist=26, half_width=3, accuracy=0.01), SolveOptions(goal=Goal())
    sound = solved(twist, options=once).summary()
    usual = GridPolicy.resolution.func
    monkeypatch.setattr(
        GridPolicy, "resolution", property(lambda self: usual(self)._replace(padding=2.2, aliasing=1.0))
    )
    monkeypatch.setattr("qpmpi.field.solver.sampling._SOFT", np.inf)  # lets soft modes share a frequency
    aliased = solved(twist, options=once)
    assert min(step.excess_energy for step in aliased.history) < 0.8 * sound["excess_energy"]
    assert len(aliased.summary()["stages"]) > len(sound["stages"])
    assert aliased.summary()["modes"] == sound["modes"]
    assert aliased.summary()["excess_energy"] == pytest.approx(sound["excess_energy"], rel=0.005)


def test_an_open_boundary_takes_the_mass_at_which_it_is_lowest():
    closed, opened = (
        solved(case(twist=SIGMA_5, half_width=4, mass=mass, accuracy=1e-5)).summary()
        for mass in ("bulk", "open")
    )
    assert abs(closed["excess_mass"]) < 1e-13
    assert opened["excess_mass"] == pytest.approx(opened["mass"] * 8 * opened["lattice_constant"])
    assert abs(opened["excess_mass"]) > 0.01
    assert opened["excess_energy"] < closed["excess_energy"] - 1e-5


@pytest.mark.parametrize(
    ("problem", "dimension"),
    [
        (case(both(x=[1, 1, 1], y=[1, -1, 0]), twist=20, half_width=2, accuracy=0.05), 4),
        (case(twist=31, tilt=23, half_width=1, degree=20, modes=1), 6),
        (case(LAMELLAE, tilt=40), 1),
        (case(LAMELLAE, shift=[0.2, 0, 0]), 0),
    ],
)
def test_other_geometries_converge(problem, dimension):
    driver = solved(problem)
    summary = driver.summary()
    assert (summary["converged"], summary["dimension"]) == (True, dimension)
    assert 0 < summary["excess_energy"] < driver.history[0].excess_energy


@pytest.mark.parametrize(
    "other",
    [{"twist": -30}, {"twist": 60}, {"twist": 30, "shift": [0, 0.3, 0.17]}],
    ids=["mirrored", "turned", "moved"],
)
def test_equivalent_interfaces_have_one_energy(other):
    energies = [solved(case(modes=2, **SMALL, **keys)).summary()["energy"] for keys in ({"twist": 30}, other)]
    assert energies[1] == pytest.approx(energies[0], rel=1e-10)


@pytest.mark.parametrize("accuracy", [0.5, 0.2, 0.05, 0.01])
@pytest.mark.parametrize(
    ("tables", "interface"),
    [
        (LAMELLAE | both(phase="lamellae", x=[0, 0, 1], y=[1, 0, 0]), {"twist": 60}),
        (LAMELLAE, {"tilt": 50}),
        ({"model": {"gamma": 0.1}}, {"twist": SIGMA_5}),
    ],
)
def test_a_loose_accuracy_is_met_where_the_bulk_has_hardly_any_harmonics(tables, interface, accuracy):
    loose, tight = (
        solved(case(tables, half_width=3, accuracy=each, **interface)) for each in (accuracy, 1e-6)
    )
    assert loose.summary()["excess_energy"] == pytest.approx(tight.summary()["excess_energy"], rel=accuracy)


def test_a_periodic_interface_converges_faster_than_any_power():
    grids = [(30, 4), (45, 7), (60, 10), (90, 16)]
    energies = [
        solved(case(twist=SIGMA_5, half_width=2, degree=degree, modes=modes)).summary()["excess_energy"]
        for degree, modes in grids
    ]
    errors = np.array(energies[:-1]) - energies[-1]
    assert (errors > 0).all()
    orders = -np.diff(np.log(errors)) / np.diff(np.log([degree for degree, _ in grids[:-1]]))
    assert 8 < orders[0] < orders[1] / 2


@pytest.mark.parametrize(
    "problem",
    [
        case(twist=20, half_width=1, accuracy=0.03),
        case(twist=SIGMA_5, modes=4, solver={"method": "apg"}, **SMALL),
    ],
    ids=["refined", "apg"],
)
def test_a_solve_that_is_saved_and_resumed_again_and_again_ends_like_an_unbroken_one(problem):
    unbroken, refiner = refined(problem).outcome(""), begun(problem)
    while not refiner.finished:
        if refiner.step().iteration % 7 == 0 or refiner.finished:
            snapshot = refiner.snapshot()
            rows = {name: array[::-1] for name, array in snapshot.rows.items()}
            refiner = begun(problem, saved=Snapshot(json.loads(json.dumps(snapshot.state)), rows))
    resumed = refiner.outcome("")
    assert resumed.mean_energy == pytest.approx(unbroken.mean_energy, rel=1e-13)
    assert len(resumed.history) == len(unbroken.history)
    for key in ("shortfall", "evaluations", "pairs"):
        assert getattr(resumed, key) == getattr(unbroken, key)


def test_the_iteration_limit_stops_a_solve_and_a_higher_one_lets_it_go_on():
    stopped = refined(case(twist=30, modes=1, solver={"max_iterations": 5}, **SMALL))
    assert len(stopped.outcome("").history) == 5 and "max_iterations = 5" in stopped.shortfall
    assert not refined(case(twist=30, modes=1, **SMALL), saved=stopped.snapshot()).shortfall


def test_an_accuracy_that_runs_out_of_memory_is_reported_and_can_go_on(monkeypatch):
    problem = case(twist=30, half_width=2, accuracy=0.009)
    refiner = begun(problem)
    with monkeypatch.context() as patch:
        patch.setattr("qpmpi.field.search.refiner.available_bytes", lambda comm: 1e6)
        while not refiner.finished:
            refiner.step()
    assert "accuracy 0.009 needs about" in refiner.shortfall
    assert not refined(problem, saved=refiner.snapshot()).shortfall


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (case(twist=30, accuracy=1e-9), "grid.accuracy: 1e-09 needs about .* of memory"),
        (case(twist=1e-7), "grid.accuracy: 0.01 needs about .* of memory"),
        (case({"right": {"cell": [8.9]}}), "waves almost coincide"),
        (case(twist=30, degree=200, modes=500), "grid.modes: 500 with degree 200 needs about"),
        (case(twist=31, tilt=23, degree=4000, modes=2000), "grid.modes: 2000 .* needs about"),
        (case(twist=SIGMA_5, degree=200, modes=2), "grid.modes: 2 is too coarse .* at least 3"),
        (case(twist=30, degree=20, modes=2), "grid.degree: 20 is too coarse .* at least 51"),
    ],
)
def test_a_grid_that_cannot_work_is_refused(problem, message):
    with pytest.raises(InputError, match=message):
        begun(problem)


def test_a_run_from_its_own_result_has_nothing_to_do():
    problem = case(TILT_AXES, tilt=90, modes=3, **SMALL)
    first = solved(problem)
    again = solved(problem, start=as_start(first))
    assert again.iterations <= 1
    assert again.summary()["energy"] == pytest.approx(first.summary()["energy"], rel=1e-12)


@pytest.mark.parametrize(
    "change",
    [{"degree": 91, "modes": 3}, {"degree": 70}, {"half_width": 5}, {"half_width": 3}, {"twist": 29}],
    ids=str,
)
def test_a_neighbouring_result_is_a_better_start_than_the_blend(change):
    keys = {"twist": 30, "half_width": 4, "degree": 80, "modes": 2}
    start, problem = as_start(solved(case(**keys))), case(**keys | change)
    cold, warm = begun(problem), begun(problem, start=start)
    final = solved(problem).summary()["excess_energy"]
    assert warm.outcome("").energy - final < (cold.outcome("").energy - final) / 3
    assert solved(problem, start=start).summary()["excess_energy"] == pytest.approx(final, rel=1e-9)


def test_a_start_that_has_lost_the_symmetry_keeps_its_lower_energy():
    keys = {"twist": SIGMA_5, "half_width": 2, "degree": 50, "modes": 6}
    symmetric = solved(case(**keys)).summary()["excess_energy"]
    start = as_start(solved(case(shift=[0, 0.05, 0.03], **keys)))
    assert solved(case(**keys), start=start).summary()["excess_energy"] < 0.99 * symmetric


def test_a_start_with_other_modes_is_refused():
    start = as_start(solved(case(twist=SIGMA_5, modes=3, **SMALL)))
    with pytest.raises(InputError, match=r"other modes \(d = 2\)"):
        begun(case(twist=30, modes=1, **SMALL), start=start)

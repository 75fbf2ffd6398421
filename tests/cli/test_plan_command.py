import json

import numpy as np
import pytest

import qpmpi
from qpmpi.cli.main import main

from ..solving import SIGMA_5, case, solved


@pytest.fixture
def twist(tmp_path):
    (tmp_path / "twist.toml").write_text("[interface]\ntwist = 30\nhalf_width = 4\n")
    return "twist.toml"


def test_a_plan_names_the_size_of_a_fixed_grid(command, twist):
    planned = command.json("plan", twist, "--set", "grid.degree=124", "--set", "grid.modes=3")
    assert (planned["dimension"], planned["sigma"], planned["modes"]) == (4, None, 7**4)
    assert all(points >= 13 for points in planned["grid_points"])


def test_a_plan_in_words_hints_at_a_near_coincidence(command, twist):
    done = command("plan", twist, "--set", "interface.twist=36.87")
    assert done.returncode == 0
    assert "4 (quasiperiodic)" in done.stdout
    assert SIGMA_5 in done.stderr


def test_a_plan_too_large_for_this_machine_is_shown_with_a_note(command, twist):
    planned = command.json("plan", twist, "--set", "grid.accuracy=1e-8", "--ranks", "64")
    assert planned["memory_bytes"] > 1e12
    assert "cannot run it" in planned["notes"][-1]


@pytest.mark.parametrize("ranks", [0, -1, 2.5, True, 10**9])
def test_a_bad_rank_count_is_refused(ranks):
    with pytest.raises(qpmpi.InputError, match="ranks"):
        qpmpi.plan({}, ranks=ranks)


@pytest.mark.parametrize("twist", [SIGMA_5, 18])
def test_a_run_ends_near_the_planned_grid(twist):
    problem = case(twist=twist, half_width=4)
    planned, summary = qpmpi.plan(problem), solved(problem).summary()
    assert summary["degree"] == planned["degree"]
    assert 0.4 < summary["modes"] / planned["modes"] < 2.5


def test_the_ranks_may_be_a_numpy_integer():
    assert json.dumps(qpmpi.plan({}, ranks=np.int64(2))) == json.dumps(qpmpi.plan({}, ranks=2))


def test_the_plan_of_an_energy_gives_its_method_time_and_memory(command, twist):
    planned = command.json("plan", twist, "--energy")
    low = qpmpi.plan({"interface.twist": 0.5}, energy=True)
    assert (planned["method"], low["method"]) == ("direct", "limiting law")
    assert low["seconds"] > 3 * planned["seconds"] > 0
    assert low["memory_bytes"] > planned["memory_bytes"]
    assert "seconds" not in qpmpi.plan({"interface.twist": 30})


def test_the_plan_of_a_metal_names_its_method_and_atoms(command, twist):
    done = command("plan", twist, "--energy", "--set", "material.element=Fe")
    assert "periodic approximants" in done.stdout
    assert "in the largest structure" in done.stdout


def test_the_plan_of_an_energy_refuses_grains_that_have_none():
    with pytest.raises(qpmpi.InputError, match="smooth FCC model"):
        qpmpi.plan({"left.phase": "fcc", "right.phase": "fcc", "interface.twist": 10}, energy=True)


@pytest.mark.slow
@pytest.mark.parametrize("words", ["plan", "run --max-iterations 0", "sweep --vary solver.seed=1 --list"])
def test_the_field_of_a_metal_is_not_passed_off_as_the_metal(words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "iron.toml").write_text('material.element = "Fe"\ninterface.twin = "211"')
    main([*words.split(), "iron.toml"])
    assert "only the phase field" in capsys.readouterr().err

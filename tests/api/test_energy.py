"""`qpmpi.energy` on real boundaries: reference values, equivalent descriptions, and stopping and resuming."""

import json
import re

import numpy as np
import pytest

import qpmpi

AXES_110 = {
    f"{side}.{key}": axis for side in ("left", "right") for key, axis in (("x", [1, -1, 0]), ("y", [1, 1, 0]))
}
SIGMA_5 = {"interface.twist": "2*atan(1/3)"}
TWIN = AXES_110 | {"interface.tilt": "2*atan(sqrt(2))"}
QUICK = TWIN | {"solver.starts": 1}
GENERAL = {
    "left.x": [0.1988849016797802, -0.7424853618644633, 0.6396563790824116],
    "left.y": [-0.9059775757741231, -0.3881769919336239, -0.16888829186123877],
    "right.x": [-0.7278510830508879, -0.5681849572603551, 0.3839253250890052],
    "right.y": [-0.6679720062914495, 0.460852250807558, -0.5843189212549802],
}
MELT = {"right.phase": "liquid"}


def energy(keys, folder, **options):
    return qpmpi.energy(keys, folder, **{"picture": False} | options)


@pytest.fixture(scope="module")
def sigma_5(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sigma-5")
    return folder, energy(SIGMA_5, folder)


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    return energy(QUICK, tmp_path_factory.mktemp("twin"))


@pytest.mark.slow
def test_sigma_5_is_found_at_its_shift_among_higher_states(sigma_5):
    folder, found = sigma_5
    assert abs(found["boundary_energy"] - 0.018491) <= found["boundary_energy_error"] + 5e-7
    assert found["accuracy_met"]
    assert found["boundary_energy_error"] == pytest.approx(sum(found["error_parts"].values()))
    assert found["shift"] == pytest.approx([0.249, 0.158, 0.158], abs=0.01)
    assert found["boundary"]["character"] == "twist"
    assert json.loads((folder / "summary.json").read_text()) == found

    minima = found["minima"]
    assert minima[0]["count"] > 1
    assert minima[0]["energy"] == found["boundary_energy"] < min(each["energy"] for each in minima[1:])
    assert sorted(folder.glob("states/*")) == sorted(folder / each["file"] for each in minima)
    assert qpmpi.load_field(folder / minima[1]["file"]).summary["excess_energy"] == minima[1]["energy"]


@pytest.mark.slow
def test_the_folder_serves_the_other_commands_but_not_a_run(sigma_5, tmp_path):
    folder, found = sigma_5
    assert qpmpi.load_field(folder).summary["boundary_energy"] == found["boundary_energy"]
    assert qpmpi.analyze(folder)
    assert energy(SIGMA_5, folder) == found
    with pytest.raises(qpmpi.InputError, match="--force"):
        qpmpi.run(SIGMA_5, folder)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "reference", "tolerance"),
    [
        (SIGMA_5, 0.018491, 1e-4),
        (TWIN, 0.0056253, 1e-4),
        ({"interface.twist": "2*atan(2/5)"}, 0.020534, 2e-4),
        ({"interface.tilt": "2*atan(1/25)"}, 0.009515, 1e-3),
        ({"interface.twist": 30}, 0.02050, 5e-3),
    ],
)
def test_reference_energies(keys, reference, tolerance, tmp_path):
    found = energy(keys | {"grid.accuracy": tolerance}, tmp_path)
    assert found["accuracy_met"]
    # The references are upper bounds, from long searches on fine grids.
    assert reference * (1 - 3 * tolerance) < found["boundary_energy"] <= reference * (1 + tolerance)


@pytest.mark.slow
def test_a_twist_that_reconstructs_late_is_found_within_its_error(tmp_path):
    found = energy({"interface.twist": 45}, tmp_path)
    assert found["accuracy_met"]
    # It has this energy with 2.5 million modes, and 2.5% more with ten thousand.
    assert abs(found["boundary_energy"] - 0.0209) < found["boundary_energy_error"]


@pytest.mark.slow
def test_the_error_of_sharp_atoms_covers_a_lower_state_that_the_search_does_not_find(tmp_path):
    keys = {"model.gamma": 1.0, "left.phase": "fcc", "right.phase": "fcc", "interface.twist": 30}
    found = energy(keys | {"grid.accuracy": 0.05}, tmp_path)
    assert found["accuracy_met"]
    # One state has 0.07557 with 630,000 modes, and its gains point to 0.0735.
    assert abs(found["boundary_energy"] - 0.0735) < found["boundary_energy_error"]
    assert found["minima"][0]["energy"] > 0.07557
    assert any("lower arrangement" in note for note in found["notes"])


@pytest.mark.slow
def test_a_general_boundary_is_extrapolated_and_a_tighter_request_has_no_larger_error(tmp_path):
    found = [energy(GENERAL | {"grid.accuracy": each}, tmp_path / str(each)) for each in (0.05, 0.01, 0.005)]
    errors = [each["boundary_energy_error"] for each in found]
    assert errors == sorted(errors, reverse=True)
    for each in found:
        assert each["accuracy_met"]
        # With 125,000 pairs of modes the field has 0.020167 at L = 4a, and is still falling.
        assert abs(each["boundary_energy"] - 0.0201) < each["boundary_energy_error"]
    assert found[1]["excess_energy"] > 1.005 * found[1]["boundary_energy"]


@pytest.mark.slow
def test_a_stop_gives_the_best_value_so_far(tmp_path):
    assert energy(GENERAL, tmp_path, max_iterations=2)["best_so_far"] is None
    steps = []
    best = energy(GENERAL, tmp_path, max_iterations=22, progress=steps.append)["best_so_far"]
    assert abs(best["energy"] - 0.0201) < best["error"] < 0.25 * 0.0201
    assert best["units"] == steps[-1].best_so_far["units"] == "model"


@pytest.mark.slow
def test_a_dear_grid_is_announced_and_one_that_is_in_vain_is_not_solved(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("qpmpi.field.search.plan._DEAR_BYTES", 157e6)
    monkeypatch.setattr("qpmpi.field.search.refiner.available_bytes", lambda comm: 2e9)
    assert energy(GENERAL | {"grid.accuracy": 0.005}, tmp_path / "dear")["accuracy_met"]
    assert re.search(r"may need about \d+ MB and .*grid\.accuracy = ", caplog.text)
    short = energy(GENERAL | {"grid.accuracy": 1e-5}, tmp_path / "in vain")
    assert not short["converged"]
    assert short["modes"] < 30_000
    assert abs(short["boundary_energy"] - 0.0201) < short["boundary_energy_error"] < 0.03 * 0.0201
    assert "2 GB is available" in short["notes"][0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"interface.twist": "-2*atan(1/3)", "interface.shift": [0.1, 0.2, 0.3], "solver.seed": 7},
        {"interface.axis": [0, 0, 1], "interface.angle": "2*atan(1/2)"},
        {"interface.twist": 36.87},
    ],
)
def test_equivalent_descriptions_have_one_energy(keys, sigma_5, tmp_path):
    found, (_, expected) = energy(keys, tmp_path), sigma_5
    errors = found["boundary_energy_error"] + expected["boundary_energy_error"]
    assert abs(found["boundary_energy"] - expected["boundary_energy"]) <= errors < 1e-4
    assert np.linalg.norm(found["shift"]) == pytest.approx(np.linalg.norm(expected["shift"]), abs=0.02)
    assert any("interface.shift" in note for note in found["notes"]) == ("interface.shift" in keys)
    assert any("Read-Shockley" in note for note in found["notes"]) == (found["dimension"] > 2)


@pytest.mark.parametrize(
    "keys", [{"interface.twist": 90}, {"left.x": [1, 0.3, 0.77], "right.x": [1, 0.3, 0.77]}]
)
def test_a_perfect_crystal_has_none(keys, tmp_path):
    found = energy(keys, tmp_path)
    assert abs(found["boundary_energy"]) <= found["boundary_energy_error"] < 3e-5


@pytest.mark.slow
def test_a_crystal_against_its_melt_is_the_same_from_either_side(tmp_path):
    one = energy(MELT, tmp_path / "one")
    other = energy({"left.phase": "liquid", "grid.accuracy": 1e-4}, tmp_path / "other")
    assert other["boundary_energy"] - one["boundary_energy"] <= other["boundary_energy_error"]
    assert one["boundary_energy"] - other["boundary_energy"] <= one["boundary_energy_error"]
    assert one["mean_densities"] == pytest.approx(other["mean_densities"][::-1])


@pytest.mark.slow
def test_stopped_again_and_again_it_ends_at_the_same_state(quick, tmp_path):
    calls = 0
    while (found := energy(QUICK, tmp_path, max_iterations=23))["stopped"]:
        calls += 1
        assert found["boundary_energy"] is None
        assert not found["accuracy_met"]
    assert calls == (quick["iterations"] - 1) // 23 > 3
    assert found["boundary_energy"] == pytest.approx(quick["boundary_energy"], rel=1e-10)
    assert [each["count"] for each in found["minima"]] == [each["count"] for each in quick["minima"]]


@pytest.mark.slow
def test_short_of_the_accuracy_the_error_is_honest_and_a_higher_limit_goes_on(quick, tmp_path):
    short = energy(QUICK | {"solver.max_iterations": 2}, tmp_path)
    assert not short["accuracy_met"]
    assert not short["converged"]
    assert abs(short["boundary_energy"] - quick["boundary_energy"]) <= short["boundary_energy_error"]
    assert "was not reached" in short["notes"][-1]
    assert energy(QUICK, tmp_path)["boundary_energy"] == pytest.approx(quick["boundary_energy"], rel=1e-10)


def test_a_refusal_leaves_nothing_behind(tmp_path):
    with pytest.raises(qpmpi.InputError, match=r"stable at model\.gamma = 0\.8.*smooth FCC model"):
        energy({"left.phase": "fcc", "right.phase": "fcc", "interface.twist": 10}, tmp_path / "out")
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.mpi
def test_any_ranks_go_on_from_one_and_agree_with_it(world, tmp_path):
    folder = world.bcast(tmp_path)
    if world.rank == 0:
        energy(QUICK, folder / "both", max_iterations=30)
    alone = world.bcast(energy(QUICK, folder / "alone") if world.rank == 0 else None)
    found = energy(QUICK, folder / "both", comm=world)
    assert found["resumed_from"] == 30
    assert abs(found["boundary_energy"] - alone["boundary_energy"]) <= alone["boundary_energy_error"]
    assert world.allgather(found) == [found] * world.size

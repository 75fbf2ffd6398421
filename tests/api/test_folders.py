"""What a job may do to its folder: build on the work there, mend it, and leave the user's own files alone."""

import json
import shutil

import pytest
from matplotlib.figure import Figure
from matscipy.calculators.eam import EAM

import qpmpi
from qpmpi.atoms.potential import find_potential
from qpmpi.field.search import executor

pytestmark = pytest.mark.slow

LAMELLAE = {
    "model": {"alpha": -0.2, "gamma": 0},
    "left": {"phase": "lamellae"},
    "right": {"phase": "lamellae"},
    "interface": {"tilt": 70},
    "solver": {"starts": 1},
}
IRON = {
    "material": {"element": "Fe", "potential": "Fe_mm.eam.fs", "minimisations": 4},
    "interface": {"twin": "211"},
}
PLAIN = {"interface": {"twist": 30, "half_width": 1}, "grid": {"degree": 20, "modes": 1}}


def energy(folder, accuracy=0.05, **options):
    case = qpmpi.load_case(LAMELLAE, {"grid.accuracy": accuracy})
    return qpmpi.energy(case, folder, **{"picture": False} | options)


def metal(folder, keys=None, **options):
    return qpmpi.energy(qpmpi.load_case(IRON, keys), folder, **{"picture": False} | options)


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def finished_metal(tmp_path_factory):
    folder = tmp_path_factory.mktemp("metal")
    return folder, metal(folder)


@pytest.fixture
def iron(finished_metal, tmp_path):
    return shutil.copytree(finished_metal[0], tmp_path / "iron"), finished_metal[1]


@pytest.fixture
def solves(monkeypatch):
    """The arguments of each solve that is set up."""
    begun, usual = [], executor.Refiner
    monkeypatch.setattr(executor, "Refiner", lambda *arguments: begun.append(arguments) or usual(*arguments))
    return begun


def test_a_tighter_accuracy_goes_on_from_the_stored_work_and_a_looser_one_is_answered_by_it(tmp_path, solves):
    loose = energy(tmp_path)
    before, solves[:] = contents(tmp_path), []
    stopped = energy(tmp_path, 1e-6, max_iterations=2)
    assert stopped["best_so_far"]["energy"] == pytest.approx(loose["boundary_energy"], rel=0.05)
    assert contents(tmp_path).items() >= before.items() and energy(tmp_path) == loose

    tight = energy(tmp_path, 1e-6)
    assert tight["accuracy_met"] and tight["resumed_from"] == loose["iterations"] + 2
    assert all(saved or start.grid for _, _, _, start, saved, _ in solves)  # none begins from the blend
    assert json.loads((tmp_path / "summary.json").read_text()) == tight
    fresh = energy(tmp_path / "fresh", 1e-6)
    assert tight["boundary_energy"] == pytest.approx(fresh["boundary_energy"], rel=2e-6)

    solves.clear()
    assert energy(tmp_path, 0.01) == tight | {"accuracy": 0.01} and not solves


def test_more_minimisations_keep_those_that_were_done(iron):
    folder, before = iron
    stamps = {path: path.stat().st_mtime_ns for path in folder.glob("atomistics/*")}
    more = metal(folder, {"material.minimisations": 8})
    assert more["minimisations"] > before["minimisations"] and more["resumed_from"]
    assert len(list(folder.glob("atomistics/*"))) < len(stamps) + more["minimisations"]
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())
    assert metal(folder) == more


@pytest.mark.parametrize(
    "harm", [lambda path: path.write_bytes(path.read_bytes()[:-99]), lambda path: path.unlink()]
)
def test_a_damaged_state_is_solved_again(tmp_path, harm):
    whole = energy(tmp_path / "whole")
    energy(tmp_path / "out", max_iterations=whole["iterations"] - 1)
    states = list(tmp_path.glob("out/states/*"))
    assert states
    for path in states:
        harm(path)
    found = energy(tmp_path / "out")
    assert found["boundary_energy"] == pytest.approx(whole["boundary_energy"], rel=1e-10)
    assert all(qpmpi.load_field(tmp_path / "out" / each["file"]) for each in found["minima"])


def test_a_metals_lost_files_are_made_again_from_its_result_alone(iron):
    folder, summary = iron
    before = contents(folder)
    shutil.rmtree(folder / "atomistics")
    for name in ("boundary.xyz", "boundary.data"):
        (folder / name).unlink()
    assert metal(folder, picture=True) == summary
    after = contents(folder)
    assert all(after[name] == before[name] for name in ("boundary.xyz", "boundary.data"))
    assert after["boundary.png"].startswith(b"\x89PNG")


def test_force_takes_away_all_of_another_commands_files_and_no_others(iron):
    folder, _ = iron
    own = {
        "states/mine.h5": b"1",
        "states/001.h5": b"22",
        "atomistics/notes.npz": b"3",
        "boundary.png": b"44",
    }
    for name, content in own.items():
        (folder / name).write_bytes(content)
    qpmpi.run(PLAIN, folder, force=True, picture=False)
    after = contents(folder)
    assert after.keys() == {"result.h5", "summary.json", *own} and after.items() >= own.items()


def test_the_users_own_states_stay(tmp_path):
    (tmp_path / "states").mkdir()
    (tmp_path / "states/texas.txt").write_text("Austin")
    for force in (False, False, True):
        energy(tmp_path, force=force)
        assert (tmp_path / "states/texas.txt").read_text() == "Austin"


@pytest.mark.parametrize("force", [False, True])
@pytest.mark.parametrize(
    "name", ["summary.json", "result.h5", "checkpoint.h5", "interface.png", "boundary.xyz", ".lock"]
)
def test_a_foreign_file_in_an_outputs_place_is_refused_and_kept(tmp_path, name, force):
    (tmp_path / name).write_text('{"mine": true}')
    with pytest.raises(qpmpi.InputError, match=f"{name}.*move it away"):
        metal(tmp_path, force=force, picture=True)
    assert contents(tmp_path) == {name: b'{"mine": true}'}


def test_a_users_own_picture_outlives_the_result_beside_it(iron):
    folder, _ = iron
    names = ("interface.png", "boundary.png", "phases.png")
    for name in names:
        Figure(figsize=(2, 1)).savefig(folder / name)
    before = contents(folder)
    metal(folder, {"material.minimisations": 5})
    assert all(contents(folder)[name] == before[name] for name in names)
    with pytest.raises(qpmpi.InputError, match="qpmpi did not write it"):
        metal(folder, force=True, picture=True)


def test_a_picture_of_a_lost_result_does_not_pass_for_the_new_ones(iron, caplog):
    folder, _ = iron
    qpmpi.plot(folder, kinds="phases", dpi=30)
    (folder / "result.h5").unlink()
    metal(folder)
    assert not (folder / "phases.png").exists()
    (folder / "phases.png").write_text("mine")
    metal(folder, {"material.minimisations": 5})
    assert (folder / "phases.png").read_text() == "mine" and "phases.png is not of this result" in caplog.text


def test_a_folder_that_has_lost_its_result_and_summary_goes_on_from_its_work(iron):
    folder, before = iron
    for name in ("result.h5", "summary.json"):
        (folder / name).unlink()
    found = metal(folder)
    assert found["joules_per_m2"] == before["joules_per_m2"] and found["resumed_from"]


def test_a_summary_that_an_editor_saved_as_utf_16_is_made_again(iron):
    folder, summary = iron
    (folder / "summary.json").write_text(json.dumps(summary), "utf-16")
    assert metal(folder) == summary == json.loads((folder / "summary.json").read_text())


def test_a_sweep_replaces_neither_its_input_nor_a_foreign_table(tmp_path):
    (tmp_path / "sweep.csv").write_text("interface.twist\n10\n")
    with pytest.raises(qpmpi.InputError, match="is an input"):
        qpmpi.sweep(PLAIN, None, tmp_path, table=tmp_path / "sweep.csv")
    with pytest.raises(qpmpi.InputError, match="qpmpi did not write it"):
        qpmpi.sweep(PLAIN, {"interface.twist": [10]}, tmp_path)
    assert contents(tmp_path) == {"sweep.csv": b"interface.twist\n10\n"}


def test_a_sweep_keeps_the_picture_that_a_user_has_put_in_place_of_its_own(tmp_path):
    qpmpi.sweep(PLAIN, {"interface.twist": [10]}, tmp_path, max_time=0)
    Figure(figsize=(2, 1)).savefig(tmp_path / "sweep.png")
    with pytest.raises(qpmpi.InputError, match=r"sweep\.png.*qpmpi did not write it"):
        qpmpi.sweep(PLAIN, {"interface.twist": [10]}, tmp_path)
    Figure(figsize=(6.4, 4.2)).savefig(tmp_path / "sweep.png")  # as early releases drew it, with no mark
    qpmpi.sweep(PLAIN, {"interface.twist": [10]}, tmp_path, max_time=0)


def own_potential(folder):
    folder.mkdir(exist_ok=True)
    return shutil.copy(
        find_potential(qpmpi.load_case(IRON).material).files["potential"], folder / "own.eam.fs"
    )


def test_a_moved_folder_with_pair_lines_resumes(tmp_path):
    own_potential(first := tmp_path / "a b")
    (first / "case.toml").write_text(
        'interface.twin = "211"\n'
        'material = { element = "Fe", pair_style = "eam/fs", pair_coeff = "* * own.eam.fs Fe" }\n'
    )
    qpmpi.energy(first / "case.toml", first / "out", max_iterations=2)
    moved = first.rename(tmp_path / "moved")
    assert qpmpi.energy(moved / "case.toml", moved / "out", max_iterations=1)["resumed_from"] == 2


def test_a_potential_that_is_replaced_during_a_sweep_ends_it(tmp_path):
    path, vary = own_potential(tmp_path), {"solver.seed": [1, 2]}
    case, original = qpmpi.load_case(IRON, {"material.potential": str(path)}), path.read_bytes()

    def sweep(**options):
        return qpmpi.sweep(case, vary, tmp_path / "out", energy=True, picture=False, **options)

    with pytest.raises(qpmpi.InputError, match="has changed while"):
        sweep(progress=lambda row: path.write_bytes(original + b"\n"))
    with pytest.raises(qpmpi.InputError, match="has changed"):
        sweep()
    path.write_bytes(original)
    assert [row["status"] for row in sweep()] == ["done", "done"]


def test_a_result_is_not_returned_for_another_calculator_with_the_same_crystal(tmp_path):
    def nickel(name, kind):
        keys = {"material": {"element": "Ni", "potential": name}}
        calculator = EAM(str(find_potential(qpmpi.load_case(keys).material).files["potential"]), kind=kind)
        case = {"material": {"element": "Ni", "minimisations": 4}, "interface": {"twin": "111"}}
        return qpmpi.sweep(
            case, {"solver.seed": [0]}, tmp_path, energy=True, calculator=calculator, picture=False
        )

    assert nickel("Ni_u3.eam", "eam")[0]["joules_per_m2"] == pytest.approx(0.0072, abs=5e-4)
    with pytest.raises(qpmpi.InputError, match=r"calculator\.forces"):
        nickel("NiAlH_jea.eam.alloy", "eam/alloy")


def test_a_stalled_lammps_does_not_hold_back_a_stop(tmp_path, monkeypatch):
    (program := tmp_path / "lmp").write_text(f"#!/bin/sh\ntouch '{tmp_path}/out/STOP'\nexec sleep 100\n")
    program.chmod(0o755)
    monkeypatch.setenv("QPMPI_LAMMPS", str(program))
    assert metal(tmp_path / "out")["stopped"] == "STOP file"

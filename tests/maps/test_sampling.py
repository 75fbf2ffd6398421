"""`qpmpi map`: growing, stopping, job arrays and failures. Most of the energies are made up."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import qpmpi
from qpmpi.case.orientations import orientations
from qpmpi.cli.main import main
from qpmpi.field.model.grains import lattices
from qpmpi.maps import design
from qpmpi.maps import sampling as map_sampling
from qpmpi.maps.map_file import map_path, read_map
from qpmpi.runner.job import Job

from ..map_models import made_up_energy

pytestmark = pytest.mark.slow
CASE = {"name": "trial"}
JOBS = Path(__file__).parents[2] / "jobs" / "maps"


class Energies:
    """Stands in for each sample's job. ``before`` is called with the number of jobs so far."""

    def __init__(self, monkeypatch):
        self.folders, self.before = [], lambda count: None
        monkeypatch.setattr(Job, "run", lambda job, stop: self.run(job))
        monkeypatch.setattr(map_sampling, "_FIRST_ROUND", 12)
        for name, value in {"_LARGEST_AREA": 10, "_LARGEST_TWIST": 0, "_LONGEST": 8, "_GENERAL": 100}.items():
            monkeypatch.setattr(design, name, value)

    def run(self, job):
        self.folders.append(job.folder.name)
        self.before(len(self.folders))
        energy = made_up_energy(np.array([orientations(job.case, *lattices(job.case))]), "cubic").item()
        (job.folder / "result.h5").touch()
        figures = {"boundary_energy": energy, "boundary_energy_error": 1e-3, "seconds": 1.0}
        return {"stopped": None, "converged": True, "accuracy_met": True, "notes": [], **figures}


@pytest.fixture
def energies(monkeypatch):
    return Energies(monkeypatch)


def test_a_map_grows_and_computes_nothing_twice(energies, tmp_path):
    seen = []
    summary = qpmpi.energy_map(CASE, 20, tmp_path, progress=seen.append)
    assert (summary["status"], summary["samples"], summary["units"]) == ("done", 20, "model")
    assert [entry["index"] for entry in seen] == list(range(20))
    before = (tmp_path / "map.json").read_bytes()
    assert qpmpi.energy_map(CASE, 15, tmp_path) == summary and (tmp_path / "map.json").read_bytes() == before
    first = read_map(tmp_path / "map.json").samples
    for folder in energies.folders:  # the file alone is enough
        shutil.rmtree(tmp_path / folder)
    larger = qpmpi.energy_map(CASE, 60, tmp_path)
    assert len(set(energies.folders)) == len(energies.folders) == larger["samples"] == 60
    assert read_map(tmp_path / "map.json").samples[:20] == first
    assert larger["cross_validation_error"] < summary["cross_validation_error"]
    assert qpmpi.load_map(tmp_path).cross_validation_error == pytest.approx(larger["cross_validation_error"])


@pytest.mark.parametrize("how", ["stop file", "kill", "lost map"])
def test_an_interrupted_map_ends_as_an_unbroken_one(energies, tmp_path, how):
    qpmpi.energy_map(CASE, 16, tmp_path / "unbroken")
    folder = tmp_path / "broken"

    def interrupt(count):
        if count == 16 + 7 and how == "stop file":
            (folder / "STOP").touch()
        elif count == 16 + 7:
            raise SystemExit

    energies.before = interrupt
    if how == "stop file":
        summary = qpmpi.energy_map(CASE, 16, folder)
        assert (summary["status"], summary["samples"], summary["cross_validation_error"]) == (
            "stopped",
            7,
            None,
        )
        with pytest.raises(qpmpi.InputError, match="has 7 samples so far"):
            qpmpi.load_map(folder)
    else:
        with pytest.raises(SystemExit):
            qpmpi.energy_map(CASE, 16, folder)
    if how == "lost map":
        (folder / "map.json").unlink()
    assert qpmpi.energy_map(CASE, 16, folder)["status"] == "done"
    assert (folder / "map.json").read_text() == (tmp_path / "unbroken/map.json").read_text()
    assert len(energies.folders) == 32 + (how != "stop file")


def test_the_tasks_of_an_array_share_one_choice_and_the_last_fits_it(energies, tmp_path):
    order = [7, 2, 2, 10, 0, 1, 3, 4, 5, 6, 8, 9]
    answers = [qpmpi.energy_map(CASE, 11, tmp_path, task=task) for task in order]
    assert {answer["status"] for answer in answers} == {"done"}
    assert [answer["samples"] for answer in answers] == [0] * 11 + [11]
    samples = read_map(tmp_path / "map.json").samples
    assert energies.folders == [samples[task].folder for task in dict.fromkeys(order)]
    assert qpmpi.load_map(tmp_path).samples == 11


def test_a_failed_sample_is_replaced(energies, tmp_path):
    def fail_once(count):
        if count == 3:
            raise qpmpi.InputError("it melts")

    energies.before = fail_once
    summary = qpmpi.energy_map(CASE, 12, tmp_path)
    assert (summary["status"], summary["samples"], len(set(energies.folders))) == ("done", 12, 13)
    assert summary["failures"] == [{"folder": energies.folders[2], "error": "it melts"}]


def test_many_failures_end_the_map_and_are_tried_again(energies, tmp_path, capsys):
    def fail(count):
        raise qpmpi.StorageError("the disk is full")

    (tmp_path / "case.toml").write_text("interface.twist = 20")
    arguments = ["map", str(tmp_path / "case.toml"), "--samples", "10", "-o", str(tmp_path / "out")]
    energies.before = fail
    assert main(arguments) == 1 and len(energies.folders) == 10
    shown = capsys.readouterr()
    assert "the disk is full" in shown.out and "chooses its own boundaries: interface.twist" in shown.err
    energies.before = lambda count: None
    assert main([*arguments, "--json"]) == 0
    assert (
        json.loads(capsys.readouterr().out)["failures"] == []
        and energies.folders[10:] == energies.folders[:10]
    )


@pytest.mark.parametrize(
    ("case", "options", "words"),
    [
        ({"left.phase": "fcc"}, {}, "within one phase"),
        ({"left.phase": "lam", "right.phase": "lam"}, {}, "not a cubic or hexagonal crystal"),
        (CASE, {"samples": 3}, "from 10 to 5000"),
        (CASE, {"task": 10}, "task"),
        (CASE, {"general": 25}, "general.*from 0 to 1"),
        (CASE, {"start": "bcc"}, "map of a different case"),
        ({"material": {"element": "Fe", "potential": "none.eam"}}, {}, "none.eam"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, case, options, words):
    with pytest.raises(qpmpi.InputError, match=words):
        qpmpi.energy_map(case, output=tmp_path / "out", **({"samples": 10} | options))
    assert not (tmp_path / "out").exists()


def test_another_cases_folder_is_left_alone(energies, tmp_path):
    qpmpi.energy_map(CASE, 10, tmp_path)
    before = (tmp_path / "map.json").read_bytes()
    with pytest.raises(qpmpi.InputError, match=r"model\.gamma: 0\.5 there, 0\.6 here"):
        qpmpi.energy_map({"model.gamma": 0.6}, 12, tmp_path)
    assert (tmp_path / "map.json").read_bytes() == before


def test_a_map_of_another_effort_can_be_started_from_but_not_one_of_another_model(energies, tmp_path):
    qpmpi.energy_map(CASE, 10, tmp_path / "rough")
    finer = CASE | {"grid.accuracy": 0.005}
    assert qpmpi.energy_map(finer, 12, tmp_path / "fine", start=tmp_path / "rough")["samples"] == 12
    assert qpmpi.energy_map(finer, 13, tmp_path / "fine")["samples"] == len(energies.folders) == 13
    with pytest.raises(qpmpi.InputError, match=r"model\.gamma"):
        qpmpi.energy_map({"model.gamma": 0.6}, 12, tmp_path / "other", start=tmp_path / "rough")


def test_two_ranks_extend_a_bundled_map_with_real_energies_that_it_had_foreseen(command, tmp_path):
    bundled = qpmpi.load_map("bcc")
    record = json.loads(map_path("bcc").read_text())
    record["samples"] = record["samples"][:10]
    (tmp_path / "part.json").write_text(json.dumps(record))
    summary = command.json(
        "map", JOBS / "bcc.toml", "--start", "part.json", "--samples", 12, "-o", "out", ranks=2
    )
    assert (summary["status"], summary["samples"]) == ("done", 12)
    assert len(list((tmp_path / "out").glob("sample-*/result.h5"))) == 2
    for sample in read_map(tmp_path / "out/map.json").samples[10:]:
        (expected,) = bundled.lookup(sample.keys)
        assert abs(sample.energy - expected["energy"]) < 3 * expected["error"] < 0.15 * sample.energy


def test_a_metals_general_sample_takes_no_field(command, tmp_path):
    arguments = "--set", "material.minimisations=4", "--samples", 10, "--general", "2/2", "--task", 0
    assert command.json("map", JOBS / "Fe.toml", *arguments, "-o", "out")["status"] == "done"
    assert all(sample.is_general for sample in read_map(tmp_path / "out/map.json").samples)
    (summary,) = (json.loads(path.read_text()) for path in tmp_path.glob("out/sample-*/summary.json"))
    assert not summary["notes"]
    assert summary["boundary_energy"] is None and 0.8 < summary["joules_per_m2"] < 1.5


def test_a_command_that_got_nowhere_leaves_no_map_in_the_way(energies, tmp_path):
    def fail(count):
        raise qpmpi.InputError("it melts")

    energies.before = fail
    assert qpmpi.energy_map({"model.gamma": 0.6}, 10, tmp_path)["status"] == "failed"
    energies.before = lambda count: None
    assert qpmpi.energy_map(CASE, 10, tmp_path)["status"] == "done"


def test_a_command_that_the_samples_refuse_writes_no_map(energies, tmp_path):
    qpmpi.energy_map(CASE, 10, tmp_path)
    (tmp_path / "map.json").unlink()
    with pytest.raises(qpmpi.InputError, match="different case"):
        qpmpi.energy_map({"model.gamma": 0.6}, 10, tmp_path)
    assert not (tmp_path / "map.json").exists()


def test_a_task_tries_its_failed_sample_again(energies, tmp_path):
    def fail_once(count):
        if count == 1:
            raise qpmpi.StorageError("LAMMPS was ended by signal 9")

    energies.before = fail_once
    assert qpmpi.energy_map(CASE, 10, tmp_path, task=0)["status"] == "failed"
    assert [qpmpi.energy_map(CASE, 10, tmp_path, task=task)["status"] for task in range(1, 10)] == [
        "done"
    ] * 9
    assert qpmpi.energy_map(CASE, 10, tmp_path, task=0)["samples"] == 10

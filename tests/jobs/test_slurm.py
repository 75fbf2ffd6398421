"""The batch scripts of jobs/, submitted to a real SLURM."""

import csv
import json
from pathlib import Path

import pytest

import qpmpi

JOBS = Path(__file__).resolve().parents[2] / "jobs"
SRUN = ""  # the scripts' own choice
AWKWARD = """it's "$(touch ran)" `touch ran` * $HOME"""


@pytest.mark.parametrize("launcher", [SRUN, "mpirun"], ids=["srun", "mpirun"])
def test_a_signalled_job_checkpoints_requeues_itself_and_completes(slurm, command, small_case, launcher):
    case = small_case.rename(small_case.with_name(f"{AWKWARD}.toml"))
    output = command.folder / AWKWARD
    arguments = [JOBS / "run.sbatch", case.name, "-o", AWKWARD, "--no-picture"]
    job = slurm.submit(command, *arguments, launcher=launcher, slowly=True)
    log = command.folder / f"slurm-{job}.out"
    slurm.wait_for("the first iteration", lambda: log.exists() and "iteration" in log.read_text())
    slurm("scancel", "--batch", "--signal=USR1", job)

    record = slurm.finished(job)[None]
    assert (record["JobState"], record["Restarts"]) == ("COMPLETED", "1"), log.read_text()
    assert "SIGUSR1" in log.read_text()
    summary = json.loads((output / "summary.json").read_text())
    assert (summary["name"], summary["ranks"], summary["converged"]) == (AWKWARD, 2, True)
    assert 0 < summary["resumed_from"] < summary["iterations"]
    unbroken = qpmpi.run(case, command.folder / "unbroken", picture=False)
    assert summary["energy"] == pytest.approx(unbroken["energy"], rel=1e-10)
    assert not (command.folder / "ran").exists()


def test_bad_input_fails_the_job_and_is_not_requeued(slurm, command):
    job = slurm.submit(command, JOBS / "run.sbatch", "missing.toml", launcher=SRUN)
    record = slurm.finished(job)[None]
    assert (record["JobState"], record["ExitCode"], record["Restarts"]) == ("FAILED", "2:0", "0")


def test_an_array_solves_one_case_in_each_task_and_requeues_only_the_stopped_one(slurm, command, small_case):
    sweep = [small_case, "--vary", "interface.twist=20,30", "-o", AWKWARD, "--no-picture"]
    # The first case is done already. The second is the last task, whose number names the whole array.
    qpmpi.sweep(small_case, {"interface.twist": [20]}, command.folder / AWKWARD, picture=False)
    job = slurm.submit(command, "--array=0-1", JOBS / "sweep.sbatch", *sweep, launcher="mpirun", slowly=True)
    slurm.wait_for("the second case", (command.folder / AWKWARD / "twist=30" / ".lock").exists)
    slurm("scancel", "--batch", "--signal=USR1", f"{job}_1")

    records = slurm.finished(job)
    endings = {task: (record["JobState"], record["Restarts"]) for task, record in records.items()}
    assert endings == {"0": ("COMPLETED", "0"), "1": ("COMPLETED", "1")}
    with (command.folder / AWKWARD / "sweep.csv").open() as stream:
        table = list(csv.DictReader(stream))
    assert [(row["status"], row["ranks"]) for row in table] == [("done", "1"), ("done", "2")]
    assert table[1]["resumed_from"]


def test_a_sweep_in_one_job_shares_the_cases_among_its_ranks(slurm, command, small_case):
    sweep = [small_case, "--vary", "interface.twist=10:30:10", "-o", "out", "--no-picture"]
    job = slurm.submit(command, JOBS / "sweep.sbatch", *sweep, launcher=SRUN)
    assert slurm.finished(job)[None]["JobState"] == "COMPLETED"
    assert "3 done" in (command.folder / f"slurm-{job}.out").read_text()

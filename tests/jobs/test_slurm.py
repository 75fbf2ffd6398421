"""The batch scripts of jobs/, submitted to a real SLURM."""

import csv
import json
import os
from pathlib import Path

import pytest

import qpmpi

JOBS = Path(__file__).resolve().parents[2] / "jobs"
AWKWARD = """it's "$(touch ran)" `touch ran` * $HOME"""


@pytest.mark.parametrize("launcher", ["", "bin/mpirun-script"], ids=["srun", "mpirun in a script"])
def test_a_signalled_job_checkpoints_requeues_itself_and_completes(slurm, site, small_case, launcher):
    script = site.folder / "bin/mpirun-script"  # like Intel's, it does not pass signals on
    script.write_text('#!/bin/sh\nmpirun "$@"\nexit $?\n')
    script.chmod(0o755)
    case = small_case.rename(small_case.with_name(f"{AWKWARD}.toml"))
    output = site.folder / AWKWARD
    arguments = [JOBS / "run.sbatch", case.name, "-o", AWKWARD, "--no-picture"]
    job = site.submit(slurm, *arguments, launcher=launcher, slowly=True)
    log = site.folder / f"slurm-{job}.out"
    site.interrupt(2, lambda: slurm("scancel", "--batch", "--signal=USR1", job))

    record = slurm.finished(job)[None]
    assert (record["JobState"], record["Restarts"]) == ("COMPLETED", "1"), log.read_text()
    assert "SIGUSR1" in log.read_text()
    summary = json.loads((output / "summary.json").read_text())
    assert (summary["name"], summary["ranks"], summary["converged"]) == (AWKWARD, 2, True)
    assert 0 < summary["resumed_from"] < summary["iterations"]
    unbroken = qpmpi.run(case, site.folder / "unbroken", picture=False)
    assert summary["energy"] == pytest.approx(unbroken["energy"], rel=1e-10)
    assert not (site.folder / "ran").exists() and not list(site.folder.glob(".qpmpi*"))


def test_bad_input_fails_the_job_and_is_not_requeued(slurm, site):
    job = site.submit(slurm, JOBS / "run.sbatch", "missing.toml")
    record = slurm.finished(job)[None]
    assert (record["JobState"], record["ExitCode"], record["Restarts"]) == ("FAILED", "2:0", "0")


def test_an_array_solves_one_case_in_each_task_and_requeues_only_the_stopped_one(slurm, site, small_case):
    sweep = [small_case, "--vary", "interface.twist=20,30", "-o", AWKWARD, "--no-picture"]
    # The first case is done already. The second is the last task, whose number names the whole array.
    qpmpi.sweep(small_case, {"interface.twist": [20]}, site.folder / AWKWARD, picture=False)
    job = site.submit(slurm, "--array=0-1", JOBS / "sweep.sbatch", *sweep, launcher="mpirun", slowly=True)
    site.interrupt(2, lambda: slurm("scancel", "--batch", "--signal=USR1", f"{job}_1"))

    records = slurm.finished(job)
    endings = {task: (record["JobState"], record["Restarts"]) for task, record in records.items()}
    assert endings == {"0": ("COMPLETED", "0"), "1": ("COMPLETED", "1")}
    with (site.folder / AWKWARD / "sweep.csv").open() as stream:
        table = list(csv.DictReader(stream))
    assert [(row["status"], row["ranks"]) for row in table] == [("done", "1"), ("done", "2")]
    assert table[1]["resumed_from"]


def test_a_sweep_in_one_job_shares_the_cases_among_its_ranks(slurm, site, small_case):
    sweep = [small_case, "--vary", "interface.twist=10:30:10", "-o", "out", "--no-picture"]
    job = site.submit(slurm, JOBS / "sweep.sbatch", *sweep)
    assert slurm.finished(job)[None]["JobState"] == "COMPLETED"
    assert "3 done" in (site.folder / f"slurm-{job}.out").read_text()


def test_a_stop_file_ends_all_tasks_of_an_array_for_good(slurm, site, small_case):
    sweep = [small_case, "--vary", "interface.twist=20,30", "-o", "out", "--checkpoint-every", 0]
    job = site.submit(slurm, "--array=0-1", "--ntasks=1", JOBS / "sweep.sbatch", *sweep, slowly=True)
    site.interrupt(2, (site.folder / "out/STOP").touch)
    assert [(each["ExitCode"], each["Restarts"]) for each in slurm.finished(job).values()] == [
        ("75:0", "0")
    ] * 2
    rows = qpmpi.sweep(small_case, {"interface.twist": [20, 30]}, site.folder / "out", picture=False)
    assert [(row["status"], row["resumed_from"] is not None) for row in rows] == [("done", True)] * 2


def test_an_interactive_shell_is_one_process_and_what_it_launches_is_not(slurm, site):
    (site.folder / "size.py").write_text(
        "import sys; from qpmpi.parallel.launch import launched\n"
        "open(sys.argv[1], 'a').write(f'{launched()}\\n')"
    )
    (site.folder / "shell").write_text("""
        [ "$SLURM_PROCID" = 0 ] || exit 0
        "$TEST_PYTHON" size.py in-shell
        srun --overlap -n 2 sh -c '"$TEST_PYTHON" size.py in-step; true'
        sbatch -n 1 --wrap '"$TEST_PYTHON" size.py in-batch; touch ended'
    """)
    terminal, its_end = os.openpty()
    with open(terminal), open(its_end) as stream:
        places = {"env": slurm.for_jobs(site.environment), "cwd": site.folder, "capture_output": False}
        slurm("srun", "-n", 2, "--pty", "sh", "shell", stdin=stream, stdout=stream, **places)
    site.wait_for("ended")
    seen = {path.name: sorted(path.read_text().splitlines()) for path in site.folder.glob("in-*")}
    assert seen == {"in-shell": ["(0, 1)"], "in-step": ["(0, 2)", "(1, 2)"], "in-batch": ["(0, 1)"]}

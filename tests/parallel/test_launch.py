"""Launchers, threads, and failures on some ranks only."""

import json
import os
import subprocess
import sys

import pytest
import threadpoolctl

from qpmpi.errors import InputError
from qpmpi.parallel.abort import failing_together, on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.launch import launched
from qpmpi.parallel.threads import one_thread

ONE_FAILS = """
import sys
from qpmpi.errors import InputError
from qpmpi.parallel import abort, launch
abort.PATIENCE = 0.2
comm = launch.world()
with abort.failing_together(comm):
    if comm.rank == 1:
        raise (InputError if sys.argv[1] == "input" else ZeroDivisionError)("only here")
    comm.barrier()
"""
THREADS = """
import os
from qpmpi.cli.main import main
main(["--version"])
import numpy, threadpoolctl
print(max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()))
print(os.environ.get("OPENBLAS_NUM_THREADS"))
"""
IMPATIENT = [
    "-c",
    "import sys; from qpmpi.cli import main; main.notices.PATIENCE = 0; sys.exit(main.main())",
]
# A plain srun, whose tasks Open MPI cannot join
TASK = {"SLURM_STEP_NUM_TASKS": "3", "SLURM_JOB_ID": "none", "SLURM_STEP_ID": "0"}


@pytest.fixture(autouse=True)
def own_notices(tmp_path_factory, monkeypatch):
    for name in ("XDG_CACHE_HOME", "TMPDIR"):
        monkeypatch.setenv(name, str(tmp_path_factory.mktemp("n")))


def as_tasks(command, *lines):
    started = [
        command.start(*line, env=TASK | {"SLURM_PROCID": str(rank)}) for rank, line in enumerate(lines)
    ]
    return [(*process.communicate(timeout=120), process.returncode) for process in started]


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_launcher_that_does_not_match_is_refused(command, tmp_path, variable):
    (tmp_path / "case.toml").write_text("[interface]\ntwist = 30\n")
    done = command("run", "case.toml", env={variable: "4"}, program=IMPATIENT)
    assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert "started 4 ranks" in done.stderr and "do not match" in done.stderr
    assert not (tmp_path / "results").exists()


def test_a_launcher_without_mpi4py_is_refused(command, tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('No module named mpi4py')")
    done = command("run", "case.toml", env={"PMI_SIZE": "2"}, program=IMPATIENT)
    assert done.returncode == 2 and "[mpi]" in done.stderr and "Traceback" not in done.stderr


def test_ranks_without_mpi4py_fft_are_refused(command, small_case):
    (command.folder / "mpi4py_fft.py").write_text("raise ImportError('libfftw3.so.3: cannot open')")
    done = command("run", small_case, ranks=2)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert done.stderr.count("need mpi4py-fft") == 1 and "libfftw3" in done.stderr
    assert not (command.folder / "results").exists()


def test_the_same_serial_command_on_all_ranks_is_answered_once(command):
    assert command("--version", ranks=3).stdout.count("qpmpi") == 1


def test_each_rank_does_its_own_serial_command_in_a_script_of_several(command):
    script = "set -- sigma-5 twist-30; shift $OMPI_COMM_WORLD_RANK; $q example $1; $q --version"
    line = ["mpirun", "-n", "2", "sh", "-c", script]
    environment = command.environment | {"q": f"{sys.executable} -m qpmpi"}
    done = subprocess.run(
        line, env=environment, cwd=command.folder, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    assert {path.name for path in command.folder.iterdir()} == {"sigma-5.toml", "twist-30.toml"}


def test_a_rank_reports_its_own_mistake_and_an_earlier_launch_hides_no_work(command):
    first, same, wrong = as_tasks(command, ["--version"], ["--version"], ["plto"])
    assert "qpmpi" in first[0] and same == ("", "", 0)
    assert wrong[2] == 2 and "plto" in wrong[1]
    assert "qpmpi" in command("--version", env=TASK | {"SLURM_PROCID": "1", "SLURM_STEP_ID": "1"}).stdout


def test_ranks_with_different_runs_solve_them_apart(command, small_case):
    def run(twist):
        return [
            "-m",
            "qpmpi",
            "run",
            "case.toml",
            "--no-picture",
            "-o",
            twist,
            f"--set=interface.twist={twist}",
        ]

    done = command(*run("20"), ":", "-n", 1, sys.executable, *run("30"), ranks=2, program=[])
    assert done.returncode == 0 and "2 different commands" in done.stderr, done.stderr
    found = [json.loads((command.folder / name / "summary.json").read_text()) for name in ("20", "30")]
    assert [(each["ranks"], round(each["boundary"]["angle"])) for each in found] == [(2, 20), (1, 30)]


def test_tasks_that_mpi_cannot_join_run_only_what_they_do_not_share(command, small_case):
    run = ["run", small_case, "--no-picture", "-o"]
    endings = as_tasks(command, [*run, "shared"], [*run, "own"], [*run, "shared"])
    assert [code for *_, code in endings] == [2, 0, 2]
    assert (command.folder / "own/result.h5").exists() and not (command.folder / "shared").exists()


@pytest.mark.parametrize(
    ("inside", "seen"),
    [
        ({}, (0, 1)),
        ({"PMIX_RANK": "0", "PMI_SIZE": "3"}, (0, 1)),
        ({"OMPI_COMM_WORLD_SIZE": "2"}, (0, 2)),
        ({"PMI_SIZE": "2", "MPI_LOCALNRANKS": "2"}, (0, 2)),
        ({"SLURM_TASK_PID": str(os.getpid())}, (0, 3)),
    ],
)
def test_only_a_launcher_makes_ranks_in_an_interactive_shell(monkeypatch, inside, seen):
    monkeypatch.setattr(os, "environ", TASK | {"SLURM_PTY_PORT": "1234"} | inside)
    assert launched() == seen


def test_a_serial_command_in_a_batch_script_does_not_load_mpi(command):
    script = (
        "import sys; from qpmpi.parallel.launch import world; print(world().size, 'mpi4py' in sys.modules)"
    )
    assert command(program=["-c", script], env={"SLURM_NTASKS": "8"}).stdout == "1 False\n"


@pytest.mark.parametrize(("kind", "code"), [("bug", 1), ("input", 2)])
def test_an_exception_on_one_rank_ends_all(command, kind, code):
    done = command(kind, program=["-c", ONE_FAILS], ranks=3, timeout=60)
    assert done.returncode == code
    assert "error on rank 1 of 3" in done.stderr and "only here" in done.stderr
    assert ("Traceback" in done.stderr) == (kind == "bug")


def test_one_blas_thread_unless_the_user_chose(command):
    command.environment = {
        name: value for name, value in command.environment.items() if "THREADS" not in name
    }
    assert command(program=["-c", THREADS]).stdout.split()[-2:] == ["1", "1"]
    assert command(program=["-c", THREADS], env={"OMP_NUM_THREADS": "2"}).stdout.split()[-1] == "None"
    assert command(program=["-c", THREADS], env={"MKL_NUM_THREADS": "2"}).stdout.split()[-2:] == ["1", "1"]


@pytest.mark.parametrize(("chosen", "threads"), [("MKL", 1), ("OPENBLAS", 2), ("OMP", 2)])
def test_a_script_s_loaded_blas_is_limited_likewise(monkeypatch, chosen, threads):
    monkeypatch.setattr(os, "environ", {f"{chosen}_NUM_THREADS": "2"})
    pools = threadpoolctl.ThreadpoolController().select(internal_api="openblas")
    with pools.limit(limits=2), one_thread():
        assert {pool["num_threads"] for pool in pools.info()} == {threads}


@pytest.mark.mpi
def test_an_exception_on_all_ranks_can_be_caught(world):
    comm = Communicator(world)

    def refuse():
        raise InputError("from rank 0")

    with pytest.raises(InputError, match="from rank 0"), failing_together(comm):
        on_root(comm, refuse)
    assert on_root(comm, lambda: comm.rank) == 0

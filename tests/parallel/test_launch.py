"""Launchers, threads, and failures on some ranks only."""

import pytest

from qpmpi.errors import InputError
from qpmpi.parallel.abort import failing_together, on_root
from qpmpi.parallel.communicator import Communicator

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
from qpmpi.cli.main import main
main(["--version"])
import numpy, threadpoolctl
print(max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()))
import os
print(os.environ.get("OPENBLAS_NUM_THREADS"))
"""


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_launcher_that_does_not_match_is_refused(command, tmp_path, variable):
    (tmp_path / "case.toml").write_text("[interface]\ntwist = 30\n")
    done = command("run", "case.toml", env={variable: "4"})
    assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert "started 4 ranks" in done.stderr and "do not match" in done.stderr
    assert not (tmp_path / "results").exists()


def test_a_launcher_without_mpi4py_is_refused(command, tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('No module named mpi4py')")
    done = command("run", "case.toml", env={"PMI_SIZE": "2"})
    assert done.returncode == 2 and "[mpi]" in done.stderr and "Traceback" not in done.stderr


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


@pytest.mark.mpi
def test_an_exception_on_all_ranks_can_be_caught(world):
    comm = Communicator(world)

    def refuse():
        raise InputError("from rank 0")

    with pytest.raises(InputError, match="from rank 0"), failing_together(comm):
        on_root(comm, refuse)
    assert on_root(comm, lambda: comm.rank) == 0

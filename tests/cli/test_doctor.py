import os
import shutil
import sys
from pathlib import Path

import pytest

import qpmpi
from qpmpi.field.optimise import sums


def checks(report):
    return {check["name"]: check for check in report["checks"]}


def test_a_full_installation_is_healthy_and_leaves_nothing_behind(command):
    report = command.json("doctor")
    assert all(report[name] is True for name in ("healthy", "mpi", "fftw", "parallel_hdf5", "native_kernels"))
    assert {check["status"] for check in report["checks"]} == {"ok"}
    assert "2 ranks" in checks(report)["launcher"]["detail"]
    assert not list(command.folder.iterdir())


def test_a_launcher_that_starts_separate_copies_is_found_out(command):
    launcher = command.folder / "mpirun"
    launcher.write_text('#!/bin/sh\nshift 2\n"$@" & "$@"\nwait\n')
    launcher.chmod(0o755)
    report = command.json("doctor", env={"PATH": f"{command.folder}{os.pathsep}{os.environ['PATH']}"}, code=1)
    assert not report["mpi"]
    assert "separate copies" in checks(report)["launcher"]["detail"]


def test_it_reports_a_launch_that_run_would_refuse(command):
    done = command("doctor", env={"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"})
    assert done.returncode == 1
    assert "do not match" in done.stdout
    assert "remedy:  use the mpirun" in done.stdout


def test_it_survives_missing_kernels_and_libraries(command):
    package = Path(qpmpi.__file__).parent
    shutil.copytree(package, command.folder / "qpmpi", ignore=shutil.ignore_patterns("*.so"))
    (command.folder / "h5py.py").write_text("raise ImportError('libhdf5.so.310: cannot open shared object')")
    (command.folder / "finufft.py").write_text("import os, signal; os.kill(os.getpid(), signal.SIGILL)")
    (command.folder / "mpi4py").mkdir()
    (command.folder / "mpi4py/__init__.py").write_text("class rc: pass")
    (command.folder / "mpi4py/MPI.py").write_text("raise RuntimeError('cannot load MPI library')")
    report = command.json("doctor", env={"PYTHONPATH": str(command.folder)}, code=1)
    assert not any(report[name] for name in ("healthy", "mpi", "parallel_hdf5", "native_kernels"))
    for name, cause in [
        ("kernels", "not built"),
        ("finufft", "fails on this machine"),
        ("HDF5", "libhdf5.so.310"),
        ("MPI", "cannot load MPI library"),
    ]:
        assert cause in checks(report)[name]["detail"]
        assert checks(report)[name]["remedy"]


@pytest.mark.mpi
def test_the_self_test_notices_sums_that_go_wrong_between_ranks(world, mpi_tmp_path, monkeypatch):
    monkeypatch.chdir(mpi_tmp_path)
    report = qpmpi.doctor(comm=world)
    assert (report["healthy"], report["ranks"]) == (True, world.size)

    right = sums.read_tallies

    def slightly_wrong(comm, tallies):
        return right(comm, tallies) * (1 + 1e-8 * (comm.size > 1))

    for name, module in list(sys.modules.items()):
        if name.startswith("qpmpi.") and vars(module).get("read_tallies") is right:
            monkeypatch.setattr(module, "read_tallies", slightly_wrong)
    assert checks(qpmpi.doctor(comm=world))["self-test"]["status"] == "broken"

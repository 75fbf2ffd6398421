"""tools/qpmpi and its set-up, in a copy of the project that borrows the Python packages of these tests."""

import json
import os
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest

import qpmpi


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


@pytest.fixture(scope="module")
def ready(clone):
    """The clone as set-up leaves it, but for the kernels."""
    here = f"PYTHONPATH={shlex.quote(str(clone))}${{TEST_PATH:+:$TEST_PATH}}"
    script(clone / ".venv/bin/python", f'{here} exec {shlex.quote(sys.executable)} "$@"')
    environment = runpy.run_path(str(clone / "tools/environment.py"))
    for level in environment["LEVELS"]:
        (clone / f".venv/ready-{level}").write_text(environment["stamp_text"](environment["read_project"]()))
    return clone


@pytest.fixture
def tool(ready, command):
    def run(*arguments, **settings):
        inherited = {name: value for name, value in command.environment.items() if "OMPI" not in name}
        search = f"{os.path.dirname(sys.executable)}{os.pathsep}{os.environ['PATH']}"
        environment = inherited | {"PATH": search, "QPMPI_NO_APT": "1"} | settings
        options = {"cwd": command.folder, "env": environment, "capture_output": True, "text": True}
        return subprocess.run([ready / "tools/qpmpi", *arguments], timeout=300, **options)

    return run


@pytest.fixture
def without_mpi(tmp_path):
    """A PATH with a shell and a compiler, and no more."""
    folder = tmp_path / "bin"
    folder.mkdir()
    for name in ("bash", "cc", "dirname", "env", "make", "readlink"):
        (folder / name).symlink_to(shutil.which(name))
    return folder


def test_the_kernels_are_built_when_missing_or_stale_and_only_then(tool, ready):
    library = ready / "qpmpi/native/libgeneric.so"
    library.unlink(missing_ok=True)
    first = tool("--version")
    assert first.stdout == f"qpmpi {qpmpi.__version__}\n", first.stderr
    assert b"added_later" not in library.read_bytes()
    assert tool("--version").stderr == ""

    with (ready / "qpmpi/native/processor.c").open("a") as source:
        source.write('__attribute__((visibility("default"))) int added_later = 1;\n')
    assert "compiling the C kernels" in tool("--version").stderr
    assert b"added_later" in library.read_bytes()


def test_n_starts_more_ranks_than_there_are_cores(tool):
    ranks = min(os.cpu_count() + 1, 5)
    done = tool("-n", str(ranks), "doctor", "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["ranks"] == ranks


def test_bad_input_on_ranks_is_one_line_about_the_name_as_typed(tool):
    tool("--version")
    done = tool("-n2", "run", "no such $case.toml", "-o", "out")
    assert done.returncode == 2
    assert done.stderr.startswith("qpmpi: error: no such $case.toml: cannot be read")
    assert done.stderr.count("\n") == 1


def test_a_rank_that_is_killed_is_still_reported(tool, tmp_path):
    dying = "import os\nif os.environ.get('OMPI_COMM_WORLD_RANK') == '1': os.kill(os.getpid(), 9)"
    (tmp_path / "sitecustomize.py").write_text(dying)
    done = tool("-n", "2", "doctor", TEST_PATH=str(tmp_path))
    assert done.returncode == 137
    assert "signal 9" in done.stderr


@pytest.mark.parametrize("arguments", [["-n"], ["-n", "0", "doctor"], ["-n", "run"], ["-n-2", "doctor"]])
def test_n_needs_a_count(tool, arguments):
    done = tool(*arguments)
    assert done.returncode == 2
    assert "is not a number of ranks" in done.stderr


def test_without_apt_it_names_the_packages_and_the_modules(tool, without_mpi):
    script(without_mpi / "apt-get", "echo called >&2; exit 1")
    done = tool("-n", "2", "doctor", PATH=str(without_mpi))
    assert done.returncode == 1
    assert "apt-get install openmpi-bin libopenmpi-dev" in done.stderr
    assert "module load openmpi" in done.stderr
    assert "called" not in done.stderr


def test_apt_is_announced_and_asked_only_for_what_is_missing(tool, without_mpi):
    script(without_mpi / "apt-get", 'echo "apt-get got: $*"; exit 100')
    script(without_mpi / "id", "echo sudo")
    script(without_mpi / "sudo", 'shift; [ "$1" = true ] || exec "$@"')
    done = tool("-n", "2", "doctor", PATH=str(without_mpi), QPMPI_NO_APT="")
    announcement, call = done.stderr.split("apt-get got:")
    assert "about to install with apt: openmpi-bin libopenmpi-dev" in announcement
    assert "install -y --no-install-recommends openmpi-bin libopenmpi-dev" in call
    assert "gcc" not in call
    assert done.returncode == 1


def test_a_sites_own_libraries_are_used_and_never_mixed_with_the_systems(ready, tmp_path, monkeypatch):
    site = tmp_path / "site"
    for name in ("mpicc", "mpirun"):
        script(site / "bin" / name, "true")
    (site / "include").mkdir()
    (site / "include/fftw3.h").touch()
    (site / "include/H5pubconf.h").write_text("/* #undef H5_HAVE_PARALLEL */\n")
    monkeypatch.setenv("PATH", str(site / "bin"))
    monkeypatch.setenv("FFTW_ROOT", str(site))
    monkeypatch.setenv("HDF5_DIR", str(site))
    environment = runpy.run_path(str(ready / "tools/environment.py"))

    assert environment["fftw_settings"]()["FFTW_ROOT"] == str(site)
    assert environment["hdf5_settings"]() is None
    assert not any("hdf5" in need.packages for need in environment["needs"]("mpi"))
    (site / "include/H5pubconf.h").write_text("#define H5_HAVE_PARALLEL 1\n")
    assert environment["hdf5_settings"]() == {"HDF5_DIR": str(site)}


@pytest.mark.parametrize("succeeds", [True, False])
def test_a_meam_case_gets_conda_forges_lammps_where_there_is_micromamba(
    ready, tmp_path, monkeypatch, succeeds
):
    (case := tmp_path / "case.toml").write_text('material = { element = "Al", potential = "mine.meam" }')
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("QPMPI_LAMMPS", raising=False)
    environment = runpy.run_path(str(ready / "tools/environment.py"))
    engines, folder = environment["engines_for"](["energy", str(case)]), environment["FULLER_LAMMPS"]
    lacks = environment["lacks_fuller_lammps"]
    assert not lacks(engines)
    outcome = f"/bin/mkdir {shlex.quote(str(folder))}" if succeeds else "exit 1"
    script(tmp_path / "micromamba", f'echo "$*" > {shlex.quote(str(tmp_path))}/asked; {outcome}')
    assert lacks(engines) and not lacks(engines - {"meam"})
    environment["install_fuller_lammps"]()
    assert "--override-channels --channel conda-forge lammps" in (tmp_path / "asked").read_text()
    assert lacks(engines) != succeeds
    shutil.rmtree(folder, ignore_errors=True)

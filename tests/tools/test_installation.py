"""Installed elsewhere with pip, the program runs a case where it can reach neither MPI nor FFTW."""

import ast
import json
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

import qpmpi
from qpmpi.case.examples import bundled_examples

ROOT = Path(__file__).resolve().parents[2]
CASE = """
interface = { twist = "2*atan(1/3)", half_width = 1 }
grid = { degree = 24, modes = 24 }
"""


def call(*command, **options):
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, **({"env": clean} | options))
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(clone, tmp_path_factory):
    """Built by way of the source archive, which must therefore be complete."""
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--outdir", folder, clone, cwd=folder)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def elsewhere(tmp_path_factory):
    folder = tmp_path_factory.mktemp("elsewhere")
    call(sys.executable, "-m", "venv", folder)
    return folder


@pytest.fixture(scope="module")
def sigma_5_energy(tmp_path_factory):
    """As the clone's own kernels and libraries give it."""
    case = qpmpi.load_case(ROOT / "jobs/sigma-5.toml", {"grid.accuracy": 0.05})
    summary = qpmpi.energy(case, tmp_path_factory.mktemp("energy"), picture=False)
    return pytest.approx(summary["boundary_energy"], rel=1e-4)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_pip_installation_runs_a_case_alone(source, wheel, clone, elsewhere, sigma_5_energy, tmp_path):
    pip = [elsewhere / "bin/python", "-m", "pip"]
    call(*pip, "uninstall", "--yes", "qpmpi", cwd=tmp_path)
    (tmp_path / "qpmpi.git").symlink_to(clone)  # pip cannot read every character in a URL
    target = wheel if source == "wheel" else f"git+{(tmp_path / 'qpmpi.git').as_uri()}"
    call(*pip, "install", "--no-compile", target, cwd=tmp_path)

    (tmp_path / "case.toml").write_text(CASE)
    (tmp_path / "libfftw3.so.3").touch()  # found before the system's, and unusable
    bare = {"PATH": str(elsewhere / "bin"), "LD_LIBRARY_PATH": str(tmp_path), "HOME": str(elsewhere)}
    report = json.loads(call("qpmpi", "doctor", "--json", cwd=tmp_path, env=bare))
    found = [report[name] for name in ("mpi", "fftw", "parallel_hdf5", "native_kernels")]
    assert found == [False, False, False, True]
    assert all(check["remedy"] for check in report["checks"] if check["status"] != "ok")

    summary = json.loads(call("qpmpi", "run", "case.toml", "-o", "out", "--json", cwd=tmp_path, env=bare))
    assert summary["converged"]
    assert summary["energy"] == pytest.approx(
        qpmpi.run(tmp_path / "case.toml", tmp_path / "here")["energy"], rel=1e-10
    )
    assert (tmp_path / "out/interface.png").read_bytes().startswith(b"\x89PNG")

    listed = json.loads(call("qpmpi", "example", "--json", cwd=tmp_path, env=bare))
    assert [entry["name"] for entry in listed] == [example.name for example in bundled_examples()]
    call("qpmpi", "example", "sigma-5", cwd=tmp_path, env=bare)
    assert (tmp_path / "sigma-5.toml").read_bytes() == (ROOT / "jobs/sigma-5.toml").read_bytes()
    energy = ["energy", "sigma-5.toml", "--set", "grid.accuracy=0.05", "--no-picture", "--json"]
    assert json.loads(call("qpmpi", *energy, cwd=tmp_path, env=bare))["boundary_energy"] == sigma_5_energy


def test_the_wheel_holds_every_file_that_the_package_needs(wheel, clone):
    files = (path for path in (clone / "qpmpi").rglob("*") if path.is_file())
    needed = {path.relative_to(clone).as_posix() for path in files if path.suffix not in (".c", ".h", ".pyc")}
    assert needed | {"qpmpi/native/libgeneric.so"} <= set(zipfile.ZipFile(wheel).namelist())


@pytest.mark.parametrize(
    ("folder", "extras"),
    [("qpmpi", ["mpi", "eam"]), ("jobs", []), ("tests", ["mpi", "test"]), ("tools", ["mpi", "test"])],
)
def test_every_imported_library_is_declared(folder, extras):
    def normal(requirement):
        return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extra = (requirement for name in extras for requirement in project["optional-dependencies"][name])
    declared = set(map(normal, [*project["dependencies"], *extra]))
    imported = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    providers = packages_distributions()
    guess = (imported - {"qpmpi"}) & providers.keys()
    assert [name for name in guess if not declared & set(map(normal, providers[name]))] == []

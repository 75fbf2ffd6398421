import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module", autouse=True)
def quick_builds():
    """All other tests run the fully optimised kernels, which the same CMake file builds."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CMAKE_BUILD_TYPE", "Debug")
        yield


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A new git repository of the files as they are now, with nothing built, at a path that needs quotes."""
    target = tmp_path_factory.mktemp("clone") / "it's a $clone"
    built = shutil.ignore_patterns("__pycache__", "*.so")
    for folder in ("qpmpi", "tools", "jobs"):
        shutil.copytree(ROOT / folder, target / folder, ignore=built)
    for name in ("pyproject.toml", "setup.py", "CMakeLists.txt", "MANIFEST.in", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, target)
    git = ["git", "-C", target, "-c", "user.name=test", "-c", "user.email=test", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
        subprocess.run([*git, *arguments], check=True, capture_output=True)
    return target

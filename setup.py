"""Builds the C kernels with CMake, and bundles jobs/ for `qpmpi example`. The rest is in pyproject.toml."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

ROOT = Path(__file__).parent.resolve()


class WithKernels(Distribution):
    def has_ext_modules(self) -> bool:
        return True


class BuildKernels(build_ext):
    def run(self) -> None:
        in_source = self.inplace or self.editable_mode
        target = (ROOT if in_source else Path(self.build_lib).resolve()) / "qpmpi" / "native"
        with tempfile.TemporaryDirectory() as build:
            subprocess.run(["cmake", "-S", str(ROOT), "-B", build], check=True)
            subprocess.run(["cmake", "--build", build, "--parallel", "2"], check=True)
            subprocess.run(["cmake", "--install", build, "--prefix", str(target)], check=True)


class BuildWithExamples(build_py):
    def run(self) -> None:
        super().run()
        if not self.editable_mode:  # an editable installation reads jobs/ where it is
            target = Path(self.build_lib, "qpmpi", "jobs")
            shutil.rmtree(target, ignore_errors=True)
            shutil.copytree(ROOT / "jobs", target, ignore=shutil.ignore_patterns("*.py", "__pycache__", ".*"))


setup(distclass=WithKernels, cmdclass={"build_ext": BuildKernels, "build_py": BuildWithExamples})

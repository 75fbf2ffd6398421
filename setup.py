"""Builds the C kernels with CMake; everything else about the package is in pyproject.toml."""

import subprocess
import tempfile
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.build_ext import build_ext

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


setup(distclass=WithKernels, cmdclass={"build_ext": BuildKernels})

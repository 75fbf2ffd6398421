"""FFTW plans for the long axes of the torus, which the C kernels execute between their own steps.

The library is the one that mpi4py-fft is linked to. It is opened directly, since importing mpi4py-fft starts
MPI. Without FFTW every axis is a dense sum, which gives the same values.
"""

import ctypes
import weakref
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.native.library import LANES, address, aligned_zeros

_ESTIMATE = 1 << 6
_FORWARD, _BACKWARD = -1, 1


class Plans:
    """Both directions of a transform of eight interleaved lanes, between the two halves of ``scratch``."""

    def __init__(self, library: ctypes.CDLL, points: int, *, real: bool) -> None:
        self.scratch = scratch_for(points)
        modes, grid = (ctypes.c_void_p(address(half)) for half in self.scratch)
        size = ctypes.byref(ctypes.c_int(points))

        def plan(kind: str, source: ctypes.c_void_p, target: ctypes.c_void_p, *sign: int) -> int:
            planner = getattr(library, f"fftw_plan_many_{kind}")
            planner.restype = ctypes.c_void_p
            return planner(1, size, LANES, source, None, LANES, 1, target, None, LANES, 1, *sign, _ESTIMATE)

        self.to_grid = plan("dft_c2r", modes, grid) if real else plan("dft", modes, grid, _BACKWARD)
        self.to_modes = plan("dft_r2c", grid, modes) if real else plan("dft", grid, modes, _FORWARD)
        self.execute = ctypes.cast(library.fftw_execute, ctypes.c_void_p).value
        for each in (self.to_grid, self.to_modes):
            weakref.finalize(self, library.fftw_destroy_plan, ctypes.c_void_p(each))


def scratch_for(points: int) -> Floats:
    return aligned_zeros(2, points + 2, 2 * LANES)


@lru_cache(maxsize=32)
def plans(points: int, *, real: bool) -> Plans | None:
    found = library()
    return Plans(found, points, real=real) if found else None


def smooth_size(least: int, multiple: int = 1) -> int:
    """The first multiple of ``multiple`` from ``least`` on that has no prime factor above 7."""
    size = -(-least // multiple) * multiple
    while 210 ** size.bit_length() % size:
        size += multiple
    return size


@cache
def library() -> ctypes.CDLL | None:
    package = find_spec("mpi4py_fft")
    linked = Path(package.origin).parent.glob("fftw/fftw_xfftn*.so") if package and package.origin else ()
    for name in (*map(str, linked), "libfftw3.so.3", "libfftw3.3.dylib"):
        try:
            found = ctypes.CDLL(name)
            if _is_right(found):
                return found
        except (OSError, AttributeError):
            continue
    return None


def _is_right(library: ctypes.CDLL) -> bool:
    """Another library can shadow FFTW's names and fail silently, so one known transform is checked."""
    trial = Plans(library, 12, real=False)
    if not (trial.to_grid and trial.to_modes):
        return False
    modes, grid = trial.scratch.view(complex)[:, :12]
    modes[...] = 0
    modes[1] = np.arange(LANES)
    library.fftw_execute(ctypes.c_void_p(trial.to_grid))
    return np.allclose(grid, np.outer(np.exp(2j * np.pi * np.arange(12) / 12), np.arange(LANES)))

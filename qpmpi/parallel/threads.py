"""One BLAS thread for each rank, since threads multiply by ranks, except where the user has chosen."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

# By threadpoolctl's name for each library. Those in `_FOLLOW_OPENMP` read OpenMP's variable after their own.
_VARIABLES = {
    "openmp": "OMP_NUM_THREADS",
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
    "accelerate": "VECLIB_MAXIMUM_THREADS",
}
_FOLLOW_OPENMP = ("openblas", "mkl", "blis")


def default_to_one_thread() -> None:
    """Before NumPy is imported."""
    os.environ.update({_VARIABLES[library]: "1" for library in _left_to_us()})


@contextmanager
def one_thread() -> Iterator[None]:
    """The same for the length of a block, in a program that has loaded its BLAS already."""
    if not (libraries := _left_to_us()):
        yield
        return
    from threadpoolctl import ThreadpoolController

    with ThreadpoolController().select(internal_api=libraries).limit(limits=1):
        yield


def _left_to_us() -> list[str]:
    chosen = {library for library, name in _VARIABLES.items() if os.environ.get(name)}
    if "openmp" in chosen:
        chosen.update(_FOLLOW_OPENMP)
    return [library for library in _VARIABLES if library not in chosen]

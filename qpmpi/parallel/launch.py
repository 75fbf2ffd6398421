"""How the program was started: alone or by a launcher, and with how many threads."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from qpmpi.errors import InputError

if TYPE_CHECKING:
    from qpmpi.parallel.communicator import Communicator

# The variables for the size and the rank. SLURM's come last, because inside a job they count mpirun's own
# helpers. SLURM_NTASKS is of no use: a serial command in a batch script sees it too.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# Launchers that tell a process its rank, but not how many there are.
_RANKS_ONLY = ("PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")
_THREADS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def launched() -> tuple[int, int | None]:
    """This process's rank and the number of ranks, as the launcher tells them, without starting MPI."""
    for size, rank in _LAUNCHERS:
        if _number(size):
            return _number(rank), _number(size)
    for rank in _RANKS_ONLY:
        if rank in os.environ:
            return _number(rank), None
    return 0, 1


def world() -> "Communicator":
    """All the ranks that the launcher started. A single process never loads MPI."""
    from qpmpi.parallel.communicator import Communicator

    size = launched()[1]
    if size == 1:
        return Communicator()
    started = f"the launcher started {size or 'several'} ranks"
    try:
        import mpi4py

        mpi4py.rc.initialize = False
        mpi4py.rc.finalize = True
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"{started}, but MPI cannot be loaded ({str(error).splitlines()[0]})",
            "load your MPI module and install qpmpi with its extra [mpi], or run without a launcher",
        ) from None
    library = MPI.get_vendor()[0]
    mismatch = InputError(
        f"{started}, but the MPI library ({library}) does not join them: the two do not match",
        "use the mpirun that came with that library or `srun --mpi=pmix`, or build mpi4py against the "
        "launcher's MPI",
    )
    # Under a plain srun, Open MPI would end the process from inside MPI_Init.
    if library == "Open MPI" and not any(name.startswith(("PMIX_", "PMI_")) for name in os.environ):
        raise mismatch
    if not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    if size not in (None, MPI.COMM_WORLD.Get_size()) or launched()[0] >= MPI.COMM_WORLD.Get_size():
        raise mismatch
    return Communicator(MPI.COMM_WORLD)


def default_to_one_thread() -> None:
    """Before NumPy is imported: one BLAS thread, unless the user chose otherwise; they multiply by ranks."""
    if not _threads_chosen():
        os.environ.update(dict.fromkeys(_THREADS, "1"))


@contextmanager
def one_thread() -> Iterator[None]:
    """The same for the length of a block, in a program that has loaded its BLAS already."""
    if _threads_chosen():
        yield
        return
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


def _threads_chosen() -> bool:
    return any(os.environ.get(name) for name in _THREADS)


def _number(name: str) -> int:
    text = os.environ.get(name, "").strip()
    return int(text) if text.isdecimal() else 0

"""How the program was started: alone, or as one of a launcher's ranks."""

import os
from typing import TYPE_CHECKING

from qpmpi.errors import InputError
from qpmpi.parallel import processes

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
# Each mpirun sets one of these, and srun sets none. The last is that of MPICH's and Intel's.
_MPIRUN = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
_SRUN = ("SLURM_JOB_ID", "SLURM_STEP_ID", "SLURM_RESTART_COUNT", "SLURM_SRUN_COMM_PORT")
_LAUNCH_NAMES = ("PMIX_NAMESPACE", "OMPI_MCA_orte_hnp_uri", "I_MPI_HYDRA_UUID", "PALS_APID", "ALPS_APP_ID")


def launched() -> tuple[int, int | None]:
    """This process's rank and the number of ranks, as the launcher tells them, without starting MPI."""
    if not _under_mpirun() and _only_inherits_a_step():
        return 0, 1
    for size, rank in _LAUNCHERS:
        if _number(size):
            return _number(rank), _number(size)
    for rank in _RANKS_ONLY:
        if rank in os.environ:
            return _number(rank), None
    return 0, 1


def launch_name() -> str:
    """A text that all ranks of this launch share, and no other launch. Empty if the launcher gives none."""
    names = _LAUNCH_NAMES if _under_mpirun() else (*_LAUNCH_NAMES, *_SRUN)
    parts = [os.environ.get(name, "") for name in names]
    for _, words in processes.ancestors(os.getpid()):
        if "--control-port" in words[:-1]:  # MPICH tells only its helper on each node
            parts.append(words[words.index("--control-port") + 1])
    return " ".join(filter(None, parts))


def world() -> "Communicator":
    """All the ranks that the launcher started. A single process never loads MPI."""
    from qpmpi.parallel.communicator import Communicator

    rank, size = launched()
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
            f"{started}, but MPI cannot be loaded ({_first_line(error)})",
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
    if size not in (None, MPI.COMM_WORLD.Get_size()) or rank >= MPI.COMM_WORLD.Get_size():
        raise mismatch
    return Communicator(MPI.COMM_WORLD)


def require_transposes(comm: "Communicator") -> None:
    """Ranks that share a case need mpi4py-fft, on every node. Collective."""
    if comm.size == 1:
        return
    with comm.together():
        try:
            import mpi4py_fft.pencil  # noqa: F401
        except (ImportError, RuntimeError, OSError, ValueError) as error:
            raise InputError(
                f"{comm.size} ranks need mpi4py-fft to share a case, but it cannot be loaded "
                f"({_first_line(error)})",
                "install FFTW or load its module, and then `pip install mpi4py-fft`; or run on one rank",
            ) from None


def _under_mpirun() -> bool:
    return any(name in os.environ for name in _MPIRUN)


def _only_inherits_a_step() -> bool:
    """Whether a step's variables only come from the shell of `srun --pty bash`, or a batch job's submitter.

    SLURM_PTY_PORT marks such a shell, but a further srun's tasks inherit that too. They have no terminal.
    """
    task = _number("SLURM_TASK_PID")
    keeper = " ".join(next(processes.ancestors(task), (0, []))[1])
    is_known = keeper.startswith("slurmstepd")  # A container hides that process.
    if is_known and ".batch]" in keeper:
        return True
    if "SLURM_PTY_PORT" not in os.environ or _number("SLURM_PROCID") or task == os.getpid():
        return False
    return not is_known or processes.standard_input(task).startswith("/dev/pts/")


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0] or type(error).__name__


def _number(name: str) -> int:
    text = os.environ.get(name, "").strip()
    return int(text) if text.isdecimal() else 0

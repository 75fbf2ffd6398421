"""Looking at MPI from a process that must survive whatever is wrong with it."""

import os
import subprocess
import sys

# It loads the library, but does not start it.
_DESCRIBE = """
import mpi4py
mpi4py.rc.initialize = False
import mpi4py.MPI
from qpmpi.parallel.probe import library
print(library())
"""
_ON_ANY_MACHINE = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


class ProbeError(Exception):
    """The other process failed; the message is the gist of what it printed."""


def library() -> str:
    """The MPI library that mpi4py is bound to. It raises `ProbeError` if there is none."""
    if "mpi4py.MPI" not in sys.modules:
        return python("-c", _DESCRIBE)
    import mpi4py
    from mpi4py import MPI

    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}, through mpi4py {mpi4py.__version__}"


def python(*arguments: str, launcher: tuple[str, ...] = (), seconds: float = 120) -> str:
    """What another Python prints, started alone or by a ``launcher``."""
    settings = dict(os.environ)
    if "PMIX_RANK" in settings or "PMI_RANK" in settings:  # A launcher will not start inside another.
        settings = {name: value for name, value in settings.items() if not name.startswith(("OMPI_", "PMI"))}
    command = [*launcher, sys.executable, "-P", *arguments]
    pipe = subprocess.PIPE
    try:
        with subprocess.Popen(
            command,
            env=_ON_ANY_MACHINE | settings,
            stdin=subprocess.DEVNULL,
            stdout=pipe,
            stderr=pipe,
            errors="replace",
        ) as process:
            try:
                output, complaint = process.communicate(timeout=seconds)
            except subprocess.TimeoutExpired:
                process.terminate()  # Unlike a kill, this lets a launcher end its ranks.
                raise ProbeError(f"no answer after {seconds:g} s") from None
    except OSError as error:
        raise ProbeError(f"{command[0]}: {error.strerror}") from None
    if process.returncode:
        lines = [line.strip() for line in complaint.splitlines() if line.strip(" -*")]
        # Python says the cause after its traceback, and a launcher says it first.
        causes = [line for line in lines if "Error: " in line]
        raise ProbeError(" ".join(causes[:1] or lines)[:300] or f"exit code {process.returncode}")
    return output.strip()

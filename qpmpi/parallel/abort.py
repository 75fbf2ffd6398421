"""An exception on one rank must not leave the others waiting for ever."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from qpmpi.errors import InputError, StorageError
from qpmpi.parallel.watchdog import waiting

if TYPE_CHECKING:
    from qpmpi.parallel.communicator import Communicator

T = TypeVar("T")

PATIENCE = 10.0  # seconds that a failed rank waits for the others to fail too


@contextmanager
def failing_together(comm: "Communicator") -> Iterator[None]:
    """An exception leaves the block only if every rank has one. Otherwise it is printed, and ends the job."""
    if comm.size == 1:
        yield
        return
    # The others may be inside any collective call on `comm`, so the failed ranks meet on a copy of it.
    with waiting:
        meeting = comm.mpi.Dup()
    try:
        yield
    except BaseException as error:
        arrival, limit = meeting.Ibarrier(), time.monotonic() + PATIENCE
        while not arrival.Test():
            if time.monotonic() > limit:
                abort(comm, error)
            time.sleep(0.002)
        raise
    finally:
        meeting.Free()


def on_root(comm: "Communicator", action: Callable[[], T]) -> T:
    """Do something on rank 0 alone, and give every rank its value or its error."""
    value: Any = None
    with comm.together():
        if comm.rank == 0:
            value = action()
    return comm.broadcast(value)


def abort(comm: "Communicator", error: BaseException) -> None:
    """Say what went wrong on this rank, and end all ranks."""
    known = isinstance(error, InputError | StorageError)
    text = str(error) if known else "".join(traceback.format_exception(error)).rstrip()
    print(f"qpmpi: error on rank {comm.rank} of {comm.size}: {text}", file=sys.stderr, flush=True)
    comm.mpi.Abort(2 if isinstance(error, InputError) else 1)

"""Sharing out numbered work among processes that have only a folder in common."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qpmpi.errors import ExplainedError
from qpmpi.parallel.abort import on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.storage.files import reporting

TICKETS_PREFIX = ".tickets-"
_WITHDRAWN = "withdrawn"


class Tickets:
    """Hands out 0, 1, 2, ... once each to whichever process asks first, with no process to serve them.

    A ticket is a new folder, since making one is atomic on every network file system. A counter in MPI's
    shared memory would stall on many networks while its owner computes.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def withdraw(self) -> None:
        """From now on, every ticket has a number beyond all work."""
        with reporting(self.folder):
            (self.folder / _WITHDRAWN).mkdir(exist_ok=True)

    def take(self) -> int:
        with reporting(self.folder):
            taken = os.listdir(self.folder)
            if _WITHDRAWN in taken:
                return sys.maxsize
            number = len(taken)
            while True:
                try:
                    (self.folder / str(number)).mkdir()
                    return number
                except FileExistsError:
                    number += 1


@contextmanager
def tickets_in(folder: Path, comm: Communicator) -> Iterator[Tickets]:
    """The same new `Tickets` on every rank. They are removed once all ranks have left the block."""

    def make() -> Tickets:
        tickets = Tickets(folder / f"{TICKETS_PREFIX}{secrets.token_hex(6)}")
        with reporting(folder):
            tickets.folder.mkdir()
        return tickets

    tickets = on_root(comm, make)
    failure = None
    try:
        yield tickets
    except ExplainedError as error:  # it concerns one group, which waits for the others like the rest
        failure = error
    comm.rest()
    if comm.rank == 0:
        shutil.rmtree(tickets.folder, ignore_errors=True)
    if failure:
        raise failure

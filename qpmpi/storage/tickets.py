"""Sharing out numbered work among processes that have only a folder in common."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qpmpi.parallel.abort import on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.storage.files import reporting


class Tickets:
    """Hands out 0, 1, 2, ... once each to whichever process asks first, with no process to serve them.

    A ticket is a new folder, since making one is atomic on every network file system. A counter in MPI's
    shared memory would stall on many networks while its owner computes.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def take(self) -> int:
        with reporting(self.folder):
            number = len(os.listdir(self.folder))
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
        tickets = Tickets(folder / f".tickets-{secrets.token_hex(6)}")
        with reporting(folder):
            tickets.folder.mkdir()
        return tickets

    tickets = on_root(comm, make)
    yield tickets
    comm.rest()
    if comm.rank == 0:
        shutil.rmtree(tickets.folder, ignore_errors=True)

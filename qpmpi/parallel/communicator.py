"""The collective operations that the program uses, on an MPI communicator or on one process without MPI."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.errors import InputError, StorageError
from qpmpi.parallel.watchdog import waiting

T = TypeVar("T")


@dataclass
class Traffic:
    """What one rank has sent to others, and how long it spent on that, waiting included."""

    bytes: int = 0
    messages: int = 0
    reductions: int = 0
    seconds: float = 0.0


class Communicator:
    """Wraps an mpi4py communicator; with None it is a single process, and mpi4py is never imported."""

    def __init__(self, mpi: Any = None) -> None:
        self.mpi: Any = mpi.mpi if isinstance(mpi, Communicator) else mpi
        self.rank: int = 0 if self.mpi is None else self.mpi.Get_rank()
        self.size: int = 1 if self.mpi is None else self.mpi.Get_size()
        self.traffic = Traffic()

    @contextmanager
    def counting(self, *, sent: int = 0, messages: int = 0, reductions: int = 0) -> Iterator[None]:
        start = time.perf_counter()
        with waiting:
            yield
        self.traffic.seconds += time.perf_counter() - start
        self.traffic.bytes += sent
        self.traffic.messages += messages
        self.traffic.reductions += reductions

    def sum(self, values: Any) -> Floats:
        return self._reduce(values, "SUM")

    def max(self, values: Any) -> Floats:
        return self._reduce(values, "MAX")

    def _reduce(self, values: Any, operation: str) -> Floats:
        values = np.array(values, dtype=float, order="C")
        if self.size > 1:
            from mpi4py import MPI

            with self.counting(reductions=1):
                self.mpi.Allreduce(MPI.IN_PLACE, values, op=getattr(MPI, operation))
        return values

    def broadcast(self, value: T) -> T:
        """Rank 0's value."""
        with waiting:
            return self.mpi.bcast(value) if self.size > 1 else value

    def gather(self, value: T) -> list[T]:
        """Every rank's (small) value, on every rank."""
        with waiting:
            return self.mpi.allgather(value) if self.size > 1 else [value]

    def barrier(self) -> None:
        if self.size > 1:
            with waiting:
                self.mpi.Barrier()

    def rest(self) -> None:
        """A barrier at which ranks leave their cores to others, for waits that may be long."""
        if self.size > 1:
            with waiting:
                arrival, pause = self.mpi.Ibarrier(), 1e-4
                while not arrival.Test():
                    time.sleep(pause := min(1.1 * pause, 0.02))

    def split(self, colour: int) -> "Communicator":
        """The ranks that gave the same colour, in their present order. Call `free` on it after use."""
        with waiting:
            return Communicator(self.mpi.Split(colour, self.rank) if self.size > 1 else None)

    def free(self) -> None:
        if self.mpi is not None:
            self.mpi.Free()

    def transposed_counts(self, counts: Integers) -> Integers:
        """How much each rank sends to this one, from how much this one sends to each."""
        received = np.array(counts, dtype=np.int64)
        if self.size > 1:
            with waiting:
                self.mpi.Alltoall(received.copy(), received)
        return received

    def exchange(
        self, sent: Floats, sent_counts: Integers, received: Floats, received_counts: Integers
    ) -> None:
        """Send consecutive runs of rows to each rank in turn, and receive likewise. Both are C-ordered."""
        if self.size == 1:
            received[...] = sent
            return
        from mpi4py import MPI

        row_bytes = sent.itemsize * int(np.prod(sent.shape[1:]))
        # Counting in rows rather than in numbers keeps the counts within MPI's 32 bits.
        row = MPI.BYTE.Create_contiguous(row_bytes).Commit()
        others = np.delete(sent_counts, self.rank)
        with self.counting(sent=int(others.sum()) * row_bytes, messages=int(np.count_nonzero(others))):
            self.mpi.Alltoallv([sent, sent_counts, row], [received, received_counts, row])
        row.Free()

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank the first `InputError` or `StorageError` that any rank meets in the block.

        The block must hold no collective operation after a point where only some ranks can fail.
        """
        failure: Exception | None = None
        try:
            yield
        except (InputError, StorageError) as error:
            failure = error
        for found in self.gather(failure):
            if found is not None:
                raise found

"""The collective operations that the program uses, on an MPI communicator or on one process without MPI."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from qpmpi.arrays import Flags, Floats, Integers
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
        """Its round-off depends on the ranks. `qpmpi.field.optimise.sums` has sums whose does not."""
        return self._reduce(np.array(values, dtype=float, order="C"), "SUM")

    def sum_integers(self, values: Any) -> Integers:
        return self._reduce(np.array(values, dtype=np.int64, order="C"), "SUM")

    def max(self, values: Any) -> Floats:
        return self._reduce(np.array(values, dtype=float, order="C"), "MAX")

    def _reduce(self, values: Floats, operation: str) -> Floats:
        if self.size > 1:
            from mpi4py import MPI

            # In each step of recursive doubling, a rank sends all of the values.
            with self.counting(sent=values.nbytes * (self.size - 1).bit_length(), reductions=1):
                self.mpi.Allreduce(MPI.IN_PLACE, values, op=getattr(MPI, operation))
        return values

    def stacked(self, counts: Any) -> Integers:
        """(rank, ...): every rank's few integers, which have one shape on all."""
        own = np.array(counts, dtype=np.int64, order="C")
        if self.size == 1:
            return own[None]
        every = np.empty((self.size, *own.shape), dtype=np.int64)
        with self.counting(sent=own.nbytes * (self.size - 1), reductions=1):
            self.mpi.Allgather(own, every)
        return every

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
        self._trade(sent, sent_counts, np.cumsum(sent_counts) - sent_counts, received, received_counts)

    def joined(self, rows: Floats, counts: Integers | None = None, takers: Flags | None = None) -> Floats:
        """All ranks' rows, of which they have ``counts``, one after another. Only ``takers`` get any."""
        if self.size == 1:
            return rows
        counts = self.stacked(len(rows)) if counts is None else counts
        takers = np.ones(self.size, dtype=bool) if takers is None else takers
        received_counts = counts if takers[self.rank] else np.zeros_like(counts)
        received = np.empty((received_counts.sum(), *rows.shape[1:]), dtype=rows.dtype)
        sent_counts, starts = np.where(takers, len(rows), 0), np.zeros_like(counts)
        self._trade(np.ascontiguousarray(rows), sent_counts, starts, received, received_counts)
        return received

    def _trade(
        self,
        sent: Floats,
        sent_counts: Integers,
        starts: Integers,
        received: Floats,
        received_counts: Integers,
    ) -> None:
        from mpi4py import MPI

        row_bytes = sent.itemsize * math.prod(sent.shape[1:])
        # Counting in rows rather than in numbers keeps the counts within MPI's 32 bits.
        row = MPI.BYTE.Create_contiguous(row_bytes).Commit()
        others = sent_counts.tolist()
        del others[self.rank]
        leaving = [sent.reshape(-1).view(np.uint8), (sent_counts.tolist(), starts.tolist()), row]
        arriving = [received.reshape(-1).view(np.uint8), received_counts.tolist(), row]
        with self.counting(sent=sum(others) * row_bytes, messages=len(others) - others.count(0)):
            self.mpi.Alltoallv(leaving, arriving)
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

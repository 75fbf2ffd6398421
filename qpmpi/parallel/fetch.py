"""Rows by key, from whichever rank has them, without any rank knowing where all of them are."""

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.regions import locate
from qpmpi.parallel.communicator import Communicator


class Route:
    """Delivers row i of an array to rank ``ranks[i]``, and answers along the same way back."""

    def __init__(self, comm: Communicator, ranks: Integers) -> None:
        self.comm = comm
        self.order = np.argsort(ranks.astype(np.min_scalar_type(comm.size)), kind="stable")
        self.sent = np.bincount(ranks, minlength=comm.size)
        self.received = comm.transposed_counts(self.sent)

    def deliver(self, rows: Floats) -> Floats:
        if self.comm.size == 1:
            return rows
        arrived = np.empty((self.received.sum(), *rows.shape[1:]), dtype=rows.dtype)
        self.comm.exchange(rows[self.order], self.sent, arrived, self.received)
        return arrived

    def answer(self, rows: Floats) -> Floats:
        arrived = np.empty((len(self.order), *rows.shape[1:]), dtype=rows.dtype)
        self.comm.exchange(np.ascontiguousarray(rows), self.received, arrived, self.sent)
        return arrived[np.argsort(self.order)]


class Fetch:
    """A plan to bring the rows with the ``wanted`` keys to this rank, which itself has those with ``own``.

    Making it and calling it are collective. A hash of each key names the rank that knows where its row is.
    """

    def __init__(self, comm: Communicator, own: Integers, wanted: Integers) -> None:
        self._comm, self._count = comm, len(wanted)
        if comm.size == 1:
            row = locate(own, wanted)
            self.incoming = np.flatnonzero(row >= 0)
            self.outgoing, self.sent = row[self.incoming], np.array([len(self.incoming)])
            self.received = self.sent
            return
        telling, asking = Route(comm, _clerk(own, comm.size)), Route(comm, _clerk(wanted, comm.size))
        known = telling.deliver(np.column_stack([own, np.full(len(own), comm.rank), np.arange(len(own))]))
        entry = locate(known[:, 0], asking.deliver(wanted))
        owner, row = asking.answer(np.vstack([known[:, 1:], [-1, -1]])[entry]).T
        found = np.flatnonzero(owner >= 0)
        request = Route(comm, owner[found])
        #: This rank sends its rows `outgoing`, `sent[r]` of them to rank r, ...
        self.outgoing, self.sent = request.deliver(row[found]), request.received
        #: ... and receives the wanted rows `incoming`, `received[r]` of them from rank r.
        self.incoming, self.received = found[request.order], request.sent

    def __call__(self, rows: Floats) -> Floats:
        """The wanted rows, with zeros for those that no rank has."""
        arrived = np.empty((len(self.incoming), *rows.shape[1:]), dtype=rows.dtype)
        self._comm.exchange(np.ascontiguousarray(rows[self.outgoing]), self.sent, arrived, self.received)
        result = np.zeros((self._count, *rows.shape[1:]), dtype=rows.dtype)
        result[self.incoming] = arrived
        return result


def scrambled(keys: Integers) -> Integers:
    """The SplitMix64 hash: unsigned 64-bit numbers that look random, however regular the keys."""
    mixed = keys.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed ^ (mixed >> np.uint64(31))


def _clerk(keys: Integers, ranks: int) -> Integers:
    return (scrambled(keys) % np.uint64(ranks)).astype(np.int64)

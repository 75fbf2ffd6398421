"""Means of a polynomial over the torus, and their gradient, for batches of eight x nodes.

The ranks split the torus into cosets of its lattice. Rows are dealt out to the ranks in turn, each with all
of its x nodes, so for each batch the ranks trade their rows for cosets with mpi4py-fft, and back.
"""

import ctypes
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qpmpi.arrays import Complexes, Floats, Integers
from qpmpi.field.spectral.lattice import Lattice
from qpmpi.native.library import LANES, address, aligned_zeros, kernels
from qpmpi.parallel.communicator import Communicator

_MODE_WORK = 6  # receiving, expanding and returning a mode costs as much as so many points of a transform
#: As in native/torus.c: a mode is the sum over its terms of factor * row
TERM = np.dtype([("factor", complex), ("row", np.int32), ("odd", np.int16), ("owner", np.uint16)])


class Polynomial(ctypes.Structure):
    """quadratic phi^2/2 + cubic phi^3/3 + quartic phi^4/4"""

    _fields_ = tuple((name, ctypes.c_double) for name in ("quadratic", "cubic", "quartic"))


class _Task(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("modes", "length", "cosets", "sides", "owners", "capacity")),
        *((name, ctypes.c_void_p) for name in ("start", "terms", "slot", "phases", "roots", "scratch")),
        ("scratch_bytes", ctypes.c_int64),
        ("scale", ctypes.c_double),
    )


class Zone(NamedTuple):
    """Batches of x nodes that have the same modes: the first ``modes`` of all, made of the first ``rows``."""

    batches: range
    modes: int
    rows: int
    lattice: Lattice


class Share(NamedTuple):
    """Some cosets of one batch: what one rank does between two exchanges."""

    zone: Zone
    batch: int
    cosets: range


def rounds(zones: Sequence[Zone], ranks: int) -> list[list[Share]]:
    """All the work, the largest first, with one share for each rank in each round.

    Each rank that takes part of a batch needs all of its rows and modes, so batches are cut only as far as
    that shortens the rounds.
    """

    def work(share: Share) -> float:
        lattice, cosets = share.zone.lattice, len(share.cosets)
        return lattice.points * cosets / lattice.cosets + share.zone.modes * (_MODE_WORK + 2 * cosets)

    def cut_to(points: float) -> list[list[Share]]:
        shares = []
        for zone in zones:
            cosets = zone.lattice.cosets
            parts = min(cosets, ranks, math.ceil(zone.lattice.points / points))
            cuts = [range(cosets * part // parts, cosets * (part + 1) // parts) for part in range(parts)]
            shares += [Share(zone, batch, cut) for batch in zone.batches for cut in cuts]
        shares.sort(key=work, reverse=True)
        return [shares[first : first + ranks] for first in range(0, len(shares), ranks)]

    largest = max(zone.lattice.points for zone in zones)
    choices = (cut_to(largest / 2**halvings) for halvings in range(ranks.bit_length() + (ranks > 1)))
    return min(choices, key=lambda schedule: sum(work(shares[0]) for shares in schedule))


@dataclass(frozen=True, eq=False)
class RowsToModes:
    """How the rows make the field, the sum over ``modes`` of c exp(i k . theta) and its conjugate."""

    modes: Integers  # (mode, d)
    starts: Integers  # mode m has the terms starts[m] to starts[m + 1]
    terms: Any  # of the type TERM
    sides: int  # 2 for both signs of x; 1 if symmetry makes them alike
    even: bool  # whether theta and -theta have the same value, so that half of the points suffice


class Torus:
    """Values are flat arrays, in which this rank's row r has its nodes from ``offsets[r]`` on. Collective."""

    def __init__(
        self, field: RowsToModes, zones: Sequence[Zone], offsets: Integers, comm: Communicator
    ) -> None:
        self._field, self._offsets, self._comm = field, offsets, comm
        self._points_a_slot = 4 if field.even else 2
        self._transfers: dict[int, Any] = {}
        self._tables: dict[Zone, tuple[Integers, Complexes, Complexes]] = {}
        self._energy = np.zeros(LANES)
        self._scratch = aligned_zeros(16 * max(3 * zone.modes + 2 * self._length(zone) for zone in zones))
        self._rounds = []
        for shares in rounds(zones, comm.size):
            capacity = -(-max(share.zone.rows for share in shares) // comm.size)
            mine = shares[comm.rank] if comm.rank < len(shares) else None
            moves = [
                (len(range(comm.rank, share.zone.rows, comm.size)), address(offsets), share.batch * LANES)
                for share in shares
            ]
            self._rounds.append((capacity, moves, mine, mine and self._task(mine.zone, capacity)))
        largest = comm.size * max(capacity for capacity, *_ in self._rounds) * LANES
        # The batch, its derivative, and what travels. Pages that are not used cost nothing.
        self._buffers = aligned_zeros(3, largest)
        self._addresses = [address(buffer) for buffer in self._buffers]
        self._batches = max(zone.batches.stop for zone in zones)

    def convolve(
        self,
        polynomial: Polynomial,
        values: Floats,
        result: Floats,
        background: "tuple[Torus, Floats] | None" = None,
        *,
        single: bool,
    ) -> Floats:
        """This rank's part of the polynomial's mean at each node. ``result`` becomes the means' derivative.

        With a ``background``, the values of another transform with the same zones, it becomes the change that
        ``values`` make to the derivative there.
        """
        kernel = kernels().convolve_single if single else kernels().convolve_double
        means, energy = np.zeros((self._batches, LANES)), address(self._energy)
        slopes, source, target = (
            self._addresses[1],
            (values.size, address(values)),
            (result.size, address(result)),
        )
        result.fill(0)
        for number, (capacity, moves, mine, _) in enumerate(self._rounds):
            field, about = self._deal(number, source), (None, None)
            if background:
                about = background[0]._deal(number, (background[1].size, address(background[1])))
            if mine:
                ctypes.memset(slopes, 0, self._comm.size * capacity * LANES * 8)
                kernel(
                    *field,
                    *about,
                    mine.cosets.start,
                    mine.cosets.stop,
                    ctypes.byref(polynomial),
                    slopes,
                    energy,
                )
                means[mine.batch] += self._energy
            arrived = self._addresses[self._exchange(capacity, 1, 2)]
            for rank, move in enumerate(moves):
                kernels().scatter(*move, *target, arrived + rank * capacity * LANES * 8)
        return means.ravel()

    def close(self) -> None:
        """Free what MPI holds, which is limited and is not collected."""
        for transfer in self._transfers.values():
            transfer.destroy()
        self._transfers = {}

    def _deal(self, number: int, source: tuple[int, int]) -> tuple[Any, Any]:
        """Bring all rows of this rank's batch in a round here. Returns its task, and where they are."""
        capacity, moves, _, task = self._rounds[number]
        leaving = 2 if self._comm.size > 1 else 0
        for rank, move in enumerate(moves):
            kernels().gather(*move, *source, self._addresses[leaving] + rank * capacity * LANES * 8)
        return task and ctypes.byref(task), self._addresses[self._exchange(capacity, leaving, 0)]

    def _exchange(self, capacity: int, source: int, target: int) -> int:
        """Block r of one buffer goes to rank r's other buffer. Returns the buffer that holds the blocks."""
        comm, block = self._comm, capacity * LANES
        if comm.size == 1:
            return source
        # The axes are (rank that sends, rank that receives, value).
        before, after = (1, comm.size, block), (comm.size, 1, block)
        if capacity not in self._transfers:
            from mpi4py_fft.pencil import Transfer

            self._transfers[capacity] = Transfer(
                comm.mpi, (comm.size, comm.size, block), float, before, 1, after, 0
            )
        buffers = self._buffers[:, : comm.size * block]
        with comm.counting(sent=8 * block * (comm.size - 1), messages=comm.size - 1):
            self._transfers[capacity].forward(buffers[source].reshape(before), buffers[target].reshape(after))
        return target

    def _length(self, zone: Zone) -> int:
        return zone.lattice.points // (self._points_a_slot * zone.lattice.cosets)

    def _task(self, zone: Zone, capacity: int) -> _Task:
        field, length = self._field, self._length(zone)
        if zone not in self._tables:
            self._tables[zone] = (*self._slots_and_phases(zone), _roots(length))
        sizes = (zone.modes, length, zone.lattice.cosets, field.sides, self._comm.size, capacity)
        arrays = (field.starts, field.terms, *self._tables[zone], self._scratch)
        scale = 1 / (2 * length * zone.lattice.cosets * field.sides)
        return _Task(*sizes, *map(address, arrays), self._scratch.nbytes, scale)

    def _slots_and_phases(self, zone: Zone) -> tuple[Integers, Complexes]:
        """A coset's two sets begin at neighbouring points. For an even field the points lie half a step
        off the origin, and every second one is left to its mirror image."""
        lattice, even = zone.lattice, self._field.even
        frequencies = self._field.modes[: zone.modes] @ np.array(lattice.generator, dtype=np.int64)
        half_step = np.exp(1j * np.pi / lattice.points * (frequencies % (2 * lattice.points)))
        phase, step = half_step if even else 1.0, half_step * half_step
        step = step * step if even else step
        phases = np.empty((lattice.cosets, zone.modes, 2), dtype=complex)
        for coset, part in np.ndindex(lattice.cosets, 2):
            phases[coset, :, part], phase = phase, phase * step
        return (frequencies % self._length(zone)).astype(np.int32), phases


@lru_cache(maxsize=32)
def _roots(length: int) -> Complexes:
    return np.exp(2j * np.pi / length * np.arange(length))

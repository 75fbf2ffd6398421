"""Means of a polynomial over the torus at each x node, and their gradient.

Each rank holds all x nodes of its share of the modes. In each round the ranks trade those, through
mpi4py-fft, for all modes of a few planes, transform the planes, and trade back. So every number travels once
each way.
"""

import ctypes
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.field.spectral.rounds import Sweep, Zone, rounds
from qpmpi.field.spectral.spectrum import Spectrum, Table
from qpmpi.native.library import address, aligned_bytes, kernels
from qpmpi.parallel.communicator import Communicator

SOURCE, BACKGROUND, TARGET = range(3)
_SPARE_POINTS = 32  # that a grid needs beyond its own, as in native/torus.c


class Polynomial(ctypes.Structure):
    """quadratic phi^2/2 + cubic phi^3/3 + quartic phi^4/4"""

    _fields_ = tuple((name, ctypes.c_double) for name in ("quadratic", "cubic", "quartic"))


class Sampled(NamedTuple):
    """A field at the nodes: a (node, row) array for each layer of its spectrum."""

    spectrum: Spectrum
    values: Sequence[Floats]


class _Exchange(NamedTuple):
    """Between this rank's numbers of all planes of a round, and all ranks' numbers of this rank's planes."""

    transfer: Any  # of mpi4py-fft; on one rank there is none, and the two arrays are one
    by_rows: Floats
    by_planes: Floats


class _Round(NamedTuple):
    """Its arrays are as native/torus.c takes them."""

    planes: Integers  # of all ranks
    tasks: Integers  # this rank's
    buffers: Integers
    exchanges: list[_Exchange]  # for each role


@dataclass(frozen=True, eq=False)
class _Schedule:
    """For a source, a background and a target, in one precision."""

    spectra: tuple[Spectrum, Spectrum | None, Spectrum]
    single: bool
    rounds: list[_Round]
    scratch: Floats
    tables: list[Floats]  # that the tasks point to


class Torus:
    """All methods are collective. Tables and buffers are made when they are first needed."""

    def __init__(self, zones: Sequence[Zone], sides: int, comm: Communicator) -> None:
        self._zones, self._sides, self._comm = zones, sides, comm
        self._rounds = rounds(zones, sides, comm.size)
        self._mine = [
            sweep[comm.rank] for sweeps in self._rounds for sweep in sweeps if comm.rank < len(sweep)
        ]
        #: The node of each plane that this rank transforms
        self.nodes = np.array([plane.node for plane in self._mine], dtype=np.int64)
        self._tables: dict[Spectrum, dict[Zone, Table]] = {}
        self._schedule: _Schedule | None = None
        self._transfers: dict[int, Any] = {}

    def convolve(
        self,
        polynomial: Polynomial,
        source: Sampled,
        target: Sampled,
        background: Sampled | None = None,
        *,
        single: bool,
    ) -> Floats:
        """What each of this rank's planes adds to the polynomial's mean at its node, for the ``source``.

        The ``target``, which may have other modes, becomes the means' derivative. With a ``background`` it
        becomes the change that the source makes to the derivative there. Only a target may be in float32.
        """
        spectra = (source.spectrum, background.spectrum if background else None, target.spectrum)
        if not (self._schedule and self._schedule.spectra == spectra and self._schedule.single == single):
            self._schedule = None  # its buffers go first
            self._schedule = self._scheduled(spectra, single=single)
        library, scratch = kernels(), address(self._schedule.scratch)
        pack, transform, unpack = (
            getattr(library, f"{name}_{_precision(single)}") for name in ("pack", "convolve", "unpack")
        )
        sent = [each.spectrum.locations(each.values) for each in (source, background) if each]
        result, is_single = target.spectrum.locations(target.values), target.values[0].dtype == np.float32
        means, done = np.empty(len(self.nodes)), 0
        for planes, tasks, buffers, exchanges in self._schedule.rounds:
            for role, layers in enumerate(sent):
                transfer, by_rows, by_planes = exchanges[role]
                pack(len(planes), address(planes), address(layers), role, address(by_rows))
                if transfer:
                    with self._counting(by_rows):
                        transfer.forward(by_rows, by_planes)
            work = (len(tasks), address(tasks), address(buffers), ctypes.byref(polynomial))
            transform(*work, 1 / self._sides, scratch, address(means[done:]))
            done += len(tasks)
            transfer, by_rows, by_planes = exchanges[TARGET]
            if transfer:
                with self._counting(by_rows):
                    transfer.backward(by_planes, by_rows)
            unpack(len(planes), address(planes), address(result), is_single, address(by_rows))
        return means

    def close(self) -> None:
        """Free what MPI holds, which is limited and is not collected, and the tables and buffers."""
        for transfer in self._transfers.values():
            transfer.destroy()
        self._transfers, self._schedule, self._tables = {}, None, {}

    def _counting(self, blocks: Floats) -> AbstractContextManager[None]:
        others = self._comm.size - 1
        return self._comm.counting(sent=blocks.nbytes // self._comm.size * others, messages=others)

    def _scheduled(self, spectra: tuple[Spectrum, Spectrum | None, Spectrum], *, single: bool) -> _Schedule:
        source, background, target = spectra
        ranks, kind = self._comm.size, np.dtype(np.float32 if single else float)
        tables = [self._tables_of(each) if each else None for each in spectra]
        points = {plane.zone: target.savings.points(plane.zone.lattice) for plane in self._mine}
        roots = {
            zone: _transform_tables(kernels(), count, _precision(single)) for zone, count in points.items()
        }
        lattices = {
            zone: [
                count,
                address(roots[zone]),
                *(address(each[zone].header) if each else 0 for each in tables),
            ]
            for zone, count in points.items()
        }

        starts = [_starts(sweeps, spectra) for sweeps in self._rounds]
        sizes = ranks * np.max([each[-1] for each in starts], axis=0)
        by_planes = [np.zeros(size, kind) for size in sizes]
        if target is source:
            by_planes[TARGET] = by_planes[SOURCE]
        by_rows = by_planes if ranks == 1 else [np.zeros(sizes.max(), kind)] * len(spectra)
        turns = [
            _Round(
                *self._work(sweeps, own, target, lattices),
                np.array(list(zip(map(address, by_planes), own[-1], strict=True)), dtype=np.int64),
                list(map(self._exchange, own[-1], by_rows, by_planes)),
            )
            for sweeps, own in zip(self._rounds, starts, strict=True)
        ]
        grids = (2 if background else 1) * (max(points.values(), default=0) + _SPARE_POINTS)
        return _Schedule(spectra, single, turns, aligned_bytes(grids * kind.itemsize), list(roots.values()))

    def _work(
        self, sweeps: list[Sweep], starts: list[list[int]], target: Spectrum, lattices: dict[Zone, list[int]]
    ) -> tuple[Integers, Integers]:
        """The planes of a round, and this rank's tasks. ``lattices`` has each zone's points and tables."""
        planes, tasks, (*offsets, capacities) = [], [], starts
        for sweep, offset in zip(sweeps, offsets, strict=True):
            for taker, (zone, node, side) in enumerate(sweep):
                places = [taker * capacity + at for capacity, at in zip(capacities, offset, strict=True)]
                planes.append((node, side, target.reach(node), *places))
                if taker == self._comm.rank:
                    points, *tables = lattices[zone]
                    tasks.append((points, target.reach(node), *tables, *offset))
        return np.array(planes, dtype=np.int64), np.array(tasks, dtype=np.int64)

    def _exchange(self, capacity: int, by_rows: Floats, by_planes: Floats) -> _Exchange:
        ranks, words = self._comm.size, capacity * by_rows.itemsize // 4
        if ranks == 1 or not words:
            return _Exchange(None, by_rows, by_planes)
        # The axes are (rank that takes the planes, rank that owns the rows, word).
        before, after = (ranks, 1, words), (1, ranks, words)
        if words not in self._transfers:
            from mpi4py_fft.pencil import Transfer

            self._transfers[words] = Transfer(
                self._comm.mpi, (ranks, ranks, words), np.float32, before, 0, after, 1
            )
        return _Exchange(
            self._transfers[words],
            np.ndarray(before, np.float32, by_rows),
            np.ndarray(after, np.float32, by_planes),
        )

    def _tables_of(self, spectrum: Spectrum) -> dict[Zone, Table]:
        if spectrum not in self._tables:
            self._tables[spectrum], ranks, first = {}, self._comm.size, 0
            for zone in self._zones:
                count = self._sides * len(zone.nodes)
                takers = (np.arange(ranks) - first) % ranks < count
                self._tables[spectrum][zone] = spectrum.on(zone.lattice, zone.nodes.start, takers)
                first += count
        return self._tables[spectrum]


def _starts(sweeps: list[Sweep], spectra: Sequence[Spectrum | None]) -> list[list[int]]:
    """(sweep + 1, role): where each sweep's numbers begin, among those that one rank sends to one other."""
    capacities = [[each.capacity(sweep[0].node) if each else 0 for each in spectra] for sweep in sweeps]
    return list(np.cumsum([[0] * len(spectra), *capacities], axis=0).tolist())


def _precision(single: bool) -> str:
    return "single" if single else "double"


@lru_cache(maxsize=6)
def _transform_tables(library: ctypes.CDLL, points: int, precision: str) -> Floats:
    tabulate, size = getattr(library, f"tabulate_{precision}"), np.zeros(1, dtype=np.int64)
    tabulate(points, address(size), None)
    tables = aligned_bytes(int(size[0]))
    tabulate(points, address(size), address(tables))
    return tables

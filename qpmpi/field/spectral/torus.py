"""Means of a polynomial over the torus at each x node, and their gradient.

Each rank holds all x nodes of its share of the modes. In each round the ranks trade those, through
mpi4py-fft, for all modes of a few planes, transform the planes, and trade back. So every number travels once
each way.
"""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.field.spectral.rounds import Plane, Zone, rounds, taken_by
from qpmpi.field.spectral.spectrum import Spectrum, Table
from qpmpi.native.library import address, aligned_bytes, kernels
from qpmpi.parallel.communicator import Communicator

_SPARE_POINTS = 32  # that a grid needs beyond its own, as in native/torus.c


class Polynomial(ctypes.Structure):
    """quadratic phi^2/2 + cubic phi^3/3 + quartic phi^4/4"""

    _fields_ = tuple((name, ctypes.c_double) for name in ("quadratic", "cubic", "quartic"))


class Sampled(NamedTuple):
    """A field at the nodes: a (node, row) array for each layer of its spectrum."""

    spectrum: Spectrum
    values: Sequence[Floats]


@dataclass(frozen=True, eq=False)
class _Round:
    """Its arrays are as native/torus.c takes them. Source, background and target go in this order."""

    planes: Integers  # of all ranks
    tasks: Integers  # this rank's
    capacities: list[int]
    buffers: Integers


@dataclass(frozen=True, eq=False)
class _Schedule:
    """For certain spectra and one precision."""

    rounds: list[_Round]
    buffers: list[Floats]  # this rank's planes, for the source, the background and the target
    travelling: Floats  # this rank's numbers for all planes of a round
    scratch: Floats
    tables: list[Floats]  # that the tasks point to


class Torus:
    """All methods are collective. Tables and buffers are made when they are first needed."""

    def __init__(self, zones: Sequence[Zone], sides: int, comm: Communicator) -> None:
        self._zones, self._sides, self._comm = zones, sides, comm
        self._planes = rounds(zones, sides, comm.size)
        self._mine = [planes[taken_by(comm.rank, comm.size, len(planes))] for planes in self._planes]
        #: The node of each plane that this rank transforms
        self.nodes = np.array([plane.node for planes in self._mine for plane in planes], dtype=np.int64)
        self._tables: dict[Spectrum, dict[Zone, Table]] = {}
        self._schedules: dict[tuple[Any, ...], _Schedule] = {}
        self._transfers: dict[tuple[int, int], Any] = {}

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
        key = (source.spectrum, background and background.spectrum, target.spectrum, single)
        if key not in self._schedules:
            self._schedules = {}
            self._schedules[key] = self._schedule(key[:3], single=single)
        schedule, library = self._schedules[key], kernels()
        pack, transform, unpack = (
            getattr(library, f"{name}_{_precision(single)}") for name in ("pack", "convolve", "unpack")
        )
        sent = [each.spectrum.locations(each.values) for each in (source, background) if each]
        result, is_single = target.spectrum.locations(target.values), target.values[0].dtype == np.float32
        means, done, is_alone = np.empty(len(self.nodes)), 0, self._comm.size == 1
        for turn in schedule.rounds:
            planes = (len(turn.planes), address(turn.planes))
            for role, layers in enumerate(sent):
                leaving = schedule.buffers[role] if is_alone else schedule.travelling
                pack(*planes, address(layers), turn.capacities[role], address(leaving))
                self._exchange(schedule, turn, role, "forward")
            work = (len(turn.tasks), address(turn.tasks), address(turn.buffers), ctypes.byref(polynomial))
            transform(*work, 1 / self._sides, address(schedule.scratch), address(means[done:]))
            done += len(turn.tasks)
            self._exchange(schedule, turn, 2, "backward")
            arrived = schedule.buffers[2] if is_alone else schedule.travelling
            unpack(*planes, address(result), is_single, turn.capacities[2], address(arrived))
        return means

    def close(self) -> None:
        """Free what MPI holds, which is limited and is not collected, and the tables and buffers."""
        for transfer in self._transfers.values():
            transfer.destroy()
        self._transfers, self._schedules, self._tables = {}, {}, {}

    def _exchange(self, schedule: _Schedule, turn: _Round, role: int, direction: str) -> None:
        """Between this rank's numbers of all planes, and all ranks' numbers of this rank's planes."""
        comm, itemsize = self._comm, schedule.travelling.itemsize
        if comm.size == 1:
            return
        # The axes are (plane, rank that owns the rows, word). mpi4py-fft needs a plane for every rank.
        planes, mine = max(len(turn.planes), comm.size), max(len(turn.tasks), 1)
        words = turn.capacities[role] * itemsize // 4
        by_rows, by_planes = (planes, 1, words), (mine, comm.size, words)
        if (planes, words) not in self._transfers:
            from mpi4py_fft.pencil import Transfer

            self._transfers[planes, words] = Transfer(
                comm.mpi, (planes, comm.size, words), np.float32, by_rows, 0, by_planes, 1
            )
        transfer = self._transfers[planes, words]
        rows = np.ndarray(by_rows, np.float32, schedule.travelling)
        whole = np.ndarray(by_planes, np.float32, schedule.buffers[role])
        if direction == "forward":
            with comm.counting(sent=4 * words * (planes - mine), messages=comm.size - 1):
                transfer.forward(rows, whole)
        else:
            with comm.counting(sent=4 * words * mine * (comm.size - 1), messages=comm.size - 1):
                transfer.backward(whole, rows)

    def _schedule(self, spectra: tuple[Any, ...], *, single: bool) -> _Schedule:
        source, background, target = spectra
        ranks, kind = self._comm.size, np.dtype(np.float32 if single else float)
        zones = dict.fromkeys(plane.zone for planes in self._mine for plane in planes)
        points = {zone: target.savings.points(zone.lattice) for zone in zones}
        roots = {zone: _transform_tables(kernels(), points[zone], _precision(single)) for zone in zones}
        tables = [each and self._tables_of(each) for each in spectra]
        pointers = {
            zone: [address(roots[zone]), *(address(each[zone].header) if each else 0 for each in tables)]
            for zone in zones
        }
        capacities = np.array(
            [[each.capacity(planes[0].node) if each else 0 for each in spectra] for planes in self._planes]
        )
        held = ranks * np.array([max(len(planes), 1) for planes in self._mine])
        buffers = [np.empty(size, kind) for size in (held[:, None] * capacities).max(axis=0)]
        if target is source:
            buffers[2] = buffers[0]
        sent = [max(len(planes), ranks) for planes in self._planes] * capacities.max(axis=1)
        reach = np.add.reduce([np.arange(self._zones[-1].nodes.stop) < each.nodes for each in target.layers])

        def turn(planes: list[Plane], mine: list[Plane], capacity: list[int]) -> _Round:
            return _Round(
                np.array([(node, side, reach[node]) for _, node, side in planes], dtype=np.int64),
                np.array(
                    [(points[zone], reach[node], *pointers[zone]) for zone, node, _ in mine], dtype=np.int64
                ),
                capacity,
                np.array(list(zip(map(address, buffers), capacity, strict=True)), dtype=np.int64),
            )

        grids = (2 if background else 1) * (max(points.values(), default=0) + _SPARE_POINTS)
        return _Schedule(
            list(map(turn, self._planes, self._mine, capacities.tolist())),
            buffers,
            np.zeros(sent.max(), kind),
            aligned_bytes(grids * kind.itemsize),
            list(roots.values()),
        )

    def _tables_of(self, spectrum: Spectrum) -> dict[Zone, Table]:
        if spectrum not in self._tables:
            ranks = self._comm.size
            takers = {zone: np.zeros(ranks, dtype=bool) for zone in self._zones}
            for planes in self._planes:
                for rank in range(ranks):
                    for zone in {plane.zone for plane in planes[taken_by(rank, ranks, len(planes))]}:
                        takers[zone][rank] = True
            self._tables[spectrum] = {
                zone: spectrum.on(zone.lattice, zone.nodes.start, flags) for zone, flags in takers.items()
            }
        return self._tables[spectrum]


def _precision(single: bool) -> str:
    return "single" if single else "double"


@lru_cache(maxsize=12)
def _transform_tables(library: ctypes.CDLL, points: int, precision: str) -> Floats:
    tabulate, size = getattr(library, f"tabulate_{precision}"), np.zeros(1, dtype=np.int64)
    tabulate(points, address(size), None)
    tables = aligned_bytes(int(size[0]))
    tabulate(points, address(size), address(tables))
    return tables

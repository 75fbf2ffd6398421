"""The polynomial terms of the energy and their gradient, by a pruned transform that the ranks share.

Each rank starts with whole lines of modes along the first axis. After transforming an axis that is split, the
ranks trade their lines for planes with mpi4py-fft. The axes that remain are one kernel, `convolve`.
"""

import ctypes
import math
from typing import Any

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.geometry.regions import Region
from qpmpi.native.library import LANES, address, aligned_zeros, kernels
from qpmpi.parallel.communicator import Communicator
from qpmpi.spectral import fft
from qpmpi.spectral.layout import deal, rank_grid
from qpmpi.spectral.modeset import LONG_AXIS, ModeSet


class Polynomial(ctypes.Structure):
    """quadratic phi^2/2 + cubic phi^3/3 + quartic phi^4/4. See native/torus.c for ``linearised``."""

    _fields_ = (
        *((name, ctypes.c_double) for name in ("quadratic", "cubic", "quartic")),
        ("linearised", ctypes.c_int64),
    )


class _Axis(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("points", "kept", "extent", "lines")),
        *(
            (name, ctypes.c_void_p)
            for name in ("start", "lowest", "slot", "cosine", "sine", "scratch", "output")
        ),
        *((name, ctypes.c_void_p) for name in ("execute", "to_grid", "to_modes")),
    )


class _Split:
    """One axis that is transformed by itself, and the trade of lines for planes after it."""

    def __init__(self, team: Communicator, planes_before: int, kept: int, lines: int) -> None:
        self.team, self.planes_before, self.lines = team, planes_before, lines
        mine = kept // team.size + (team.rank < kept % team.size)
        self.planes = planes_before * mine
        # The axes are (rank that made the line, plane, point on this axis, line): messages are contiguous.
        self.by_lines = self.by_planes = aligned_zeros(1, planes_before, kept, lines * 2 * LANES)
        self.transfer: Any = None
        if team.size > 1:
            from mpi4py_fft.pencil import Transfer

            self.by_planes = aligned_zeros(team.size, planes_before, mine, lines * 2 * LANES)
            whole = (team.size, *self.by_lines.shape[1:])
            self.transfer = Transfer(team.mpi, whole, float, self.by_lines.shape, 2, self.by_planes.shape, 0)
        self.bytes = self.by_lines.nbytes * (kept - mine) // kept


class Torus:
    """This rank's part of the transform. ``halved`` keeps only the first half of the first axis's points."""

    def __init__(self, modeset: ModeSet, comm: Communicator, *, halved: bool = False) -> None:
        self._comm, self._modeset = comm, modeset
        self._kept = (modeset.points[0] // (2 if halved else 1), *modeset.points[1:])
        self.grid_points = math.prod(self._kept)
        self.ranks = rank_grid(self._kept, comm.size)
        self._axes = (_Axis * len(self._kept))()
        self._owned: list[object] = []  # what the kernels hold addresses of
        self._splits: list[_Split] = []
        self._energy = aligned_zeros(LANES)

        active = comm.rank < math.prod(self.ranks)
        seats = np.unravel_index(comm.rank % math.prod(self.ranks), self.ranks)
        teams = [
            comm.split(comm.rank - int(seat) * math.prod(self.ranks[axis + 1 :]) if active else comm.rank)
            for axis, seat in enumerate(seats)
        ]
        self._teams = teams
        #: (mode, axis): this rank's points of the region
        self.indices = self._lay_out(teams) if active else np.zeros((0, len(self._kept)), dtype=np.int64)
        #: (mode, real and imaginary part, lane)
        self.modes = aligned_zeros(len(self.indices), 2, LANES)

    def convolve(self, polynomial: Polynomial) -> Floats:
        """Each lane's sum of the polynomial over this rank's points. `modes` becomes its derivative."""
        if not self._splits:
            return self._energy
        library, stride, data = kernels(), 0, address(self.modes)
        calls = []
        for axis, split in zip(self._axes, self._splits, strict=False):
            calls.append((ctypes.byref(axis), split.planes_before, stride, data, address(split.by_lines)))
            library.to_grid(*calls[-1])
            if split.transfer:
                with self._comm.counting(sent=split.bytes, messages=split.team.size - 1):
                    split.transfer.forward(split.by_lines, split.by_planes)
            stride, data = split.lines, address(split.by_planes)
        done, planes = len(self._splits), self._splits[-1].planes
        rest, terms = ctypes.byref(self._axes[done]), ctypes.byref(polynomial)
        library.convolve(rest, len(self._axes) - done, terms, planes, stride, data, address(self._energy))
        for split, call in zip(self._splits[::-1], calls[::-1], strict=True):
            if split.transfer:
                with self._comm.counting(sent=split.bytes, messages=split.team.size - 1):
                    split.transfer.backward(split.by_planes, split.by_lines)
            library.to_modes(*call)
        return self._energy

    def close(self) -> None:
        """Free what MPI holds, which is limited and is not collected. Collective."""
        for split in self._splits:
            if split.transfer:
                split.transfer.destroy()
        for team in self._teams:
            team.free()
        self._splits, self._teams = [], []

    def _lay_out(self, teams: list[Communicator]) -> Integers:
        """List the suffixes from the last axis back; at a split axis, go on with this rank's share alone."""
        region = self._modeset.region
        suffixes = np.zeros((1, 0), dtype=np.int64)
        lines, dealt = {}, {}
        for axis in reversed(range(len(self._kept))):
            places = np.arange(len(suffixes))
            count = len(suffixes)
            if axis < len(teams):
                owner, place = dealt[axis] = deal(region, suffixes, teams[axis].size)
                mine = np.flatnonzero(owner == teams[axis].rank)
                suffixes, places = suffixes[mine[np.argsort(place[mine])]], np.sort(place[mine])
                count = max(-(-count // teams[axis].size), 1)
            lines[axis] = _lines(region, suffixes, places, count)
            suffixes = region.extend(suffixes)

        planes, slots = 1, None
        for axis, (start, lowest) in sorted(lines.items()):
            self._describe(axis, start, lowest, np.arange(start[-1]) if slots is None else slots)
            slots = None
            if axis < len(teams):
                self._splits.append(_Split(teams[axis], planes, self._kept[axis], len(lowest)))
                planes, (owner, place) = self._splits[-1].planes, dealt[axis]
                slots = owner * planes * len(lowest) + place
        return suffixes

    def _describe(self, axis: int, start: Integers, lowest: Integers, slot: Integers) -> None:
        points, extent = self._modeset.points[axis], int(self._modeset.region.extents[axis])
        last = axis == len(self._kept) - 1
        plans = fft.plans(points, real=last) if extent >= LONG_AXIS else None
        arrays = {"start": start, "lowest": lowest, "slot": slot}
        arrays["scratch"] = plans.scratch if plans else fft.scratch_for(points)
        if not plans:
            angles = (
                2 * np.pi / points * (np.outer(np.arange(points // 2 + 1), np.arange(extent + 1)) % points)
            )
            arrays |= {"cosine": np.cos(angles), "sine": np.sin(angles)}
        if len(self.ranks) <= axis and not last:
            arrays["output"] = aligned_zeros(points, len(lowest), 2 * LANES)
        self._owned += [arrays, plans]
        addresses = {name: address(array) for name, array in arrays.items()}
        functions = {name: getattr(plans, name, None) for name in ("execute", "to_grid", "to_modes")}
        self._axes[axis] = _Axis(points, self._kept[axis], extent, len(lowest), **addresses, **functions)


def _lines(region: Region, suffixes: Integers, places: Integers, count: int) -> tuple[Integers, Integers]:
    """``start`` and ``lowest`` for ``count`` lines; those that no suffix is placed on are empty."""
    lowest, lengths = np.zeros((2, count), dtype=np.int64)
    lowest[places], lengths[places] = region.lines(suffixes)
    return np.concatenate([[0], np.cumsum(lengths)]), lowest

"""The size of a grid and the memory that solving on it takes, told without making it."""

import math
from dataclasses import dataclass

import numpy as np

from qpmpi.geometry.regions import key_limit
from qpmpi.native.library import LANES
from qpmpi.optimise.lbfgs import PAIRS
from qpmpi.solver.nonlinear_terms import savings
from qpmpi.solver.problem import Grid, Problem
from qpmpi.solver.unknowns import Group

# Python with its libraries and the pieces of a file that it writes, on each rank; and rank 0 as it draws.
_PROGRAM_BYTES, _DRAWING_BYTES = 100e6, 155e6
# Vectors: the minimiser's four and its float32 pairs; the eigenvalue search's nine and the field.
_MINIMISING, _CHECKING = 4 + PAIRS, 10
_WRITING = 3  # the result's series, and its copies on their way between the ranks
_TABLE_BYTES = 700  # for each mode: its lanes, terms and indices, and the sorting that sets them up
_COUNTED = 200_000  # up to here the modes are counted; beyond, the volume tells their number well enough


@dataclass(frozen=True)
class Forecast:
    modes: int  # k and -k both counted
    points: tuple[int, ...]  # the grid on the torus
    planes: tuple[int, ...]  # the part of it that symmetry leaves to compute
    data_bytes: float  # on all ranks together
    nameable: bool  # whether the keys of rows can hold its indices

    def memory_bytes(self, ranks: int) -> int:
        """The sum of all ranks' peaks. The picture is drawn when the data are gone."""
        each = _PROGRAM_BYTES + self.data_bytes / ranks
        return round((ranks - 1) * each + max(each, _DRAWING_BYTES))


def forecast(problem: Problem, grid: Grid, group: Group, *, check: bool) -> Forecast:
    modeset = grid.modeset(problem.bicrystal)
    region, points = modeset.region, modeset.points
    group = modeset.subgroup(group)
    half = region.estimate()
    if half < _COUNTED:
        half = int(region.lines(region.points(1))[1].sum())
    planes = (points[0] // (1 if savings(group)[0] is None else 2), *points[1:])

    size, nodes = grid.degree // 2 + 1, grid.nodes / 2
    row = size * (1 + _WRITING + (_CHECKING if check else _MINIMISING)) + nodes * (1 + check)
    # After the first axis is transformed, each of its lines has a value on every plane; ranks trade a copy.
    lines = 2 * region.estimate(1) * planes[0] * 2 * LANES
    matrices = 4 * (problem.order + 4) * size**2
    data = 8 * (4 * half / len(group) * row + lines + matrices) + half * _TABLE_BYTES
    largest = (np.abs(modeset.change) @ region.extents.astype(float)).max(initial=0)
    nameable = bool(largest <= key_limit(problem.bicrystal.dimension))
    return Forecast(2 * math.ceil(half) - 1, points, planes, data, nameable)

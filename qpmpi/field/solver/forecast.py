"""The size of a grid and the memory that solving on it takes, told without making it."""

import math
from dataclasses import dataclass

from qpmpi.crystallography.regions import key_limit
from qpmpi.field.optimise.lbfgs import PAIRS
from qpmpi.field.solver.grid import Grid, Group, Resolution, cube_group, empty_layers
from qpmpi.field.solver.nonlinear_terms import savings
from qpmpi.field.solver.problem import Problem
from qpmpi.field.solver.scaling import Workload
from qpmpi.field.solver.symmetry_classes import symmetry_classes
from qpmpi.field.spectral.lattice import Lattice, transform_size
from qpmpi.native.library import LANES

# Python with its libraries and the pieces of a file that it writes, on each rank; and rank 0 as it draws.
_PROGRAM_BYTES, _DRAWING_BYTES = 100e6, 155e6
# Vectors: the minimiser's four and its float32 pairs; the eigenvalue search's nine and its weights.
_MINIMISING, _CHECKING = 4 + PAIRS, 10
_WRITING = 3  # the result's series, and its copies on their way between the ranks
_TABLE_BYTES = (
    700  # on every rank, for each mode: its lanes, terms and indices, and the sorting that sets them up
)
_OFFERED = 3.5  # modes whose residual is taken, for each one that is solved for
_TYPICAL_EXTENT = 17.0  # how far in x a mode of the interface reaches, on average


@dataclass(frozen=True)
class Forecast:
    modes: int  # k and -k both counted
    degree: int
    points: int  # of the largest lattice on the torus
    shared_bytes: float  # on all ranks together
    own_bytes: float  # on each rank besides
    workload: Workload
    nameable: bool  # whether the keys of rows can hold its indices

    def memory_bytes(self, ranks: int) -> int:
        """The sum of all ranks' peaks. The picture is drawn when the data are gone."""
        each = _PROGRAM_BYTES + self.own_bytes + self.shared_bytes / ranks
        return round((ranks - 1) * each + max(each, _DRAWING_BYTES))


def forecast_cube(problem: Problem, degree: int, half_side: int, group: Group, *, check: bool) -> Forecast:
    dimension = problem.bicrystal.dimension
    modes, points = (
        ((2 * half_side + 1.0) ** dimension + 1) / 2,
        transform_size((4 * half_side + 1.0) ** dimension),
    )
    size, nodes, group = degree // 2 + 1, degree + 1, cube_group(group)
    shared, own = _bytes(problem, modes, size, nodes, points, group, check)
    own += 32 * (problem.order + 4) * size**2
    work = Workload.alike(modes, points, nodes / LANES, group, is_adaptive=False)
    return Forecast(
        round(2 * modes - 1), degree, points, shared, own, work, half_side <= key_limit(dimension)
    )


def forecast_layers(
    problem: Problem, resolution: Resolution, modes: float, extent: float, group: Group, *, check: bool
) -> Forecast:
    """For so many ``modes``, one of each pair. Those of the interface reach ``extent`` in x."""
    slab = empty_layers(problem.half_width, problem.order, resolution.wave_number)[0]
    share = min(1.0, max(extent, _TYPICAL_EXTENT) / problem.half_width)
    size, nodes = share * slab.degree / 2 + 2, share * LANES * slab.batches
    points = transform_size(modes * 4.5 * 1.45**problem.bicrystal.internal_dimension)
    shared, own = _bytes(problem, modes, size, nodes, points, group, check)
    # The residual's modes, and the result with the slab's degree for every mode
    offered = _OFFERED * modes
    shared += 32 * (offered * 2 * nodes + _WRITING * modes * slab.degree / 2) / len(group)
    own += offered * _TABLE_BYTES + 32 * (problem.order + 4) * (slab.degree / 2) ** 2
    work = Workload.alike(modes, points, nodes / LANES, group, is_adaptive=True)
    nameable = modes < (key_limit(problem.bicrystal.dimension) / 2) ** max(problem.bicrystal.dimension, 1)
    return Forecast(2 * math.ceil(modes) - 1, slab.degree, points, shared, own, work, nameable)


def forecast_grid(problem: Problem, grid: Grid, group: Group, *, check: bool) -> Forecast:
    if grid.resolution is None:
        return forecast_cube(problem, grid.degree, int(grid.modes.max(initial=0)), group, check=check)
    extent = sum(layer.half_width * layer.modes for layer in grid.layers) / len(grid.modes)
    return forecast_layers(problem, grid.resolution, len(grid.modes), extent, group, check=check)


def _bytes(
    problem: Problem, modes: float, size: float, nodes: float, points: int, group: Group, check: bool
) -> tuple[float, float]:
    """For rows of ``size`` weights and so many ``nodes``: on all ranks together, and on each besides."""
    row = (size * (1 + _WRITING + _MINIMISING) + 2 * nodes) / len(group)
    if check:
        row = max(row, (size * (1 + _CHECKING) + 3 * nodes) / len(symmetry_classes(group)[0]))
    slots = points / (4 if savings(group)[0] is not None else 2) / Lattice(points, ()).cosets
    return 32 * modes * row, modes * _TABLE_BYTES + (80 + 64 * check) * slots

"""The size of a grid and the memory that solving on it takes, told without making it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from qpmpi.crystallography.regions import key_limit
from qpmpi.field.optimise.lbfgs import PAIRS
from qpmpi.field.solver.grid import Grid, Group, Layer, Resolution, cube_group, empty_layers
from qpmpi.field.solver.nonlinear_terms import savings, zones_of
from qpmpi.field.solver.problem import Problem
from qpmpi.field.solver.scaling import Workload
from qpmpi.field.solver.symmetry_classes import symmetry_classes
from qpmpi.field.spectral.lattice import MOST_POINTS, Lattice, transform_size
from qpmpi.native.library import LANES

# Python with its libraries and the pieces of a file that it writes, on each rank; and rank 0 as it draws.
_PROGRAM_BYTES, _DRAWING_BYTES = 100e6, 155e6
# Vectors: the minimiser's four and its float32 pairs; two of them while the residual is examined;
# and the eigenvalue search's nine and its weights.
_MINIMISING, _EXAMINING, _CHECKING = 4 + PAIRS, 2, 10
_MODE_BYTES = 450  # on its owner: a mode's indices and factors, and the sorting that sets them up
_OFFERED, _FINER = 3.9, 2.4  # the residual's modes for each one that is solved for, and its points likewise
_TYPICAL_EXTENT = 17.0  # how far in x a mode of the interface reaches, on average
_FADING, _LEAST_SHARE = 1.5, 0.02  # exp(-1.5 (x / extent)^2) of the modes reach beyond x, but not fewer


@dataclass(frozen=True)
class Forecast:
    modes: int  # k and -k both counted
    degree: int
    points: int  # of the largest lattice on the torus
    shared_bytes: float  # on all ranks together
    own_bytes: float  # on each rank besides: one plane, and the x basis
    workload: Workload
    nameable: bool  # whether the keys of rows can hold its indices, and the transform its points

    def rank_bytes(self, ranks: float) -> float:
        """The peak of one of so many ranks."""
        return _PROGRAM_BYTES + self.own_bytes + self.shared_bytes / ranks

    def memory_bytes(self, ranks: int) -> int:
        """The sum of all ranks' peaks. The picture is drawn when the data are gone."""
        each = self.rank_bytes(ranks)
        return round((ranks - 1) * each + max(each, _DRAWING_BYTES))

    def ranks_needed(self, rank_bytes: float) -> int | None:
        """The fewest that can hold it, if each may take so much. None if no number can."""
        spare = rank_bytes - _PROGRAM_BYTES - self.own_bytes
        return max(1, math.ceil(self.shared_bytes / spare)) if spare > 0 else None


def forecast_cube(problem: Problem, degree: int, half_side: int, group: Group, *, check: bool) -> Forecast:
    dimension = problem.bicrystal.dimension
    modes, points = (
        ((2 * half_side + 1) ** dimension + 1) // 2,
        transform_size((4 * half_side + 1) ** dimension),
    )
    layer = Layer(problem.half_width, degree, math.ceil((degree + 1) / LANES), modes, Lattice(points, ()))
    nameable = half_side <= key_limit(dimension)
    return _forecast(problem, [layer], cube_group(group), is_adaptive=False, check=check, nameable=nameable)


def forecast_layers(
    problem: Problem, resolution: Resolution, modes: float, extent: float, group: Group, *, check: bool
) -> Forecast:
    """For so many ``modes``, one of each pair. Those of the interface reach ``extent`` in x."""
    bicrystal, extent = problem.bicrystal, max(extent, _TYPICAL_EXTENT)
    empty, layers, wider = empty_layers(problem.half_width, problem.order, resolution.wave_number), [], 0
    for layer, inside in zip(empty, [*(each.half_width for each in empty[1:]), 0.0], strict=True):
        reaching = math.ceil(modes * max(math.exp(-_FADING * (inside / extent) ** 2), _LEAST_SHARE))
        lattice = Lattice(transform_size(reaching * 4.5 * 1.45**bicrystal.internal_dimension), ())
        layers.append(replace(layer, modes=reaching - wider, lattice=lattice if reaching > wider else None))
        wider = reaching
    nameable = modes < (key_limit(bicrystal.dimension) / 2) ** max(bicrystal.dimension, 1)
    return _forecast(problem, layers, group, is_adaptive=True, check=check, nameable=nameable)


def forecast_grid(problem: Problem, grid: Grid, group: Group, *, check: bool) -> Forecast:
    is_adaptive = grid.resolution is not None
    return _forecast(problem, grid.layers, grid.subgroup(group), is_adaptive=is_adaptive, check=check)


def _forecast(
    problem: Problem,
    layers: Sequence[Layer],
    group: Group,
    *,
    is_adaptive: bool,
    check: bool,
    nameable: bool = True,
) -> Forecast:
    modes, degree = sum(layer.modes for layer in layers), layers[0].degree
    zones = zones_of(
        layers, [4 * layer.modes // len(group) + 1 for layer in layers], LANES * layers[0].batches
    )
    work = Workload(zones, savings(group), single=is_adaptive, is_adaptive=is_adaptive)
    points, number_bytes = zones[0].lattice.points, 4 if work.single else 8
    offered, finer = (_OFFERED, _FINER) if is_adaptive else (0, 0)

    # With no symmetry: the bytes of a vector, and of the values at the nodes
    vector = sum(32 * layer.modes * (layer.degree // 2 + 2) for layer in layers)
    values = sum(32 * layer.modes * LANES * layer.batches for layer in layers)
    minimising = (_MINIMISING * vector + 2 * values) / len(group) + modes * _MODE_BYTES
    examining = (_EXAMINING * vector + (2 + offered / 2) * values) / len(group)
    shared = max(minimising, examining + (1 + offered) * modes * _MODE_BYTES)
    if check:
        of_changes = (_CHECKING * vector + 2 * values) / len(symmetry_classes(group)[0])
        shared = max(shared, of_changes + (vector + values) / len(group) + 2 * modes * _MODE_BYTES)

    table = 4 * modes if len(group) == 1 else 48 * work.waves(zones[0])
    plane = number_bytes * (work.savings.points(zones[0].lattice) * (1 + finer + check))
    own = plane + (1 + offered + check) * (2 * table + 2 * number_bytes * work.numbers(zones[0]))
    own += 32 * (problem.order + 4) * (degree // 2 + 1) ** 2
    return Forecast(
        2 * modes - 1, degree, points, shared, own, work, nameable and points * max(finer, 1) <= MOST_POINTS
    )

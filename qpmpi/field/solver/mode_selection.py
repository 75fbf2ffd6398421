"""Which modes to try next to a solved grid, and which of them are worth their cost."""

import math

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.regions import ball_volume, key_limit, locate, pack, unpack
from qpmpi.field.model.bicrystal import points_within
from qpmpi.field.optimise.sums import totals
from qpmpi.field.solver import ownership
from qpmpi.field.solver.grid import Grid, Group, layered
from qpmpi.field.solver.problem import Problem
from qpmpi.field.solver.residual import Residual
from qpmpi.parallel.communicator import Communicator

_PRICE_STEPS = 4  # to a factor of two; prices come from a fixed scale, so that round-off does not move them
_MODE_COST = 0.3  # of a mode as such, in batches of nodes
_ELLIPSOID = 2  # its modes, for each present one
_STRAIN = 0.3  # the q at which a strain is as stiff as the mean curvature


def candidate_grid(problem: Problem, grid: Grid, group: Group, comm: Communicator) -> Grid:
    """The grid with each mode one layer wider, and with the sums of its modes and the main waves.

    Where the structure is large, as at a small angle, further harmonics are driven as well. They fill a
    larger copy of the ellipsoid that fits the modes.
    """
    assert grid.resolution
    symmetry, own = problem.bicrystal.group, grid.mode_keys
    tried = ownership.distinct(ownership.leaders(group, _next_modes(problem, grid, group, comm)))
    tried = ownership.to_owners(symmetry, tried, comm).deliver(tried)
    new = ownership.distinct(ownership.images(group, tried).ravel())
    new = new[locate(own, new) < 0]
    new = new[(np.abs(unpack(new, grid.dimension)) < key_limit(grid.dimension) // 2).all(axis=1)]

    # New modes are like the weaker present ones.
    typical = grid.layer_at(grid.count * 2 // 3)
    extents = grid.extents_of(np.append(np.maximum(grid.layer_of - 1, 0), np.full(len(new), typical)))
    # Outside the new modes' layer, the modes of a layer are those that the next narrower one has now.
    ends = np.cumsum([layer.modes for layer in grid.layers]).tolist()
    known = {ends[n]: layer.lattice for n, layer in enumerate(grid.layers[: typical + 1]) if layer.lattice}
    return layered(
        problem, grid.resolution, np.append(own, new), extents, comm, is_solved_on=False, known=known
    )


def _next_modes(problem: Problem, grid: Grid, group: Group, comm: Communicator) -> Integers:
    """The keys of this rank's candidates, which any rank may own. Some are there already."""
    modes, own = grid.modes, grid.mode_keys
    is_leader = ownership.leaders(group, own) == own
    sums = own[is_leader, None] + pack(problem.main_modes)
    if not problem.bicrystal.internal_dimension:  # there are few to try
        return sums.ravel()
    stiffest = math.sqrt(comm.max(problem.squared_wave_numbers(modes).max(initial=0)))
    limit = (stiffest + 0.4 * max(problem.model.wave_numbers)) ** 2
    y, z = map(np.add.outer, problem.in_plane(modes[is_leader]), problem.in_plane(problem.main_modes))

    moments = comm.sum_integers(np.einsum("mi,mj->ij", modes, modes))
    spread = moments / grid.count + 0.1 * np.eye(grid.dimension)
    volume = ball_volume(grid.dimension) * math.sqrt(np.linalg.det(spread))
    squared_radius = (2 * _ELLIPSOID * grid.count / volume) ** (2 / grid.dimension)
    filling = points_within(comm.broadcast(np.linalg.inv(spread) / squared_radius), comm.rank, comm.size)
    return np.append(
        sums[y * y + z * z <= limit], pack(filling[problem.squared_wave_numbers(filling) <= limit])
    )


def softening(problem: Problem, modes: Integers) -> Floats:
    """By how much frozen forces understate what these modes gain.

    A mode at a small distance q from a main wave is a strain of that grain, whose stiffness falls with q.
    """
    (y, z), squares = problem.in_plane(modes), np.full(len(modes), np.inf)
    for main_y, main_z in zip(*problem.in_plane(problem.main_modes), strict=True):
        np.minimum(squares, (y - main_y) ** 2 + (z - main_z) ** 2, out=squares)
    return np.asarray(np.maximum(1, _STRAIN / np.sqrt(squares + 1 / problem.half_width**2)))


def gains_over_present(problem: Problem, residual: Residual, fixed: Integers) -> Floats:
    """(orbit, layer + 1): what moving each orbit there would gain. Those with ``fixed`` keys stay."""
    gains = residual.benefits - residual.benefits[np.arange(len(residual.layers)), residual.layers, None]
    gains *= np.where(gains > 0, softening(problem, residual.leaders)[:, None], 1)
    gains[locate(fixed, pack(residual.leaders)) >= 0] = 0
    return gains


def cheapest_layers(
    grid: Grid,
    sizes: Integers,
    gains: Floats,
    left_over: float,
    comm: Communicator,
    most_modes: float = math.inf,
) -> Integers:
    """The layers, one for each orbit, that leave about ``left_over`` of the gains untaken at the least cost.

    Each orbit goes where its gain most exceeds its cost times one price. The number of layers means nowhere.
    The price rises further if that is needed to keep to about ``most_modes``. Collective.
    """
    per_mode = gains / sizes[:, None]
    costs = np.array([*(layer.batches + _MODE_COST for layer in grid.layers), 0])
    orbit, best = np.arange(len(gains)), gains.max(axis=1)

    def chosen(step: int) -> Integers:
        return np.asarray((per_mode - 2.0 ** (step / _PRICE_STEPS) * costs).argmax(axis=1))

    def is_too_low(step: int) -> bool:
        layers = chosen(step)
        left, modes = totals(comm, best - gains[orbit, layers], sizes[layers < len(grid.layers)])
        return left <= left_over or modes > most_modes

    high = round(_PRICE_STEPS * math.log2(left_over))
    low = high - 32 * _PRICE_STEPS
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if is_too_low(middle) else (low, middle)
    return chosen(low)

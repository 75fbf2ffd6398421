"""Which modes to try next to a solved grid, and which of them are worth their cost."""

import math

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.regions import ball_volume, key_limit, locate, pack, unpack
from qpmpi.crystallography.symmetry import orbits
from qpmpi.field.model.bicrystal import points_within
from qpmpi.field.solver.grid import Grid, Group, closed, layered
from qpmpi.field.solver.problem import Problem
from qpmpi.field.solver.residual import Residual
from qpmpi.parallel.communicator import Communicator

_PRICE_STEPS = 4  # to a factor of two; prices come from a fixed scale, so that round-off does not move them
_MODE_COST = 0.3  # of a mode as such, in batches of nodes
_ELLIPSOID = 2  # its modes, for each present one
_STRAIN = 0.3  # the q at which a strain is as stiff as the mean curvature


def offer(problem: Problem, grid: Grid, group: Group, comm: Communicator) -> Grid:
    """The grid with each mode one layer wider, and with the sums of its modes and the main waves.

    Where the structure is large, as at a small angle, further harmonics are driven as well. They fill a
    larger copy of the ellipsoid that fits the modes.
    """
    assert grid.resolution
    modes, own = grid.modes, grid.mode_keys
    leaders = own[orbits(group, modes)[0] == own]
    keys = np.abs(leaders[:, None] + pack(problem.main_modes)).ravel()
    is_quasiperiodic = problem.bicrystal.internal_dimension > 0
    if is_quasiperiodic:
        spread = modes.T.astype(float) @ modes / len(modes) + 0.1 * np.eye(grid.dimension)
        volume = ball_volume(grid.dimension) * math.sqrt(np.linalg.det(spread))
        squared_radius = (2 * _ELLIPSOID * len(modes) / volume) ** (2 / grid.dimension)
        keys = np.append(keys, np.abs(pack(points_within(np.linalg.inv(spread) / squared_radius))))
    keys = np.unique(keys)
    new = unpack(keys[locate(own, keys) < 0], grid.dimension)
    if is_quasiperiodic:  # in any other case there are few to try
        stiffest = math.sqrt(problem.squared_wave_numbers(modes).max()) + 0.4 * max(
            problem.model.wave_numbers
        )
        new = new[problem.squared_wave_numbers(new) <= stiffest**2]
    new = new[(np.abs(new) < key_limit(grid.dimension) // 2).all(axis=1)]

    # New modes are like the weaker present ones.
    typical = grid.layer_of[len(modes) * 2 // 3]
    wider = np.maximum(grid.layer_of - 1, 0)
    extents = grid.extents_of(np.append(wider, np.full(len(new), typical)))
    return layered(
        problem, grid.resolution, *closed(group, np.vstack([modes, new]), extents), comm, is_solved_on=False
    )


def softening(problem: Problem, modes: Integers) -> Floats:
    """By how much frozen forces understate what these modes gain.

    A mode at a small distance q from a main wave is a strain of that grain, whose stiffness falls with q.
    """
    projection = problem.bicrystal.projection
    own, main = modes.astype(float) @ projection.T, problem.main_modes @ projection.T
    squares = (own**2).sum(axis=1) + ((main**2).sum(axis=1) - 2 * own @ main.T).min(axis=1, initial=np.inf)
    return np.asarray(np.maximum(1, _STRAIN / np.sqrt(squares + 1 / problem.half_width**2)))


def gains_over_present(problem: Problem, residual: Residual, fixed: Integers) -> Floats:
    """(orbit, layer + 1): what moving each orbit there would gain. Those with ``fixed`` keys stay."""
    gains = residual.benefits - residual.benefits[np.arange(len(residual.layers)), residual.layers, None]
    gains *= np.where(gains > 0, softening(problem, residual.leaders)[:, None], 1)
    gains[np.isin(pack(residual.leaders), fixed)] = 0
    return gains


def cheapest_layers(
    grid: Grid, sizes: Integers, gains: Floats, left_over: float, most_modes: float = math.inf
) -> Integers:
    """The layers, one for each orbit, that leave about ``left_over`` of the gains untaken at the least cost.

    Each orbit goes where its gain most exceeds its cost times one price. The number of layers means nowhere.
    The price rises further if that is needed to keep to about ``most_modes``.
    """
    per_mode = gains / sizes[:, None]
    costs = np.array([*(layer.batches + _MODE_COST for layer in grid.layers), 0])
    orbit, best = np.arange(len(gains)), gains.max(axis=1).sum()

    def chosen(step: int) -> Integers:
        return np.asarray((per_mode - 2.0 ** (step / _PRICE_STEPS) * costs).argmax(axis=1))

    def is_too_low(step: int) -> bool:
        layers = chosen(step)
        left = best - gains[orbit, layers].sum()
        return bool(left <= left_over or sizes[layers < len(grid.layers)].sum() > most_modes)

    high = round(_PRICE_STEPS * math.log2(left_over))
    low = high - 32 * _PRICE_STEPS
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if is_too_low(middle) else (low, middle)
    return chosen(low)

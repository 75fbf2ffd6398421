"""What a metal's search will take, from geometry alone. It needs neither an engine nor the potential."""

from typing import NamedTuple

import numpy as np

from qpmpi.atoms.aperiodic import StandIns
from qpmpi.atoms.boundary import Route, route
from qpmpi.atoms.choice import metal_phases
from qpmpi.atoms.finding import APPROXIMANTS, OPEN_PATCHES
from qpmpi.atoms.metal import usual_metal
from qpmpi.atoms.metal_field import is_worth_solving, placed_grains, with_axial_ratio
from qpmpi.atoms.patches import outlines
from qpmpi.atoms.slab import search_depths, thick_depths
from qpmpi.atoms.trials import is_large
from qpmpi.atoms.two_lattices import real_grains, with_real_cells
from qpmpi.atoms.two_materials import ladder_for
from qpmpi.case.schema import Case, elements_of, has_two_elements

# Measured with EAM tables in LAMMPS, on one core of an AMD EPYC.
_SECONDS_FOR_AN_ATOM, _SECONDS_FOR_A_TASK = 1.5e-6, 0.02  # the first is for one evaluation of the forces
_SMALL_TRIAL, _LARGE_TRIAL, _MEASUREMENT = 220, 420, 250  # mean evaluations
_LEAST_AREA = 1.5  # times the root of the minimisations, in square neighbour distances: the mean supercell
_BYTES, _BYTES_FOR_AN_ATOM = 130e6, 1500  # of the engine


class Forecast(NamedTuple):
    """Of the atoms alone, on one core, with a potential that is as quick as an EAM table."""

    method: str
    atoms: int  # in the largest structure, where no supercell wins
    seconds: float
    memory_bytes: float  # of each rank's engine
    has_field: bool  # whether one is solved first


def forecast(case: Case) -> Forecast:
    """The element's usual lattice stands in for the potential's. It raises InputError as the search would."""
    keys, metals = case.material, list(map(usual_metal, elements_of(case), metal_phases(case)))
    assert keys
    metal = metals[0]
    unit, cutoff, budget = metal.distance, 2.1 * metal.distance, keys.minimisations
    if has_two_elements(case):
        ladder = ladder_for(real_grains(with_real_cells(case, metals), metals), keys)
        way, shares = (
            Route(APPROXIMANTS, ladder.grains, keys, StandIns(ladder.cells)),
            ladder.budgets(budget, cutoff),
        )
    else:
        way = route(placed_grains(with_axial_ratio(case, metal), metal), keys)
        shares = way.cells.budgets(budget) if way.cells.cells else []
    if way.method == OPEN_PATCHES:
        patches = outlines(unit, cutoff=cutoff, moire=way.moire, budget=budget)
        sizes = [2 * np.pi * (p.radius + p.shell) ** 2 * (p.depth + p.shell) / metal.volume for p in patches]
        work = 0.4 * budget * _LARGE_TRIAL * np.mean(sizes)
    else:
        sizes, work = [], 0.0
        for cell, share in zip(way.cells.cells, shares, strict=True):
            left, right = (grain.mapped(matrix) for grain, matrix in zip(way.grains, cell.maps, strict=True))
            thin, area = search_depths((left, right), cutoff), cell.area * np.prod(keys.repeats or 1)
            sizes.append(2 * area * thick_depths(thin, cell.edges, unit).total / metal.volume)
            searched = 2 * max(area, _LEAST_AREA * np.sqrt(share) * unit**2) * thin.total / metal.volume
            trial = _LARGE_TRIAL if is_large(area / unit**2) else _SMALL_TRIAL * np.sqrt(1 + share / 170)
            work += trial * ((share - 1) * searched or sizes[-1]) + _MEASUREMENT * sizes[-1]
    has_field = not has_two_elements(case) and is_worth_solving(with_axial_ratio(case, metal), way)
    seconds = work * _SECONDS_FOR_AN_ATOM + budget * _SECONDS_FOR_A_TASK
    return Forecast(
        way.method,
        round(max(sizes)),
        float(seconds),
        _BYTES + _BYTES_FOR_AN_ATOM * float(max(sizes)),
        has_field,
    )

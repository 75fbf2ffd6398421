"""The energy of a boundary that has no period, or too long a one, from periodic approximants.

Cells around a general boundary are averaged. Near a cusp, the Read-Shockley law carries the energies of a
ladder of cells to the boundary. In it s is the deviation from the cusp, which is 1 at the boundary itself:

    energy(s) = energy(0) + s (A - B ln s)
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.atoms.bicrystal import Grain
from qpmpi.atoms.finding import APPROXIMANTS, Finding
from qpmpi.atoms.metal import JOULES_PER_M2
from qpmpi.atoms.neighbours import IN_THE_CUSP, Cusp, cells_around, ladder, nearest_cusp
from qpmpi.atoms.periodic import lowest_structure
from qpmpi.atoms.tasks import side_by_side
from qpmpi.crystallography.approximants import Approximant
from qpmpi.runner.tasks import Strategy

_NO_DEVIATION = 1e-7  # degrees
_RUNGS, _MOST_CELLS, _FEWEST_FOR_A_CELL = 3, 12, 4  # the last is in minimisations
_NEARBY = 0.1  # the logarithm of a place from which the law has little to carry
_ANISOTROPY = (
    0.25  # the share by which the dislocations' energy may change for each radian of their direction
)


@dataclass(frozen=True, eq=False)
class StandIns:
    """The cells for a boundary. With a ``cusp`` they are its ladder, and the cusp's own cell comes last."""

    cells: list[Approximant]
    cusp: Cusp | None = None

    def budgets(self, budget: int) -> list[int]:
        """Each rung gets a share by its weight in the law. The first cell takes what is left over."""
        count = len(self.cells)
        if self.cusp is None or count == 1:
            return [len(part) for part in np.array_split(range(budget), count)]
        places = np.array([self.cusp.place(cell) for cell in self.cells[: count - bool(self.cusp.cell)]])
        weights = np.abs(read_shockley_weights(places) * places)
        weights = np.append(weights, [weights.mean()] if self.cusp.cell else [])
        least = max(1, budget // (2 * count))
        shares = least + np.floor((budget - least * count) * weights / weights.sum()).astype(int)
        return [budget - int(shares[1:].sum()), *shares[1:].tolist()]


def stand_ins(grains: tuple[Grain, Grain], budget: int) -> StandIns:
    """There may be none, if the lattices differ."""
    is_one_metal = grains[0].metal == grains[1].metal
    cusp = nearest_cusp(grains) if is_one_metal else None
    if cusp and cusp.cell and cusp.degrees <= IN_THE_CUSP:
        if cusp.has_plane:
            return StandIns([cusp.cell], cusp)
        cusp = None
    if cusp and cusp.degrees > _NO_DEVIATION and len(rungs := ladder(grains, cusp, _RUNGS)) > 1:
        return StandIns([*rungs, cusp.cell] if cusp.cell else rungs, cusp)
    return StandIns(
        cells_around(grains, min(int(np.sqrt(budget / 2.5)), budget // _FEWEST_FOR_A_CELL, _MOST_CELLS))
    )


def from_approximants(
    grains: tuple[Grain, Grain],
    chosen: StandIns,
    *,
    cutoff: float,
    budget: int,
    seed: int,
    progress: Callable[[float, float], None] = lambda energy, error: None,
) -> Strategy[Finding]:
    """The arguments are those of `lowest_structure`. A ladder, whose cells lie far off, has no progress."""
    so_far: dict[int, tuple[float, float]] = {}

    def note(number: int, energy: float, error: float) -> None:
        so_far[number] = energy, error
        if chosen.cusp is None:
            energies, errors = np.array(list(so_far.values())).T
            progress(float(energies.mean()), float(errors.mean() + energies.std()))

    found = yield from side_by_side(
        [
            lowest_structure(
                grains, cell, cutoff=cutoff, budget=share, seed=seed + n, progress=partial(note, n)
            )
            for n, (cell, share) in enumerate(zip(chosen.cells, chosen.budgets(budget), strict=True))
        ]
    )
    if chosen.cusp is None:
        combined = _averaged(chosen.cells, found)
    elif len(found) == 1:
        combined = _in_the_cusp(chosen.cusp, found[0])
    else:
        combined = _by_the_law(chosen.cusp, chosen.cells, found)
    tried = [each | {"approximant": number} for number, cell in enumerate(found) for each in cell.candidates]
    return replace(
        combined,
        method=APPROXIMANTS,
        candidates=tried,
        minimisations=sum(each.minimisations for each in found),
        cells=list(zip(chosen.cells, found, strict=True)),
    )


def _averaged(cells: Sequence[Approximant], found: Sequence[Finding]) -> Finding:
    """The cells' scatter tells the slope of the energy, and so what their mean offset may cost."""
    offsets, count = np.array([cell.offset for cell in cells]), len(cells)
    errors = weighted_errors(found, np.full(count, 1 / count))
    spread = np.sqrt(offsets.var(axis=0, ddof=1).sum()) if count > 1 else 0.0
    lever = np.hypot(count**-0.5, np.linalg.norm(offsets.mean(axis=0)) / spread if spread > 1e-6 else 1)

    def mean_and_error(values: list[float], least: float) -> tuple[float, float]:
        """Cells that agree by chance claim no more precision than their searches bear out."""
        return float(np.mean(values)), float(lever * max(np.std(values, ddof=count > 1), least))

    energy, errors["approximants"] = mean_and_error([each.energy for each in found], errors["search"] / 2)
    least = float(np.mean([each.excess_volume_error for each in found]))
    volume, volume_error = mean_and_error([each.excess_volume for each in found], least)
    return replace(
        found[0], energy=energy, errors=errors, excess_volume=volume, excess_volume_error=volume_error
    )


def _in_the_cusp(cusp: Cusp, found: Finding) -> Finding:
    """The dislocations are left to the error: they cannot raise the energy above that of a free surface."""
    surface = JOULES_PER_M2 * max(each.face for each in found.phases[0].slab.bicrystal.references)
    note = f"the boundary is {cusp.degrees:.2g} degrees from a periodic one, whose energy and atoms are given"
    return replace(found, errors=found.errors | {"law": cusp.greatest_rise(surface)}, notes=[note])


def read_shockley_weights(places: Floats) -> Floats:
    """The rise at s = 1 is this combination of the rises at the ``places``.

    B is fitted to them all, and A to the first alone, where the law holds best.
    """
    logs = np.log(places)
    slope = (logs - logs.mean()) / ((logs - logs.mean()) ** 2).sum()
    return np.asarray((np.eye(len(places))[0] - logs[0] * slope) / places)


def _by_the_law(cusp: Cusp, cells: Sequence[Approximant], found: Sequence[Finding]) -> Finding:
    rungs = cells[:-1] if cusp.cell else cells
    places, count = np.array([cusp.place(cell) for cell in rungs]), len(rungs)
    energies, volumes = np.array([(each.energy, each.excess_volume) for each in found]).T
    floor, floor_volume = (energies[-1], volumes[-1]) if cusp.cell else (0.0, 0.0)
    rises, weights = energies[:count] - floor, read_shockley_weights(places)
    straight = np.eye(count)[0] / places
    if (weights - straight) @ rises * np.log(places[0]) < 0:  # dislocations cannot have a negative B
        weights = straight
    rise = float(weights @ rises)

    # The law is tested by leaving out the furthest cell, or else by leaving out its logarithm.
    other = np.append(read_shockley_weights(places[:2]), [0] * (count - 2)) if count > 2 else straight
    shares = np.append(weights, 1 - weights.sum()) if cusp.cell else weights
    errors = weighted_errors(found, shares)
    errors["law"] = float(abs((weights - other) @ rises))
    astray = np.array([cusp.astray(cell) for cell in rungs])
    errors["approximants"] = float(_ANISOTROPY * np.linalg.norm(weights * rises * astray))

    share = rise / rises[0] if abs(rises[0]) > 1e-9 else 1 / places[0]
    volume, carried = (
        floor_volume + share * (volumes[0] - floor_volume),
        (1 - share) * (volumes[0] - floor_volume),
    )
    volume_error = (
        abs(share) * found[0].excess_volume_error + min(abs(carried), abs(volume - floor_volume)) / 2
    )
    notes = []
    if abs(np.log(places[0])) > _NEARBY:
        solved = ", ".join(f"{cusp.degrees * place:.3g}" for place in places)
        special = f"a periodic one of {floor:.4g} J/m^2" if cusp.cell else "a single crystal"
        notes.append(
            f"the boundary is {cusp.degrees:.3g} degrees from {special}. Its energy is from the "
            f"Read-Shockley law through cells at {solved} degrees, and the atoms are those of the first, "
            f"with {energies[0]:.4g} J/m^2"
        )
    return replace(
        found[0],
        energy=float(floor + rise),
        errors=errors,
        excess_volume=float(volume),
        excess_volume_error=float(volume_error),
        notes=notes,
    )


def weighted_errors(found: Sequence[Finding], weights: Floats) -> dict[str, float]:
    """The cells were searched independently. Their thickness errs in one direction, so that adds up."""
    return {
        "thickness": float(np.abs(weights) @ [each.errors["thickness"] for each in found]),
        "search": float(np.linalg.norm(weights * [each.errors["search"] for each in found])),
    }

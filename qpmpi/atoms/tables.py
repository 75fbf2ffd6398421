"""The tables of an embedded-atom potential, in eV and angstroms.

    E_i = F_i(sum_j rho_ji(r_ij)) + sum_j phi_ij(r_ij) / 2        and, for ADP, a dipole's and a quadrupole's

Every kind of file becomes one `Table`. Both engines are given that, so they cannot read a file in two ways.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qpmpi.arrays import Floats

FUNCFL, SETFL, FINNIS_SINCLAIR, ADP = "eam", "eam/alloy", "eam/fs", "adp"  # by LAMMPS's names


class Grid(NamedTuple):
    density_count: int
    density_step: float
    distance_count: int
    distance_step: float
    cutoff: float
    least_density: float = 0.0  # negative only for LAMMPS's eam/he


@dataclass(frozen=True, eq=False)
class Table:
    kind: str  # of the file that it came from
    elements: tuple[str, ...]
    grid: Grid
    embedding: Floats  # F: (element, density)
    density: Floats  # rho: (element that gives it, element that feels it, distance)
    pair: Floats  # r phi: (element, element, distance)
    angular: Floats | None = None  # u and w of ADP: (2, element, element, distance)
    charge: Floats | None = None  # Z of a funcfl file, whose square is r phi: (distance,)
    unread: int = 0  # how many numbers other than zero the file has after its tables

    @property
    def cutoff(self) -> float:
        return self.grid.cutoff

    @property
    def style(self) -> str:
        """LAMMPS's pair style for `for_lammps`."""
        if self.angular is not None:
            return ADP
        return "eam/he" if self.grid.least_density else FINNIS_SINCLAIR

    def of(self, elements: Sequence[str]) -> "Table":
        places = [self.elements.index(element) for element in elements]
        rows, columns = np.ix_(places, places)
        return replace(
            self,
            elements=tuple(elements),
            embedding=self.embedding[places],
            density=self.density[rows, columns],
            pair=self.pair[rows, columns],
            angular=None if self.angular is None else self.angular[:, rows, columns],
        )

    def for_lammps(self) -> bytes:
        from ase.data import atomic_masses, atomic_numbers

        grid, count = self.grid, len(self.elements)
        sizes = list(grid[:5])
        if grid.least_density:
            sizes.append(grid.least_density + (grid.density_count - 1) * grid.density_step)
        lines = ["UNITS: metal", "", "", f"{count} {' '.join(self.elements)}", " ".join(map(repr, sizes))]
        for place, element in enumerate(self.elements):
            number = atomic_numbers[element]
            densities = self.density[place, :1] if self.style == ADP else self.density[place]
            lines += [f"{number} {atomic_masses[number]}", *map(_column, (self.embedding[place], *densities))]
        for pairs in (self.pair, *(() if self.angular is None else self.angular)):
            lines += map(_column, pairs[np.tril_indices(count)])
        return "\n".join([*lines, ""]).encode()


def mixed(tables: Sequence[Table]) -> Table:
    """An alloy from the funcfl tables of its elements, whose charges Z give r phi_ij = Z_i Z_j."""
    from scipy.interpolate import CubicSpline

    def common(counts: list[int], steps: list[float]) -> tuple[int, float]:
        end = max((count - 1) * step for count, step in zip(counts, steps, strict=True))
        return round(end / max(steps)) + 1, max(steps)

    def resampled(values: Any, step: float, points: Floats) -> Floats:
        own = step * np.arange(len(values))
        return np.asarray(CubicSpline(own, values)(np.minimum(points, own[-1])))

    columns: list[Any] = list(zip(*(table.grid for table in tables), strict=True))
    grid = Grid(*common(*columns[:2]), *common(*columns[2:4]), max(columns[4]))
    densities = grid.density_step * np.arange(grid.density_count)
    distances = grid.distance_step * np.arange(grid.distance_count)
    embedding = [resampled(each.embedding[0], each.grid.density_step, densities) for each in tables]
    spreads = [resampled(each.density[0, 0], each.grid.distance_step, distances) for each in tables]
    charges = [resampled(each.charge, each.grid.distance_step, distances) for each in tables]
    return Table(
        FUNCFL,
        tuple(table.elements[0] for table in tables),
        grid,
        np.array(embedding),
        np.repeat(np.array(spreads)[:, None], len(tables), axis=1),
        np.einsum("ir,jr->ijr", charges, charges),
    )


def _column(values: Floats) -> str:
    # LAMMPS refuses numbers that are too small for a double's full precision.
    return "\n".join(map(repr, np.where(np.abs(values) < 1e-290, 0.0, values).tolist()))

"""matscipy's EAM calculator on a `Table`, for a machine with no LAMMPS."""

from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from matscipy.calculators.eam import EAM
from matscipy.neighbours import neighbour_list
from scipy.interpolate import CubicHermiteSpline

from qpmpi.arrays import Floats
from qpmpi.atoms.tables import Table


class TableCalculator(EAM):
    implemented_properties = ("energy", "free_energy", "forces", "stress", "energies")

    def __init__(self, table: Table) -> None:
        grid = table.grid

        def by_pair(values: Floats) -> list[list[_Curve]]:
            return [
                [_Curve.through(each, 0, grid.distance_step, sloping=False) for each in row] for row in values
            ]

        embedding = [
            _Curve.through(each, grid.least_density, grid.density_step, sloping=True)
            for each in table.embedding
        ]
        super().__init__(
            atomic_numbers=np.array([atomic_numbers[element] for element in table.elements]),
            F=embedding,
            f=by_pair(table.density),
            rep=by_pair(table.pair),
            cutoff=table.cutoff,
        )

    def get_potential_energies(self, atoms: Atoms) -> Floats:
        kinds = self.atnum_to_index[atoms.numbers]
        hosts, others, distances = neighbour_list("ijd", atoms, self._db_cutoff)
        energies = np.zeros(len(atoms))
        for host, embedding in enumerate(self.F):
            densities = np.zeros(len(atoms))
            for other in range(len(self.F)):
                pairs = (kinds[hosts] == host) & (kinds[others] == other)
                owners, lengths = hosts[pairs], distances[pairs]
                densities += np.bincount(owners, self.f[other][host](lengths), len(atoms))
                energies += np.bincount(owners, self.rep[host][other](lengths) / lengths / 2, len(atoms))
            energies[kinds == host] += embedding(densities[kinds == host])
        return energies


class _Curve:
    """A piecewise cubic, in the form that matscipy takes."""

    def __init__(self, pieces: Any) -> None:
        self._pieces = pieces

    @classmethod
    def through(cls, values: Floats, start: float, step: float, *, sloping: bool) -> "_Curve":
        """With the slopes that LAMMPS takes at the knots, and like LAMMPS straight or level beyond them."""
        slopes = np.gradient(values, step)
        slopes[2:-2] = (values[:-4] - values[4:] + 8 * (values[3:-1] - values[1:-3])) / (12 * step)
        knots = start + step * np.arange(len(values))
        pieces = CubicHermiteSpline(knots, values, slopes)
        pieces.extend(np.array([[0], [0], [slopes[-1] if sloping else 0], [values[-1]]]), knots[-1:] + step)
        return cls(pieces)

    def __call__(self, points: Floats) -> Floats:
        return np.asarray(self._pieces(points))

    def derivative(self, n: int = 1) -> "_Curve":
        return _Curve(self._pieces.derivative(n))

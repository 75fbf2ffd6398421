"""Where a bulk phase starts from: its cell, its sites, and the waves and symmetry that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from qpmpi.arrays import Complexes, Floats, Integers
from qpmpi.crystallography.crystal import MAX_ASPECT, Crystal
from qpmpi.crystallography.integer import inverse, reduction
from qpmpi.crystallography.regions import Ellipsoid
from qpmpi.crystallography.symmetry import Operation, isometries, symmetries
from qpmpi.errors import InputError
from qpmpi.field.model.model import Model

# The seed's waves reach this far, in units of its main wave number. No shell of a common lattice lies on it.
_REACH = 2.1372
# Only the physical wave number costs energy, so a quasicrystal reaches much further in the internal one.
_INTERNAL_WEIGHT = 2 - np.sqrt(3)


@dataclass(frozen=True, eq=False)
class Seed:
    """A phase before relaxation: equal points on a torus. Its vectors mean the same as a `Bulk`'s."""

    name: str
    cell: Floats
    basis: Floats
    points: Floats  # (point, 3): where the density gathers, in fractions of the cell
    labels: tuple[str, ...] = ()  # one for each point if the points are atoms
    internal: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    axis: Floats | None = None  # the conventional a as a vector [uvw], for a phase that has one
    fixed: bool = False  # whether the cell is to stay as it is
    angstroms: float | None = None  # a structure file's own lattice constant
    notes: tuple[str, ...] = ()  # warnings about a structure file
    only_peaks: bool = False  # whether its atoms are peaks of phi even where the model favours dips

    @property
    def dimension(self) -> int:
        return int(self.basis.shape[1])

    @property
    def lattice_constant(self) -> float:
        return 2 * np.pi if self.axis is None else float(np.linalg.norm(self.cell @ self.axis))

    @property
    def crystal(self) -> Crystal | None:
        if not self.labels:
            return None
        return Crystal(
            self.cell, self.points, self.labels, dimension=self.dimension, angstroms=self.angstroms
        )

    def atom_sign(self, local: Model) -> int:
        """+1 if the points are to be peaks of phi, and -1 if dips, in the model about the mean density."""
        # For lamellae the sign is only half a period's shift, so they keep their maximum at the origin.
        return 1 if self.only_peaks or self.dimension < 2 else local.atom_sign

    @property
    def is_flat(self) -> bool:
        """Whether the density is constant along some direction."""
        return bool(np.linalg.matrix_rank(self.basis) < 3) if self.dimension else True

    def strained(self, stretch: Floats) -> "Seed":
        """The seed after a linear map of space."""
        internal = self.internal / np.cbrt(np.linalg.det(stretch))
        return replace(
            self, cell=stretch @ self.cell, basis=np.linalg.solve(stretch.T, self.basis), internal=internal
        )

    def with_edges(self, edges: tuple[float, ...]) -> "Seed":
        """The seed in a fixed cell: [a] keeps its shape, and [a, c] or [a, b, c] only its angles."""
        lengths = np.linalg.norm(self.cell, axis=0)
        if self.dimension == 0:
            raise InputError(f"{self.name} has no cell", "remove the key", key="cell")
        if len(edges) == 1:
            stretch = np.eye(3) * edges[0] / (lengths[0] if self.axis is None else self.lattice_constant)
        elif self.is_flat:
            raise InputError(f"{self.name} has one length", "give [a]", key="cell")
        elif max(edges) > MAX_ASPECT * min(edges):
            raise InputError(
                f"the edges differ by more than a factor of {MAX_ASPECT}", "correct them", key="cell"
            )
        else:
            wanted = np.array([edges[0], edges[-2], edges[-1]])
            stretch = (self.cell * (wanted / lengths)) @ np.linalg.inv(self.cell)
        return replace(self.strained(stretch), fixed=True)

    @property
    def _lifted(self) -> Floats:
        return np.vstack([self.basis, _INTERNAL_WEIGHT * self.internal]) if self.internal.size else self.basis

    @cached_property
    def compact_basis(self) -> Integers:
        """The change of indices after which a ball fills most of its box."""
        return reduction(self._lifted)

    def ball(self, radius: float, change: Integers | None = None) -> Ellipsoid:
        """The indices of the waves up to a wave number, a quasicrystal's internal components included."""
        vectors = self._lifted if change is None else self._lifted @ change
        return Ellipsoid(vectors.T @ vectors / radius**2)

    def structure_factor(self, indices: Integers) -> Complexes:
        """The mean of exp(-i k . r) over the points; a quasicrystal's falls off with the internal k."""
        factor = np.exp(-1j * indices @ (self.basis.T @ self.cell @ self.points.T)).mean(axis=1)
        if self.internal.size:
            factor /= 1 + ((indices @ self.internal.T) ** 2).sum(axis=1) ** 4
        return factor

    def bands(self, indices: Integers, centres: Sequence[float]) -> Complexes:
        """The structure factor near each of some wave numbers, (wave, centre)."""
        numbers = np.linalg.norm(indices @ self.basis.T, axis=1)
        windows = np.exp(-(((numbers[:, None] / centres - 1) / 0.25) ** 2))
        return self.structure_factor(indices)[:, None] * windows

    @cached_property
    def main_wave_number(self) -> float:
        """Where the points diffract most, once each is smeared over its own share of the volume."""
        if self.is_flat:
            return float(np.linalg.norm(self.basis[:, 0]))
        spacing = 2 * np.pi * np.cbrt(len(self.points) / abs(np.linalg.det(self.cell)))
        indices = self.ball(max(1.6 * spacing, 1.01 * np.linalg.norm(self.basis, axis=0).min())).points()[1:]
        numbers = np.linalg.norm(indices @ self.basis.T, axis=1)
        intensities = np.abs(self.structure_factor(indices)) ** 2 * np.exp(-((numbers / spacing) ** 2))
        trials = numbers[np.argsort(-intensities)[:200], None]
        weights = intensities * np.exp(-(((numbers / trials - 1) / 0.12) ** 2))
        best = weights[weights.sum(axis=1).argmax()]
        return float(best @ numbers / best.sum())

    @cached_property
    def group(self) -> tuple[Operation, ...]:
        """The space group, one operation for each rotation."""
        reach = _REACH * max(self.main_wave_number, 0.5 * np.linalg.norm(self.basis, axis=0).max())
        half = self.ball(reach).points()[1:]
        indices = np.vstack([half, -half])
        vectors = indices @ self.basis.T
        smearing = np.exp(-(vectors**2).sum(axis=1) / self.main_wave_number**2)
        amplitudes = self.structure_factor(indices) * smearing
        return symmetries(
            indices, vectors, amplitudes, ((each, 1) for each in isometries(vectors, abs(amplitudes)))
        )

    @cached_property
    def compact_group(self) -> tuple[Operation, ...]:
        change, back = self.compact_basis, inverse(self.compact_basis)
        return tuple(Operation(back @ each.matrix @ change, each.phases @ change) for each in self.group)


def crystal_seed(name: str, crystal: Crystal, axis: Floats | None = None) -> Seed:
    """The seed with a point at each site. The model has one density, so all atoms count alike."""
    basis = 2 * np.pi * np.linalg.inv(crystal.primitive_cell()).T
    axis = np.array([1.0, 0.0, 0.0]) if axis is None else axis
    return Seed(name, crystal.cell, basis, crystal.sites, crystal.labels, np.zeros((0, 3)), axis)

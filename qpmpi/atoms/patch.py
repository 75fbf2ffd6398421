"""An open piece of a boundary: a disc, or a strip if there is one period, inside a shell that is held.

Its energy is the atoms' excess under a window that falls smoothly to zero before the shell:

    energy = sum_i w(r_i) (e_i - e_bulk) / integral of w over the plane,    w = cos^2(pi r / 2 radius)
"""

from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms
from scipy.spatial import KDTree
from scipy.special import ndtr

from qpmpi.arrays import Floats
from qpmpi.atoms.bicrystal import Grains, Prism, SampledField, sites_in
from qpmpi.atoms.engine import FIXED, FREE
from qpmpi.atoms.metal import JOULES_PER_M2, Metal
from qpmpi.field.analysis.field import Field

_SHELL = 1.9  # in neighbour distances
_GAUGE = (0.35, 0.75)  # the part of the free depth in which the grains' displacements are measured ...
_RESPONSE = 0.4  # ... and the share of a misfit of the shell that shows there


@dataclass(frozen=True, eq=False)
class Outline:
    """Where a patch's free atoms lie, in angstroms."""

    centre: Floats  # (2,)
    radius: float
    depth: float
    period: Floats | None  # (2,)

    def source(self, field: Field, metal: Metal) -> SampledField:
        side = 2 * (self.radius + _SHELL * metal.distance)
        edges = side * np.eye(2) if self.period is None else np.array([self.period, side * self._across[0]])
        prism = Prism(self.centre - edges.sum(axis=0) / 2, edges, (self.period is not None, False))
        return SampledField(field, metal, prism, 0.8 * self.depth)

    def distances(self, points: Floats) -> Floats:
        """From the centre, in the open directions of the plane."""
        return np.linalg.norm((points[:, 1:] - self.centre) @ self._across.T, axis=1)

    def window(self, points: Floats) -> Floats:
        """The weights for unit area."""
        disc = (np.pi / 2 - 2 / np.pi) * self.radius**2
        area = disc if self.period is None else self.radius * np.linalg.norm(self.period)
        return np.cos(np.pi / 2 * np.minimum(self.distances(points) / self.radius, 1)) ** 2 / area

    @property
    def _across(self) -> Floats:
        if self.period is None:
            return np.eye(2)
        return np.array([[-self.period[1], self.period[0]]]) / np.linalg.norm(self.period)


@dataclass(frozen=True, eq=False)
class Patch:
    metal: Metal
    outline: Outline
    prism: Prism
    positions: Floats
    tags: Floats
    grains: Grains  # the lattices that the two halves of the shell are part of
    on_the_right: Floats  # (atom,): whether it began in the right half

    @classmethod
    def cut(cls, source: SampledField, outline: Outline, room: float) -> "Patch":
        shell = _SHELL * source.metal.distance
        points = source.atoms(room, outline.depth + shell)
        beyond = [np.abs(points[:, 0]) - outline.depth, outline.distances(points) - outline.radius]
        outside = np.hypot(*np.maximum(beyond, 0))
        order = np.argsort(outside > 0, kind="stable")
        order = order[outside[order] < shell]
        points, tags = points[order], np.where(outside[order] > 0, FIXED, FREE)
        return cls(source.metal, outline, source.prism, points, tags, source.grains, points[:, 0] > 0)

    @property
    def atoms(self) -> Atoms:
        symbols, cell = [self.metal.element] * len(self.positions), self.prism.cell(2 * self.outline.depth)
        return Atoms(symbols, self.positions, tags=self.tags, cell=cell, pbc=self.prism.pbc)

    def moved(self, positions: Floats) -> "Patch":
        return replace(self, positions=positions)

    def energy(self, energies: Floats) -> float:
        """In J/m^2, from each atom's energy."""
        weights = self.outline.window(self.positions) * (self.tags == FREE)
        return float(weights @ (energies - self.metal.energy)) * JOULES_PER_M2

    @property
    def excess_volume(self) -> float:
        """For unit area, in angstroms: what the atoms leave empty of a layer with blurred faces."""
        half, blur = self.outline.depth - self.metal.distance / 2, 0.6 * self.metal.distance
        inside = ndtr((half - np.abs(self.positions[:, 0])) / blur)
        return float(2 * half - self.metal.volume * self.outline.window(self.positions) @ inside)

    def unstrained(self) -> "Patch":
        """With the shell's right half moved to where the relaxed grains would have it.

        The field's translation between the grains is not quite the metal's, so the shell would strain them.
        """
        step = (self._displacement(1) - self._displacement(0)) / _RESPONSE
        positions = self.positions.copy()
        positions[self.on_the_right & (self.tags == FIXED)] += step
        positions[self.on_the_right & (self.tags == FREE)] += step / 2
        return replace(self, positions=positions, grains=(self.grains[0], self.grains[1].shifted(step)))

    def _displacement(self, side: int) -> Floats:
        """The mean under the window, of one grain's atoms from its sites."""
        near, far = np.array(_GAUGE) * self.outline.depth * (2 * side - 1)
        sites = sites_in(self.grains[side], self.prism, *sorted((near, far)))
        images = self.prism.with_images(self.positions).reshape(-1, 3)
        distances, nearest = KDTree(images).query(sites)
        weights = self.outline.window(sites) * (distances < 0.3 * self.metal.distance)
        return weights @ (images[nearest] - sites) / (weights.sum() or 1.0)

"""An open piece of a boundary: a disc of free atoms inside a shell that is held.

Its energy is the atoms' excess under a window that falls smoothly to zero before the shell:

    energy = sum_i w(r_i) (e_i - e_bulk) / integral of w over the plane,    w = cos^2(pi r / 2 radius)
"""

from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms
from scipy.spatial import KDTree
from scipy.special import ndtr

from qpmpi.arrays import Floats, Integers
from qpmpi.atoms.bicrystal import LEFT, RIGHT, Grain
from qpmpi.atoms.engine import FIXED, FREE
from qpmpi.atoms.metal import JOULES_PER_M2
from qpmpi.atoms.prism import Prism, sites_in
from qpmpi.atoms.sketch import Sketch

_GAUGE = (0.35, 0.75)  # the part of the free depth in which the grains' displacements are measured ...
_RESPONSE = 0.4  # ... and the share of a misfit of the shell that shows there


@dataclass(frozen=True, eq=False)
class Outline:
    """Where a patch's free atoms lie, and how thick its shell is, in angstroms."""

    centre: Floats  # (2,)
    radius: float
    depth: float
    shell: float

    @property
    def prism(self) -> Prism:
        half = self.radius + self.shell
        return Prism(self.centre - half, 2 * half * np.eye(2), (False, False))

    def distances(self, points: Floats) -> Floats:
        """From the centre, in the plane."""
        return np.linalg.norm(points[:, 1:] - self.centre, axis=1)

    def window(self, points: Floats) -> Floats:
        """The weights for unit area."""
        area = (np.pi / 2 - 2 / np.pi) * self.radius**2
        return np.cos(np.pi / 2 * np.minimum(self.distances(points) / self.radius, 1)) ** 2 / area


@dataclass(frozen=True, eq=False)
class Patch:
    """``atoms`` has the species, the array "grain", and the engine's tags."""

    grains: tuple[Grain, Grain]
    outline: Outline
    atoms: Atoms
    origins: Floats  # (grain, 3): of the crystals that the two halves of the shell are part of

    @classmethod
    def cut(cls, grains: tuple[Grain, Grain], outline: Outline, sketch: Sketch, spacing: float) -> "Patch":
        """From a sketch in the outline's prism, whose atoms keep ``spacing`` from each other."""
        end = outline.depth + outline.shell
        left, right = (
            sites_in(replace(grain.crystal, origin=origin), outline.prism, *span)
            for grain, origin, span in zip(
                grains, sketch.origins, [(-end, -sketch.depth), (sketch.depth, end)], strict=True
            )
        )
        points = np.vstack([left, sketch.core(spacing), right])
        beyond = [np.abs(points[:, 0]) - outline.depth, outline.distances(points) - outline.radius]
        outside = np.hypot(*np.maximum(beyond, 0))
        order = np.argsort(outside > 0, kind="stable")
        order = order[outside[order] < outline.shell]
        points, tags = points[order], np.where(outside[order] > 0, FIXED, FREE)
        sides = (points[:, 0] > 0).astype(np.int64)
        symbols = [grains[side].metal.element for side in sides]
        atoms = Atoms(symbols, points, tags=tags, cell=outline.prism.cell(2 * end), pbc=False)
        atoms.new_array("grain", sides)
        return cls(grains, outline, atoms, sketch.origins)

    @property
    def _sides(self) -> Integers:
        return self.atoms.arrays["grain"]

    @property
    def _unit(self) -> float:
        return self.grains[LEFT].metal.distance

    def moved(self, positions: Floats) -> "Patch":
        atoms = self.atoms.copy()
        atoms.positions = positions
        return replace(self, atoms=atoms)

    def shares(self, energies: Floats) -> Floats:
        """Each atom's part of the boundary's energy in J/m^2, from its own energy."""
        bulk = np.array([grain.metal.energy for grain in self.grains])[self._sides]
        weights = self.outline.window(self.atoms.positions) * (self.atoms.get_tags() == FREE)
        return np.asarray(weights * (energies - bulk) * JOULES_PER_M2)

    @property
    def excess_volume(self) -> float:
        """For unit area, in angstroms: what the atoms leave empty of a layer with blurred faces."""
        half, blur, points = self.outline.depth - self._unit / 2, 0.6 * self._unit, self.atoms.positions
        volumes = np.array([grain.volume for grain in self.grains])[self._sides]
        return float(
            2 * half - (volumes * self.outline.window(points)) @ ndtr((half - np.abs(points[:, 0])) / blur)
        )

    def unstrained(self) -> "Patch":
        """With the shell's right half moved to where the relaxed grains would have it.

        A sketch's translation between the grains is not quite the metal's, so the shell would strain them.
        """
        return self.with_shell_moved((self._displacement(RIGHT) - self._displacement(LEFT)) / _RESPONSE)

    def with_shell_moved(self, step: Floats) -> "Patch":
        """Its right half takes the step, and the free atoms of that grain half of it."""
        shares = np.where(self.atoms.get_tags() == FIXED, 1, 0.5) * (self._sides == RIGHT)
        moved = self.moved(self.atoms.positions + np.outer(shares, step))
        return replace(moved, origins=self.origins + np.outer([0, 1], step))

    def _displacement(self, side: int) -> Floats:
        """The mean under the window, of one grain's atoms from its sites."""
        near, far = np.array(_GAUGE) * self.outline.depth * (2 * side - 1)
        crystal = replace(self.grains[side].crystal, origin=self.origins[side])
        sites = sites_in(crystal, self.outline.prism, *sorted((near, far)))
        distances, nearest = KDTree(self.atoms.positions).query(sites)
        weights = self.outline.window(sites) * (distances < 0.3 * self._unit)
        return np.asarray(weights @ (self.atoms.positions[nearest] - sites) / (weights.sum() or 1.0))

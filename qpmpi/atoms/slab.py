"""One period of a boundary, between two rigid blocks of perfect crystal.

The left block is fixed and the right one slides, so the grains choose their own translation. The blocks'
outer faces cannot relax, so their energy is a constant, which is taken off:

    energy = (E - N e_bulk - E_left face - E_right face) / area
"""

from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms

from qpmpi.arrays import Floats
from qpmpi.atoms.bicrystal import OFF_PLANES, Grains, Prism, SampledField, sites_in
from qpmpi.atoms.engine import FIXED, FREE, SLIDING, Engine
from qpmpi.atoms.metal import JOULES_PER_M2, Metal
from qpmpi.crystallography.crystal import Crystal


@dataclass(frozen=True, eq=False)
class Slab:
    metal: Metal
    prism: Prism
    positions: Floats  # (atom, 3): the left block, the free atoms, and the right block
    tags: Floats
    grains: Grains  # the lattices that the blocks are part of
    ends: tuple[float, float]  # the x beyond which those lattices' sites are empty

    @classmethod
    def cut(cls, source: SampledField, room: float, *, free: float, block: float) -> "Slab":
        """Atoms are free out to |x| = ``free``, and each block is ``block`` thick."""
        end = free + block + OFF_PLANES
        return cls.of(source.metal, source.prism, source.atoms(room, end), source.grains, (-end, end), block)

    @classmethod
    def of(
        cls,
        metal: Metal,
        prism: Prism,
        points: Floats,
        grains: Grains,
        ends: tuple[float, float],
        block: float,
    ) -> "Slab":
        points = points[np.argsort(points[:, 0], kind="stable")]
        tags = np.select(
            [points[:, 0] < ends[0] + block, points[:, 0] > ends[1] - block], [FIXED, SLIDING], FREE
        )
        return cls(metal, prism, points, tags, grains, ends)

    @property
    def atoms(self) -> Atoms:
        return self._as_atoms(self.positions, self.tags)

    def moved(self, positions: Floats) -> "Slab":
        slide = (positions - self.positions)[self.tags == SLIDING].mean(axis=0)
        grains = self.grains[0], self.grains[1].shifted(slide)
        return replace(self, positions=positions, grains=grains, ends=(self.ends[0], self.ends[1] + slide[0]))

    def thickened(self, extra: float, block: float) -> "Slab":
        """With ``extra`` more crystal on each side, of which the outer ``block`` is rigid."""
        (left, right), (start, end) = self.grains, self.ends
        added = (
            sites_in(left, self.prism, start - extra, start),
            sites_in(right, self.prism, end, end + extra),
        )
        points = np.vstack([self.positions, *added])
        return Slab.of(self.metal, self.prism, points, self.grains, (start - extra, end + extra), block)

    def face(self, side: int) -> tuple[Atoms, float]:
        """A perfect crystal both of whose faces are like the left (0) or the right (1) end, and that end's x.

        The x is that of the Gibbs surface, at which the crystal would end if it were smeared out evenly.
        """
        crystal, end, inwards = self.grains[side], self.ends[side], 1 - 2 * side
        middle = _inversion_centre(crystal, end + inwards * 5 * self.metal.distance)
        points = sites_in(crystal, self.prism, *sorted((end, 2 * middle - end)))
        half = len(points) * self.metal.volume / self.prism.area / 2
        return self._as_atoms(points), middle - inwards * half

    @property
    def excess_volume(self) -> float:
        """For unit area, in angstroms."""
        filled = len(self.positions) * self.metal.volume / self.prism.area
        return self.face(1)[1] - self.face(0)[1] - filled

    def _as_atoms(self, points: Floats, tags: Floats | None = None) -> Atoms:
        symbols, cell = [self.metal.element] * len(points), self.prism.cell(np.ptp(self.ends))
        return Atoms(symbols, points, tags=tags, cell=cell, pbc=self.prism.pbc)


class Faces:
    """The energies of the outer faces of one boundary's slabs. Each way to end a grain is evaluated once."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._known: dict[tuple[int, float], float] = {}

    def boundary_energy(self, slab: Slab, total: float) -> float:
        """In J/m^2, from the slab's ``total`` energy."""
        excess = (total - len(slab.positions) * slab.metal.energy) / slab.prism.area
        return (excess - self._face(slab, 0) - self._face(slab, 1)) * JOULES_PER_M2

    def _face(self, slab: Slab, side: int) -> float:
        depths = (1 - 2 * side) * slab.positions[:, 0]
        depths -= depths.min()
        kind = side, round(depths[depths > 1e-4].min(), 3)  # the planes of HCP may have two spacings in turn
        if kind not in self._known:
            crystal = slab.face(side)[0]
            excess = self._engine.evaluate(crystal).energy - len(crystal) * slab.metal.energy
            self._known[kind] = excess / slab.prism.area / 2
        return self._known[kind]


def _inversion_centre(crystal: Crystal, near: float) -> float:
    """The x of one that is near this x. In BCC, FCC and HCP, they lie midway between the first two sites."""
    centre = crystal.positions[:2, 0].mean()
    step = np.abs(crystal.cell[0]).max() / 2
    return float(centre + step * np.rint((near - centre) / step))

"""One cell of a boundary, between two rigid blocks of perfect crystal.

The left block is fixed and the right one slides, so the grains choose their own translation. The boundary is
kept near x = 0.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

from qpmpi.arrays import Floats, Integers
from qpmpi.atoms.bicrystal import LEFT, RIGHT, Bicrystal, Grain, o_lattice_spacings
from qpmpi.atoms.engine import FIXED, FREE, SLIDING
from qpmpi.atoms.metal import JOULES_PER_M2
from qpmpi.atoms.prism import OFF_PLANES, Prism
from qpmpi.atoms.sketch import Sketch
from qpmpi.atoms.supercells import Supercell
from qpmpi.crystallography.approximants import widest_wave
from qpmpi.crystallography.vicinal import slowest_beat

# Lengths are in neighbour distances.
_ON_SITE = 0.3
_THIN, _DEEPEST_THIN = 3.2, 10.0  # the free depth in a search, at least and at most, ...
_DECAY_LENGTHS = 1.5  # ... and between them in terms of the slowest strain
_MISFIT_DEPTH = 0.9  # ... or of the spacing of misfit dislocations, whose strain is strong
_THICK = 8.0  # and in a measurement, at least
#: Strain energy falls as exp(-4 pi x / wavelength), so a thick slab is free to this share of its widest wave.
DEPTH_IN_WAVELENGTHS = 0.5
_THIN_BLOCK, _THICK_BLOCK, _LEAST_BLOCK = 0.92, 1.3, 1.5  # the first two are in cut-offs
_USUAL_CUTOFF = 2.6
_FIELD_SPACING = 7.05  # of the atoms of a crystal whose main waves have the length 1


class Depths(NamedTuple):
    """Of each grain's free atoms, and of the rigid block beyond them, in angstroms."""

    free: float
    block: float

    @property
    def total(self) -> float:
        return self.free + self.block


@dataclass(frozen=True, eq=False)
class Slab:
    """``atoms`` has the species, the array "grain", and the engine's tags: FIXED, FREE and then SLIDING."""

    bicrystal: Bicrystal
    supercell: Supercell
    atoms: Atoms
    origins: Floats  # (grain, 3): of the crystals that the blocks are part of
    ends: Floats  # (grain,): the x beyond which those crystals' sites are empty
    depths: Depths

    @classmethod
    def cut(
        cls, bicrystal: Bicrystal, supercell: Supercell, depths: Depths, sketch: Sketch, spacing: float
    ) -> "Slab":
        """From a sketch in the supercell's prism, whose atoms keep ``spacing`` from each other."""
        prism, (left, right), origins = supercell.prism(bicrystal.edges), bicrystal.references, sketch.origins
        ends = np.array(
            [left.end_near(origins[LEFT], -depths.total), right.end_near(origins[RIGHT], depths.total)]
        )
        points = np.vstack(
            [
                left.sites(origins[LEFT], prism, ends[LEFT], -sketch.depth),
                sketch.core(spacing),
                right.sites(origins[RIGHT], prism, sketch.depth, ends[RIGHT]),
            ]
        )
        empty = cls(bicrystal, supercell, Atoms(cell=prism.cell(1)), origins, ends, depths)
        return empty._layered(points, (points[:, 0] > OFF_PLANES).astype(np.int64))

    @property
    def prism(self) -> Prism:
        return Prism.of_period(self.atoms.cell.array[1:, 1:])

    @property
    def positions(self) -> Floats:
        return self.atoms.positions

    @property
    def grains(self) -> Integers:
        return self.atoms.arrays["grain"]

    @property
    def tags(self) -> Integers:
        return self.atoms.arrays["tags"]

    @property
    def widest_wave(self) -> float:
        return widest_wave(self.prism.edges)

    @property
    def excess_volume(self) -> float:
        """For unit area, in angstroms."""
        volumes = np.array([each.grain.volume for each in self.bicrystal.references])
        return float(np.ptp(self.ends) - volumes[self.grains].sum() / self.prism.area)

    @cached_property
    def plane_fraction(self) -> Fraction:
        """The number of atoms modulo one plane, as a share of a plane."""
        return Fraction(len(self.atoms), self.bicrystal.atoms_in_a_plane(self.prism.area)) % 1

    def excess_energy(self, total: float) -> float:
        """In J/m^2, from the slab's ``total`` energy."""
        return self.bicrystal.excess_energy(total, self.grains, self.prism.area)

    def total_energy(self, excess: float) -> float:
        """The inverse of `excess_energy`."""
        return (
            self.bicrystal.background(self.grains, self.prism.area) + excess * self.prism.area / JOULES_PER_M2
        )

    def with_atoms(self, positions: Floats, grains: Integers, tags: Integers) -> "Slab":
        order = np.argsort(np.select([tags == FIXED, tags == SLIDING], [0, 2], 1), kind="stable")
        numbers = np.array([atomic_numbers[metal.element] for metal in self.bicrystal.metals])
        cell, grains = self.prism.cell(np.ptp(self.ends)), grains[order].astype(np.int64)
        atoms = Atoms(numbers[grains], positions[order], tags=tags[order], cell=cell, pbc=self.prism.pbc)
        atoms.new_array("grain", grains)
        return replace(self, atoms=atoms)

    def moved(self, positions: Floats) -> "Slab":
        slide = (positions - self.positions)[self.tags == SLIDING].mean(axis=0)
        atoms = self.atoms.copy()
        atoms.positions = positions
        return replace(
            self,
            atoms=atoms,
            origins=self.origins + np.outer([0, 1], slide),
            ends=self.ends + np.array([0, slide[0]]),
        )

    def repeated(self, supercell: Supercell) -> "Slab":
        """In a supercell that holds its own."""
        prism, ratio = (
            supercell.prism(self.bicrystal.edges),
            supercell.matrix @ np.linalg.inv(self.supercell.matrix),
        )
        counts = np.rint(np.diag(ratio)).astype(int)
        steps = np.indices(counts.tolist()).reshape(2, -1).T @ self.supercell.matrix @ self.bicrystal.edges
        positions = (self.positions[:, None] + np.insert(steps, 0, 0, axis=1)).reshape(-1, 3)
        empty = replace(self, supercell=supercell, atoms=Atoms(cell=prism.cell(1)))
        return empty.with_atoms(positions, self.grains.repeat(len(steps)), self.tags.repeat(len(steps)))

    def centred(self, depths: Depths | None = None) -> "Slab":
        """With the boundary at x = 0, wherever it has wandered, and with new blocks at these depths from it.

        A grain that is not perfect where its new block would lie keeps the block that it has.
        """
        depths, middle = depths or self.depths, self.middle()
        positions, origins = self.positions - [middle, 0, 0], self.origins - [middle, 0, 0]
        grains = (positions[:, 0] > 0).astype(np.int64) if self.bicrystal.is_one_element else self.grains
        ends, prism = self.ends - middle, self.prism
        for side, outwards in ((LEFT, -1), (RIGHT, 1)):
            reference = self.bicrystal.references[side]
            end = reference.end_near(origins[side], outwards * depths.total)
            inner = outwards * min(outwards * ends[side], outwards * end - depths.block - 2 * OFF_PLANES)
            old = reference.sites(origins[side], prism, *sorted((inner, ends[side])))
            replaced, steps = prism.nearest(positions, old)
            if np.linalg.norm(steps, axis=1).max(initial=0) < _ON_SITE * self.bicrystal.distance:
                new = reference.sites(origins[side], prism, *sorted((inner, end)))
                positions = np.vstack([np.delete(positions, replaced, axis=0), new])
                grains, ends[side] = np.append(np.delete(grains, replaced), [side] * len(new)), end
        return replace(self, origins=origins, ends=ends, depths=depths)._layered(positions, grains)

    def middle(self) -> float:
        """The x that best parts the atoms on the left crystal's sites from those on the right one's."""
        points = self.positions[np.argsort(self.positions[:, 0], kind="stable")]
        left, right = (self._off_site(points, side) for side in (LEFT, RIGHT))
        between = (points[1:, 0] + points[:-1, 0]) / 2
        # The last term decides where the two crystals agree.
        misfits = np.cumsum(left - right)[:-1] + 1e-2 * np.abs(between)
        return float(between[misfits.round(6).argmin()])

    def _off_site(self, points: Floats, side: int) -> Floats:
        """How far each point is from a site of this grain, from 0 to 1."""
        grain = self.bicrystal.references[side].grain
        indices = (points - self.origins[side] - grain.motif[:, None]) @ np.linalg.inv(grain.lattice).T
        squares = (((indices - np.rint(indices)) @ grain.lattice.T) ** 2).sum(axis=2).min(axis=0)
        return np.asarray(np.minimum(squares / (_ON_SITE * self.bicrystal.distance) ** 2, 1))

    def _layered(self, positions: Floats, grains: Integers) -> "Slab":
        """With these atoms, of which those near the ends are the blocks."""
        x, block = positions[:, 0], self.depths.block + OFF_PLANES
        tags = np.select([x < self.ends[LEFT] + block, x > self.ends[RIGHT] - block], [FIXED, SLIDING], FREE)
        return self.with_atoms(positions, grains, tags)


def usual_cutoff(grains: tuple[Grain, Grain]) -> float:
    """For a potential that does not tell its own."""
    return _USUAL_CUTOFF * max(grain.metal.distance for grain in grains)


def search_depths(grains: tuple[Grain, Grain], cutoff: float) -> Depths:
    unit, scale = (
        sum(each.metal.distance for each in grains) / 2,
        grains[LEFT].crystal.spacing / _FIELD_SPACING,
    )
    left, right = (2 * np.pi * np.linalg.inv(each.lattice / scale).T for each in grains)
    strained = _DECAY_LENGTHS * scale / slowest_beat(left, right)
    if grains[LEFT].metal.element != grains[RIGHT].metal.element:
        strained = max(strained, _MISFIT_DEPTH * max(o_lattice_spacings(grains), default=0))
    free = np.clip(strained, _THIN * unit, _DEEPEST_THIN * unit)
    return Depths(float(free), max(_THIN_BLOCK * cutoff, _LEAST_BLOCK * unit))


def thick_depths(thin: Depths, edges: Floats, unit: float) -> Depths:
    """To measure a structure that was found at the ``thin`` depths, in a cell with these edges."""
    free = max(_THICK * unit, DEPTH_IN_WAVELENGTHS * widest_wave(edges), 1.5 * thin.free)
    return Depths(free, thin.block * _THICK_BLOCK / _THIN_BLOCK)

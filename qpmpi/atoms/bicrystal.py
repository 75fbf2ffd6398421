"""Two grains that share a period in the plane, each with the reference that its atoms are measured against.

A grain's reference is its own crystal, strained as the cell has it. Its outer face is rigid, and always ends
in the same way, so the energy of that face is a constant too. Whatever is left belongs to the boundary:

    energy = (E - N_left e_left - N_right e_right) / area - face_left - face_right
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from ase import Atoms

from qpmpi.arrays import Floats, Integers
from qpmpi.atoms.engine import Cooling
from qpmpi.atoms.metal import JOULES_PER_M2, Metal
from qpmpi.atoms.prism import Prism, sites_in
from qpmpi.atoms.tasks import Task, side_by_side, within_range
from qpmpi.crystallography.approximants import Approximant
from qpmpi.crystallography.crystal import Crystal
from qpmpi.crystallography.misfit import Beats
from qpmpi.runner.tasks import Strategy

LEFT, RIGHT = 0, 1  # the values of the array "grain" of a structure

_STEP = 4e-3  # the strain of differences
_UNSTRAINED = 1e-7
_COLD = 0.3  # the temperature at which an anneal ends, as a share of its first


@dataclass(frozen=True, eq=False)
class Grain:
    """An element's crystal, placed in the frame of the boundary. Lengths are in angstroms."""

    metal: Metal
    crystal: Crystal

    @cached_property
    def lattice(self) -> Floats:
        """The columns of a primitive cell."""
        return self.crystal.primitive_cell()

    @property
    def volume(self) -> float:
        """Of an atom."""
        return self.crystal.spacing**3

    @cached_property
    def motif(self) -> Floats:
        """(site, 3): the sites of a primitive cell, from the crystal's origin."""
        count = round(abs(np.linalg.det(self.lattice)) / self.volume)
        return (self.crystal.positions - self.crystal.origin)[:count]

    def mapped(self, matrix: Floats) -> "Grain":
        return Grain(self.metal, self.crystal.mapped(matrix))

    def bulk(self) -> Atoms:
        return Atoms([self.metal.element] * len(self.motif), self.motif, cell=self.lattice.T, pbc=True)


@dataclass(frozen=True, eq=False)
class Reference:
    """A grain in a periodic cell. It may end only in the widest gap between its planes."""

    grain: Grain
    spacing: float  # the least normal component of a translation
    gap: float  # the x of the middle of such a gap, from the crystal's origin
    energy: float  # of an atom, in eV
    face: float  # of a rigid face, in eV for each square angstrom

    def end_near(self, origin: Floats, x: float) -> float:
        """Where the crystal may end if it has this origin. That is its Gibbs surface too."""
        first = origin[0] + self.gap
        return float(first + self.spacing * np.floor((x - first) / self.spacing + 0.5001))

    def sites(self, origin: Floats, prism: Prism, start: float, end: float) -> Floats:
        return sites_in(replace(self.grain.crystal, origin=origin), prism, start, end)


@dataclass(frozen=True, eq=False)
class Bicrystal:
    references: tuple[Reference, Reference]
    edges: Floats  # (edge, 2): the shortest periods, in angstroms
    cutoff: float  # of the potential

    @property
    def grains(self) -> tuple[Grain, Grain]:
        return self.references[LEFT].grain, self.references[RIGHT].grain

    @property
    def metals(self) -> list[Metal]:
        return [each.grain.metal for each in self.references]

    @property
    def distance(self) -> float:
        """The mean of the grains' neighbour distances: the unit of the lengths in a search."""
        return sum(metal.distance for metal in self.metals) / 2

    @property
    def is_one_element(self) -> bool:
        return self.metals[LEFT].element == self.metals[RIGHT].element

    def excess_energy(self, total: float, grains: Integers, area: float) -> float:
        """In J/m^2, of a slab with this ``total`` energy, whose atoms belong to these ``grains``."""
        return (total - self.background(grains, area)) / area * JOULES_PER_M2

    def background(self, grains: Integers, area: float) -> float:
        """The total energy that such a slab would have if its boundary cost nothing."""
        counts = np.bincount(grains, minlength=2)
        return float(
            sum(n * ref.energy + area * ref.face for n, ref in zip(counts, self.references, strict=True))
        )

    def atoms_in_a_plane(self, area: float) -> int:
        """For unlike planes, their greatest common divisor."""
        return math.gcd(*(round(area * each.spacing / each.grain.volume) for each in self.references))

    def cooling(self, *, hot: float, steps: int, seed: int) -> Cooling:
        """At the temperatures of the grain that melts first, and with the shorter of the time steps."""
        coolings = [metal.cooling(hot=hot, steps=steps, seed=seed) for metal in self.metals]
        quickest, coolest = (
            min(coolings, key=lambda each: each.time_step),
            min(coolings, key=lambda each: each.hot),
        )
        return replace(quickest, hot=coolest.hot, cold=_COLD * coolest.hot)


def o_lattice_spacings(grains: tuple[Grain, Grain]) -> list[float]:
    """Of each family of misfit dislocations, in angstroms, the widest first."""
    unit = sum(grain.metal.distance for grain in grains) / 2
    return [unit * each for each in Beats.between(*(grain.lattice / unit for grain in grains)).spacings()]


def exact_cell(edges: Floats) -> Approximant:
    """A boundary's own period, as the cell that needs no turn and no strain."""
    return Approximant(edges, np.array([np.eye(3)] * 2), np.zeros((2, 3)), 0.0)


def aligned_origins(grains: tuple[Grain, Grain], *, mirrored: bool = False) -> Floats:
    """(grain, 3): they put a site of each grain at zero, and the most others together, or as images."""
    (left, right), flip = grains, [-1 if mirrored else 1, 1, 1]

    def misfit(sites: tuple[Floats, Floats]) -> float:
        steps = (left.motif - sites[LEFT]) * flip - (right.motif - sites[RIGHT])[:, None]
        indices = steps @ np.linalg.inv(right.lattice).T
        return round(float(np.abs(indices - np.rint(indices)).sum(axis=2).min(axis=0).sum()), 6)

    return -np.array(min(itertools.product(left.motif, right.motif), key=misfit))


def joined(grains: tuple[Grain, Grain], cell: Approximant, cutoff: float) -> Strategy[Bicrystal]:
    """The grains in this cell, with their references. It takes evaluations, but no minimisation."""
    left, right = (grain.mapped(matrix) for grain, matrix in zip(grains, cell.maps, strict=True))
    if cell.strain > _UNSTRAINED:
        left, right = yield from side_by_side([_free_along_the_normal(left), _free_along_the_normal(right)])
    # Of two gaps that are equally wide both grains take the same, so that a perfect crystal has whole planes.
    prism, shifts = Prism.of_period(cell.edges), -aligned_origins((left, right))[:, 0]
    ends = plane_ends(left, prism, near=shifts[LEFT])
    other_ends = plane_ends(right, prism, near=ends[1] - shifts[LEFT] + shifts[RIGHT])
    references = yield from side_by_side(
        [_reference(left, prism, *ends, cutoff), _reference(right, prism, *other_ends, cutoff)]
    )
    return Bicrystal((references[LEFT], references[RIGHT]), cell.edges, cutoff)


def plane_ends(grain: Grain, prism: Prism, near: float) -> tuple[float, float]:
    """`Reference.spacing` and `Reference.gap`. Of equally wide gaps, it is the one ``near`` this x."""
    indices = np.rint(np.linalg.solve(grain.lattice, prism.cell(0)[1:].T)).astype(int)
    spacing = math.gcd(*np.cross(*indices.T)) * abs(np.linalg.det(grain.lattice)) / prism.area
    planes = np.sort((grain.motif[:, 0] + 1e-7) % spacing) - 1e-7
    widths = np.diff(planes, append=planes[0] + spacing)
    middles = planes + widths / 2
    away = np.abs(((middles - near) / spacing + 0.5) % 1 - 0.5)
    return float(spacing), float(middles[np.lexsort((away.round(6), -widths.round(6)))[0]])


def film(grain: Grain, prism: Prism, spacing: float, gap: float, least: float) -> Atoms:
    """Whole planes between two such gaps as `plane_ends` gives, of at least this thickness."""
    thickness = spacing * np.ceil(least / spacing)
    points = sites_in(replace(grain.crystal, origin=np.zeros(3)), prism, gap, gap + thickness)
    return Atoms([grain.metal.element] * len(points), points, cell=prism.cell(thickness), pbc=prism.pbc)


def _reference(grain: Grain, prism: Prism, spacing: float, gap: float, cutoff: float) -> Strategy[Reference]:
    rigid = film(grain, prism, spacing, gap, 2.1 * cutoff)
    of_bulk, of_film = yield [Task(grain.bulk()), Task(rigid)]
    within_range([max(of_bulk.energy, of_film.energy)], float)
    energy = of_bulk.energy / len(grain.motif)
    return Reference(grain, spacing, gap, energy, (of_film.energy - len(rigid) * energy) / prism.area / 2)


def _free_along_the_normal(grain: Grain) -> Strategy[Grain]:
    """With the spacing and the shear of its planes relaxed, as a sliding block would let them relax."""

    def deformed(change: Floats) -> Grain:
        return grain.mapped(np.eye(3) + np.outer(change, [1, 0, 0]))

    steps = _STEP * np.eye(3)
    mixed = list(itertools.combinations(range(3), 2))
    changes = [np.zeros(3), *steps, *-steps, *(steps[i] + steps[j] for i, j in mixed)]
    energies = np.array(
        [each.energy for each in (yield [Task(deformed(change).bulk()) for change in changes])]
    )
    rest, above, below, both = np.split(energies, [1, 4, 7])
    bends = np.diag(above + below - 2 * rest)
    for (i, j), energy in zip(mixed, both, strict=True):
        bends[i, j] = bends[j, i] = energy - above[i] - above[j] + rest[0]
    return deformed(-_STEP * np.linalg.solve(bends, (above - below) / 2).round(6))

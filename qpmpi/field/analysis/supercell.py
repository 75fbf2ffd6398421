"""The shape of a finite piece of the bicrystal: a cell that is periodic where it can be."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from qpmpi.arrays import Floats
from qpmpi.field.analysis.atoms import Atoms, SampledBox
from qpmpi.field.analysis.field import Field
from qpmpi.field.analysis.periods import uniform_direction
from qpmpi.field.analysis.window import picture_size, wavelength

# In wavelengths.
_DEFAULT_SIZE = 30.0
_LONGEST_PERIOD = 40.0
_VACUUM = 3.0  # This much on each open face keeps the images apart in a program that repeats every cell.
_SAME_ATOM = 0.15


@dataclass(frozen=True, eq=False)
class Cut:
    """The points ``corner + fractions @ edges``, in a. The edges are right-handed, the first along x."""

    corner: Floats
    edges: Floats  # (edge, 3)
    periodic: tuple[bool, bool, bool]
    repeats: tuple[int, int, int] = (1, 1, 1)  # how many periods each edge holds

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The least box along the axes that holds it."""
        return self.corner + self.edges.clip(max=0).sum(axis=0), self.corner + self.edges.clip(0).sum(axis=0)

    @property
    def one_period(self) -> "Cut":
        """The part at its corner that fills it when repeated."""
        return Cut(self.corner, self.edges / np.array(self.repeats)[:, None], self.periodic)

    @property
    def translations(self) -> Floats:
        """From `one_period` to each of its copies, (copy, 3)."""
        return np.indices(self.repeats).reshape(3, -1).T @ self.one_period.edges

    def fractions(self, points: Floats) -> Floats:
        return (points - self.corner) @ np.linalg.inv(self.edges)


def cut_of(
    field: Field, periods: Floats, *, centre: tuple[float, float], size: float | None, depth: float
) -> Cut:
    """From x = -depth to depth. A periodic edge is one of the ``periods``, or the fewest that reach ``size``.

    If the field is two-dimensional, the third edge is the direction along which nothing varies.
    """
    unit, uniform = wavelength(field), uniform_direction(field)
    side = size or min(picture_size(field), np.ceil(_DEFAULT_SIZE * unit))
    edges = [t for t in periods if np.linalg.norm(t) <= max(_LONGEST_PERIOD * unit, side)]
    periodic = [True] * len(edges) + [False] * (2 - len(edges))
    if not edges:
        edges = [side * (np.array([1.0, 0.0]) if uniform is None else np.array([uniform[2], -uniform[1]]))]
    if len(edges) == 1:
        edges.append(np.array([-edges[0][1], edges[0][0]]) * side / np.linalg.norm(edges[0]))
        if uniform is None and abs(edges[0][1]) > abs(edges[0][0]):  # A period along z stays the third edge.
            edges, periodic = [-edges[1], edges[0]], periodic[::-1]
    second, third = (max(1, int(np.ceil((size or 0) / np.linalg.norm(edge) - 1e-9))) for edge in edges)
    cell = np.zeros((3, 3))
    cell[0, 0], cell[1, 1:], cell[2, 1:] = 2 * depth, second * edges[0], third * edges[1]
    corner = np.array([0, *centre]) - cell.sum(axis=0) / 2
    return Cut(corner, cell, (False, periodic[0], periodic[1]), (1, second, third))


def sampled(field: Field, cut: Cut) -> SampledBox:
    """The density around a cut, for `atoms_in`."""
    reach = _SAME_ATOM * wavelength(field) * np.array([0, 1, 1]) if any(cut.periodic) else 0
    return SampledBox(field, cut.bounds[0] - reach, cut.bounds[1] + reach)


def atoms_in(field: Field, cut: Cut, atoms: Atoms) -> Atoms:
    """Those of the atoms that are in a cut; of one that lies on a periodic face, a single image."""
    slack = _SAME_ATOM * wavelength(field)
    rim = np.where(cut.periodic, slack / 2, 1e-3) * np.linalg.norm(np.linalg.inv(cut.edges), axis=0)
    atoms = atoms.only((np.abs(cut.fractions(atoms.positions) - 0.5) <= 0.5 + rim).all(axis=1))

    tree, single = KDTree(atoms.positions), np.ones(len(atoms), dtype=bool)
    for step in itertools.product(*([-1, 0, 1] if periodic else [0] for periodic in cut.periodic)):
        if step > (0, 0, 0):
            images = atoms.positions - np.array(step) @ cut.edges
            single &= np.isinf(tree.query(images, distance_upper_bound=slack)[0])
    return atoms.only(single)


def with_vacuum(field: Field, cut: Cut) -> Cut:
    """The cell around a cut, with empty space beyond each open face, and no more oblique than it must be."""
    lengths = np.linalg.norm(cut.edges, axis=1, keepdims=True)
    gaps = np.where(np.array(cut.periodic)[:, None], 0, cut.edges / lengths * _VACUUM * wavelength(field))
    edges = cut.edges + 2 * gaps
    edges[2] -= np.rint((edges[1] @ edges[2] / (edges[1] @ edges[1])).round(9)) * edges[1]
    return replace(cut, corner=cut.corner - gaps.sum(axis=0), edges=edges, repeats=(1, 1, 1))

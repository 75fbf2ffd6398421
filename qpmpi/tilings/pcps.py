"""The proximal coincidence point set (PCPS) of two crystals.

A left atom u and a right atom v are a point of a six-dimensional lattice. Its physical part is their midpoint
in the plane, (y, z); its internal part is w = (u - v, the midpoint's x), whose length is their *misfit*.
The PCPS holds the midpoints of the pairs whose misfit is at most epsilon.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from qpmpi.arrays import Flags, Floats, Integers
from qpmpi.crystallography.crystal import Crystal
from qpmpi.crystallography.integer import reduced
from qpmpi.crystallography.strip import ROUND_OFF, check_count, in_balls, in_box, near_strip, tie_break
from qpmpi.errors import InputError, suggestion

MAX_PAIRS = 100_000
MAX_SPACINGS = 3  # Epsilon is at most this many mean distances between atoms.

# From (u, v) to (y, z, w).
_LIFT = np.block([[np.eye(3)[1:] / 2] * 2, [np.eye(3), -np.eye(3)], [np.eye(3)[:1] / 2] * 2])
_DROP = np.linalg.inv(_LIFT)


@dataclass(frozen=True, eq=False)
class Pcps:
    """Distinct midpoints, each with the pair of least misfit that gives it."""

    points: Floats  # (point, 2): y, z
    internal: Floats  # (point, 4): w
    sites: Integers  # (point, 2): the site of the left atom in its cell, and of the right one

    @property
    def misfits(self) -> Floats:
        return np.sqrt(np.einsum("ij,ij->i", self.internal, self.internal))

    @property
    def atoms(self) -> Floats:
        """(point, 2, 3): the left and the right atom."""
        return (np.hstack([self.points, self.internal]) @ _DROP.T).reshape(-1, 2, 3)


@dataclass(frozen=True, eq=False)
class PairLattice:
    """All pairs of a left and a right atom: one lattice, with an offset for each pair of sites."""

    left: Crystal
    right: Crystal

    def __post_init__(self) -> None:
        pairs = len(self.left.sites) * len(self.right.sites)
        if pairs > MAX_PAIRS:
            raise InputError(
                f"the two cells have {pairs:,} pairs of sites, and the limit is {MAX_PAIRS:,}",
                "use primitive cells, or choose some of the sites",
            )

    @cached_property
    def basis(self) -> Floats:
        """(6, 6): the columns span the lattice; the rows are y, z and w."""
        left, right = (reduced(crystal.cell) for crystal in (self.left, self.right))
        return np.hstack([_LIFT[:, :3] @ left, _LIFT[:, 3:] @ right])

    @cached_property
    def offsets(self) -> Floats:
        """(pair, 6), with the right site running fastest."""
        left, right = self.left.positions @ _LIFT[:, :3].T, self.right.positions @ _LIFT[:, 3:].T
        return (left[:, None] + right).reshape(-1, 6)

    @property
    def spacing(self) -> float:
        """The cube root of the volume of an atom, as a geometric mean of both crystals."""
        return float(abs(np.linalg.det(self.basis)) / len(self.offsets)) ** (1 / 6)

    @property
    def max_epsilon(self) -> float:
        return MAX_SPACINGS * self.spacing

    def only(self, labels: Sequence[str]) -> "PairLattice":
        """The sublattices of the sites with these labels. A crystal that has none of them stays whole."""
        known = {label.casefold(): label for label in (*self.left.labels, *self.right.labels)}
        for label in labels:
            if label.casefold() not in known:
                raise InputError(
                    f"no site is called {label!r}", suggestion(label, known.values()), key="sites"
                )

        def chosen(crystal: Crystal) -> Crystal:
            wanted = {label.casefold() for label in labels}
            rows = [row for row, label in enumerate(crystal.labels) if label.casefold() in wanted]
            names = tuple(crystal.labels[row] for row in rows)
            return replace(crystal, sites=crystal.sites[rows], labels=names) if rows else crystal

        return PairLattice(chosen(self.left), chosen(self.right))

    def rivals(self, epsilon: float) -> dict[int, Floats]:
        """For each pair of sites that has any, the changes of w that lead to a pair with the same midpoint.

        Such a pair is (u + s, v + t) with s = -t in the plane. It matters only within 2 epsilon.
        """
        reach = 2 * epsilon + 1e3 * ROUND_OFF
        (first, s), (second, t) = _steps(self.left, reach), _steps(self.right, reach)
        matches = KDTree(s[:, 1:]).sparse_distance_matrix(KDTree(-t[:, 1:]), ROUND_OFF, output_type="ndarray")
        changes = s[matches["i"]] @ _LIFT[2:, :3].T + t[matches["j"]] @ _LIFT[2:, 3:].T
        pairs = first[matches["i"]] * len(self.right.sites) + second[matches["j"]]
        lengths = np.linalg.norm(changes, axis=1)
        order = np.lexsort([lengths, pairs])
        order = order[(lengths[order] > ROUND_OFF) & (lengths[order] <= reach)]
        return {pair: changes[order[run]] for pair, run in runs(pairs[order])}

    def cut(self, epsilon: float, size: ArrayLike, centre: ArrayLike = (0, 0)) -> Pcps:
        """The PCPS in a square, or in a rectangle if ``size`` is two numbers."""
        half_sides, middle = np.broadcast_to(size, 2) / 2, np.array(centre, dtype=float)
        # A thinner strip than this would be lost in the round-off of the reduction.
        scale = np.array([1, 1, *[1 / max(epsilon + ROUND_OFF, 1e-7 * self.spacing)] * 4])
        offsets = (self.offsets - np.pad(middle, (0, 4))) * scale
        rivals, count = self.rivals(epsilon), 0
        found, owners = [np.zeros((0, 6))], [np.zeros(0, dtype=np.int64)]
        for pairs, indices in near_strip(self.basis * scale[:, None], offsets, half_sides + ROUND_OFF):
            block = self.basis @ indices.T + self.offsets.T.take(pairs, axis=1)
            inside = np.einsum("ij,ij->j", block[2:], block[2:]) <= (epsilon + ROUND_OFF) ** 2
            inside = np.flatnonzero(inside & in_box(block[:2].T, middle, half_sides))
            pairs, lifted = pairs[inside], block.take(inside, axis=1).T
            kept = np.ones(len(pairs), dtype=bool)
            for pair, run in runs(pairs):
                if pair in rivals:
                    kept[run] = unbeaten(lifted[run, 2:], rivals[pair])
            found.append(lifted[kept])
            owners.append(pairs[kept].astype(np.int32))
            count += len(found[-1])
            check_count(count)
        lifted = np.concatenate(found)
        sites = np.divmod(np.concatenate(owners, dtype=np.int32), len(self.right.sites))
        return Pcps(lifted[:, :2], lifted[:, 2:], np.column_stack(sites))


def leads(internal: Floats, changes: Floats) -> Floats:
    """(point, rival): half of what each rival's squared misfit exceeds a point's by, with ties settled."""
    return internal @ changes.T + (changes**2).sum(axis=1) / 2 + tie_break(changes)


def unbeaten(internal: Floats, changes: Floats) -> Flags:
    alive = np.arange(len(internal))
    # The nearest rivals come first, and leave few points for the others to look at.
    for start in range(0, len(changes), 16):
        alive = alive[(leads(internal[alive], changes[start : start + 16]) > 0).all(axis=1)]
    return np.bincount(alive, minlength=len(internal)) > 0


def runs(ordered: Integers) -> list[tuple[int, slice]]:
    """Each value of a sorted array, and where it lies."""
    edges = [*np.flatnonzero(np.diff(ordered, prepend=-1)).tolist(), len(ordered)]
    return [(int(ordered[start]), slice(start, end)) for start, end in itertools.pairwise(edges)]


def _steps(crystal: Crystal, reach: float) -> tuple[Integers, Floats]:
    """The sites, and the steps from them to other atoms, that can be part of a change of w within reach."""
    between = (crystal.positions - crystal.positions[:, None]).reshape(-1, 3)
    # With t = -s in the plane, the least |change|^2 over t_x is 4/5 s_x^2 + 4 (s_y^2 + s_z^2).
    weights = np.sqrt([0.8, 4, 4]) / reach
    blocks = in_balls(weights[:, None] * crystal.cell, weights * between)
    rows, indices = map(np.concatenate, zip(*blocks, strict=True))
    return rows // len(crystal.sites), indices @ crystal.cell.T + between[rows]

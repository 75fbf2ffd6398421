"""Other cells of a relaxed boundary: deeper or thinner, wider, rectangular, and turned about its normal.

Lengths are in angstroms. Nothing here needs the potential.
"""

import itertools
from dataclasses import replace

import numpy as np
from ase import Atoms

from qpmpi.arrays import Floats, Integers
from qpmpi.atoms.engine import FIXED, FREE, SLIDING
from qpmpi.atoms.prism import Prism, sites_in
from qpmpi.atoms.relaxed import ON_SITE, RelaxedBoundary
from qpmpi.crystallography.integer import reduction
from qpmpi.errors import InputError

MAX_ATOMS = 5_000_000

_CLEAR = 1e-3  # of a lattice plane, so that round-off decides nothing
_HELD_SHARE = 1 / 3  # of a grain's depth, at most
_RIGHT_ANGLE = 1e-7  # the cosine below which an angle is one
_LONGEST_COMBINATION = 12  # of the two periods, in an edge of a rectangle
# A rectangle may have so many periods, or so many times the area of the oblique cell that reaches the size.
_RECTANGLE_PERIODS, _RECTANGLE_EXCESS = 6, 1.5


def with_depth(boundary: RelaxedBoundary, depth: float) -> RelaxedBoundary:
    """With the grains cut back or continued to |x| = ``depth``, and their outer atoms held."""
    check_periodic(boundary, "depth")
    x, held = boundary.atoms.positions[:, 0], boundary.held
    block = max(np.ptp(x[held & (boundary.grains == side)]) for side in range(2))
    atoms = between(boundary, -depth - _CLEAR, depth + _CLEAR)
    x, inner = site_planes(boundary, atoms), depth - min(block, _HELD_SHARE * depth)
    atoms.set_tags(np.select([x < -inner, x > inner], [FIXED, SLIDING], FREE))
    return boundary.with_atoms(atoms)


def between(boundary: RelaxedBoundary, start: float, end: float) -> Atoms:
    """The atoms whose sites lie from x = ``start`` to ``end``, with perfect crystal beyond the known ones."""
    known = boundary.atoms
    check_count((end - start) * boundary.area / min(bulk.crystal.spacing for bulk in boundary.bulks) ** 3)
    x, prism = site_planes(boundary, known), Prism.of_period(known.cell.array[1:, 1:])
    atoms: Atoms = known[(x > start) & (x < end)]
    for side, (low, high) in enumerate([(start, x.min() - _CLEAR), (x.max() + _CLEAR, end)]):
        if low < high:
            bulk = boundary.bulks[side]
            atoms += bulk.atoms_at(sites_in(bulk.crystal, prism, low, high), side)
    return atoms


def site_planes(boundary: RelaxedBoundary, atoms: Atoms) -> Floats:
    """The x of each atom's site, so that a cut parts no plane. An atom that has no site keeps its own."""
    x = atoms.positions[:, 0].copy()
    for side, bulk in enumerate(boundary.bulks):
        own = np.flatnonzero(atoms.arrays["grain"] == side)
        own = own[bulk.misfits(atoms.positions[own]) < ON_SITE]
        x[own] = bulk.nearest_sites(atoms.positions[own])[:, 0]
    return x


def repeats_for(boundary: RelaxedBoundary, size: float = 0.0, *, orthogonal: bool = True) -> Integers:
    """(edge, period): the smallest supercell whose edges reach ``size``; a rectangle, if one is near it."""
    periods = boundary.atoms.cell.array[1:, 1:]

    def reaching(edges: Integers) -> Integers:
        counts = np.ceil(size / np.linalg.norm(edges @ periods, axis=1) - 1e-6).clip(1).astype(np.int64)
        return _nearest_to_the_axes(edges * counts[:, None], periods)

    oblique = reaching(reduction(periods.T).T)
    if not orthogonal:
        return oblique
    span = range(-_LONGEST_COMBINATION, _LONGEST_COMBINATION + 1)
    steps = np.array([step for step in itertools.product(span, span) if step > (0, 0) and np.gcd(*step) == 1])
    directions = steps @ periods / np.linalg.norm(steps @ periods, axis=1)[:, None]
    pairs = np.argwhere(np.triu(np.abs(directions @ directions.T) < _RIGHT_ANGLE))
    # The smallest rectangle decides the directions, so that they are the same at every size.
    if len(pairs):
        best = min(pairs, key=lambda pair: (_periods(steps[pair]), -np.abs(directions[pair]).max().round(6)))
        rectangle = reaching(steps[best])
        if _periods(rectangle) <= max(_RECTANGLE_PERIODS, _RECTANGLE_EXCESS * _periods(oblique)):
            return rectangle
    return oblique


def _periods(repeats: Integers) -> int:
    (a, b), (c, d) = repeats.tolist()
    return int(abs(a * d - b * c))


def _nearest_to_the_axes(repeats: Integers, periods: Floats) -> Integers:
    """The same cell, right-handed, and with the edge that is nearest to y as its first."""
    first, second = repeats
    choices = [(first, second), (-first, second), (second, first), (-second, first)]
    first, second = max(
        choices, key=lambda edges: round((edges[0] @ periods)[0] / np.linalg.norm(edges[0] @ periods), 6)
    )
    return np.array([first, second if np.linalg.det([first @ periods, second @ periods]) > 0 else -second])


def repeated(boundary: RelaxedBoundary, repeats: Integers) -> RelaxedBoundary:
    """In the supercell whose edges in the plane are these combinations of its own.

    Atom ``n`` has its copies at ``n * periods`` and the places after it, and the first of them is itself.
    """
    check_periodic(boundary, "size")
    cell, count = boundary.atoms.cell.array, _periods(repeats)
    check_count(len(boundary.atoms) * count)
    along = int(np.gcd(*repeats[:, 0]))  # The supercell's Hermite form has this and count / along.
    steps = np.indices((along, count // along)).reshape(2, -1).T @ cell[1:]
    atoms = Atoms(
        cell=np.vstack([cell[0], repeats @ cell[1:]]), pbc=boundary.atoms.pbc, info=boundary.atoms.info
    )
    atoms.arrays = {name: values.repeat(count, axis=0) for name, values in boundary.atoms.arrays.items()}
    atoms.positions.reshape(-1, count, 3)[:] += steps
    fractions = atoms.positions[:, 1:] @ np.linalg.inv(atoms.cell.array[1:, 1:])
    atoms.positions -= np.floor(fractions + 1e-7) @ atoms.cell.array[1:]
    return boundary.with_atoms(atoms)


def aligned(boundary: RelaxedBoundary) -> RelaxedBoundary:
    """Turned about x, so that the first edge in the plane lies along y."""
    cosine, sine = boundary.atoms.cell[1, 1:] / np.linalg.norm(boundary.atoms.cell[1])
    turn = np.array([[1, 0, 0], [0, cosine, sine], [0, -sine, cosine]])
    atoms = boundary.atoms.copy()
    atoms.positions, edges = atoms.positions @ turn.T, atoms.cell.array @ turn.T
    atoms.cell = np.where(np.abs(edges) < _RIGHT_ANGLE * np.linalg.norm(edges, axis=1)[:, None], 0, edges)
    left, right = (replace(bulk, crystal=bulk.crystal.mapped(turn)) for bulk in boundary.bulks)
    return replace(boundary, atoms=atoms, bulks=(left, right))


def check_periodic(boundary: RelaxedBoundary, option: str) -> None:
    if boundary.is_patch:
        raise InputError(
            "needs a periodic cell, but these atoms are an open patch",
            'leave it out, or run `qpmpi energy` with --force and material.patches = "auto"',
            key=option,
        )


def check_count(count: float) -> None:
    if count > MAX_ATOMS:
        raise InputError(
            f"the cell would hold {count:,.0f} atoms, and the limit is {MAX_ATOMS:,}",
            "choose a smaller size or depth",
        )

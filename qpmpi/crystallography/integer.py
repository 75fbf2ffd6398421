"""Integer linear algebra on real vectors: reduced bases, relations, and quotients by them."""

import numpy as np
from flint import fmpz_mat

from qpmpi.arrays import Floats, Integers

# A relation counts only at round-off, and only if it is short enough not to be chance at that precision.
RELATION_TOLERANCE = 1e-11
LONGEST_RELATION = 300


def _exact(matrix: Floats) -> fmpz_mat:
    return fmpz_mat([[round(entry) for entry in row] for row in matrix.tolist()])


def _array(matrix: fmpz_mat) -> Integers:
    return np.array([[int(entry) for entry in row] for row in matrix.tolist()], dtype=np.int64)


def reduction(basis: Floats) -> Integers:
    """The unimodular U for which the columns of ``basis @ U`` are LLL-reduced. They must be independent."""
    if basis.shape[1] == 0:
        return np.eye(0, dtype=np.int64)
    # Ten digits of the shortest direction hide round-off, so that all machines break a tie alike.
    scale = min(1e10 / np.linalg.svd(basis, compute_uv=False).min(), 1e15 / np.abs(basis).max())
    return _array(_exact(basis.T * scale).lll(transform=True)[1]).T


def reduced(basis: Floats) -> Floats:
    """Short columns that span the same lattice."""
    return basis @ reduction(basis)


def rank_of(vectors: Floats) -> int:
    """The dimension of the span of some vectors of order one, of which there may be none."""
    return int(np.linalg.matrix_rank(vectors, tol=1e-7)) if vectors.size else 0


def inverse(unimodular: Integers) -> Integers:
    if unimodular.size == 0:
        return unimodular
    return _array(_exact(unimodular).inv().numer_denom()[0])


def split_relations(vectors: Floats) -> tuple[Integers, Integers]:
    """Bases of the integer relations among the columns of ``vectors``, and of the module they span.

    Returns ``(relations, generators)``, which side by side are unimodular: ``vectors @ relations`` is zero,
    and the columns of ``vectors @ generators`` are independent over the integers.
    The vectors are expected to be of order one.
    """
    count = vectors.shape[1]
    if count == 0:
        return np.eye(0, dtype=np.int64), np.eye(0, dtype=np.int64)
    weighted = np.vstack([np.eye(count), vectors * (10 / RELATION_TOLERANCE)])
    change = _array(_exact(weighted.T).lll(transform=True)[1]).T
    vanishes = np.linalg.norm(vectors @ change, axis=0) < RELATION_TOLERANCE
    vanishes &= np.abs(change).max(axis=0) <= LONGEST_RELATION
    relations = change[:, vanishes]
    return relations, _complement(relations)


def _complement(relations: Integers) -> Integers:
    """Short columns that complete ``relations`` to a unimodular matrix."""
    count, found = relations.shape
    if found == 0:
        return np.eye(count, dtype=np.int64)
    # The last rows of this transform are a short basis of the integer forms that vanish on the relations.
    weighted = np.hstack([np.eye(count), relations * 1e6])
    change = _array(_exact(weighted).lll(transform=True)[1])
    return inverse(change)[:, ~(change @ relations).any(axis=1)]


def coordinates(relations: Integers, generators: Integers) -> Integers:
    """The map from a combination of the original vectors to its coordinates in the generators."""
    return inverse(np.hstack([generators, relations]))[: generators.shape[1]]


def unit_combinations(indices: Integers) -> Integers | None:
    """An integer C with ``C @ indices`` the identity, from the earliest rows that suffice.

    None if the rows of ``indices`` generate less than the whole integer lattice.
    """
    count, dimension = indices.shape
    combinations = np.zeros((dimension, count), dtype=np.int64)
    if dimension == 0:
        return combinations
    used: list[int] = []
    spanned = np.zeros((0, dimension), dtype=np.int64)
    for row in range(count):
        normal, change = _exact(indices[[*used, row]]).hnf(transform=True)
        basis = _array(normal)
        basis = basis[basis.any(axis=1)]
        if np.array_equal(basis, spanned):
            continue
        used.append(row)
        spanned = basis
        if np.array_equal(basis, np.eye(dimension)):
            combinations[:, used] = _array(change)[:dimension]
            return combinations
    return None

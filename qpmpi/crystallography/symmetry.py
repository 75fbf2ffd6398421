"""The symmetry of a sum of waves on a torus, and a basis of the sums that have that symmetry."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from qpmpi.arrays import Complexes, Floats, Integers, complex_product, row_products
from qpmpi.crystallography.integer import unit_combinations
from qpmpi.crystallography.regions import pack, unpack

_SAME_VECTOR = 1e-9
_SAME_AMPLITUDE = 1e-9  # Amplitudes within this share of the strongest are equal.
_FEW_WAVES = 40  # Most candidates fail on the strongest waves already.


@dataclass(frozen=True, eq=False)
class Operation:
    """A symmetry: c[matrix @ k](sign * x) = character * exp(i k . phases) c[k](x)."""

    matrix: Integers
    phases: Floats
    sign: int = 1
    character: int = 1  # -1 for a change of a field that is odd under the operation


def trivial_group(dimension: int) -> tuple[Operation, ...]:
    return (Operation(np.eye(dimension, dtype=np.int64), np.zeros(dimension)),)


def isometries(vectors: Floats, strengths: Floats) -> list[Floats]:
    """Candidate symmetries: isometries of the vectors' span that map a few strong ones to their likes."""
    lengths = np.linalg.norm(vectors, axis=1)
    chosen: list[int] = []
    for row in np.argsort(-strengths, kind="stable")[:400]:
        if np.linalg.matrix_rank(vectors[[*chosen, row]], tol=1e-6) > len(chosen):
            chosen.append(row)
            if len(chosen) == vectors.shape[1]:
                break
    if not chosen:
        return [np.eye(vectors.shape[1])]
    likes = [
        np.flatnonzero(
            (abs(lengths - lengths[row]) < _SAME_VECTOR) & np.isclose(strengths, strengths[row], rtol=1e-6)
        )
        for row in chosen
    ]
    source = vectors[chosen]
    images = vectors[np.array(list(itertools.product(*likes)))]
    congruent = np.abs(images @ images.transpose(0, 2, 1) - source @ source.T).max(axis=(1, 2)) < _SAME_VECTOR
    return list(images[congruent].transpose(0, 2, 1) @ np.linalg.pinv(source.T))


def symmetries(
    indices: Integers, vectors: Floats, amplitudes: Complexes, candidates: Iterable[tuple[Floats, int]]
) -> tuple[Operation, ...]:
    """The candidates that, with some translation of the torus, map a set of waves onto itself.

    Wave w has the torus index ``indices[w]``, and ``vectors[w]`` tells it from every other wave; both of each
    conjugate pair are listed. A candidate is a linear map of the vectors, and the sign it gives to x.
    """
    dimension = indices.shape[1]
    order = np.argsort(-np.abs(amplitudes), kind="stable")
    indices, vectors, amplitudes = indices[order], vectors[order], amplitudes[order]
    scale = np.abs(amplitudes).max(initial=0)
    strong = int((np.abs(amplitudes) > 10 * _SAME_AMPLITUDE * scale).sum())
    combinations = unit_combinations(indices[:strong])
    if combinations is None or strong == 0:
        return trivial_group(dimension)

    # Waves are matched through their positions along one direction that no lattice is likely to favour.
    probe = np.sqrt([2.1, 3.3, 5.7, 7.9])[: vectors.shape[1]]
    by_position = np.argsort(vectors @ probe)
    positions = (vectors @ probe)[by_position]
    borders = (positions[1:] + positions[:-1]) / 2

    def matched(candidate: Floats, count: int) -> Integers | None:
        """The waves that so many of the strongest are mapped to, if each is mapped to one."""
        images = vectors[:count] @ candidate.T
        match = by_position[np.searchsorted(borders, images @ probe)]
        return match if np.abs(vectors[match] - images).max() <= 10 * _SAME_VECTOR else None

    found = {}
    for candidate, sign in candidates:
        if (
            matched(candidate, min(strong, _FEW_WAVES)) is None
            or (match := matched(candidate, strong)) is None
        ):
            continue
        matrix = (combinations @ indices[match]).T
        phases = combinations @ np.angle(amplitudes[match] / amplitudes[:strong])
        phases = _polished(phases, indices[:strong], amplitudes[:strong], amplitudes[match])
        misfit = np.abs(
            amplitudes[:strong] * np.exp(1j * indices[:strong] @ phases) - amplitudes[match]
        ).max()
        if np.array_equal(indices[:strong] @ matrix.T, indices[match]) and misfit < _SAME_AMPLITUDE * scale:
            found[matrix.tobytes(), sign] = Operation(matrix, phases, sign), misfit
    # Near the tolerance, two operations can pass while their product fails. The worst go until none does.
    while found and not _is_closed([operation for operation, _ in found.values()]):
        del found[max(found, key=lambda key: found[key][1])]
    return tuple(operation for operation, _ in found.values()) or trivial_group(dimension)


def _polished(phases: Floats, indices: Integers, amplitudes: Complexes, images: Complexes) -> Floats:
    """Phases that come from a few waves carry their round-off many times over, so all waves correct them."""
    weights = np.abs(amplitudes)
    misses = np.angle(images / (amplitudes * np.exp(1j * indices @ phases)))
    return np.asarray(phases + np.linalg.lstsq(indices * weights[:, None], misses * weights)[0])


def _is_closed(operations: Sequence[Operation]) -> bool:
    known = {(each.matrix.tobytes(), each.sign) for each in operations}
    return all(
        ((first.matrix @ second.matrix).tobytes(), first.sign * second.sign) in known
        for first, second in itertools.product(operations, repeat=2)
    )


def orbits(group: Sequence[Operation], indices: Integers) -> tuple[Integers, Complexes, Integers, Integers]:
    """How each mode of a symmetric, real field follows from the leader of its orbit.

    Returns the leader's key, and ``factor``, ``conjugate`` and ``sign`` such that c[k](x) is
    ``factor`` times c[leader](sign * x), the latter conjugated where ``conjugate`` is -1.
    """
    leader = np.full(len(indices), -1)
    angle = np.zeros(len(indices))
    conjugate, sign = np.ones(len(indices), dtype=np.int64), np.ones(len(indices), dtype=np.int64)
    for operation in group:
        keys = indices @ pack(operation.matrix.T)
        better = np.abs(keys) > leader
        leader[better] = np.abs(keys[better])
        angle[better] = row_products(indices[better], operation.phases) + np.pi * (operation.character < 0)
        conjugate[better] = np.where(keys[better] < 0, -1, 1)
        sign[better] = operation.sign
    return leader, np.exp(-1j * angle), conjugate, sign


def freedoms(group: Sequence[Operation], leaders: Integers, parity: int) -> tuple[Complexes, Floats]:
    """The values that symmetry allows to the even (parity 0) or odd (1) part in x of each leader's mode.

    Returns (leader, 2) orthonormal directions in the complex plane, zero where there are fewer than two,
    and the number of modes in each orbit, k and -k both counted.
    """
    indices = unpack(leaders, len(group[0].matrix))
    # The mean over the stabiliser is the projector c -> (plain c + conjugated conj(c)) / order.
    plain, conjugated = np.zeros((2, len(leaders)), dtype=complex)
    order = np.zeros(len(leaders))
    for operation in group:
        keys = indices @ pack(operation.matrix.T)
        fixed = np.flatnonzero(np.abs(keys) == leaders)
        turn = np.exp(1j * row_products(indices[fixed], operation.phases))
        factor = operation.character * operation.sign**parity * turn
        same, opposite = keys[fixed] == leaders[fixed], keys[fixed] == -leaders[fixed]
        plain[fixed] += factor * same
        conjugated[fixed] += factor.conj() * opposite
        order[fixed] += same.astype(float) + opposite
    allowed, on_a_line = np.abs(plain) > 0.25 * order, np.abs(conjugated) > 0.25 * order
    # The square root's cut is turned away from -1, where round-off would choose the sign.
    line = np.exp(0.5j * (np.angle(complex_product(conjugated, np.exp(-0.1j))) + 0.1))
    directions = np.column_stack([np.where(on_a_line, line, 1), np.where(on_a_line, 0, 1j)])
    return directions * allowed[:, None], 2 * len(group) / order

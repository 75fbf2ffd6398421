"""The strongest modes of a result, in few enough bytes to travel inside a web page."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from qpmpi.arrays import Floats, Integers
from qpmpi.field.analysis.field import Field, stored


@dataclass(frozen=True, eq=False)
class StrongestModes:
    """phi = Re sum_kj scales[k] (digits[k, j, 0] + i digits[k, j, 1]) L_j(x / L) exp(i vectors[k] . r)."""

    vectors: Floats  # (mode, 2), in radians per a
    scales: Floats  # (mode,)
    digits: Integers  # (mode, term, 2), of 16 bits
    power: float  # the share of the mean of phi^2 over the slab that these modes carry
    error: float  # the root mean square of the others, on the plane where that is largest


def strongest_modes(field: Field, size: int) -> StrongestModes:
    """As many modes as fit into ``size`` bytes, ranked by their largest amplitude along x."""
    result = stored(field)
    terms = result.degree + 1
    limit = max(1, size // (4 * terms + 24))
    planes = legvander(np.linspace(-1, 1, min(terms, 400) | 1), result.degree).T

    modes, rows = np.zeros((0, field.dimension), int), np.zeros((0, terms), complex)
    squares = np.zeros((0, planes.shape[1]))
    dropped = np.zeros(planes.shape[1])
    for block_modes, block in result.blocks():
        # A listed mode stands for its negative too, so it adds 2 |c|^2 to the mean of phi^2.
        copies = np.where(block_modes.any(axis=1, keepdims=True), 2, 1)
        parts = np.stack([block.real, block.imag]) @ planes
        modes, rows = np.vstack([modes, block_modes]), np.vstack([rows, copies * block])
        squares = np.vstack([squares, copies * (parts**2).sum(axis=0)])
        kept, rest = np.split(np.argsort(-squares.max(axis=1), kind="stable"), [limit])
        dropped += squares[rest].sum(axis=0)
        modes, rows, squares = modes[kept], rows[kept], squares[kept]

    pairs = np.stack([rows.real, rows.imag], axis=-1)
    scales = np.maximum(np.abs(pairs).max(axis=(1, 2)), 1e-30) / np.iinfo(np.int16).max
    return StrongestModes(
        vectors=modes @ result.projection.T * result.lattice_constant,
        scales=scales,
        digits=np.rint(pairs / scales[:, None, None]).astype(np.int16),
        power=float(1 - dropped.sum() / (dropped.sum() + squares.sum() or 1)),
        error=float(np.sqrt(dropped.max())),
    )

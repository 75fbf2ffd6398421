"""The lattice points in a ball or a strip, in any dimension, at a cost that follows their number."""

from collections.abc import Iterator

import numpy as np

from qpmpi.arrays import Flags, Floats, Integers
from qpmpi.crystallography.integer import reduction
from qpmpi.errors import InputError

MAX_POINTS = 5_000_000
# Lengths closer than this are equal, so that round-off never decides a point on an edge.
ROUND_OFF = 1e-9
# A block's arrays stay in the processor's cache.
_BLOCK = 1 << 14
_MAX_CANDIDATES = 40 * MAX_POINTS

Blocks = Iterator[tuple[Integers, Floats]]


def in_balls(basis: Floats, offsets: Floats) -> Blocks:
    """Every integer n with ``|basis @ n + offset| <= 1``, for each row of ``offsets``.

    Yields blocks of (the offset's row, n as floats), with the rows in order. In a reduced basis made
    triangular, each coordinate has an interval once the later ones are fixed, and few intervals are empty
    (Fincke and Pohst's enumeration).
    """
    change = reduction(basis).astype(float)
    frame, triangle = np.linalg.qr(basis @ change)
    targets = frame.T @ offsets.T

    def descend(rows: Integers, suffixes: Floats, slack: Floats) -> Blocks:
        # The suffixes are (axis, node), which NumPy does fastest. The slack is 1 less their squared length.
        axis = len(triangle) - 1 - len(suffixes)
        if axis < 0:
            yield rows, (change @ suffixes).T
            return
        step = abs(triangle[axis, axis])
        middle = -(targets[axis, rows] + triangle[axis, axis + 1 :] @ suffixes) / triangle[axis, axis]
        reach = np.sqrt(np.maximum(slack, 0)) / step
        lowest = np.ceil(middle - reach)
        counts = (np.floor(middle + reach) - lowest + 1).astype(np.int64)
        ends = np.cumsum(counts)
        begins = ends - counts
        for start in range(0, int(ends[-1]), _BLOCK):
            stop = min(start + _BLOCK, ends[-1])
            part = slice(np.searchsorted(ends, start, side="right"), np.searchsorted(begins, stop))
            taken = np.minimum(ends[part], stop) - np.maximum(begins[part], start)
            line = np.repeat(np.arange(part.start, part.stop), taken)
            coordinate = np.arange(start, stop) + (lowest[part] - begins[part]).repeat(taken)
            longer = np.vstack([coordinate, suffixes.take(line, axis=1)])
            yield from descend(rows[line], longer, slack[line] - (step * (coordinate - middle[line])) ** 2)

    if len(offsets):
        yield from descend(np.arange(len(offsets)), np.zeros((0, len(offsets))), np.ones(len(offsets)))


def near_strip(basis: Floats, offsets: Floats, half_sides: Floats) -> Blocks:
    """As `in_balls`, the n whose first coordinates may lie in a box, and whose others in the unit ball.

    These are the points of the smallest ellipsoid around that product: a few times as many as it holds.
    """
    total, physical = len(basis), len(half_sides)
    weights = np.concatenate([1 / half_sides, np.full(total - physical, np.sqrt(total - physical))])
    weights *= (1 - 1e-3) / np.sqrt(total)  # The margin is for round-off in a very thin strip.
    seen = 0
    for rows, indices in in_balls(weights[:, None] * basis, weights * offsets):
        seen += len(rows)
        if seen > _MAX_CANDIDATES:
            raise InputError(
                f"over {_MAX_CANDIDATES:,} lattice points lie in or beside the strip",
                "make it smaller",
                key="size",
            )
        yield rows, indices


def in_box(points: Floats, centre: Floats, half_sides: Floats) -> Flags:
    """A box holds its lower faces only, so that adjacent boxes share no point."""
    moved = points - (centre - ROUND_OFF)
    return np.asarray(((moved >= -half_sides) & (moved < half_sides)).all(axis=1))


def tie_break(vectors: Floats) -> Floats:
    """Round-off, of opposite sign for opposite vectors, by a direction that no lattice singles out."""
    return ROUND_OFF * np.sign(vectors @ np.exp(np.arange(vectors.shape[1]) / 3))


def check_count(count: float) -> None:
    if count > MAX_POINTS:
        raise InputError(
            f"the window would hold about {count:.3g} points or more, and the limit is {MAX_POINTS:,}",
            "make it smaller, or cover the region with several windows by moving the centre",
            key="size",
        )

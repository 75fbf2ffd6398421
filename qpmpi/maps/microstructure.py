"""From the points of an EBSD scan to its grains, and to their boundaries as straight segments."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from qpmpi.arrays import Flags, Floats, Integers
from qpmpi.case.scan import MAX_POINTS, UNINDEXED, Scan
from qpmpi.crystallography.five_parameters import disorientation_vectors
from qpmpi.crystallography.mapped_phase import rotation_group
from qpmpi.crystallography.rotations import from_bunge
from qpmpi.errors import InputError

_FILLED = 1.5  # steps: a point that was not indexed joins the nearest one that was, up to this far
_STRAIGHT = 0.9  # steps: how far the points' own outlines may lie from a segment
_BLOCK = 100_000
# To a neighbour, in half columns and in rows, and to the ends of the side between them. Those are in half
# columns, and in halves or thirds of a row.
_SQUARE = (((2, 0), (1, -1), (1, 1)), ((0, 1), (-1, 1), (1, 1)))
_HEXAGONAL = (((2, 0), (1, -1), (1, 1)), ((1, 1), (1, 1), (0, 2)), ((-1, 1), (0, 2), (-1, 1)))


@dataclass(frozen=True, eq=False)
class Microstructure:
    ends: Floats  # (segment, 2, 2): both ends, in the scan's x and y
    grains: Integers  # (segment, side): counted from 1
    phases: Integers  # (segment, side)
    orientations: Floats  # (segment, side, 3, 3): from crystal to sample, averaged along the segment
    image: Integers  # (row, half column): the phase at each place
    extent: tuple[float, float, float, float]  # of the image: x from and to, y from and to
    grain_count: int

    @property
    def lengths(self) -> Floats:
        return np.asarray(np.linalg.norm(self.ends[:, 1] - self.ends[:, 0], axis=1))


def microstructure(scan: Scan, min_angle: float) -> Microstructure:
    """Neighbours of one phase that differ by less than ``min_angle`` degrees belong to one grain."""
    grid = _Grid(scan)
    numbers, turns = _filled(scan, grid)
    pairs, corners = grid.sides()
    is_indexed = (numbers[pairs] != UNINDEXED).all(axis=1)
    pairs, corners = pairs[is_indexed], corners[is_indexed]
    is_alike = np.zeros(len(pairs), dtype=bool)
    for number, phase in scan.phases.items():
        within = np.flatnonzero((numbers[pairs] == number).all(axis=1))
        for part in np.split(within, range(_BLOCK, len(within), _BLOCK)):
            is_alike[part] = _are_within(turns[pairs[part]], rotation_group(phase.system), min_angle)
    links = coo_array((np.ones(is_alike.sum()), tuple(pairs[is_alike].T)), shape=(len(numbers),) * 2)
    grains = np.zeros(len(numbers), dtype=np.int64)
    labels = connected_components(links, directed=False)[1][numbers != UNINDEXED]
    grains[numbers != UNINDEXED] = np.unique(labels, return_inverse=True)[1] + 1
    divides = grains[pairs[:, 0]] != grains[pairs[:, 1]]
    pairs, corners = pairs[divides], corners[divides]
    pairs = np.take_along_axis(pairs, grains[pairs].argsort(axis=1), axis=1)

    ends, members = [], []
    for sides, path in _chains(grains[pairs], corners):
        line = grid.places(path)
        for first, last in _straight_pieces(line, _STRAIGHT * grid.steps.max()):
            ends.append(line[[first, last]])
            members.append(sides[first:last])
    leading = pairs[[sides[0] for sides in members]]
    means = _mean_orientations(scan, numbers, turns, pairs, members)
    return Microstructure(
        np.reshape(ends, (-1, 2, 2)),
        grains[leading],
        numbers[leading],
        means,
        *grid.image(numbers),
        int(grains.max()),
    )


class _Grid:
    """Square, rectangular, or hexagonal with every other row shifted by half a step."""

    def __init__(self, scan: Scan) -> None:
        self._origin = scan.places.min(axis=0)
        x, y = (scan.places - self._origin).T
        rows, height = _levels(y)
        columns, width = _levels(x)
        is_hexagonal = len(np.unique((rows + columns) % 2)) == 1 and bool(rows.any())
        self._sides = np.array(_HEXAGONAL if is_hexagonal else _SQUARE)
        self._parts = 3 if is_hexagonal else 2
        self._cells = np.column_stack([columns * (1 if is_hexagonal else 2), rows])
        self.steps = np.array([width * (2 if is_hexagonal else 1) or height or 1.0, height or width or 1.0])
        off = np.abs(self._cells * self.steps / (2, 1) + self._origin - scan.places).max(axis=0)
        if (off > 0.2 * self.steps).any() or np.prod(self._cells.max(axis=0) + 1.0) > 8 * MAX_POINTS:
            cause = "its points do not lie on a square or a hexagonal grid"
            raise InputError(cause, "export the whole scan, with enough digits in x and y", key=scan.path)
        # With a margin, in which a step beyond either edge lands.
        self._points = np.full(self._cells.max(axis=0) + 3, -1)
        self._points[tuple(self._cells.T)] = np.arange(len(x))
        if np.count_nonzero(self._points >= 0) < len(x):
            raise InputError("has two points at one place", "export one section at a time", key=scan.path)

    def sides(self) -> tuple[Integers, Integers]:
        """Each pair of neighbours (side, 2), and the corners (side, 2, 2) that end their common side."""
        pairs, corners = [], []
        for step, *ends in self._sides:
            others = self._points[tuple((self._cells + step).T)]
            own = np.flatnonzero(others >= 0)
            pairs.append(np.column_stack([own, others[own]]))
            corners.append(((self._cells[own] * (1, self._parts))[:, None] + ends).astype(np.int32))
        return np.concatenate(pairs), np.concatenate(corners)

    def places(self, corners: list[tuple[int, int]]) -> Floats:
        return np.asarray(self._origin + np.array(corners) * self.steps / (2, self._parts))

    def image(self, values: Integers) -> tuple[Integers, tuple[float, float, float, float]]:
        pixels = np.full(self._cells.max(axis=0) + np.array([2, 1]), UNINDEXED)
        for half in (0, 1):
            pixels[self._cells[:, 0] + half, self._cells[:, 1]] = values
        low = self._origin - self.steps / 2
        high = low + pixels.shape * self.steps / (2, 1)
        return pixels.T, (low[0], high[0], low[1], high[1])


def _levels(values: Floats) -> tuple[Integers, float]:
    """The number of each value among evenly spaced ones from zero, and the spacing."""
    distinct = np.unique(values)
    if len(distinct) == 1:
        return np.zeros(len(values), dtype=np.int64), 0.0
    gaps = np.diff(distinct)
    counts = np.rint(gaps / np.median(gaps[gaps > 0.01 * np.median(gaps)])).clip(0, MAX_POINTS)
    numbers = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    return numbers[np.searchsorted(distinct, values)], float(distinct[-1] / numbers[-1])


def _filled(scan: Scan, grid: _Grid) -> tuple[Integers, Floats]:
    """The phases and the rotations. Indexing fails most along boundaries, which would else be lost."""
    sources, is_lost = np.arange(len(scan.numbers)), scan.numbers == UNINDEXED
    if is_lost.any() and not is_lost.all():
        tree = KDTree(scan.places[~is_lost] / grid.steps, balanced_tree=False)
        distances, nearest = tree.query(scan.places[is_lost] / grid.steps, distance_upper_bound=_FILLED)
        near = np.isfinite(distances)
        sources[np.flatnonzero(is_lost)[near]] = np.flatnonzero(~is_lost)[nearest[near]]
    parts = np.split(scan.euler[sources], range(_BLOCK, len(sources), _BLOCK))
    return scan.numbers[sources], np.concatenate([from_bunge(part).mT for part in parts])


def _are_within(frames: Floats, group: Floats, degrees: float) -> Flags:
    traces = (frames[:, 0].mT @ frames[:, 1]).reshape(-1, 9) @ group.reshape(-1, 9).T
    return np.asarray(traces.max(axis=1) > 1 + 2 * np.cos(np.radians(degrees)))


def _chains(grains: Integers, corners: Integers) -> Iterator[tuple[list[int], list[tuple[int, int]]]]:
    """The sides between two grains that follow each other from junction to junction, with their corners."""
    ends = [(tuple(one), tuple(other)) for one, other in corners.tolist()]
    between = list(map(tuple, grains.tolist()))
    meeting = defaultdict(list)
    for side, pair in enumerate(ends):
        for corner in pair:
            meeting[corner].append(side)

    def passes(corner: tuple[int, int]) -> bool:
        return len(sides := meeting[corner]) == 2 and between[sides[0]] == between[sides[1]]

    is_left = [True] * len(ends)
    # What remains after the junctions is the closed outlines of enclosed grains.
    for start in sorted(meeting, key=passes):
        for side in meeting[start]:
            sides, path = [], [start]
            while is_left[side]:
                is_left[side] = False
                sides.append(side)
                path.append(ends[side][ends[side][0] == path[-1]])
                if passes(path[-1]):
                    side = sum(meeting[path[-1]]) - side
            if sides:
                yield sides, path


def _straight_pieces(line: Floats, tolerance: float) -> Iterator[tuple[int, int]]:
    """The first and last points of the pieces, by Douglas and Peucker's halving at the furthest point."""
    open_pieces = [(0, len(line) - 1)]
    while open_pieces:
        first, last = open_pieces.pop()
        x, y = (line[first : last + 1] - line[first]).T
        chord = np.hypot(x[-1], y[-1])
        distances = np.abs(x * y[-1] - y * x[-1]) / chord if chord else np.hypot(x, y)
        if chord and distances.max() <= tolerance:
            yield first, last
        else:
            furthest = first + int(distances.argmax())
            open_pieces += [(furthest, last), (first, furthest)]


def _mean_orientations(
    scan: Scan, numbers: Integers, turns: Floats, pairs: Integers, members: list[list[int]]
) -> Floats:
    """Of the points along each side of each segment, since a deformed grain has no one orientation."""
    if not members:
        return np.zeros((0, 2, 3, 3))
    counts = np.array(list(map(len, members)))
    starts = np.cumsum(counts) - counts
    points = pairs[np.concatenate(members)]
    leading = np.repeat(points[starts], counts, axis=0)
    deviations = np.zeros((*points.shape, 3))
    for number, phase in scan.phases.items():
        own = numbers[points] == number
        frames = np.stack([turns[leading[own]], turns[points[own]]], axis=1)
        deviations[own] = disorientation_vectors(frames, rotation_group(phase.system))
    means = np.add.reduceat(deviations, starts) / counts[:, None, None]
    return np.asarray(
        Rotation.from_rotvec(means.reshape(-1, 3)).as_matrix().reshape(-1, 2, 3, 3) @ turns[points[starts]]
    )

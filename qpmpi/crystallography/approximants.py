"""Periodic cells for an interface between any two lattices: its own period, or those of interfaces near it.

A *proximal pair* is a lattice vector u of the left grain and a vector v of the right that lie near the plane
and nearly agree. Two such pairs span a cell. Each grain is turned until its two vectors lie in the plane,
and then strained halfway to the other:

    F_left u_i = F_right v_i = edge_i,    i = 1, 2

A lattice is given by the columns of a primitive cell, in any unit of length. The interface is x = 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.integer import reduction, split_relations
from qpmpi.crystallography.regions import Ellipsoid

# In units of the cube root of a primitive cell's volume.
_DENSE_PLANE, _SHORT_PERIOD = 4.0, 8.0  # the area of a net, and a length, that every cell must keep
_CUSP_AREA, _CUSP_PERIOD = 20.0, 3.0
_LONGEST_EDGE = 1.7  # over the root of the largest area, where there is no short period
_MOST_PAIRS, _MOST_CELLS, _MOST_FOUND = 1200, 3000, 200
_SLACK = 1e-9  # stands in for a tolerance of zero


@dataclass(frozen=True, eq=False)
class Approximant:
    """A periodic interface near the one that was asked for."""

    edges: Floats  # (edge, 2): y and z of a short right-handed cell
    maps: Floats  # (grain, 3, 3): F, which takes each grain to its place in the cell
    turns: Floats  # (grain, 3): the rotation vectors in F
    strain: float  # the largest principal strain of either grain; the other has the opposite one

    @property
    def area(self) -> float:
        return float(np.linalg.det(self.edges))

    @property
    def offset(self) -> Floats:
        """In degrees, along the five parameters: three of the misorientation, and two of the plane."""
        return np.degrees([*(self.turns[1] - self.turns[0]), *self.turns.mean(axis=0)[1:]])

    @property
    def angles(self) -> Floats:
        """The changes of the misorientation and of the plane, in degrees."""
        return np.array([np.linalg.norm(part) for part in np.split(self.offset, [3])])

    @property
    def degrees_off(self) -> float:
        return float(self.angles.max())


def periods(left: Floats, right: Floats) -> Floats:
    """(period, 2): a short basis of the translations in the plane that both lattices have; none, one or two.

    Of two, the shorter comes first, and the other follows it anticlockwise.
    """
    both = np.block([[left, -right], [left[:1], np.zeros((1, 3))]]) / _unit(left)
    found = (left @ split_relations(both)[0][:3])[1:]
    return short_edges(found.T)


def short_edges(edges: Floats) -> Floats:
    """The shortest edges (edge, 2) of the same net, in the order of `periods`."""
    edges = (edges.T @ reduction(edges.T)).T
    lengths = np.linalg.norm(edges, axis=1)
    edges = edges[np.lexsort((-(np.abs(edges[:, 0]) / lengths).round(9), lengths.round(7)))]
    if len(edges):
        edges[0] *= np.sign(edges[0] @ [1, 1e-6])
    if len(edges) == 2:
        edges[1] *= np.sign(np.linalg.det(edges))
    return np.where(np.abs(edges) < 1e-10, 0.0, edges)


def widest_wave(edges: Floats) -> float:
    """The longest wavelength that is periodic in a cell with these short edges."""
    return float(np.linalg.det(edges) / np.linalg.norm(edges, axis=1).min())


def approximants(
    left: Floats,
    right: Floats,
    *,
    area: float,
    degrees: float,
    strain: float,
    plane_degrees: float | None = None,
) -> list[Approximant]:
    """The distinct cells within these limits on `area`, `degrees_off` and `strain`, the smallest first.

    ``plane_degrees`` gives the plane a limit of its own. A dense lattice plane or a short period of the
    interface marks a cusp of the energy, so each cell keeps it. Of hundreds, the largest are left out.
    """
    limits = np.maximum(np.radians([degrees, degrees if plane_degrees is None else plane_degrees]), _SLACK)
    strain, incline = max(strain, _SLACK), limits[1] + limits[0] / 2
    exact = periods(left, right)[:1]
    period = exact[0] if len(exact) and np.linalg.norm(exact) <= _SHORT_PERIOD * _unit(left) else None
    ours, theirs = (_near_the_plane(each, area, incline, period) for each in (left, right))
    pairs = _proximal_pairs(ours, theirs, limits[0], strain)
    if period is None:
        cells = pairs[_spanning(pairs, area, strain)]
    else:
        cells = np.stack([np.broadcast_to([0, *period], pairs.shape), pairs], axis=1)
    found: dict[bytes, Approximant] = {}
    for each in _fitted(cells.transpose(0, 2, 3, 1)):
        if len(found) == _MOST_FOUND:
            break
        if each.area <= area and each.strain <= strain and (np.radians(each.angles) <= limits).all():
            found.setdefault(np.rint(1e7 * each.maps + 0.4142).astype(np.int64).tobytes(), each)
    return [
        Approximant(short_edges(each.edges), each.maps, each.turns, each.strain) for each in found.values()
    ]


def falls_into_a_cusp(left: Floats, right: Floats, cell: Approximant) -> bool:
    """Whether the cell has a dense plane, a very short period or a small area that the interface lacks."""
    unit = _unit(left)
    dense = [
        _dense_net(matrix @ lattice) is not None and _dense_net(lattice) is None
        for lattice, matrix in zip((left, right), cell.maps, strict=True)
    ]
    short = np.linalg.norm(cell.edges[0]) <= _CUSP_PERIOD * unit and not len(periods(left, right))
    return bool(any(dense) or short or cell.area <= _CUSP_AREA * unit**2)


def _unit(lattice: Floats) -> float:
    return float(np.cbrt(abs(np.linalg.det(lattice))))


def _dense_net(lattice: Floats) -> Floats | None:
    """(3, 2): the lattice's edges in the plane, if that is a dense one."""
    net = lattice @ split_relations(lattice[:1] / _unit(lattice))[0]
    is_dense = net.shape[1] == 2 and abs(np.linalg.det(net[1:])) <= _DENSE_PLANE * _unit(lattice) ** 2
    return net if is_dense else None


def _near_the_plane(lattice: Floats, area: float, angle: float, period: Floats | None) -> Floats:
    """(vector, 3): the lattice vectors that may be an edge; with a ``period``, the other edge."""
    if period is None:
        axes, reach = np.eye(3), np.full(3, _LONGEST_EDGE * np.sqrt(area))
    else:
        length = np.linalg.norm(period)
        y, z = period / length
        axes, reach = np.array([[1, 0, 0], [0, y, z], [0, -z, y]]), np.array([0, length, area / length])
    net = _dense_net(lattice)
    basis = lattice if net is None else net
    reach[0] = max(angle * reach[2], 0.1 * _unit(lattice))
    scaled = axes @ basis / (np.sqrt(2) * reach[:, None])
    vectors = Ellipsoid(scaled.T @ scaled).points()[1:] @ basis.T
    vectors = np.vstack([vectors, -vectors])
    lengths = np.linalg.norm(vectors, axis=1)
    kept = (np.abs(vectors[:, 0]) <= angle * lengths) & (lengths <= reach[2] + reach[1] / 20)
    if period is not None:
        kept &= (np.abs(vectors @ axes[1]) <= 0.7 * reach[1]) & (vectors @ axes[2] > 0.1 * _unit(lattice))
    return vectors[kept]


def _proximal_pairs(ours: Floats, theirs: Floats, angle: float, strain: float) -> Floats:
    """(pair, grain, 3): one of each two opposite pairs, the shortest first."""

    def scaled(vectors: Floats) -> Floats:
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        return np.hstack([np.log(lengths) / (2 * strain), vectors / lengths / (angle + 2 * strain)])

    if not len(ours) or not len(theirs):
        return np.zeros((0, 2, 3))
    found = KDTree(scaled(ours)).sparse_distance_matrix(
        KDTree(scaled(theirs)), 1.0, p=np.inf, output_type="ndarray"
    )
    found = found[np.lexsort((found["j"], found["i"], np.linalg.norm(ours[found["i"]], axis=1).round(7)))]
    return np.stack([ours[found["i"]], theirs[found["j"]]], axis=1)[: 2 * _MOST_PAIRS]


def _spanning(pairs: Floats, area: float, strain: float) -> Integers:
    """(cell, 2): the numbers of two pairs that are the shortest edges of a cell with little shear."""
    half = np.flatnonzero(pairs[:, 0] @ [0, 1, np.pi / 1e3] > 0)
    ours, theirs = (pairs[half, grain] @ pairs[half, grain].T for grain in (0, 1))
    squares = np.diag(ours)
    products = np.outer(squares, squares)
    usable = np.abs(ours) <= (0.5 + 1e-6) * squares[:, None]
    usable &= products - ours**2 <= (area * (1 + 4 * strain)) ** 2
    usable &= np.abs(ours - theirs) <= 4 * strain * np.sqrt(products)
    return half[np.argwhere(np.triu(usable, 1))]


def _fitted(cells: Floats) -> Iterator[Approximant]:
    """From each grain's two vectors, (cell, grain, 3, edge); the smallest first."""
    normals = np.cross(cells[..., 0], cells[..., 1])
    sizes = np.linalg.norm(normals, axis=2)
    usable = np.flatnonzero(normals[:, 0, 0] * normals[:, 1, 0] > 0.5 * sizes.prod(axis=1))
    usable = usable[np.argsort(sizes[usable, 0].round(6), kind="stable")][:_MOST_CELLS]
    if not len(usable):
        return
    cells, normals = cells[usable], (normals / sizes[..., None] * np.sign(normals[..., :1]))[usable]
    # The quaternion of the least rotation that takes each normal to x
    halfway = np.concatenate([np.cross(normals, [1, 0, 0]), 1 + normals[..., :1]], axis=2)
    levelled = Rotation.from_quat(halfway.reshape(-1, 4)).as_matrix().reshape(-1, 2, 3, 3)
    flat = (levelled @ cells)[:, :, 1:]
    between = flat[:, 1] @ np.linalg.inv(flat[:, 0])
    twists = np.arctan2(between[:, 1, 0] - between[:, 0, 1], between[:, 0, 0] + between[:, 1, 1])
    about_x = Rotation.from_rotvec(np.outer(np.outer(twists, [0.5, -0.5]), [1, 0, 0])).as_matrix()
    rotations = about_x.reshape(-1, 2, 3, 3) @ levelled
    flat = (rotations @ cells)[:, :, 1:]
    edges = flat.mean(axis=1)
    stretches = np.tile(np.eye(3), (len(cells), 2, 1, 1))
    stretches[:, :, 1:, 1:] = edges[:, None] @ np.linalg.inv(flat)
    strains = np.abs(np.linalg.svd(stretches, compute_uv=False) - 1).max(axis=(1, 2))
    turns = Rotation.from_matrix(rotations.reshape(-1, 3, 3)).as_rotvec().reshape(-1, 2, 3)
    for cell, maps, turn, strain in zip(edges, stretches @ rotations, turns, strains, strict=True):
        yield Approximant(cell.T[:: int(np.sign(np.linalg.det(cell)))], maps, turn, float(strain))

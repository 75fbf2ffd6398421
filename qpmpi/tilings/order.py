"""The measures of order, applied to a PCPS. Each takes a stretch of the plane that is large enough for it."""

import math
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from qpmpi.arrays import Floats
from qpmpi.crystallography.crystal import Crystal
from qpmpi.crystallography.integer import split_relations
from qpmpi.crystallography.network import network
from qpmpi.crystallography.rotations import X, about, frame
from qpmpi.crystallography.sigma import plane_periods
from qpmpi.crystallography.strip import ROUND_OFF
from qpmpi.tilings.patches import count_patches
from qpmpi.tilings.pcps import PairLattice
from qpmpi.tilings.substitution import spacing_word

ORDERS = (2, 3, 4, 5, 6, 8, 10, 12)
_DISC_POINTS, _PATCH_POINTS, _ROW_POINTS = 5000, 80_000, 12_000
_SHOWN_LETTERS, _MAX_LAYERS = 200, 8
_MAX_LENGTH = 1e5
# A window whose two ends are both lattice points makes one stray spacing, near the origin.
_ROW_START = 100.0


def network_summary(lattice: PairLattice) -> dict[str, Any] | None:
    found = network(lattice.left, lattice.right)
    if found is None:
        return None
    return vars(found) | {"cell": None if found.cell is None else found.cell.T.tolist()}


def symmetry_summary(lattice: PairLattice, epsilon: float, density: float) -> dict[str, Any]:
    """The order that the lattices admit, and the displacement that each turn about the origin needs."""
    admitted = admitted_order(lattice.left, lattice.right)
    radius = min(math.sqrt(_DISC_POINTS / math.pi / max(density, 1e-12)), 300 * lattice.spacing)
    points = lattice.cut(epsilon, 2.2 * radius + 2 * epsilon).points
    moved = {order: displacement(points, order, radius) for order in sorted({*ORDERS, admitted})}
    # A dense enough set passes any turn within epsilon / 2, so only an admitted one counts.
    passed = [n for n, gap in moved.items() if gap is not None and gap <= epsilon / 2 + ROUND_OFF]
    return {
        "admitted_order": admitted,
        "rotation_order": max((order for order in passed if admitted % order == 0), default=1),
        "allowed": epsilon / 2,
        "radius": radius,
        "displacements": [{"order": order, "displacement": gap} for order, gap in moved.items()],
    }


def patch_summary(
    lattice: PairLattice, epsilon: float, density: float, radius: float | None
) -> dict[str, Any]:
    """By default, a patch is wide enough to hold about six points."""
    between = min(1 / math.sqrt(max(density, 1e-12)), _MAX_LENGTH / math.sqrt(_PATCH_POINTS))
    radius, size = radius or between * math.sqrt(6 / math.pi), between * math.sqrt(_PATCH_POINTS)
    found = count_patches(lattice.cut(epsilon, size).points, radius)
    return {key: value for key, value in vars(found).items() if key != "kinds"} | {"size": size}


def row_summary(lattice: PairLattice, epsilon: float, density: float) -> dict[str, Any] | None:
    """The spacings across a tilt's axis: of all its layers seen together, and of each one.

    The axis is the interface's one period, or y for a periodic tilt. None if there is no such axis.
    """
    periods = plane_periods(lattice.left, lattice.right)
    periodic = periods.shape[1] == 2
    if periodic and network(lattice.left, lattice.right) is None:
        periods = periods @ split_relations(periods[1:])[0]
    if periods.shape[1] != 1 or density <= 0:
        return None
    period = float(np.linalg.norm(periods))
    axis = periods[:, 0] / period * np.sign(periods[np.argmax(np.abs(periods)), 0])
    turn = frame(X, np.array([0, *axis]))
    upright = PairLattice(lattice.left.mapped(turn), lattice.right.mapped(turn))
    length = min(2 * _ROW_POINTS / (density * period), _MAX_LENGTH)
    heights, along = upright.cut(epsilon, (period, length), (period / 2, _ROW_START + length / 2)).points.T
    # The offset keeps simple fractions away from the edges of the bins.
    _, first, layer = np.unique(np.floor(heights * 1e6 + 0.4142), return_index=True, return_inverse=True)
    layers = [
        {"height": round(float(heights[row]), 9) + 0.0, "word": _word(along[layer == index], periodic)}
        for index, row in enumerate(first[:_MAX_LAYERS])
    ]
    return {
        "axis": (axis.round(12) + 0.0).tolist(),
        "period": period,
        "all_layers": _word(along, periodic),
        "layer_count": len(first),
        "layers": layers,
    }


def _word(positions: Floats, periodic: bool) -> dict[str, Any] | None:
    word = spacing_word(positions)
    if word is None:
        return None
    return vars(word) | {
        "letters": word.letters[:_SHOWN_LETTERS],
        "counts": {name: word.letters.count(name) for name in word.spacings},
        "period": word.period if periodic else None,
    }


def _turned(vectors: Floats, order: int) -> Floats:
    return vectors @ about(X, 360 / order)[1:, 1:].T


def admitted_order(left: Crystal, right: Crystal) -> int:
    """The largest n for which a turn by 360 / n maps the module of in-plane wave vectors onto itself.

    The cyclotomic integers Z[exp(2 pi i / n)] then act on the module, so Euler's phi(n) divides its rank.
    That is necessary and not enough: a twist of 36 degrees has rank 4 = phi(10), but lacks the tenth roots.
    """
    waves = np.hstack([np.linalg.inv(crystal.primitive_cell()).T[1:] for crystal in (left, right)])
    waves /= np.abs(waves).max()
    basis = waves @ split_relations(waves)[1]

    def holds(vector: Floats) -> bool:
        relations, _ = split_relations(np.column_stack([basis, vector]))
        return np.abs(relations[-1]).tolist() == [1]

    # The rank is at most 6, and phi(n) is larger for every n above 18.
    for order in range(18, 2, -1):
        totient = sum(math.gcd(k, order) == 1 for k in range(order))
        if basis.shape[1] % totient == 0 and all(map(holds, _turned(basis.T, order))):
            return order
    return 2


def displacement(points: Floats, order: int, radius: float) -> float | None:
    """The furthest that a turn by 360 / order takes a point within ``radius`` from every point of the set.

    The set must reach a little beyond the radius. None if no point but the origin lies within it.
    """
    lengths = np.linalg.norm(points, axis=1)
    inner = points[(lengths <= radius) & (lengths > 1e-9)]
    return float(KDTree(points).query(_turned(inner, order))[0].max()) if len(inner) else None

"""Tables of coincidence site lattices (CSL): about a cubic or hexagonal axis, or of two placed crystals."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
from flint import fmpz

from qpmpi.arrays import Floats
from qpmpi.crystallography.crystal import HEXAGON, Crystal
from qpmpi.crystallography.network import strained_cells
from qpmpi.crystallography.rotations import about, frame, turn
from qpmpi.crystallography.sigma import Coincidence, TurningPair, rounded_if_whole


class Entry(NamedTuple):
    """A row of a table, as `qpmpi.csl` describes it. Only an approximant has the last three."""

    sigma: int
    angle: float
    expression: str
    cell: list[list[float]]
    deviation: float | None = None
    strain: float | None = None
    stretch: float | None = None


@dataclass(frozen=True)
class Axis:
    """A cubic axis [hkl] in lowest terms, or the hexagonal [0001], whose coincidences have a closed form.

    Each is an integer quaternion (m, n h, n k, n l). It turns by 2 atan(n sqrt(N) / m), with
    N = h^2 + k^2 + l^2, and Sigma is the odd part of its norm m^2 + n^2 N. The hexagonal plane (0001) is the
    cubic (111) with one layer in place of three, which divides a factor 3 out of Sigma.
    """

    indices: tuple[int, ...]

    @property
    def _pair(self) -> TurningPair:
        cell = HEXAGON if len(self.indices) == 4 else np.eye(3)
        return TurningPair(cell, cell, partial(about, self.direction))

    @property
    def direction(self) -> Floats:
        return np.array(self.indices[-3:]) / np.linalg.norm(self.indices)

    def coincidences(self, max_sigma: int) -> Iterator[Coincidence]:
        """All of them from 0 to 180 degrees."""
        # The norm of a quaternion in lowest terms is its Sigma times a divisor of the excess.
        norm, excess = (3, 12) if len(self.indices) == 4 else (sum(index**2 for index in self.indices), 4)
        for n in range(math.isqrt(max_sigma * excess // norm) + 1):
            for m in range(math.isqrt(max_sigma * excess - n * n * norm) + 1):
                sigma = (m * m + n * n * norm) // math.gcd(m * m + n * n * norm, excess)
                if math.gcd(m, n) == 1 and sigma <= max_sigma:
                    angle = 2 * math.degrees(math.atan2(n * math.sqrt(norm), m))
                    yield Coincidence(sigma, rounded_if_whole(angle))

    def table(self, max_sigma: int, near: float | None, *, all_angles: bool) -> list[Entry]:
        found = list(self.coincidences(max_sigma))
        if near is not None:
            # The nearest coincidence of each Sigma lies in the half turn that holds the angle.
            whole = 360 * round(near / 360)
            found = [Coincidence(sigma, whole + math.copysign(angle, near - whole)) for sigma, angle in found]
        elif not all_angles:
            # Larger angles repeat smaller ones, by the axis's own symmetry and by exchanging the grains.
            period = min((angle for sigma, angle in found if sigma == 1 and angle > 0), default=360)
            found = [each for each in found if each.angle <= period / 2]
        return table(self._pair, np.eye(3, dtype=np.int64), found, near)

    def twisted(self, angle: float) -> tuple[Crystal, Crystal]:
        """The two simple lattices of a twist about this axis, placed as a case would place them."""
        upright = frame(self.direction, np.eye(3)[np.argmin(np.abs(self.direction))])
        lattice = Crystal(upright @ self._pair.first, np.zeros((1, 3)), ("corner",))
        return lattice.mapped(turn(-1, twist=angle, tilt=0)), lattice.mapped(turn(1, twist=angle, tilt=0))


def twisted_and_tilted(twist: Floats | float, tilt: Floats | float) -> Floats:
    """The whole turn of the right grain, as the left one sees it."""
    return turn(-1, twist=twist, tilt=tilt).mT @ turn(1, twist=twist, tilt=tilt)


def varying(left: Crystal, right: Crystal, angles: dict[str, float], vary: str) -> TurningPair:
    """Crystals that are placed at these ``angles``, of which the "twist" or the "tilt" is to ``vary``."""
    first, second = turn(-1, **angles).T @ left.primitive_cell(), turn(1, **angles).T @ right.primitive_cell()
    if vary == "twist":
        return TurningPair(first, second, partial(twisted_and_tilted, tilt=angles["tilt"]))
    return TurningPair(first, second, partial(twisted_and_tilted, angles["twist"]))


def table(
    pair: TurningPair, indices: Floats, found: Iterable[Coincidence], near: float | None
) -> list[Entry]:
    """By rising Sigma: all but Sigma 1, or else each that is nearer to the angle ``near`` than all before it.

    The columns of ``indices`` are the edges of the pair's first cell, as directions [uvw].
    """

    def entry(coincidence: Coincidence, *approximation: float) -> Entry:
        cell = np.round(indices @ pair.shared_cell(coincidence), 12)
        # The first two edges get a positive leading index, and the cell stays right-handed.
        first, second = (np.sign(edge[np.flatnonzero(edge)[0]]) for edge in cell.T[:2])
        edges = (cell * [first, second, first * second] + 0).T.tolist()
        return Entry(*coincidence, exact_expression(coincidence.angle), edges, *approximation)

    if near is None:
        return [entry(each) for each in sorted(found) if each.sigma > 1]
    entries, least = [], math.inf
    for each in sorted(found, key=lambda each: (each.sigma, round(abs(each.angle - near), 9), each.angle)):
        deviation = round(each.angle - near, 11) + 0.0
        if abs(deviation) < least - 1e-9:
            least = abs(deviation)
            # At the wanted angle, the two grains' copies of an edge across the axis differ by this share.
            entries.append(entry(each, deviation, 2 * abs(math.sin(math.radians(deviation) / 2)), 0.0))
    return entries


def strained_table(left: Crystal, right: Crystal, twist: float, max_cells: int) -> list[Entry]:
    """The approximants of two planes, placed at this twist, that no turn alone makes periodic."""
    entries = []
    for cell in strained_cells(left, right, max_cells):
        edges = (np.linalg.solve(left.cell, np.vstack([[0, 0], cell.edges])).T.round(9) + 0.0).tolist()
        turn = round(cell.turn, 12) + 0.0
        angle = twist + turn
        entries.append(Entry(cell.cells, angle, f"{angle:.12g}", edges, turn, cell.mismatch, cell.stretch))
    return entries


def exact_expression(angle: float) -> str:
    """A closed form of an angle known to round-off, for a case file, or else all its digits."""
    if rounded_if_whole(angle).is_integer():
        return str(round(angle))
    whole = 360 * round(angle / 360)
    square = Fraction(math.tan(math.radians(angle - whole) / 2) ** 2).limit_denominator(10**5)
    if abs(2 * math.degrees(math.atan(math.sqrt(square))) - abs(angle - whole)) > 1e-11:
        return repr(angle)
    text = f"2*atan({_square_root(square)})" if angle > whole else f"-2*atan({_square_root(square)})"
    return f"{text}{whole:+d}" if whole else text


def _square_root(square: Fraction) -> str:
    """Such as 2*sqrt(3)/5."""
    outside, inside = Fraction(1, square.denominator), 1
    for prime, power in fmpz(square.numerator * square.denominator).factor():
        outside, inside = outside * int(prime) ** (power // 2), inside * int(prime) ** (power % 2)
    text = f"{outside.numerator}*sqrt({inside})".removesuffix("*sqrt(1)").removeprefix("1*")
    return f"{text}/{outside.denominator}".removesuffix("/1")

"""The density of a PCPS, and the epsilon that gives a density.

The internal parts w fill all of R^4 only at a general orientation. Each integer relation among the crystals'
in-plane wave vectors confines them to parallel flats, and on those they are spread evenly. So the density is
the volume of the window's *slices* by the flats. A midpoint that several pairs share is counted for the pair
of least misfit, which trims a slice by half-spaces.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.crystallography.integer import reduction, split_relations
from qpmpi.crystallography.regions import ball_volume
from qpmpi.crystallography.strip import ROUND_OFF, in_balls
from qpmpi.errors import InputError
from qpmpi.tilings.pcps import PairLattice, leads, runs, unbeaten

# Flats that cut a window into more slices than this are close enough to count as a continuum.
_MAX_SLICES = 100_000
_CHORDS = 100_000  # All the trimmed slices together get this many chords.


@dataclass(frozen=True, eq=False)
class Slices:
    """Balls in parallel flats, for one pair of sites. Trimmed ones are given as bundles of chords."""

    pair: int
    centres: Floats  # (slice, 4): of a ball, or of a chord along the flats' first axis
    radii: Floats  # (slice,)
    shares: Floats  # (slice,): what each adds to the density
    dimension: int  # of the balls; 1 for chords


class Closure:
    """The closure of the internal parts of a `PairLattice`."""

    def __init__(self, lattice: PairLattice):
        self.lattice = lattice
        self.dual = np.linalg.inv(lattice.basis).T
        relations, self.generators = split_relations(self.dual[:2] / np.abs(self.dual[:2]).max())
        self.relations = relations @ reduction(self.dual[2:] @ relations)
        # (4, 6 - d): the product of each column with any w of one pair of sites is the same, modulo 1.
        self.normals = self.dual[2:] @ self.relations

    @property
    def dimension(self) -> int:
        """d, the rank of the in-plane wave vectors: 2 if the interface is periodic, and at most 6."""
        return int(self.generators.shape[1])

    def flats(self, epsilon: float) -> tuple[Floats, Floats]:
        """The normals that a window of this size resolves, and orthonormal axes (4, m) along their flats."""
        counts = np.cumprod(np.maximum(2 * epsilon * np.linalg.norm(self.normals, axis=0), 1))
        normals = self.normals[:, counts <= _MAX_SLICES]
        return normals, np.linalg.qr(normals, mode="complete")[0][:, normals.shape[1] :]

    def slices(self, epsilon: float, *, distinct: bool = True, chords: int = _CHORDS) -> Iterator[Slices]:
        normals, axes = self.flats(epsilon)
        steps, dimension = np.linalg.pinv(normals).T, axes.shape[1]
        weight = 1 / abs(np.linalg.det(self.lattice.basis)) / np.sqrt(np.linalg.det(normals.T @ normals))
        feet, reach = self.lattice.offsets[:, 2:] @ normals @ steps.T, epsilon + ROUND_OFF
        blocks = list(in_balls(steps / reach, feet / reach))
        if not blocks:
            return
        pairs, indices = map(np.concatenate, zip(*blocks, strict=True))
        all_centres = indices @ steps.T + feet[pairs]
        rivals = self.lattice.rivals(epsilon) if distinct else {}
        samples = 2 ** int(np.clip(np.log2(chords / len(pairs)), 4, 12))
        for pair, run in runs(pairs):
            changes = rivals.get(pair, np.zeros((0, 4)))
            slopes = np.linalg.norm(changes @ axes, axis=1)
            # A rival straight across the flats takes a slice whole, or leaves it whole.
            level = slopes < ROUND_OFF
            centres = all_centres[run][unbeaten(all_centres[run], changes[level])]
            radii = np.sqrt(np.maximum(epsilon**2 - (centres**2).sum(axis=1), 0))
            shares = weight * ball_volume(dimension) * radii**dimension
            cuts = leads(centres, changes[~level]) < radii[:, None] * slopes[~level]
            trimmed = cuts.any(axis=1) & (radii > 0)
            yield Slices(pair, centres[~trimmed], radii[~trimmed], shares[~trimmed], dimension)
            if trimmed.any():
                balls = Slices(pair, centres[trimmed], radii[trimmed], shares[trimmed], dimension)
                yield _trim(balls, axes, changes[~level][cuts.any(axis=0)], samples)

    def density(self, epsilon: float, *, distinct: bool = True) -> float:
        """Distinct midpoints, or else pairs of atoms, in unit area of the whole plane."""
        return float(sum(part.shares.sum() for part in self.slices(epsilon, distinct=distinct)))

    def epsilon(self, density: float) -> float:
        """The epsilon whose density is nearest to this one.

        A periodic interface's density rises in steps. The answer is then the middle of the nearest step.
        """
        known, largest = cache(self.density), self.lattice.max_epsilon

        def passing(level: float) -> tuple[float, float]:
            return _bracket(lambda epsilon: known(epsilon) > level, self.lattice.spacing / 2, largest)

        below, above = map(known, passing(density))
        if above < 0.9 * density:
            raise InputError(
                f"{density:g} is out of reach, since the largest epsilon, {largest:.3g}, gives {above:.4g}",
                "give a smaller one",
                key="density",
            )
        nearest = below if below > 0 and density - below <= above - density else above
        first, last = passing(nearest * (1 - 1e-12))[1], passing(nearest * (1 + 1e-12))[0]
        return (first + min(last, first + self.lattice.spacing)) / 2  # The last step has no end.


def _bracket(passed: Callable[[float], bool], start: float, largest: float) -> tuple[float, float]:
    """Close bounds on where a monotonic test turns true. It comes from below, where the test is cheap."""
    low, high = 0.0, start
    while high < largest and not passed(high):
        low, high = high, min(1.5 * high, largest)
    while high - low > 1e-9 * start:
        middle = (low + high) / 2
        low, high = (low, middle) if passed(middle) else (middle, high)
    return low, high


@cache
def _chords(dimension: int, samples: int) -> tuple[Floats, Floats]:
    """Even chords of the unit ball along its first axis: their other coordinates, and half-lengths."""
    if dimension == 1:
        return np.zeros((1, 0)), np.ones(1)
    serial = np.arange(samples)[:, None] + 0.5
    # A Kronecker sequence, from the plastic number, after one regular axis.
    across = 2 * (serial * np.array([1 / samples, 0.7548776662466927, 0.5698402909980532]) % 1) - 1
    across = across[:, : dimension - 1]
    squares = 1 - (across**2).sum(axis=1)
    return across[squares > 0], np.sqrt(squares[squares > 0])


def _trim(balls: Slices, axes: Floats, changes: Floats, samples: int) -> Slices:
    """What the rivals leave of each ball: exact along each chord, and sampled across them."""
    across, halves = _chords(balls.dimension, samples)
    centres = (balls.centres[:, None] + balls.radii[:, None, None] * (across @ axes[:, 1:].T)).reshape(-1, 4)
    high = np.outer(balls.radii, halves).ravel()
    low = -high
    rates = np.repeat(balls.shares / (2 * balls.radii * halves.sum()), len(halves))
    for change in changes:
        slope = float(change @ axes[:, 0])
        edge = -leads(centres, change[None])[:, 0] / (slope or 1e-30)
        low, high = (np.maximum(low, edge), high) if slope >= 0 else (low, np.minimum(high, edge))
        if not (alive := low < high).all():
            centres, low, high, rates = centres[alive], low[alive], high[alive], rates[alive]
    centres = centres + np.outer((low + high) / 2, axes[:, 0])
    return Slices(balls.pair, centres, (high - low) / 2, rates * (high - low), 1)

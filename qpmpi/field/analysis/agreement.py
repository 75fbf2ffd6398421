"""Theory against simulation: the PCPS with the density of the atoms, and how well the two match."""

from typing import NamedTuple

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.errors import InputError
from qpmpi.field.analysis.field import Field, solid_crystals
from qpmpi.field.analysis.window import Window
from qpmpi.tilings.density import Closure
from qpmpi.tilings.displacements import compare
from qpmpi.tilings.pcps import PairLattice

_SCATTERED = 20_000  # All the random trials together have about this many atoms.


class Agreement(NamedTuple):
    """The share of the atoms within epsilon / 2 of a PCPS point, and of the PCPS points with an atom.

    Chance is the same two shares for as many atoms scattered at random over the window.
    """

    atoms_near_points: float
    points_near_atoms: float
    atoms_by_chance: float
    points_by_chance: float


def pair_lattice(field: Field, x: float) -> PairLattice | None:
    """The grains' pairs of atoms about the plane ``x``, in units of a; None without two crystals."""
    if not (grains := solid_crystals(field)):
        return None
    (left, right), offset = grains, np.array([-x, 0, 0])
    return PairLattice(left.shifted(offset), right.shifted(offset))


def matching_epsilon(lattice: PairLattice | None, density: float) -> float | None:
    """The epsilon at which the PCPS has this density; None if there is none."""
    try:
        return Closure(lattice).epsilon(density) if lattice and density else None
    except InputError:
        return None


def agreement(lattice: PairLattice, epsilon: float, atoms: Floats, window: Window) -> Agreement | None:
    def shares(places: Floats) -> Floats:
        match = compare(lattice, epsilon, places, window.extent)
        if not match.expected:
            return np.full(2, np.nan)
        return 1 - np.array([len(match.outliers) / len(places), len(match.missing) / match.expected])

    if not len(atoms) or np.isnan(found := shares(atoms)).any():
        return None
    trials = np.random.default_rng(0).uniform(
        -0.5, 0.5, (min(_SCATTERED // len(atoms), 30) + 1, *atoms.shape)
    )
    chance = np.mean([shares(window.centre + trial * window.size) for trial in trials], axis=0)
    return Agreement(*found.tolist(), *chance.tolist())

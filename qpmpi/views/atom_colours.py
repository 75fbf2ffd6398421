"""The colours of relaxed atoms, which the pictures and the report's viewer share."""

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from matplotlib.colors import LinearSegmentedColormap

from qpmpi.arrays import Integers
from qpmpi.atoms.local_structure import STRUCTURES
from qpmpi.atoms.relaxed import RelaxedBoundary
from qpmpi.views.style import LEFT, RIGHT

#: The bulk is the pale middle. Atoms below its energy are blue, and those above it red.
ENERGY = LinearSegmentedColormap.from_list(
    "qpmpi energy", ["#08306b", "#5b9fd0", "#f4f4f4", "#e8825f", "#7f0515"]
)
LAYER = LinearSegmentedColormap.from_list("qpmpi layer", ["#1b2a3a", "#7f97ad", "#ffffff"])

# Those of OVITO, darkened until they also differ in grey.
_STRUCTURE_COLOURS = ("#f4f4f4", "#6cc071", "#c0302b", "#3d5fc4", "#f2c744")
_LEAST_RANGE = 0.005  # eV


def energy_range(boundary: RelaxedBoundary) -> tuple[float, float, float]:
    """The least and the greatest excess energy to show, and the one that has the darkest colour."""
    excess = boundary.atoms.arrays["excess_energy"]
    low, high = float(min(excess.min(), 0)), float(max(excess.max(), _LEAST_RANGE))
    return low, high, max(-low, high)


def categories(boundary: RelaxedBoundary, atoms: Atoms, colouring: str) -> tuple[Integers, dict[str, str]]:
    """By element, structure or grain: each atom's class, and the classes' names and colours."""
    if colouring == "structure":
        names = [name if name == "other" else name.upper() for name in STRUCTURES]
        return atoms.arrays["structure"], dict(zip(names, _STRUCTURE_COLOURS, strict=True))
    if colouring == "grain":
        return atoms.arrays["grain"], {"left grain": LEFT, "right grain": RIGHT}
    elements = dict.fromkeys(bulk.element for bulk in boundary.bulks)
    is_other = atoms.numbers != atomic_numbers[boundary.bulks[0].element]
    return is_other.astype(np.int64), dict(zip(elements, (LEFT, RIGHT), strict=False))


def usual_colouring(boundary: RelaxedBoundary) -> str:
    if len(boundary.elements) > 1:
        return "element"
    return "energy" if boundary.has_energies else "structure"

"""Another way to a cubic metal's boundary energy, to hold qpmpi's against."""

from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms

from qpmpi.atoms.engine import Engine
from qpmpi.atoms.metal import JOULES_PER_M2, Metal
from qpmpi.atoms.tasks import FINE


def in_a_periodic_cell(structure: Path, metal: Metal, engine: Engine) -> float:
    """The J/m^2 of a boundary.xyz joined to its inverted copy: two boundaries, no surface, no atom held."""
    slab = ase.io.read(structure)
    x = slab.positions[:, 0]
    first, last = slab.positions[x.argmin()], slab.positions[x.argmax()]
    inner = slab.positions[(x > first[0] + 1e-4) & (x < last[0] - 1e-4)]
    points, edges = np.vstack([slab.positions, 2 * last - inner]), slab.cell[1:]
    cell = Atoms([metal.element] * len(points), points, cell=[*edges, 2 * (last - first)], pbc=True)
    excess = engine.minimise(cell, FINE).energy - len(cell) * metal.energy
    return float(excess / (2 * np.linalg.norm(np.cross(*edges))) * JOULES_PER_M2)

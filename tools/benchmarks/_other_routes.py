"""Two other ways to a cubic metal's boundary energy, to hold qpmpi's against."""

from collections.abc import Iterator
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms

from qpmpi.atoms.bicrystal import OFF_PLANES, Prism, sites_in
from qpmpi.atoms.boundary import periodic_depth
from qpmpi.atoms.engine import Engine
from qpmpi.atoms.metal import JOULES_PER_M2, Metal
from qpmpi.atoms.slab import Faces, Slab
from qpmpi.atoms.tasks import FINE, ROUGH
from qpmpi.atoms.variations import merged
from qpmpi.case.schema import Case
from qpmpi.field.analysis.field import Field
from qpmpi.field.analysis.periods import periods_of
from qpmpi.field.model.grains import place_crystals

_OVERLAPS = (0.5, 0.95)  # the range of the distance below which two atoms become one, in neighbour distances
_BLOCK = 2.0  # as in qpmpi's own search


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


def usual_search(case: Case, field: Field, metal: Metal, engine: Engine) -> Iterator[float]:
    """The J/m^2 from one seeded shift, cut and overlap after another. The field only tells the period."""
    random, unit, faces = np.random.default_rng(0), metal.distance, Faces(engine)
    prism = Prism(np.zeros(2), periods_of(field) * metal.lattice_constant, (True, True))
    crystals = [each.mapped(metal.lattice_constant * np.eye(3)) for each in place_crystals(case)]
    end = periodic_depth(field, metal) + _BLOCK * unit + OFF_PLANES
    while True:
        left, right = (each.shifted(each.cell @ random.random(3)) for each in crystals)
        points = np.vstack([sites_in(left, prism, -end, 0), sites_in(right, prism, 0, end)])
        points = merged(points, prism, random.uniform(*_OVERLAPS) * unit)
        slab = Slab.of(metal, prism, points, (left, right), (-end, end), _BLOCK * unit)
        yield faces.boundary_energy(slab, engine.minimise(slab.atoms, ROUGH).energy)

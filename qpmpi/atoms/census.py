"""What `analyze` measures in a boundary's relaxed atoms. Lengths are in angstroms, and energies in eV."""

from typing import Any

import numpy as np

from qpmpi.atoms.directions import miller_name, periods_of
from qpmpi.atoms.local_structure import STRUCTURES, neighbour_steps
from qpmpi.atoms.relaxed import RelaxedBoundary

_NO_ENERGY = 1e-4


def census(boundary: RelaxedBoundary) -> dict[str, Any]:
    atoms, is_free = boundary.atoms, ~boundary.held
    classes, excess = atoms.arrays["structure"], atoms.arrays["excess_energy"][is_free]
    of_bulk = np.array([STRUCTURES.index(bulk.phase) for bulk in boundary.bulks])[boundary.grains]
    sites, area = int(np.count_nonzero(classes != of_bulk)), _free_area(boundary)
    counts = np.bincount(classes[is_free], minlength=len(STRUCTURES))
    nearest = neighbour_steps(atoms, boundary.distance)[is_free, 0]
    return {
        "boundary_phase": boundary.number,
        "joules_per_m2": boundary.joules_per_m2,
        "degrees_off": boundary.degrees_off,
        "strain": boundary.strain,
        "atoms": len(atoms),
        "formula": atoms.get_chemical_formula(),
        "held": int(boundary.held.sum()),
        "area": area,
        "periods": [
            {
                "vector": each.tolist(),
                "length": float(np.linalg.norm(each)),
                "direction": miller_name(boundary, each),
            }
            for each in periods_of(boundary)
        ],
        "structures": dict(zip(STRUCTURES, counts.tolist(), strict=True)),
        "sites": sites,
        "sites_per_nm2": 100 * sites / area,
        "width": _width(boundary) if boundary.has_energies else None,
        "excess_energies": [float(excess.min()), float(excess.max())] if boundary.has_energies else None,
        "shortest_distance": float(np.linalg.norm(nearest, axis=1).min()),
        "bulk_distance": min(bulk.distance for bulk in boundary.bulks),
    }


def _free_area(boundary: RelaxedBoundary) -> float:
    """That of an open patch or strip follows from the spread of its free atoms, which fill it evenly."""
    if not boundary.is_patch:
        return boundary.area
    points, periods = boundary.atoms.positions[~boundary.held, 1:], periods_of(boundary)
    if len(periods):
        return float(np.sqrt(12) * (points @ [periods[0, 2], -periods[0, 1]]).std())
    return float(2 * np.pi * points.var(axis=0).sum())


def _width(boundary: RelaxedBoundary) -> float:
    """Of the layer that leaves a twentieth of the atoms' absolute excess energies on each side."""
    order = np.argsort(boundary.atoms.positions[:, 0])
    sums = np.cumsum(np.abs(boundary.atoms.arrays["excess_energy"][order]))
    if sums[-1] < _NO_ENERGY:
        return 0.0
    return float(np.ptp(boundary.atoms.positions[order[np.searchsorted(sums / sums[-1], [0.05, 0.95])], 0]))

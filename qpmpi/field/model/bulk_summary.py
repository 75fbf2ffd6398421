"""What `qpmpi bulk` reports about a relaxed phase."""

from typing import Any

import numpy as np

from qpmpi.field.model.bulk import Bulk
from qpmpi.field.model.elasticity import is_elastically_stable
from qpmpi.field.model.model import Model

_STARS_SHOWN = 8


def summary_of(model: Model, phase: Bulk) -> dict[str, Any]:
    edges = np.linalg.norm(phase.cell, axis=0)
    units = phase.cell / edges
    angles = [np.degrees(np.arccos(units[:, i] @ units[:, j])) for i, j in ((1, 2), (0, 2), (0, 1))]
    is_crystal = phase.basis.shape[1] == 3
    return {
        "phase": phase.name,
        "lattice_constant": phase.lattice_constant,
        "cell": edges.tolist() if is_crystal else None,
        "cell_angles": np.round(angles, 10).tolist() if is_crystal else None,
        "energy": phase.energy,
        "energy_error": phase.energy_error,
        "chemical_potential": phase.chemical_potential,
        "grand_potential": phase.grand_potential,
        "mean_density": phase.mean_density,
        "elastically_stable": None if phase.internal.size else is_elastically_stable(model, phase),
        "stars": _stars(phase),
    }


def _stars(phase: Bulk) -> list[dict[str, Any]]:
    """The strongest sets of waves that are equal in length and amplitude."""
    order = 1 + np.argsort(-np.abs(phase.amplitudes[1:]))[: 96 * (_STARS_SHOWN + 1)]
    vectors, sizes = phase.wave_vectors[order], np.abs(phase.amplitudes[order])
    numbers = np.linalg.norm(vectors, axis=1)
    # Miller indices in the cell; a quasicrystal has none, and keeps its own four.
    miller = phase.indices[order] if phase.internal.size else np.round(vectors @ phase.cell / (2 * np.pi), 6)
    stars: list[dict[str, Any]] = []
    left = sizes > 1e-12 * sizes.max(initial=0)
    while left.any() and len(stars) < _STARS_SHOWN:
        first = left.argmax()
        alike = np.isclose(sizes, sizes[first], rtol=1e-9, atol=0) & np.isclose(numbers, numbers[first])
        indices = max(miller[alike].tolist(), key=lambda row: (min(row) >= 0, row))
        stars.append(
            {
                "indices": [int(index) if index == int(index) else index for index in indices],
                "wave_number": float(numbers[first]),
                "amplitude": float(sizes[first]),
                "waves": int(alike.sum()),
            }
        )
        left &= ~alike
    return stars

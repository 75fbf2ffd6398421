"""Which way a boundary is put under a potential: in one period, or in open patches."""

from collections.abc import Sequence

import numpy as np

from qpmpi.atoms.engine import Engine
from qpmpi.atoms.metal import Metal
from qpmpi.atoms.patches import PatchSearch
from qpmpi.atoms.periodic import PeriodicSearch
from qpmpi.atoms.tasks import Finding
from qpmpi.case.schema import MaterialKeys
from qpmpi.crystallography.vicinal import slowest_beat
from qpmpi.errors import InputError
from qpmpi.field.analysis.field import Field, stored
from qpmpi.field.analysis.periods import periods_of
from qpmpi.field.analysis.window import strong_waves
from qpmpi.runner.tasks import Strategy
from qpmpi.storage.reading import StoredResult

# In neighbour distances.
_LARGEST_CELL, _LONGEST_PERIOD, _LONGEST_STRIP = 400.0, 80.0, 14.0
_DEPTHS = (3.3, 12.0)  # to which atoms are free, at least and at most, ...
_DECAY_LENGTHS = 1.5  # ... and between them in terms of the slowest strain


def boundary_search(
    states: Sequence[Field], metal: Metal, engine: Engine, keys: MaterialKeys, seed: int
) -> Strategy[Finding]:
    """From the field's distinct ``states``, the lowest first."""
    result, unit = stored(states[0]), metal.distance
    periods = periods_of(states[0]) * metal.lattice_constant
    lengths = np.linalg.norm(periods, axis=1) / unit
    small = len(periods) == 2 and abs(np.linalg.det(periods)) <= _LARGEST_CELL * unit**2
    if keys.patches == "auto" and small and lengths.max() <= _LONGEST_PERIOD:
        depth = periodic_depth(states[0], metal)
        search = PeriodicSearch(metal, engine, periods, depth=depth, budget=keys.minimisations, seed=seed)
        return search.search(states)
    if not metal.has_atom_energies:
        raise InputError(
            "gives no energy for each atom, which the open patches of this boundary need",
            "use a calculator that has the property 'energies', or a boundary with a short period",
            key="calculator",
        )
    is_strip = keys.patches == "auto" and len(periods) and lengths.min() <= _LONGEST_STRIP
    period = periods[lengths.argmin()] if is_strip else None
    decay = metal.lattice_constant / result.lattice_constant / _moire_wave_number(result)
    sizes = {"depth": _depth(decay, unit), "moire": 2 * np.pi * decay}
    return PatchSearch(metal, period, **sizes, budget=keys.minimisations, seed=seed).search(states)


def periodic_depth(field: Field, metal: Metal) -> float:
    """To which atoms are free while a periodic cell is searched, in angstroms."""
    result = stored(field)
    beat = slowest_beat(result.left.basis, result.right.basis) * result.lattice_constant
    return _depth(metal.lattice_constant / beat, metal.distance)


def _depth(decay: float, unit: float) -> float:
    return float(np.clip(_DECAY_LENGTHS * decay / unit, *_DEPTHS)) * unit


def _moire_wave_number(result: StoredResult) -> float:
    """The least beat between the grains' strong waves. Weak ones that agree by chance strain little."""
    left, right = (grain.wave_vectors[strong_waves(grain)] for grain in (result.left, result.right))
    beats = np.linalg.norm(left[:, None] - right, axis=2)
    return float(beats[beats > 1e-9].min())

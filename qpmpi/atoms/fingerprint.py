"""Tells one ASE calculator from another by what it computes, since nothing else of it can be trusted to."""

from collections.abc import Sequence

import numpy as np
from ase import Atoms

from qpmpi.atoms.elements import usual_crystal
from qpmpi.atoms.engine import Engine, OutOfRange

_SCALES = (1.0, 1.12)  # of the crystal; the open one shows the energies at the low densities of a boundary
_RATTLE = 0.12  # angstroms


def fingerprint(engine: Engine, elements: Sequence[str]) -> str:
    """The energy of an atom and some forces in fixed, rattled crystals. Compare by `request.is_same`."""
    numbers: list[float] = []
    for scale in _SCALES:
        atoms = _rattled(elements, scale)
        try:
            outcome = engine.evaluate(atoms)
        except OutOfRange:
            numbers += [0.0] * 4
        else:
            numbers += [outcome.energy / len(atoms), *outcome.forces[(0, 1, 2), (0, 1, 2)]]
    return " ".join(f"{number:.5f}" for number in numbers)


def _rattled(elements: Sequence[str], scale: float) -> Atoms:
    """With a vacancy. The moves come from a formula, since a generator's numbers may change with NumPy."""
    atoms = usual_crystal(elements[0]).repeat(2)[1:]
    atoms.symbols = np.resize(elements, len(atoms)).tolist()
    atoms.set_cell(scale * atoms.cell.array, scale_atoms=True)
    atoms.positions += _RATTLE * np.sin(np.arange(1, 3 * len(atoms) + 1) ** 2).reshape(-1, 3)
    return atoms

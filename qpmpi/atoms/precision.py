"""Whether a calculator's energies have digits enough for a boundary, whose own is a small difference."""

import numpy as np

from qpmpi.atoms.elements import lattice_constant, likely_volume
from qpmpi.atoms.engine import Engine, OutOfRange
from qpmpi.atoms.equilibrium import primitive_cell
from qpmpi.errors import InputError

# The crystal is pressed, so that each small step changes its energy by more than a last digit.
_SCALES = (0.95, 0.93)
_STEPS = 2e-3 * np.sqrt([0, 1, 2, 5, 7, 11, 13, 19, 23])  # uneven, lest the digits that are lost be alike
_DEGREE = 3  # of the polynomial that stands for the smooth energy
_NOTED, _REFUSED = 1e-5, 2e-4  # eV for each atom
_JOULES_PER_M2 = 80  # for each eV of each atom, in a slab with five atoms over each square angstrom


def precision_notes(engine: Engine, element: str) -> tuple[str, ...]:
    """It raises InputError for a calculator whose round-off would swamp a boundary's energy."""
    a = lattice_constant("fcc", likely_volume(element), None)

    def scatter(scale: float) -> float:
        cells = (primitive_cell(element, "fcc", a * (scale + step)) for step in _STEPS)
        energies = [engine.evaluate(cell).energy for cell in cells]
        misses = energies - np.polynomial.Polynomial.fit(_STEPS, energies, _DEGREE)(_STEPS)
        return float(np.sqrt(misses @ misses / (len(_STEPS) - _DEGREE - 1)))

    try:
        noise = scatter(_SCALES[0])
        if noise > _NOTED:  # a jump at a cut-off would not be found again at another scale
            noise = min(noise, scatter(_SCALES[1]))
    except OutOfRange:
        return ()
    fault = (
        f"the energies of {engine.name} scatter by {noise:.0e} eV for each atom, as in single precision, "
        f"which can move a boundary's energy by {_JOULES_PER_M2 * noise:.1g} J/m^2"
    )
    if noise > _REFUSED:
        raise InputError(fault, "have it compute in double precision", key="calculator")
    return (fault,) if noise > _NOTED else ()

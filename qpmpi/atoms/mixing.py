"""Whether two elements would rather mix than keep an abrupt interface."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms

from qpmpi.atoms.bicrystal import Grain
from qpmpi.atoms.metal import Metal
from qpmpi.atoms.tasks import FINE, Task
from qpmpi.runner.tasks import Strategy

_SLIGHT = 1e-3  # in eV or J/m^2: a smaller gain may be round-off
_REPEATS = 5  # of the primitive cell around a solute
_VOLUMES = np.linspace(0.8, 1.1, 13)  # of the compound, over those of its atoms in their own crystals


@dataclass(frozen=True)
class Mixing:
    """Energies are in eV, against each element's own bulk."""

    metals: tuple[Metal, Metal]
    heats_of_solution: list[float]  # of an atom of the other element, in the left crystal and in the right
    compound: float  # for each atom of the CsCl structure, which shows pairs that differ too much in size

    def notes(self, interface_energy: float) -> list[str]:
        left, right = (metal.element for metal in self.metals)
        signs = [
            f"an atom of {guest} gains {-heat:.2g} eV by dissolving in {host}"
            for host, guest, heat in zip((left, right), (right, left), self.heats_of_solution, strict=True)
            if heat < -_SLIGHT
        ]
        if self.compound < -_SLIGHT:
            signs.append(f"ordered {left}{right} gains {-self.compound:.2g} eV for each atom")
        if interface_energy < -_SLIGHT:
            signs.append("the interface has a negative energy")
        if not signs:
            return []
        return [
            f"{left} and {right} want to mix under this potential ({'; '.join(signs)}). "
            "The interface was kept abrupt; a real one would interdiffuse or form a compound"
        ]


def mixing(grains: tuple[Grain, Grain]) -> Strategy[Mixing]:
    left, right = metals = grains[0].metal, grains[1].metal
    solutions = [grain.bulk().repeat(_REPEATS) for grain in grains]
    for atoms, guest in zip(solutions, (right, left), strict=True):
        atoms.symbols[0] = guest.element
    compounds = [
        Atoms([left.element, right.element], [[0] * 3, [edge / 2] * 3], cell=[edge] * 3, pbc=True)
        for edge in np.cbrt(_VOLUMES * (left.volume + right.volume))
    ]
    outcomes = yield [*map(Task, compounds), *(Task(atoms, FINE) for atoms in solutions)]
    bulk = {metal.element: metal.energy for metal in metals}
    *ordered, in_left, in_right = (
        float(outcome.energy - sum(bulk[symbol] for symbol in atoms.symbols))
        for atoms, outcome in zip([*compounds, *solutions], outcomes, strict=True)
    )
    return Mixing(metals, [in_left, in_right], min(ordered) / 2)

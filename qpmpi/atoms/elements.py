"""What is known of an element from experiment. It is where searches start, and never part of a result."""

import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.data import atomic_numbers, covalent_radii, reference_states
from ase.data.cohesive_energies import cohesive_energy_kittel2005

IDEAL_RATIO = float(np.sqrt(8 / 3))
_ATOMS_IN_A_CUBE = {"bcc": 2, "fcc": 4}
_NEIGHBOUR_DISTANCE = {"bcc": np.sqrt(3) / 2, "fcc": np.sqrt(1 / 2), "hcp": 1.0}  # in a
# An atom's volume in cubic angstroms, for the metals whose usual crystal is not BCC, FCC or HCP
_OTHER_VOLUMES = {
    "Mn": 12.2,
    "Ga": 19.6,
    "In": 26.2,
    "Sn": 27.0,
    "Sm": 33.2,
    "Hg": 23.4,
    "Bi": 35.4,
    "Pa": 25.0,
    "U": 20.7,
    "Np": 19.2,
    "Pu": 24.9,  # in its FCC phase
}


def known_volume(element: str) -> float | None:
    """Of an atom, if the element's usual crystal is BCC, FCC or HCP."""
    state = reference_states[atomic_numbers[element]] or {}
    if state.get("symmetry") == "hcp":
        return float(np.sqrt(3) / 4 * state["a"] ** 3 * state["c/a"])
    if state.get("symmetry") in _ATOMS_IN_A_CUBE:
        return float(state["a"] ** 3 / _ATOMS_IN_A_CUBE[state["symmetry"]])
    return None


def known_cohesive_energy(element: str) -> float | None:
    """In eV, and positive."""
    number = atomic_numbers[element]
    energy = cohesive_energy_kittel2005[number] if number < len(cohesive_energy_kittel2005) else None
    return energy and float(energy)


def likely_volume(element: str) -> float:
    packed = 4 * np.sqrt(2) * covalent_radii[atomic_numbers[element]] ** 3
    return known_volume(element) or _OTHER_VOLUMES.get(element, float(packed))


def likely_ratio(element: str) -> float:
    """c/a in the element's HCP phase."""
    state = reference_states[atomic_numbers[element]] or {}
    return float(state["c/a"]) if state.get("symmetry") == "hcp" else IDEAL_RATIO


def lattice_constant(phase: str, volume: float, ratio: float | None) -> float:
    """The a at which each atom has this volume."""
    if phase == "hcp":
        return float(np.cbrt(4 * volume / np.sqrt(3) / (ratio or IDEAL_RATIO)))
    return float(np.cbrt(_ATOMS_IN_A_CUBE[phase] * volume))


def neighbour_distance(phase: str, a: float) -> float:
    return float(a * _NEIGHBOUR_DISTANCE[phase])


def usual_crystal(element: str) -> Atoms:
    """A close-packed cube at the element's density, on which any potential for it must work."""
    return bulk(element, "fcc", a=lattice_constant("fcc", likely_volume(element), None), cubic=True)

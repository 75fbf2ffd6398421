"""What a scan's header tells of a phase's elements and structure, which neither format states outright."""

import re

from ase.data import atomic_names, atomic_numbers, chemical_symbols, reference_states

from qpmpi.case.elements import formula_counts, is_element
from qpmpi.case.scan import ScanPhase

#: The space group of each structure
SPACE_GROUPS = {"bcc": 229, "fcc": 225, "hcp": 194, "diamond": 227}

_STRUCTURE_NAMES = {
    "bcc": r"bcc|body.?cent|ferrit|martensit|bainit|(iron|fe).{0,3}(alpha|α)|(alpha|α).?(iron|fe)",  # noqa: RUF001
    "fcc": r"fcc|face.?cent|austenit|(iron|fe).{0,3}(gamma|γ)|(gamma|γ).?(iron|fe)",  # noqa: RUF001
    "hcp": r"hcp",
}
_ATOMS_IN_CUBE = {"bcc": 2, "fcc": 4, "diamond": 8}
_SAME_VOLUME = 0.12  # of an atom, in two structures of one element
_ELEMENT_NAMES = {
    **{name.lower(): symbol for name, symbol in zip(atomic_names[1:], chemical_symbols[1:], strict=True)},
    **dict.fromkeys(("ferrite", "ferrit", "austenite", "austenit", "bainite", "steel", "eisen"), "Fe"),
    **{"aluminum": "Al", "wolfram": "W", "kupfer": "Cu", "brass": "Cu", "inconel": "Ni", "titan": "Ti"},
}


def elements_of(phase: ScanPhase) -> set[str]:
    """Those that its name and its formula mention, as in "Iron (Alpha)", "Ni-superalloy" or "Fe3Al"."""
    found: set[str] = set()
    for text in (phase.name, phase.formula):
        for place, word in enumerate(re.findall(r"[A-Za-z][A-Za-z\d.]*", text[:200])):
            letters = word.rstrip("0123456789.")
            if letters.lower() in _ELEMENT_NAMES:
                found.add(_ELEMENT_NAMES[letters.lower()])
            elif place == 0 and is_element(letters.capitalize()) and (len(letters) == 2 or word == letters):
                found.add(letters.capitalize())
            elif not word.isupper() and not word.islower():  # BCC and the B of "Phase B" are no formulas
                found.update(formula_counts(word) if len(letters) > 2 or letters.istitle() else ())
    return found


def structures_of(phase: ScanPhase) -> set[str]:
    """Which of `SPACE_GROUPS` it has. There are none if that is unknown, and two if the header conflicts."""
    stated = {name for name, group in SPACE_GROUPS.items() if group == phase.space_group}
    stated |= {name for name, pattern in _STRUCTURE_NAMES.items() if re.search(pattern, phase.name.lower())}
    if stated or phase.system != "cubic":
        return stated
    return _by_atomic_volume(phase) or _by_reflectors(phase)


def likeliest_element(structure: str, lattice_constant: float) -> str | None:
    """Of the elements that usually have this structure, the one with the nearest lattice constant."""
    misses = {
        symbol: abs(state["a"] - lattice_constant)
        for symbol, state in zip(chemical_symbols, reference_states, strict=False)
        if state and state.get("symmetry") == structure
    }
    return min(misses, key=misses.__getitem__, default=None)


def _by_atomic_volume(phase: ScanPhase) -> set[str]:
    """From the number of its element's atoms that fit into its cube."""
    elements = elements_of(phase)
    if len(elements) != 1 or not phase.lattice_constant:
        return set()
    state = reference_states[atomic_numbers[elements.pop()]] or {}
    if state.get("symmetry") == "hcp":
        volume = 3**0.5 / 4 * state["c/a"] * state["a"] ** 3
    elif state.get("symmetry") in _ATOMS_IN_CUBE:
        volume = state["a"] ** 3 / _ATOMS_IN_CUBE[state["symmetry"]]
    else:
        return set()
    atoms = phase.lattice_constant**3 / volume
    return {name for name, count in _ATOMS_IN_CUBE.items() if abs(atoms / count - 1) < _SAME_VOLUME}


def _by_reflectors(phase: ScanPhase) -> set[str]:
    """BCC reflects where the indices have an even sum, and FCC where they are all even or all odd."""
    is_bcc = all(sum(family) % 2 == 0 for family in phase.reflectors)
    is_fcc = all(len({index % 2 for index in family}) == 1 for family in phase.reflectors)
    if is_bcc == is_fcc:
        return set()
    return {"bcc" if is_bcc else "fcc"}

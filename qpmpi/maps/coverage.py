"""Which phase of a scan a map is of, and what speaks against using the map for it."""

import numpy as np

from qpmpi.case.scan import Scan, ScanPhase
from qpmpi.case.scan_phase import SPACE_GROUPS, elements_of, likeliest_element, structures_of
from qpmpi.crystallography.mapped_phase import MappedPhase
from qpmpi.errors import InputError, suggestion
from qpmpi.maps.map_file import Material

_SAME_SIZE = 0.02  # of two lattice constants


def covered_phase(
    scan: Scan, mapped: MappedPhase, material: Material | None, named: object
) -> tuple[int, list[str]]:
    """The number of the phase that is ``named``, or else of the only one that fits, with notes on its fit."""
    number = _only_fitting(scan, mapped, material) if named is None else _named(scan, named)
    phase, subject = scan.phases[number], _subject(mapped, material)
    if phase.system != mapped.system:
        cause = f"{phase.name} does not have the full {mapped.system} symmetry of the map"
        raise InputError(cause, "use another map", key="phase")
    notes = []
    if reasons := _conflicts(phase, mapped, material) or _doubts(phase, mapped, material):
        notes.append(
            f"the map is of {subject}, but {phase.name} {' and '.join(reasons)}; its energies may differ"
        )
    if not (scan.numbers == number).any():
        notes.append(f"no point of the scan is of {phase.name}, so the map covers nothing")
    return number, notes


def _only_fitting(scan: Scan, mapped: MappedPhase, material: Material | None) -> int:
    conflicts = {number: _conflicts(phase, mapped, material) for number, phase in scan.phases.items()}
    fitting = [number for number, reasons in conflicts.items() if not reasons]
    fitting = [number for number in fitting if np.any(scan.numbers == number)] or fitting
    if len(fitting) == 1:
        return fitting[0]
    wanted = mapped.name
    if material:
        wanted += f" with a = {material.lattice_constant:.3f} angstroms, as the map's {material.element} is"
    choice = f"choose one of {_listing(scan)} with --phase"
    if fitting:
        raise InputError(f"has several phases that may be {wanted}", choice, key=scan.path)
    reasons = "; ".join(f"{scan.phases[number].name} {each[0]}" for number, each in conflicts.items())
    raise InputError(
        f"has no phase that is {wanted} ({reasons})", f"use another map, or {choice}", key=scan.path
    )


def _named(scan: Scan, named: object) -> int:
    word = str(named).strip().lower()
    found = [number for number, phase in scan.phases.items() if word in (str(number), phase.name.lower())]
    if len(scan.phases) == 1 and word in ("0", "1"):  # a header and its points may differ in this
        found = list(scan.phases)
    if len(found) > 1:
        raise InputError(f"{named!r} fits several of {_listing(scan)}", "give the number", key="phase")
    if not found:
        known = [*(phase.name.lower() for phase in scan.phases.values()), *map(str, scan.phases)]
        raise InputError(f"{named!r} is none of {_listing(scan)}", suggestion(word, known), key="phase")
    return found[0]


def _conflicts(phase: ScanPhase, mapped: MappedPhase, material: Material | None) -> list[str]:
    """What shows that the phase is not the map's. Each goes on from the phase's name."""
    if phase.system != mapped.system:
        return [f"lacks the full {mapped.system} symmetry"]
    reasons = []
    if material and (elements := elements_of(phase)) and material.element not in elements:
        reasons.append(f"is of {' and '.join(sorted(elements))}")
    if others := structures_of(phase) - _structures(mapped):
        reasons.append(f"is {min(others)}")
    if material and not phase.lattice_constant:
        reasons.append("has no lattice constant in the header")
    elif material and abs((phase.lattice_constant or 0) / material.lattice_constant - 1) > _SAME_SIZE:
        reasons.append(f"has a = {phase.lattice_constant:.3f} angstroms")
    return reasons


def _doubts(phase: ScanPhase, mapped: MappedPhase, material: Material | None) -> list[str]:
    """What leaves it open, where nothing conflicts."""
    if phase.space_group and phase.space_group != SPACE_GROUPS.get(mapped.name, phase.space_group):
        return [f"has the space group {phase.space_group}"]
    if material is None:
        is_known = structures_of(phase) or mapped.system != "cubic"
        return [] if is_known else ["is of a cubic structure that the header does not tell"]
    elements = elements_of(phase)
    if others := elements - {material.element}:
        return [f"also holds {' and '.join(sorted(others))}"]
    likeliest = likeliest_element(mapped.name, phase.lattice_constant or 0)
    if not elements and likeliest not in (None, material.element):
        return [f"names no element, and its lattice constant is nearest to that of {likeliest}"]
    return []


def _structures(mapped: MappedPhase) -> set[str]:
    """Those that the map may be of. Of a structure file, it knows only the lattice."""
    if mapped.name in SPACE_GROUPS:
        return {mapped.name}
    kind = str(mapped.lattice.kind)
    return {kind, "diamond"} if kind == "fcc" else {kind, "hcp"}


def _subject(mapped: MappedPhase, material: Material | None) -> str:
    if material is None:
        return mapped.name
    return f"{mapped.name} {material.element} with a = {material.lattice_constant:.3f} angstroms"


def _listing(scan: Scan) -> str:
    return ", ".join(f"{number} ({phase.name})" for number, phase in scan.phases.items())

"""A finding as the keys of a metal's summary, and the names of its structures' files."""

from typing import Any

from qpmpi.atoms.file_names import phase_file
from qpmpi.atoms.finding import Finding, Phase
from qpmpi.atoms.metal import Metal
from qpmpi.crystallography.approximants import Approximant
from qpmpi.runner.calculation import Summary

_NEGATIVE = 0.002  # J/m^2

#: The keys of a job that has stopped
NOT_FOUND: Summary = {
    "joules_per_m2": None,
    "joules_per_m2_error": None,
    "joules_per_m2_error_parts": None,
    "excess_volume": None,
    "excess_volume_error": None,
    "atomistic_method": None,
    "boundary_phases": None,
    "approximants": None,
    "candidates": None,
    "minimisations": 0,
}


def described(finding: Finding, metal: Metal) -> Summary:
    notes = list(finding.notes)
    if finding.energy < -_NEGATIVE:
        notes.append(f"the energy is negative: a phase more stable than {metal.phase} has formed")
    if (force := finding.structure.unbalanced) is not None:
        notes.append(f"the lowest structure has not converged: a force of {force:.2g} eV/A is left")
    is_exact = not finding.cells and finding.phases and finding.phases[0].slab.bicrystal.is_one_element
    tried = (
        finding.candidates if is_exact else [each | {"plane_fraction": None} for each in finding.candidates]
    )
    return {
        "joules_per_m2": finding.energy,
        "joules_per_m2_error": finding.error,
        "joules_per_m2_error_parts": finding.errors,
        "excess_volume": finding.excess_volume,
        "excess_volume_error": finding.excess_volume_error,
        "atomistic_method": finding.method,
        "boundary_phases": [_phase(each, n, bool(is_exact)) for n, each in enumerate(finding.phases)],
        "approximants": [_approximant(*each) for each in finding.cells] or None,
        "candidates": tried,
        "minimisations": finding.minimisations,
        "notes": notes,
    }


def _phase(phase: Phase, number: int, has_fraction: bool) -> dict[str, Any]:
    slab = phase.slab
    return {
        "joules_per_m2": phase.energy,
        "plane_fraction": float(slab.plane_fraction) if has_fraction else None,
        "repeats": [slab.supercell.along, slab.supercell.across],
        "skew": slab.supercell.skew,
        "excess_volume": slab.excess_volume,
        "count": phase.count,
        "measured": phase.measured,
        "file": phase_file(number),
    }


def _approximant(cell: Approximant, found: Finding) -> dict[str, Any]:
    return {
        "degrees_off": cell.degrees_off,
        "strain": cell.strain,
        "atoms": len(found.structure.atoms),
        "joules_per_m2": found.energy,
        "joules_per_m2_error": found.error,
    }

"""A finding as the keys of a metal's summary, and the names of its structures' files."""

from collections.abc import Sequence
from typing import Any

from qpmpi.atoms.bicrystal import Grain
from qpmpi.atoms.file_names import phase_file
from qpmpi.atoms.finding import Finding, Phase
from qpmpi.atoms.metal import Metal
from qpmpi.atoms.surfaces import Surface
from qpmpi.crystallography.approximants import Approximant
from qpmpi.crystallography.misfit import principal_misfits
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
    "surface_energies": None,
    "surface_planes": None,
    "surface_degrees_off": None,
    "work_of_separation": None,
    "misfit": None,
    "misfit_dislocations": None,
    "heats_of_solution": None,
    "candidates": None,
    "minimisations": 0,
}


def material_of(metals: Sequence[Metal], potential: str, engine: str) -> Summary:
    """The entries of each grain, and the left one's as its own."""
    left, right = (
        {
            "element": metal.element,
            "phase": metal.phase,
            "potential": potential,
            "engine": engine,
            "lattice_constant": metal.lattice_constant,
            "c_over_a": metal.ratio,
            "energy_per_atom": metal.energy,
        }
        for metal in metals
    )
    return left | {"left": left, "right": right}


def separation(surfaces: Sequence[Surface], finding: Finding) -> Summary:
    left, right = (surface.energy for surface in surfaces)
    return {
        "surface_energies": [left, right],
        "surface_planes": [surface.plane for surface in surfaces],
        "surface_degrees_off": [surface.degrees_off for surface in surfaces],
        "work_of_separation": None if left is None or right is None else left + right - finding.energy,
    }


def described(finding: Finding, grains: tuple[Grain, Grain]) -> Summary:
    notes, (metal, other) = list(finding.notes), (grain.metal for grain in grains)
    if finding.energy < -_NEGATIVE and metal == other:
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
        "misfit": principal_misfits(*(grain.lattice for grain in grains)),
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

"""Internal: the lattices of two elements, for the commands that need geometry alone."""

from typing import TYPE_CHECKING, Any

from qpmpi.case.schema import Case, elements_of, has_two_elements

if TYPE_CHECKING:
    from qpmpi.atoms.metal import Metal


def on_real_lattices(case: Case) -> tuple[Case, list[str]]:
    """The case with the cells of its two elements, and a note on them. Any other case stays as it is."""
    if not has_two_elements(case):
        return case, []
    from qpmpi.atoms.two_lattices import with_real_cells

    metals, notes = _metals(case)
    return with_real_cells(case, metals), notes


def plan_without_field(case: Case, ranks: int) -> dict[str, Any]:
    """The keys of `plan` for two elements. Lengths are in angstroms."""
    from qpmpi.atoms import two_lattices
    from qpmpi.atoms.bicrystal import o_lattice_spacings
    from qpmpi.crystallography.approximants import periods
    from qpmpi.field.model.boundary import boundary_notes

    metals, notes = _metals(case)
    real = two_lattices.with_real_cells(case, metals)
    grains = two_lattices.real_grains(real, metals)
    geometry = two_lattices.geometry_of(real, grains)
    of_a_grid = ("modes", "degree", "grid_points", "torus_points", "advised_ranks", "memory_bytes")
    return {
        **geometry,
        "periodic": len(periods(grains[0].lattice, grains[1].lattice)) == 2,
        "projection": two_lattices.projection(grains).tolist(),
        "lattice_constant": metals[0].lattice_constant,
        "lattice_constants": [metal.lattice_constant for metal in metals],
        "o_lattice_spacings": o_lattice_spacings(grains),
        **dict.fromkeys(["symmetry_order", "accuracy", *of_a_grid]),
        "ranks": ranks,
        "notes": [*notes, *boundary_notes(real, near=False)],
    }


def _metals(case: Case) -> tuple[list["Metal"], list[str]]:
    from qpmpi.api.metal import energy_calculation
    from qpmpi.atoms.choice import metal_phases
    from qpmpi.atoms.metal import usual_metal

    keys = case.material
    if keys and (keys.potential or keys.pair_style or keys.pair_coeff):
        metals = energy_calculation().metals(case)
        return metals, list(dict.fromkeys(note for metal in metals for note in metal.notes))
    metals = list(map(usual_metal, elements_of(case), metal_phases(case)))
    constants = " and ".join(f"{metal.lattice_constant:.3f} A for {metal.element}" for metal in metals)
    return metals, [f"with no material.potential, the lattice constants are the measured ones: {constants}"]

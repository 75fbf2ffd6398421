"""Hand a result to other programs."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

from ase import Atoms
from ase.constraints import FixAtoms

from qpmpi.api.source import answer_of, chosen_atoms
from qpmpi.case.arguments import check_calculator
from qpmpi.field.analysis.atoms import DEFAULT_THRESHOLD
from qpmpi.field.analysis.field import FieldLike
from qpmpi.field.analysis.structure import Supercell
from qpmpi.formats.export import asked_formats, write_supercell
from qpmpi.formats.inputs import files_of_result
from qpmpi.views.analysis_text import field_warnings, shortfall_of_atoms


def export(
    result: FieldLike,
    output: str | os.PathLike[str] | None = None,
    *,
    formats: str | Sequence[str] | None = None,
    source: str | None = None,
    centre: Sequence[float] = (0.0, 0.0),
    size: float | None = None,
    depth: float | None = None,
    boundary_phase: int | None = None,
    periodic: bool = False,
    orthogonal: bool = True,
    calculator: Any = None,
    lattice_constant: float | None = None,
    elements: str | Sequence[str] | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    spacing: float | None = None,
) -> dict[str, Any]:
    """Write atoms and density for other programs, and say what was written, as `qpmpi export --json` does.

    output: a folder (by default the result's own), or one file, whose name tells its format.
    formats: of xyz, lammps, poscar and vti; by default all that apply.
    source: "atoms" or "field". By default a metal gives its relaxed atoms, unless the format vti or an option
        of the field is given.
    centre, size: the square (y, z) to cut out, in a. Along a period of the boundary the cell is periodic, and
        holds the fewest periods that reach ``size``.
    depth: x runs from -depth to depth, in a; by default as far as was solved.

    For relaxed atoms, ``boundary_phase``, ``periodic``, ``orthogonal`` and ``calculator`` are those of
    `load_atoms`. For the field:

    lattice_constant: a in angstroms. By default real elements get their structure file's own, or else
        ASE's reference value, and atoms of no element stay in units of a.
    elements: one chemical symbol, or the left and the right grain's. By default a structure file's own, or X.
    threshold: atoms are the regions above min + threshold (max - min).
    spacing: the largest step of the volume's grid, in a.
    """
    check_calculator(calculator)
    names = asked_formats(output, formats)
    of_field = {
        "format vti": "vti" in names,
        "lattice_constant": lattice_constant is not None,
        "elements": elements is not None,
        "threshold": threshold != DEFAULT_THRESHOLD,
        "spacing": spacing is not None,
    }
    of_atoms = {"periodic": periodic, "orthogonal": not orthogonal, "calculator": calculator is not None}
    if boundary := chosen_atoms(result, source, boundary_phase, of_field=of_field, of_atoms=of_atoms):
        from qpmpi.atoms.ready_cell import ready_cell
        from qpmpi.formats.relaxed_export import write_ready_cell

        cut = partial(ready_cell, boundary, size=size, depth=depth, centre=centre)
        make_atoms = partial(cut, periodic=periodic, orthogonal=orthogonal, calculator=calculator)
        written = write_ready_cell(boundary, make_atoms, output, names, files_of_result(answer_of(result)))
        written["notes"][:0] = filter(None, [shortfall_of_atoms(boundary.summary)])
        return written
    supercell = Supercell(
        result, lattice_constant=lattice_constant, elements=elements, centre=centre, size=size, depth=depth
    )
    written = write_supercell(supercell, output, names, threshold=threshold, spacing=spacing)
    written["notes"][:0] = field_warnings(supercell.field.summary)
    return written


def load_atoms(
    result: FieldLike,
    *,
    boundary_phase: int = 1,
    size: float | None = None,
    depth: float | None = None,
    centre: Sequence[float] = (0.0, 0.0),
    periodic: bool = False,
    orthogonal: bool = True,
    calculator: Any = None,
) -> Atoms:
    """A metal's relaxed atoms, as `export` writes them: in angstroms, with the boundary normal to x.

    boundary_phase: its place in the result's ``boundary_phases``, from 1 for the lowest.
    size: the least width in the plane, in a.
    depth: how far each grain reaches from the boundary, in a; by default as far as it was relaxed.
    centre: the point (y, z) of the stored cell, in a, that becomes the origin of this one.
    periodic: whether to close the cell with a second, equal boundary, in place of held atoms and vacuum.
    orthogonal: whether to take a rectangle in the plane, if one is not much larger than an oblique cell.
    calculator: an ASE calculator that relaxes a periodic cell, in place of the result's potential.

    The arrays are ``grain`` (0 on the left, 1 on the right), ``held``, ``excess_energy`` (eV above the bulk)
    and ``structure`` (0 other, 1 FCC, 2 HCP, 3 BCC, 4 icosahedral). The held atoms have a `FixAtoms`.
    ``info`` has the x of the ``interface``, the cell's own ``joules_per_m2``, and ``notes``.
    """
    from qpmpi.atoms.ready_cell import ready_cell
    from qpmpi.formats.relaxed import load_relaxed

    check_calculator(calculator)
    boundary = load_relaxed(answer_of(result), boundary_phase)
    atoms = ready_cell(
        boundary,
        size=size,
        depth=depth,
        centre=centre,
        periodic=periodic,
        orthogonal=orthogonal,
        calculator=calculator,
    )
    if atoms.arrays["held"].any():
        atoms.set_constraint(FixAtoms(mask=atoms.arrays["held"] == 1))
    return atoms

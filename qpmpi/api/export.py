"""Hand a result to other programs."""

import os
from collections.abc import Sequence
from typing import Any

from qpmpi.field.analysis.atoms import DEFAULT_THRESHOLD
from qpmpi.field.analysis.field import FieldLike
from qpmpi.field.analysis.structure import Supercell
from qpmpi.formats.export import write_supercell
from qpmpi.views.analysis_text import shortfall


def export(
    result: FieldLike,
    output: str | os.PathLike[str] | None = None,
    *,
    formats: str | Sequence[str] | None = None,
    lattice_constant: float | None = None,
    elements: str | Sequence[str] | None = None,
    centre: Sequence[float] = (0.0, 0.0),
    size: float | None = None,
    depth: float | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    spacing: float | None = None,
) -> dict[str, Any]:
    """Write atoms and density for other programs, and say what was written, as `qpmpi export --json` does.

    output: a folder (by default the result's own), or one file, whose name tells its format.
    formats: of xyz, lammps, poscar and vti; by default all that apply.
    lattice_constant: a in angstroms. By default real elements get their structure file's own, or else
        ASE's reference value, and atoms of no element stay in units of a. The options are always in a.
    elements: one chemical symbol, or the left and the right grain's. By default a structure file's own, or X.
    centre, size: the square (y, z) to cut out. Along a period of the boundary the cell is periodic, and holds
        the fewest periods that reach ``size``: by default, one.
    depth: x runs from -depth to depth; by default the half-width.
    threshold: atoms are the regions above min + threshold (max - min).
    spacing: the largest step of the volume's grid.
    """
    supercell = Supercell(
        result, lattice_constant=lattice_constant, elements=elements, centre=centre, size=size, depth=depth
    )
    written = write_supercell(supercell, output, formats, threshold=threshold, spacing=spacing)
    if warning := shortfall(supercell.field.summary):
        written["notes"].insert(0, warning)
    return written

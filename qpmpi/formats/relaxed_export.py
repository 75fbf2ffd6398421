"""The files of an export of relaxed atoms."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ase import Atoms

from qpmpi.atoms.relaxed import RelaxedBoundary
from qpmpi.errors import InputError
from qpmpi.formats.export import claimed_paths
from qpmpi.formats.lammps_input import script_files
from qpmpi.formats.outputs import claim, writing
from qpmpi.formats.structures import WRITERS, write_lammps


def write_ready_cell(
    boundary: RelaxedBoundary,
    make_atoms: Callable[[], Atoms],
    output: str | os.PathLike[str] | None,
    formats: Sequence[str],
    inputs: Sequence[object],
) -> dict[str, Any]:
    """Write the files, once all that can be refused has passed, and say what was written."""
    paths = claimed_paths(boundary.folder, output, formats or WRITERS, inputs)
    atoms, types, beside = make_atoms(), None, {}
    notes = list(atoms.info["notes"])
    if "lammps" in paths:
        try:
            potential = boundary.potential()
            beside, types = script_files(paths["lammps"], atoms, potential), potential.types
            inputs = [*inputs, *potential.files.values()]
        except InputError as error:
            notes.append(f"the data file has no input script: {error.cause}")
    changed = {path: content for path, content in beside.items() if not _holds(path, content)}
    for path in changed:
        claim(path, inputs=inputs, is_named=False)

    for name, path in paths.items():
        if name == "lammps":
            write_lammps(path, atoms, types)
        else:
            WRITERS[name](path, atoms)
    for path, content in changed.items():
        with writing(path) as draft:
            draft.write_bytes(content)
    return {
        "files": [str(path) for path in (*paths.values(), *beside)],
        "source": "atoms",
        "converged": atoms.info["converged"],
        "atoms": len(atoms),
        "formula": atoms.get_chemical_formula(),
        "cell": atoms.cell.array.tolist(),
        "corner": atoms.info["corner"].tolist(),
        "periodic": atoms.pbc.tolist(),
        "units": "angstrom",
        "lattice_constant": boundary.unit,
        "held": int(atoms.arrays["held"].sum()),
        **{key: atoms.info.get(key) for key in ("boundary_phase", "joules_per_m2", "degrees_off", "strain")},
        "notes": notes,
    }


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False

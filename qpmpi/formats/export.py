"""The files of an export: which they are, and writing all of them."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.arguments import PathLike, chosen
from qpmpi.case.numbers import number
from qpmpi.errors import InputError
from qpmpi.field.analysis.atoms import MAX_SAMPLES, checked_threshold
from qpmpi.field.analysis.field import stored
from qpmpi.field.analysis.structure import Supercell
from qpmpi.field.analysis.window import wavelength
from qpmpi.formats.inputs import files_of_result
from qpmpi.formats.outputs import check_ending, claim, destination, writing
from qpmpi.formats.structures import WRITERS
from qpmpi.formats.vtk_image import write_volume

_NAMES = {"xyz": "atoms.xyz", "lammps": "atoms.data", "poscar": "POSCAR", "vti": "density.vti"}
_ENDINGS = {".xyz": "xyz", ".extxyz": "xyz", ".data": "lammps", ".lmp": "lammps", ".vti": "vti"}
_ENDINGS |= {".lammps": "lammps", ".vasp": "poscar", ".poscar": "poscar"}
_SAMPLES = 8  # The volume has this many samples for each wavelength.


def write_supercell(
    supercell: Supercell,
    output: PathLike | None,
    wanted: Sequence[str],
    *,
    threshold: float,
    spacing: float | None,
) -> dict[str, Any]:
    """Write the files, once all that can be refused has passed, and say what was written."""
    field, cell, scale = supercell.field, supercell.cell, supercell.scale
    threshold = checked_threshold(threshold)
    result = stored(field)
    paths = claimed_paths(result.path.parent, output, wanted or _NAMES, files_of_result(result))
    axes, volume_notes = _volume_axes(supercell, spacing) if "vti" in paths else ([], [])

    notes, count = supercell.notes, 0
    if paths.keys() & WRITERS:
        atoms = supercell.atoms(threshold)
        notes, count = atoms.info["notes"], len(atoms)
        if not count:
            if wanted:
                raise supercell.no_atoms(threshold)
            notes.append(f"{supercell.no_atoms(threshold).cause}, so only the density is written")
            paths = {"vti": paths["vti"]}
        for name in paths.keys() & WRITERS:
            WRITERS[name](paths[name], atoms)
    if "vti" in paths:
        origin, steps = np.array([(axis[0], axis[1] - axis[0]) for axis in axes]).T * scale
        values = field.grid(*axes)
        with writing(paths["vti"]) as draft:
            write_volume(draft, values, origin, steps, converged=field.converged)
    return {
        "files": [str(path) for path in paths.values()],
        "source": "field",
        "converged": field.converged,
        "atoms": count,
        "formula": atoms.get_chemical_formula() if count else "",
        "cell": (cell.edges * scale).tolist(),
        "corner": (cell.corner * scale).tolist(),
        "periodic": list(cell.periodic),
        "units": supercell.units,
        "lattice_constant": None if supercell.units == "a" else scale,
        "notes": notes + volume_notes,
    }


def asked_formats(output: PathLike | None, formats: str | Sequence[str] | None) -> list[str]:
    """Those that were named, or else the one that the name of an output file tells, if any."""
    wanted, (target, is_file) = chosen("format", formats, _NAMES), _destination(output, Path())
    if not is_file:
        return wanted
    endings = "end it with .xyz, .data, .vasp or .vti"
    told = _ENDINGS.get(target.suffix.lower()) or ("poscar" if _is_poscar(target) else None)
    if target.suffix.lower() in (".h5", ".json", ".toml"):
        raise InputError("is the name of a result or a case", endings, key=output)
    if len(wanted) > 1:
        raise InputError(
            f"can hold one format, not {len(wanted)}", "give a folder, or one format", key=output
        )
    if not (name := wanted[0] if wanted else told):
        raise InputError("its name tells no format", endings, key=output)
    if told not in (None, name):
        raise InputError(f"is the name of the format {told}, not {name}", "change one of them", key=output)
    check_ending(target, [ending for ending, own in _ENDINGS.items() if own == name])
    return [name]


def claimed_paths(
    folder: Path, output: PathLike | None, formats: Iterable[str], inputs: Sequence[object]
) -> dict[str, Path]:
    """The file for each format, once it is known that writing them loses nothing."""
    target, is_file = _destination(output, folder)
    paths = {name: target if is_file else target / _NAMES[name] for name in formats}
    for path in paths.values():
        claim(path, inputs=inputs, is_named=is_file)
    return paths


def _destination(output: PathLike | None, folder: Path) -> tuple[Path, bool]:
    target, is_file = destination(output, folder)
    return target, is_file or (output is not None and _is_poscar(target) and not target.is_dir())


def _is_poscar(target: Path) -> bool:
    return target.name.upper().startswith("POSCAR")


def _volume_axes(supercell: Supercell, spacing: float | None) -> tuple[list[Floats], list[str]]:
    """The volume's grid, over the whole cut or else over one period, and a note in the second case."""
    step = (
        wavelength(supercell.field) / _SAMPLES if spacing is None else number("spacing", spacing, 1e-4, 100)
    )
    for cut in (supercell.cut, supercell.cut.one_period):
        counts = np.ceil((cut.bounds[1] - cut.bounds[0]) / step - 1e-9).clip(1) + 1
        if counts.prod() <= MAX_SAMPLES:
            axes = [
                np.linspace(low, high, int(count))
                for low, high, count in zip(*cut.bounds, counts, strict=True)
            ]
            note = "the volume covers one period of the boundary, because the whole cell would be too large"
            return axes, [] if cut is supercell.cut else [note]
    raise InputError(
        f"the volume would have {counts.prod():.3g} points, and the limit is {MAX_SAMPLES:.3g}",
        "choose a smaller size or depth, or a wider spacing",
    )

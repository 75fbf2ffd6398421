"""Hand a result to other programs."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ase.data import atomic_numbers

from qpmpi.analysis.atoms import DEFAULT_THRESHOLD, MAX_SAMPLES, Atoms
from qpmpi.analysis.field import Field, FieldLike, stored
from qpmpi.analysis.measurements import study_of
from qpmpi.analysis.supercell import Cut, atoms_in, cut_of, with_vacuum
from qpmpi.analysis.window import MAX_SIZE, checked, wavelength
from qpmpi.errors import InputError
from qpmpi.formats.outputs import chosen, names_a_file, writing
from qpmpi.formats.structures import WRITERS, Structure
from qpmpi.formats.vtk_image import write_volume
from qpmpi.views.analysis_text import UNCONVERGED

_NAMES = {"xyz": "atoms.xyz", "lammps": "atoms.data", "poscar": "POSCAR", "vti": "density.vti"}
_ENDINGS = {".xyz": "xyz", ".extxyz": "xyz", ".data": "lammps", ".lmp": "lammps", ".vti": "vti"}
_ENDINGS |= {".lammps": "lammps", ".vasp": "poscar", ".poscar": "poscar"}
_SAMPLES = 8  # of the volume, for each wavelength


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
    lattice_constant: a in angstroms. Without it, the files are in units of a, as the options always are.
    elements: one chemical symbol, or the left and the right grain's. By default a structure file's own, or X.
    centre, size: the square (y, z) to cut out. Along a period of the boundary the cell is periodic, and holds
        the fewest periods that reach ``size``: by default, one.
    depth: x runs from -depth to depth; by default the half-width.
    threshold: atoms are the regions above min + threshold (max - min).
    spacing: the largest step of the volume's grid.
    """
    wanted = chosen("format", formats, _NAMES)
    symbols = _symbols(elements)
    scale = 1.0 if lattice_constant is None else checked("lattice_constant", lattice_constant, 1e-3, 1e6)
    units = "a" if lattice_constant is None else "angstrom"
    measured = study_of(result, x=0.0, centre=centre, size=size, threshold=threshold)
    field = measured.field
    depth = field.half_width if depth is None else checked("depth", depth, 0.05, MAX_SIZE)
    paths, asked = _paths(field, output, wanted)
    cut = cut_of(field, centre=measured.window.centre, size=size, depth=depth)
    axes = _volume_axes(field, cut, spacing) if "vti" in paths else []

    notes = [UNCONVERGED] * (not field.converged)
    cell, count = with_vacuum(field, cut), 0
    if paths.keys() & WRITERS:
        atoms = atoms_in(field, cut, threshold=measured.threshold, interface=measured.interface)
        count = len(atoms)
        if not count:
            cause = f"the {measured.threshold:.0%} level set has no separate atoms here"
            if asked:
                raise InputError(cause, "export the density (vti), or widen the view", key=stored(field).path)
            notes.append(f"{cause}, so only the density is written")
            paths = {"vti": paths["vti"]}
        elif atoms.faint:
            notes.append(f"{atoms.faint} weaker peaks are left out; a lower threshold makes them atoms")
        structure = Structure(
            atoms, _species(atoms, symbols), cell, scale, units, field.name, field.converged
        )
        for name in paths.keys() & WRITERS:
            WRITERS[name](paths[name], structure)
    if "vti" in paths:
        origin, steps = np.array([(axis[0], axis[1] - axis[0]) for axis in axes]).T * scale
        values = field.grid(*axes)
        with writing(paths["vti"]) as draft:
            write_volume(draft, values, origin, steps, converged=field.converged)
    return {
        "files": [str(path) for path in paths.values()],
        "converged": field.converged,
        "atoms": count,
        "cell": (cell.edges * scale).tolist(),
        "corner": (cell.corner * scale).tolist(),
        "periodic": list(cell.periodic),
        "units": units,
        "notes": notes,
    }


def _paths(
    field: Field, output: str | os.PathLike[str] | None, wanted: list[str]
) -> tuple[dict[str, Path], bool]:
    """The file for each format, and whether the user chose the formats."""
    target = stored(field).path.parent if output is None else Path(output)
    named = _ENDINGS.get(target.suffix.lower())
    if target.name.upper().startswith("POSCAR") and not target.is_dir():
        named = named or "poscar"
    elif output is None or not names_a_file(output):
        return {name: target / _NAMES[name] for name in wanted or _NAMES}, bool(wanted)
    if target.suffix.lower() in (".h5", ".json", ".toml"):
        raise InputError(
            "is the name of a result or a case", "end it with .xyz, .data, .vasp or .vti", key=output
        )
    if len(wanted) > 1:
        raise InputError(
            f"can hold one format, not {len(wanted)}", "give a folder, or one format", key=output
        )
    if not (name := wanted[0] if wanted else named):
        raise InputError("its name tells no format", "end it with .xyz, .data, .vasp or .vti", key=output)
    return {name: target}, True


def _volume_axes(field: Field, cut: Cut, spacing: float | None) -> list[Any]:
    step = wavelength(field) / _SAMPLES if spacing is None else checked("spacing", spacing, 1e-4, 100)
    low, high = cut.bounds
    counts = np.ceil((high - low) / step - 1e-9).clip(1) + 1
    if counts.prod() > MAX_SAMPLES:
        raise InputError(
            f"the volume would have {counts.prod():.3g} points, and the limit is {MAX_SAMPLES:.3g}",
            "choose a smaller size or depth, or a wider spacing",
        )
    return [np.linspace(start, end, int(count)) for start, end, count in zip(low, high, counts, strict=True)]


def _symbols(elements: str | Sequence[str] | None) -> list[str]:
    text = elements if isinstance(elements, str) else ",".join(map(str, elements or ()))
    symbols = [name.strip().capitalize() for name in text.split(",") if text]
    if len(symbols) > 2 or not all(symbol in atomic_numbers for symbol in symbols):
        raise InputError(
            f"{text!r} cannot be used", "give one or two chemical symbols, such as Fe", key="element"
        )
    return symbols


def _species(atoms: Atoms, symbols: list[str]) -> Any:
    """Atoms on the interface count as the left grain's. A structure file labels sites by element."""
    if symbols:
        return np.where(atoms.grains == "right", symbols[-1], symbols[0])
    return np.where(np.isin(atoms.sites, list(atomic_numbers)), atoms.sites, "X")

"""Reading the relaxed atoms in a metal's folder, whichever release wrote it."""

import io
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from ase import Atoms
from ase.io.extxyz import XYZError, read_xyz

from qpmpi.arrays import Floats
from qpmpi.atoms.engine import FIXED, FREE, SLIDING
from qpmpi.atoms.equilibrium import primitive_cell
from qpmpi.atoms.file_names import XYZ_NAME
from qpmpi.atoms.local_structure import STRUCTURES, classify
from qpmpi.atoms.relaxed import ON_SITE, Bulk, RelaxedBoundary
from qpmpi.case.numbers import whole_number
from qpmpi.crystallography.crystal import Crystal
from qpmpi.errors import InputError
from qpmpi.formats.xyz import FORMAT_VERSION
from qpmpi.storage.reading import StoredAnswer, has_atoms, read_answer, read_result

_SIDES = ("left", "right")
_SITES = {
    "bcc": np.array([[0, 0, 0], [1, 1, 1]]) / 2,
    "fcc": np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2,
    "hcp": np.array([[0, 0, 0], [2, 4, 3]]) / 6,
}
_PERFECT = 1e-3  # in neighbour distances


def load_relaxed(source: str | os.PathLike[str] | StoredAnswer, number: int = 1) -> RelaxedBoundary:
    """From a metal's folder or its result.h5. ``number`` counts its boundary phases from the lowest."""
    result = source if isinstance(source, StoredAnswer) else read_answer(source)
    if not has_atoms(result.summary):
        raise InputError(
            "has a field, but no relaxed atoms",
            "give the folder of `qpmpi energy` for a case with [material]",
            key=result.path.parent,
        )
    names = [phase["file"] for phase in result.summary.get("boundary_phases") or ()] or [XYZ_NAME]
    if (number := whole_number("boundary_phase", number, 1)) > len(names):
        found = f"{len(names)} phases" if len(names) > 1 else "one phase"
        raise InputError(f"is {number}, but the result has only {found}", key="boundary_phase")
    name = names[number - 1]
    try:
        return _boundary(result, stored_atoms(result, name), number)
    except InputError:
        raise
    except (OSError, XYZError, ValueError, KeyError, IndexError, StopIteration) as error:
        cause = "is missing" if isinstance(error, FileNotFoundError) else "is not as `qpmpi energy` wrote it"
        remedy = "put it back, or run `qpmpi energy` again with --force; --source field does not need it"
        raise InputError(cause, remedy, key=result.path.parent / name) from error


def stored_atoms(result: StoredAnswer, name: str) -> Atoms:
    """The copy in result.h5 comes first, since users may edit or remove the file."""
    path = result.path.parent / name
    content = result.companion(name) if name in result.companions.get("files", ()) else path.read_bytes()
    atoms: Atoms = next(read_xyz(io.StringIO(content.decode("utf-8-sig"), newline=None), 0))
    if atoms.info["format_version"] > FORMAT_VERSION:
        raise InputError("was written by a later release", "upgrade qpmpi", key=path)
    return atoms


def _boundary(result: StoredAnswer, stored: Atoms, number: int) -> RelaxedBoundary:
    info, is_held = stored.info, stored.arrays["held"] != 0
    points = stored.positions - [info["interface"], 0, 0]
    is_slab = bool(stored.pbc[1:].all())
    if not is_slab:
        points[:, 1:] -= points[~is_held, 1:].mean(axis=0)
    left, right = (_bulk(result, info, side, points[is_held]) for side in range(2))
    if "grain" in stored.arrays:
        grains = stored.arrays["grain"].astype(np.int64)
    else:  # Commit 3e83281 and those before it left a boundary wherever it had wandered.
        step = np.array([-_parting_plane(points, left, right) if is_slab else 0, 0, 0])
        left, right = (replace(bulk, crystal=bulk.crystal.shifted(step)) for bulk in (left, right))
        points += step
        grains = (points[:, 0] > 0).astype(np.int64)

    slides = (grains == 1) & is_slab
    tags = np.where(is_held, np.where(slides, SLIDING, FIXED), FREE)
    atoms = Atoms(stored.numbers, points, tags=tags, cell=stored.cell, pbc=stored.pbc)
    energies = stored.calc.results.get("energies") if stored.calc else None
    excess = 0.0 if energies is None else energies - np.array([left.energy, right.energy])[grains]
    of_bulk = np.array([STRUCTURES.index(bulk.phase) for bulk in (left, right)])[grains]
    classes = classify(atoms, max(left.distance, right.distance))
    atoms.new_array("grain", grains)
    atoms.new_array("excess_energy", np.where(is_held, 0.0, excess))
    atoms.new_array("structure", np.where(is_held, of_bulk, classes))
    return RelaxedBoundary(
        atoms=atoms,
        bulks=(left, right),
        joules_per_m2=float(info["joules_per_m2"]),
        folder=result.path.parent,
        summary=result.summary,
        request=result.request,
        number=number,
        has_energies=energies is not None,
        **{key: float(info[key]) for key in ("degrees_off", "strain") if key in info},
    )


def _bulk(result: StoredAnswer, info: Mapping[str, Any], side: int, held: Floats) -> Bulk:
    """The crystal that has the outermost of the ``held`` atoms on its sites."""
    name, material = _SIDES[side], result.summary["material"]
    metal = material.get(name) or material
    element, phase, a = metal["element"], metal["phase"], metal["lattice_constant"]
    if f"{name}_cell" in info:
        cell = np.reshape(info[f"{name}_cell"], (3, 3)).T
    else:  # Commit 3e83281 and those before it took the grains' axes from the field.
        ideal = primitive_cell(element, phase, a, metal["c_over_a"])
        cell = getattr(read_result(result.path), name).cell
        cell = cell * np.cbrt(ideal.get_volume() / len(ideal) * len(_SITES[phase]) / abs(np.linalg.det(cell)))
    depths = held[:, 0] * (2 * side - 1)
    # The outermost atom of HCP may be of either kind.
    for sites in (_SITES[phase], -_SITES[phase]):
        crystal = Crystal(cell, sites, ("",) * len(sites), held[depths.argmax()])
        bulk = Bulk(element, phase, a, metal["energy_per_atom"], crystal)
        if bulk.misfits(held[depths > depths.max() - 1.2 * bulk.distance]).max() < _PERFECT:
            return bulk
    raise ValueError(f"the held atoms on the {name} are no perfect crystal")


def _parting_plane(points: Floats, left: Bulk, right: Bulk) -> float:
    """The x that best parts the atoms on the left crystal's sites from those on the right one's."""
    points = points[np.argsort(points[:, 0], kind="stable")]
    off_left, off_right = (np.minimum(bulk.misfits(points) / ON_SITE, 1) ** 2 for bulk in (left, right))
    between = (points[1:, 0] + points[:-1, 0]) / 2
    # The last term decides where the two crystals agree.
    costs = np.cumsum(off_left - off_right)[:-1] + 1e-2 * np.abs(between)
    return float(between[costs.round(6).argmin()])

"""From a user's options to the cell that another program is given: its atoms, its box and its notes."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np
from ase import Atoms

from qpmpi.atoms.cells import aligned, check_periodic, repeated, repeats_for, with_depth
from qpmpi.atoms.closing import closed
from qpmpi.atoms.engine import enclosing_cell
from qpmpi.atoms.relaxed import RelaxedBoundary
from qpmpi.atoms.tasks import FINE
from qpmpi.case.numbers import number, numbers

_LONGEST = 1e5  # in a
_SAME_ENERGY, _SAME_SHARE = 5e-4, 0.01  # the first in J/m^2
_AT_REST = 10 * FINE


def ready_cell(
    boundary: RelaxedBoundary,
    *,
    size: float | None = None,
    depth: float | None = None,
    centre: Sequence[float] = (0.0, 0.0),
    periodic: bool = False,
    orthogonal: bool = True,
    calculator: Any = None,
) -> Atoms:
    """The atoms that `qpmpi.load_atoms` describes, without their constraint. The options are in a."""
    width = 0.0 if size is None else boundary.unit * number("size", size, 0.01, _LONGEST)
    reach = None if depth is None else boundary.unit * number("depth", depth, 1, _LONGEST)
    middle = boundary.unit * numbers("centre", centre, (2,), "two numbers, y and z")
    for option, is_given in (("size", width), ("centre", middle.any()), ("periodic", periodic)):
        if is_given:
            check_periodic(boundary, option)
    notes, cell = list(_notes_on(boundary)), boundary
    if periodic:
        with closing(boundary.open_engine(calculator)) as engine:
            cell = closed(boundary, engine, reach)
            force = float(np.linalg.norm(engine.evaluate(cell.atoms).forces, axis=1).max())
        notes += _notes_on_closing(boundary, cell, force)
    elif reach is not None:
        cell = with_depth(boundary, reach)
        if np.count_nonzero(~cell.held) < np.count_nonzero(~boundary.held):
            notes.append("the slab is thinner than the one that was relaxed, so relax its free atoms again")

    info = _heading(cell) | {"notes": notes}
    if not boundary.is_patch:
        moved = cell.atoms.copy()
        moved.translate([0, *-middle])
        cell = aligned(repeated(cell.with_atoms(moved), repeats_for(cell, width, orthogonal=orthogonal)))
    atoms = _boxed_and_sorted(cell)
    for key in ("interface", "second_interface"):
        if key in info:
            info[key] = float(info[key] - atoms.info["corner"][0])
    atoms.info |= info
    return atoms


def _heading(cell: RelaxedBoundary) -> dict[str, Any]:
    summary = cell.summary
    heading = {
        "name": summary["name"],
        "boundary": summary["boundary"]["name"],
        "converged": summary["converged"] is True,
        "units": "angstrom",
        "boundary_phase": cell.number,
        "joules_per_m2": cell.joules_per_m2,
        "degrees_off": cell.degrees_off,
        "strain": cell.strain,
        "interface": 0.0,
        "second_interface": cell.atoms.info.get("second_interface"),
    }
    return {key: value for key, value in heading.items() if value is not None}


def _boxed_and_sorted(cell: RelaxedBoundary) -> Atoms:
    """The left grain's held atoms come first, and the right one's last, so that each group is a range."""
    edges, offset = enclosing_cell(cell.atoms)
    if cell.atoms.pbc.all():  # The box begins in the middle of the left grain.
        offset = np.array([(edges[0, 0] - cell.atoms.info["second_interface"]) / 2, 0, 0])
    order = np.argsort(cell.grains + cell.held * (2 * cell.grains - 1), kind="stable")
    fractions = (cell.atoms.positions[order] + offset) @ np.linalg.inv(edges)
    positions = np.where(cell.atoms.pbc, fractions.round(12) % 1, fractions) @ edges
    atoms = Atoms(cell.atoms.numbers[order], positions, cell=edges, pbc=cell.atoms.pbc)
    atoms.info["corner"] = 0.0 - offset
    atoms.new_array("held", cell.held[order], int)
    for name in ("grain", "structure", "excess_energy") if cell.has_energies else ("grain", "structure"):
        atoms.new_array(name, cell.atoms.arrays[name][order])
    return atoms


def _notes_on(boundary: RelaxedBoundary) -> Iterator[str]:
    if boundary.degrees_off is not None and boundary.strain is not None:
        yield (
            f"the atoms are those of a periodic approximant, {boundary.degrees_off:.2f} degrees from the "
            f"boundary that was asked for, whose grains are strained by up to {boundary.strain:.2%}"
        )
    phases = boundary.summary.get("boundary_phases")
    if phases and not phases[boundary.number - 1]["measured"]:
        yield "this phase was relaxed only roughly, in the thin slab of the search"
    if boundary.is_patch:
        yield "the atoms are an open patch of the boundary, inside a shell that must be held"


def _notes_on_closing(slab: RelaxedBoundary, cell: RelaxedBoundary, force: float) -> Iterator[str]:
    if abs(cell.joules_per_m2 - slab.joules_per_m2) > max(
        _SAME_SHARE * abs(slab.joules_per_m2), _SAME_ENERGY
    ):
        yield (
            f"each boundary of the periodic cell has {cell.joules_per_m2:.4g} J/m^2, and that of the slab "
            f"{slab.joules_per_m2:.4g}; a greater depth keeps the two from feeling each other"
        )
    if force > _AT_REST:
        yield f"the periodic cell has not come to rest: a force of {force:.2g} eV/A is left"

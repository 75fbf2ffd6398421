"""The report of a metal: a viewer of its relaxed atoms, and then its summary and figures."""

from functools import partial
from html import escape
from typing import Any

import numpy as np
from matplotlib.colors import Colormap, to_rgb

from qpmpi.atoms.census import census
from qpmpi.atoms.directions import periods_of
from qpmpi.atoms.engine import FREE
from qpmpi.atoms.local_structure import STRUCTURES
from qpmpi.atoms.relaxed import RelaxedBoundary
from qpmpi.formats.relaxed import load_relaxed
from qpmpi.storage.reading import StoredAnswer
from qpmpi.views import pages
from qpmpi.views.analysis_text import boundary_name, shortfall_of_atoms
from qpmpi.views.atom_colours import ENERGY, LAYER, categories, energy_range, usual_colouring
from qpmpi.views.metal import BALL, KINDS, caption, write_picture
from qpmpi.views.metal_text import atoms_rows, metal_rows
from qpmpi.views.misfit import write_misfit
from qpmpi.views.scene import View, direction_name, picture_axes, scene_of

# At 16 bytes each, and a third more as base64, these leave the page with its figures under 5 MB.
MOST_ATOMS = 120_000
_CATEGORIES = ("element", "structure", "grain")


def metal_page(result: StoredAnswer, view: View) -> str:
    """The viewer begins with the view's atoms, and offers as many of the result's other phases as fit."""
    boundary, summary = view.boundary, view.boundary.summary
    shown = [boundary]
    numbers = range(1, len(summary.get("boundary_phases") or ()) + 1)
    for phase in (load_relaxed(result, number) for number in numbers if number != boundary.number):
        if sum(len(each.atoms) for each in (*shown, phase)) > MOST_ATOMS:
            break
        shown.append(phase)
    name, warning = escape(summary["name"] or "A qpmpi result"), shortfall_of_atoms(summary)
    writers = [partial(write_picture, view, kind) for kind, each in KINDS.items() if each.applies(view)]
    if summary.get("misfit_dislocations"):
        writers.append(partial(write_misfit, result))
    return pages.page(
        "atoms.html",
        ["atoms.js"],
        _for_the_viewer(view, shown),
        title=f"NOT CONVERGED: {name}" if warning else name,
        warning=pages.alerts([warning]),
        name=name,
        boundary=escape(boundary_name(summary)),
        energy=escape(caption(boundary)).replace("\n", "<br>"),
        comment=escape(str(boundary.request["case"].get("comment", ""))),
        summary=pages.table(metal_rows(summary)),
        notes=pages.note_items(summary),
        analysis=pages.table(atoms_rows(census(boundary))),
        figures="\n".join(map(pages.figure, writers)),
        case=pages.case_text(boundary.request["case"]),
    )


def _for_the_viewer(view: View, phases: list[RelaxedBoundary]) -> dict[str, Any]:
    boundary, scene = view.boundary, scene_of(view)
    sights = {f"Along {direction_name(boundary, each)}": each for each in _sights(boundary)}
    classes = {name: categories(boundary, boundary.atoms, name)[1] for name in _CATEGORIES}
    return {
        "phases": [_packed(phase) for phase in sorted(phases, key=lambda phase: phase.number)],
        "elements": [bulk.element for bulk in boundary.bulks],
        "bulk_structures": [STRUCTURES.index(bulk.phase) for bulk in boundary.bulks],
        "diameters": [BALL * bulk.distance for bulk in boundary.bulks],
        "has_energies": boundary.has_energies,
        "ramps": {"energy": _ramp(ENERGY), "layer": _ramp(LAYER)},
        "classes": {
            name: [[label, [round(255 * part) for part in to_rgb(colour)]] for label, colour in each.items()]
            for name, each in classes.items()
        },
        "sights": [
            [name, picture_axes(each).tolist()]
            for name, each in (sights | {"From above": np.eye(3)[0]}).items()
        ],
        "view": {
            "phase": boundary.number,
            "colour": view.colour or usual_colouring(boundary),
            "axes": scene.axes.tolist(),
            "middle": view.middle.tolist(),
            "side": scene.extent[1] - scene.extent[0],
        },
    }


def _sights(boundary: RelaxedBoundary) -> Any:
    periods = periods_of(boundary)
    return periods / np.linalg.norm(periods, axis=1)[:, None] if len(periods) else np.eye(3)[1:]


def _packed(boundary: RelaxedBoundary) -> dict[str, Any]:
    """Of more atoms than fit, those nearest to the boundary."""
    atoms = boundary.atoms[np.argsort(np.abs(boundary.atoms.positions[:, 0]), kind="stable")[:MOST_ATOMS]]
    if boundary.is_patch:
        atoms = atoms[atoms.get_tags() == FREE]
    atoms.wrap()
    return {
        "number": boundary.number,
        "label": f"{boundary.number}: {boundary.joules_per_m2:.3f} J/m²",
        "periods": atoms.cell.array[atoms.pbc].tolist(),
        "range": energy_range(boundary),
        "positions": pages.as_base64(atoms.positions.astype("<f4").tobytes()),
        # In units of 0.1 meV
        "energies": pages.as_base64(
            np.rint(1e4 * atoms.arrays["excess_energy"].clip(-3.2, 3.2)).astype("<i2").tobytes()
        ),
        **{
            name: pages.as_base64(atoms.arrays[name].astype("u1").tobytes())
            for name in ("grain", "structure")
        },
    }


def _ramp(colours: Colormap) -> Any:
    return colours(np.linspace(0, 1, 65), bytes=True)[:, :3].tolist()

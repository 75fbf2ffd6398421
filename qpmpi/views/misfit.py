"""The misfit dislocations between two materials, from above: each grain's first plane, and their registry."""

from pathlib import Path

import numpy as np
from ase import Atoms
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.ticker import MaxNLocator

from qpmpi.arrays import Floats, Integers
from qpmpi.atoms.bicrystal import LEFT, RIGHT
from qpmpi.atoms.elements import neighbour_distance
from qpmpi.atoms.file_names import XYZ_NAME
from qpmpi.atoms.first_planes import first_plane, registry
from qpmpi.formats.relaxed import stored_atoms
from qpmpi.storage.reading import StoredAnswer, read_answer
from qpmpi.views.style import DENSITY, INK, drawing, headline

_SPACINGS_SHOWN, _LEAST_WIDTH = 2.6, 24.0  # the second is in neighbour distances


def draw_stored_misfit(path: Path) -> None:
    """From the result beside ``path``."""
    write_misfit(read_answer(path.parent), path, 160)


def write_misfit(result: StoredAnswer, path: Path, dpi: int) -> str:
    """It returns the picture's subject in words."""
    summary, atoms = result.summary, stored_atoms(result, XYZ_NAME)
    network = summary["misfit_dislocations"]
    metals = [summary["material"][side] for side in ("left", "right")]
    distances = [neighbour_distance(metal["phase"], metal["lattice_constant"]) for metal in metals]
    distance = sum(distances) / 2
    width = max(_SPACINGS_SHOWN * network["o_lattice_spacings"][0], _LEAST_WIDTH * distance)
    planes = [first_plane(atoms, side, distance) for side in (LEFT, RIGHT)]

    title = f"{metals[LEFT]['element']} from the nearest {metals[RIGHT]['element']}, sideways (Å)"
    panels = [(LEFT, registry(atoms, planes[LEFT]), title)]
    if (energies := atoms.calc.results.get("energies")) is not None:
        panels += [
            (
                side,
                energies[planes[side]] - metal["energy_per_atom"],
                f"energy of {metal['element']} above its bulk's (eV)",
            )
            for side, metal in enumerate(metals)
        ]
    with drawing(path, size=(max(3.6 * len(panels), 5.5), 4.7), dpi=dpi) as figure:
        row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        for axes, (side, values, label) in zip(row, panels, strict=True):
            balls = _from_above(axes, atoms, planes[side], values, width, distances[side])
            figure.colorbar(balls, ax=axes, label=label, location="bottom", shrink=0.9, ticks=MaxNLocator(5))
        row[0].set_ylabel("z (Å)")
        measured, expected = (
            ", ".join(f"{each:.1f}" for each in network[key]) for key in ("spacings", "o_lattice_spacings")
        )
        subject = f"misfit dislocations {measured} Å apart; the unstrained O-lattice has {expected} Å"
        headline(figure, summary["name"], subject, boundary=summary["boundary"]["name"])
    return subject


def _from_above(
    axes: Axes, atoms: Atoms, plane: Integers, values: Floats, width: float, distance: float
) -> EllipseCollection:
    """As many periods as fill a square of this width, with the outline of one."""
    edges = atoms.cell.array[1:, 1:]
    reach = np.ceil(width / np.sqrt(2) * np.linalg.norm(np.linalg.inv(edges), axis=0)).astype(int) + 1
    steps = (np.indices(2 * reach + 1).reshape(2, -1).T - reach - 0.5) @ edges
    points = (atoms.positions[plane, 1:] + steps[:, None]).reshape(-1, 2)
    shown = np.abs(points).max(axis=1) < width / 2 + distance
    balls = EllipseCollection(
        distance,
        distance,
        0,
        units="xy",
        offsets=points[shown],
        offset_transform=axes.transData,
        cmap=DENSITY,
    )
    balls.set_array(np.tile(values, len(steps))[shown])
    balls.set_linewidth(0)
    axes.add_collection(balls)
    outline = (np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) - 0.5) @ edges
    axes.plot(*outline.T, color=INK, linewidth=0.7)
    axes.set(xlim=(-width / 2, width / 2), ylim=(-width / 2, width / 2), xlabel="y (Å)", aspect=1)
    return balls

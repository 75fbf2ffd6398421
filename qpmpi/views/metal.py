"""A metal's relaxed boundary, from the side and from above, with each atom coloured by its energy."""

import itertools
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.io.extxyz import read_xyz
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import Normalize
from scipy.spatial import KDTree

from qpmpi.arrays import Floats
from qpmpi.atoms.file_names import XYZ_NAME
from qpmpi.storage.reading import read_answer
from qpmpi.views.style import DENSITY, INK, drawing, headline

# In neighbour distances.
_WIDTH, _HEIGHT, _LAYER, _BALL = 14.0, 4.5, 0.9, 0.6


def draw_stored_metal(path: Path) -> None:
    """From the boundary.xyz and the result beside ``path``."""
    summary = read_answer(path.parent).summary
    with path.with_name(XYZ_NAME).open(encoding="utf-8") as stream:
        atoms = next(read_xyz(stream, 0))
    atoms.positions[:, 0] -= atoms.info["interface"]
    energies = atoms.calc.results.get("energies")
    left = atoms.info["bulk_energy"]
    bulk = np.where(atoms.arrays.get("grain", 0), atoms.info.get("right_bulk_energy", left), left)
    excess = np.zeros(len(atoms)) if energies is None else energies - bulk
    free, subject = atoms.arrays["held"] == 0, f"{atoms.symbols[0]}, {atoms.info['joules_per_m2']:.3f} J/m²"
    draw_metal(path, atoms[free], excess[free], summary["name"], summary["boundary"]["name"], subject)


def draw_metal(path: Path, atoms: Atoms, excess: Floats, name: str, boundary: str, subject: str) -> None:
    """``excess`` is each atom's energy above the bulk's, in eV."""
    points, excess, unit = _repeated(atoms, excess)
    plane = np.average(points[:, 0], weights=excess**2 + 1e-12)
    points -= [plane, *(points[:, 1:].min(axis=0) + points[:, 1:].max(axis=0)) / 2]
    # The structure is clearest along the shortest period.
    periods = atoms.cell.array[atoms.pbc][:, 1:]
    along = min(periods, key=np.linalg.norm) if len(periods) else np.array([0.0, 1.0])
    depth = np.linalg.norm(along) if len(periods) else 2 * unit
    along = along / np.linalg.norm(along)
    across = np.array([along[1], -along[0]])
    across *= np.sign(across[np.abs(across).argmax()])
    half = _WIDTH * unit / 2 if atoms.pbc[1:].all() else np.abs(points[:, 1:] @ across).max() + unit / 2
    scale = Normalize(min(0.0, excess.min()), max(excess.max(), 0.01))

    with drawing(path, size=(9.0, 4.3), dpi=160) as figure:
        side, above = figure.subplots(1, 2, width_ratios=[half / (_HEIGHT * unit), 1])
        distance = points[:, 1:] @ along
        shown = np.flatnonzero(np.abs(distance + 1e-3) < min(depth, 3 * unit) / 2)
        shown = shown[np.argsort(distance[shown])]
        _balls(
            side, np.column_stack([points[shown, 1:] @ across, points[shown, 0]]), excess[shown], scale, unit
        )
        label = next((axis for axis, part in zip("yz", across, strict=True) if part > 0.999), "in the plane")
        side.set(
            xlim=(-half, half), ylim=(-_HEIGHT * unit, _HEIGHT * unit), xlabel=f"{label} (Å)", ylabel="x (Å)"
        )
        side.set_title("from the side" + (", along the shortest period" if len(periods) else ", a slice"))
        shown = np.flatnonzero(np.abs(points[:, 0]) < _LAYER * unit)
        shown = shown[np.argsort(excess[shown])]
        balls = _balls(above, points[shown, 1:], excess[shown], scale, unit)
        above.set(xlim=(-half, half), ylim=(-half, half), xlabel="y (Å)", ylabel="z (Å)")
        above.set_title(f"from above, within {_LAYER * unit:.1f} Å of the boundary")
        figure.colorbar(balls, ax=[side, above], label="energy above the bulk's (eV)", shrink=0.75)
        headline(figure, name, subject, boundary=boundary)


def _repeated(atoms: Atoms, excess: Floats) -> tuple[Floats, Floats, float]:
    """Enough periods to fill the picture, and the distance between neighbours."""
    unit = float(np.median(KDTree(atoms.positions).query(atoms.positions, 2)[0][:, 1]))
    unit = min([unit, *atoms.cell.lengths()[atoms.pbc]])
    near = np.abs(atoms.positions[:, 0]) < 2 * _HEIGHT * unit
    heights = 1 / np.linalg.norm(atoms.cell.reciprocal(), axis=1)
    counts = np.where(atoms.pbc, np.ceil(1.5 * _WIDTH * unit / heights) + 2, 1).astype(int)
    steps = np.array(list(itertools.product(*map(range, counts)))) @ atoms.cell.array
    points = (atoms.positions[near] + steps[:, None]).reshape(-1, 3)
    return points, np.tile(excess[near], len(steps)), unit


def _balls(axes: Axes, centres: Floats, excess: Floats, scale: Normalize, unit: float) -> EllipseCollection:
    size = _BALL * unit
    style = {"cmap": DENSITY, "norm": scale, "edgecolors": INK, "linewidths": 0.3}
    balls = EllipseCollection(
        size, size, 0, units="xy", offsets=centres, offset_transform=axes.transData, **style
    )
    balls.set_array(excess)
    axes.add_collection(balls)
    axes.set_aspect(1)
    return balls

"""Pictures of two lattices laid over each other: their dichromatic pattern, and their PCPS."""

import os
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.patches import Polygon

from qpmpi.arrays import Flags, Floats
from qpmpi.crystallography.crystal import Crystal
from qpmpi.crystallography.sigma import plane_periods
from qpmpi.crystallography.strip import near_strip
from qpmpi.errors import InputError
from qpmpi.tilings.diffraction import Spectrum
from qpmpi.tilings.pcps import PairLattice, Pcps
from qpmpi.views.style import ACCENT, INK, dot, drawing, headline, legend_below

_MAX_CELLS = 60  # A picture is at most this many cells wide.
MAX_DRAWN = 100_000
_MAX_ATOMS = 70  # More atoms across the picture would hide the discs.
_HEAD, _TAIL = "#9aa0a8", "#dcdfe3"


def draw_dichromatic(
    path: str | os.PathLike[str], left: Crystal, right: Crystal, *, normal: int, name: str, subject: str
) -> None:
    """The layers through the crystals' origins, seen along the axis ``normal``."""
    periods, plane = plane_periods(left, right, normal), [axis for axis in range(3) if axis != normal]
    own = plane_periods(left, left, normal)
    area = abs(np.linalg.det(own)) if own.shape[1] == 2 else 1.0
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ periods.T if periods.shape[1] == 2 else None
    size = 12 * np.sqrt(area)
    if corners is not None and np.ptp(corners, axis=0).max() > _MAX_CELLS * np.sqrt(area):
        corners, subject = None, subject + "; the coincidence cell is too large to show"
    start = ((left.origin + right.origin) / 2)[plane]
    centre = start if corners is None else start + corners.mean(axis=0)
    if corners is not None:
        size = max(size, 1.4 * np.ptp(corners, axis=0).max())
    with drawing(path, size=(5.6, 6.0)) as figure:
        headline(figure, name, f"dichromatic pattern, {subject}")
        axes = figure.add_subplot()
        layers = [
            slab(crystal, normal, crystal.origin[normal], 1e-3, size + 1, centre) for crystal in (left, right)
        ]
        handles = show_atoms(axes, *layers, diameter=0.2 * np.sqrt(area))
        if corners is not None:
            outline = Polygon(
                start + corners, fill=False, color=ACCENT, linestyle="--", label="coincidence cell"
            )
            handles.append(axes.add_patch(outline))
        frame_square(axes, size, centre, "".join("xyz"[axis] for axis in plane))
        figure.legend(handles=handles, loc="outside lower center", ncols=3)


def slab(crystal: Crystal, normal: int, level: float, reach: float, size: float, centre: Floats) -> Floats:
    """(atom, 2): the atoms in and around a square that lie within ``reach`` of a level along ``normal``."""
    axes = [*(axis for axis in range(3) if axis != normal), normal]
    scale = np.array([1, 1, 1 / reach])
    cell, offsets = crystal.cell[axes], crystal.positions[:, axes] - [*centre, level]
    blocks = near_strip(scale[:, None] * cell, scale * offsets, np.full(2, size / 2))
    atoms = np.vstack([np.zeros((0, 3)), *(indices @ cell.T + offsets[sites] for sites, indices in blocks)])
    return np.asarray(atoms[np.abs(atoms[:, 2]) <= reach, :2] + centre)


def discs(axes: Axes, points: Floats, diameter: float, **style: Any) -> None:
    """Circles whose diameter is in the units of the axes."""
    options = {"units": "xy", "offsets": points, "offset_transform": axes.transData, **style}
    axes.add_collection(EllipseCollection(diameter, diameter, 0, **options))


def show_atoms(axes: Axes, left: Floats, right: Floats, *, diameter: float) -> list[object]:
    """Right atoms are rings, so that a left atom in the same place shows inside. Returns legend handles."""
    width = float(np.clip(20 / np.sqrt(len(left) + 1), 0.15, 0.6))
    discs(axes, right, 1.25 * diameter, facecolors="white", edgecolors=INK, linewidths=width)
    discs(axes, left, 0.8 * diameter, facecolors=INK, linewidths=0)
    return [dot("left atom", INK, markersize=4), dot("right atom", INK, mfc="white", mew=0.6, markersize=5)]


def frame_square(axes: Axes, size: float, centre: Floats, names: str) -> None:
    axes.set(xlim=centre[0] + np.array([-size, size]) / 2, ylim=centre[1] + np.array([-size, size]) / 2)
    axes.set(aspect="equal", xlabel=f"${names[0]}\\,/\\,a$", ylabel=f"${names[1]}\\,/\\,a$")


def check_drawable(count: int) -> None:
    if count > MAX_DRAWN:
        raise InputError(f"{count:,} points are over the limit of {MAX_DRAWN:,}", "lower size", key="plot")


def draw_pcps(
    axes: Axes, lattice: PairLattice, found: Pcps, tails: Flags, epsilon: float, size: float, centre: Floats
) -> None:
    detailed = size <= _MAX_ATOMS * lattice.spacing
    # At a very small epsilon, a disc drawn to scale would not show.
    diameter, head = max(epsilon, size / 500), _HEAD if detailed else INK
    discs(axes, found.points[tails], diameter, facecolors=_TAIL, linewidths=0)
    discs(axes, found.points[~tails], diameter, facecolors=head, linewidths=0)
    label = "head" if tails.any() else "within ε/2 of a point" if diameter == epsilon else "point"
    handles: list[object] = [dot(label, head, markersize=9)]
    if tails.any():
        handles.append(dot("tail", _TAIL, markersize=9))
    if detailed:
        # The atoms of the pairs, and the others that are as near to the interface as those.
        depth = float(np.abs(found.atoms[:, :, 0]).max(initial=0)) + 1e-3 * lattice.spacing
        layers = [slab(crystal, 0, 0, depth, size, centre) for crystal in (lattice.left, lattice.right)]
        handles += show_atoms(axes, *layers, diameter=0.16 * lattice.spacing)
    frame_square(axes, size, centre, "yz")
    legend_below(axes, handles)


def draw_spectrum(axes: Axes, spectrum: Spectrum) -> None:
    y, z = spectrum.wave_vectors.T
    sizes = np.abs(spectrum.amplitudes)
    axes.scatter(y, z, s=60 * sizes / sizes.max(initial=1e-30), c=ACCENT, lw=0)
    axes.set(aspect="equal", xlabel=r"$k_y\,a\,/\,2\pi$", ylabel=r"$k_z\,a\,/\,2\pi$")

"""Pictures of a PCPS: its points with the discs that they may move in, and its spectrum."""

import numpy as np
from matplotlib.axes import Axes

from qpmpi.arrays import Flags, Floats
from qpmpi.errors import InputError
from qpmpi.tilings.diffraction import Spectrum
from qpmpi.tilings.pcps import PairLattice, Pcps
from qpmpi.views.dichromatic import discs, frame_square, marker, show_atoms, slab
from qpmpi.views.style import ACCENT, INK, headline, legend_below

MAX_DRAWN = 100_000
_MAX_ATOMS = 70  # across the picture; more would hide the discs
_HEAD, _TAIL = "#9aa0a8", "#dcdfe3"


def check_drawable(count: int) -> None:
    if count > MAX_DRAWN:
        raise InputError(f"{count:,} points are over the limit of {MAX_DRAWN:,}", "lower size", key="plot")


def draw_pcps(
    axes: Axes,
    lattice: PairLattice,
    found: Pcps,
    tails: Flags,
    epsilon: float,
    size: float,
    centre: Floats,
    *,
    name: str,
    subject: str,
) -> None:
    headline(axes, name, f"PCPS, {subject}")
    detailed = size <= _MAX_ATOMS * lattice.spacing
    # At a very small epsilon, a disc drawn to scale would not show.
    diameter, head = max(epsilon, size / 500), _HEAD if detailed else INK
    discs(axes, found.points[tails], diameter, facecolors=_TAIL, linewidths=0)
    discs(axes, found.points[~tails], diameter, facecolors=head, linewidths=0)
    label = "head" if tails.any() else "within ε/2 of a point" if diameter == epsilon else "point"
    handles: list[object] = [marker(label, head, head, 9)]
    if tails.any():
        handles.append(marker("tail", _TAIL, _TAIL, 9))
    if detailed:
        # The atoms of the pairs, and the others that are as near to the interface as those.
        depth = float(np.abs(found.atoms[:, :, 0]).max(initial=0)) + 1e-3 * lattice.spacing
        layers = [slab(crystal, 0, 0, depth, size, centre) for crystal in (lattice.left, lattice.right)]
        handles += show_atoms(axes, *layers, diameter=0.16 * lattice.spacing)
    frame_square(axes, size, centre, "yz")
    legend_below(axes, handles)


def draw_spectrum(axes: Axes, spectrum: Spectrum, *, name: str, subject: str) -> None:
    headline(axes, name, f"spectrum of the PCPS (area as amplitude), {subject}")
    y, z = spectrum.wave_vectors.T
    sizes = np.abs(spectrum.amplitudes)
    axes.scatter(y, z, s=60 * sizes / sizes.max(initial=1e-30), c=ACCENT, lw=0)
    axes.set(aspect="equal", xlabel=r"$k_y\,a\,/\,2\pi$", ylabel=r"$k_z\,a\,/\,2\pi$")

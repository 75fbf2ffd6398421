"""What `pcps` returns."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qpmpi.arrays import Floats, Integers
from qpmpi.case.arguments import chosen_one, path_of
from qpmpi.case.numbers import number, numbers
from qpmpi.case.points import read_points
from qpmpi.crystallography.sigma import plane_periods
from qpmpi.crystallography.strip import MAX_POINTS
from qpmpi.errors import InputError
from qpmpi.formats.outputs import claim
from qpmpi.formats.point_sets import write_pcps
from qpmpi.tilings import displacements, order
from qpmpi.tilings.density import Closure
from qpmpi.tilings.diffraction import Spectrum, spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PICTURES = ("points", "spectrum")


class Prediction:
    """A PCPS in a square, with one row for each distinct midpoint, in no particular order.

    ``points`` holds (y, z), ``misfits`` the least misfit of a pair that has this midpoint, ``atoms`` that
    pair's left and right atom in space, and ``pairs`` their sites, as places in the two lists of ``labels``.
    ``density`` is counted in the square, and ``predicted_density`` holds for the whole plane.
    """

    def __init__(
        self,
        closure: Closure,
        epsilon: float,
        size: float,
        centre: Floats,
        predicted_density: float,
        *,
        name: str,
        subject: str,
        notes: list[str],
        inputs: Sequence[object] = (),
    ):
        self._inputs = inputs  # the files that it was made from
        self._closure, self._lattice, self._name, self._subject = closure, closure.lattice, name, subject
        self._set = self._lattice.cut(epsilon, size, centre)
        self.epsilon, self.size, self.centre = epsilon, size, centre
        self.points, self.misfits, self.pairs = self._set.points, self._set.misfits, self._set.sites
        self.labels = (self._lattice.left.labels, self._lattice.right.labels)
        self.count = len(self.points)
        self.density, self.predicted_density = self.count / size**2, predicted_density
        self.dimension = closure.dimension
        self.notes = notes

    def __repr__(self) -> str:
        return (
            f"<PCPS of {self.count} points at epsilon = {self.epsilon:.6g} in a square of side {self.size:g}>"
        )

    @cached_property
    def atoms(self) -> Floats:
        return self._set.atoms

    def summary(self) -> dict[str, Any]:
        """The figures that the command prints. ``periods`` are the translations that the set repeats by."""
        keys = ("epsilon", "size", "count", "density", "predicted_density", "dimension", "notes")
        return {key: getattr(self, key) for key in keys} | {
            "centre": self.centre.tolist(),
            "periods": (plane_periods(self._lattice.left, self._lattice.right).T.round(12) + 0.0).tolist(),
            "labels": [list(names) for names in self.labels],
        }

    def heads(self, distance: float | None = None) -> Integers:
        """For each point, the row of the head that it merges into: its own, unless it is a tail.

        Points merge within ``distance``, by default epsilon, since each may move by half of that.
        """
        reach = self.epsilon if distance is None else number("merge", distance, 0, 1e5)
        return displacements.heads(self.points, self.misfits, reach)

    def compare(self, points: ArrayLike | str | os.PathLike[str]) -> displacements.Comparison:
        """The vague test: are these points within epsilon / 2 of the PCPS, wherever they lie in the plane?

        ``points`` has rows (y, z) or (x, y, z), or is a CSV or XYZ file. The answer has ``within``,
        ``distances``, ``outliers`` (the rows that are too far), and ``missing``: of the ``expected`` points
        of the PCPS among them, those that have none near.
        """
        if isinstance(points, str | os.PathLike):
            points = read_points(path_of("compare", points))
        given = numbers("compare", points, (None, None), "rows of y, z")
        if given.shape[1] not in (2, 3) or not len(given):
            raise InputError(f"has the shape {given.shape}", "give rows of y, z", key="compare")
        if np.prod(np.ptp(given[:, -2:], axis=0)) * self.predicted_density > MAX_POINTS:
            raise InputError(
                f"the points span more than {MAX_POINTS:,} of the PCPS",
                "are they in units of a?",
                key="compare",
            )
        return displacements.compare(self._lattice, self.epsilon, given[:, -2:])

    def spectrum(self, *, max_wave_number: float | None = None, weakest: float = 0.05) -> Spectrum:
        """The Fourier-Bohr peaks of the whole plane: ``wave_vectors`` (in 2 pi / a) and ``amplitudes``.

        They reach to ``max_wave_number``, by default twice the atoms' own, and down to ``weakest`` times the
        density.
        """
        usual = 2 / self._lattice.spacing
        reach = usual if max_wave_number is None else number("max_wave_number", max_wave_number, 1e-3, 1e4)
        return spectrum(self._closure, self.epsilon, reach, number("weakest", weakest, 1e-4, 1))

    def order(self, *, patch_radius: float | None = None) -> dict[str, Any]:
        """The dislocation ``network``, rotational ``symmetry``, ``patches``, and a tilt's ``rows``.

        They describe the whole plane, not the square. By default a patch holds about six points.
        """
        # Close to a coincidence, the origin lies in a block that is far denser than the plane.
        density = self.density if self.density > 2 * self.predicted_density else self.predicted_density
        largest = 8 / max(density, 1e-5) ** 0.5  # Such a patch holds some 200 points.
        radius = None if patch_radius is None else number("patch_radius", patch_radius, 1e-3, largest)
        return {
            "network": order.network_summary(self._lattice),
            "symmetry": order.symmetry_summary(self._lattice, self.epsilon, density),
            "patches": order.patch_summary(self._lattice, self.epsilon, density, radius),
            "rows": order.row_summary(self._lattice, self.epsilon, density),
        }

    def write(self, path: str | os.PathLike[str], *, heads: Integers | None = None) -> None:
        """The points with their misfits and pairs, as CSV or extended XYZ, by the ending of ``path``."""
        claim(path, inputs=self._inputs)
        checked = None if heads is None else self._checked(heads)
        write_pcps(
            path, self._lattice, self._set, checked, epsilon=self.epsilon, size=self.size, centre=self.centre
        )

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        kind: str = "points",
        heads: Integers | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes | None":
        """Draw the "points" with their epsilon / 2 discs, or the "spectrum".

        The picture goes to ``path`` (PNG, PDF or SVG). Without one it goes on ``ax``, by default a new pyplot
        figure's, and the axes are returned.
        """
        from qpmpi.views.style import canvas, headline
        from qpmpi.views.two_lattices import check_drawable, draw_pcps, draw_spectrum

        kind = chosen_one("kind", kind, PICTURES)
        subject = ", ".join(filter(None, [self._subject, f"ε = {self.epsilon:.4g} a"]))
        check_drawable(self.count if kind == "points" else 0)
        rows = np.arange(self.count)
        tails = (rows if heads is None else self._checked(heads)) != rows
        if path is not None:
            claim(path, inputs=self._inputs)
        with canvas(path, ax, size=(5.8, 6.3 if kind == "points" else 5.9)) as axes:
            if kind == "spectrum":
                draw_spectrum(axes, self.spectrum())
                headline(axes, self._name, f"spectrum of the PCPS (area as amplitude), {subject}")
            else:
                draw_pcps(axes, self._lattice, self._set, tails, self.epsilon, self.size, self.centre)
                headline(axes, self._name, f"PCPS, {subject}")
        return axes if path is None else None

    def _checked(self, heads: Integers) -> Integers:
        return numbers("heads", heads, (self.count,), "what heads() returns", MAX_POINTS).astype(np.int64)

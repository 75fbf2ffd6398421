"""What `cut_and_project` returns."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.errors import InputError
from qpmpi.formats.point_sets import write_model_set
from qpmpi.tilings.cut_and_project import Scheme
from qpmpi.tilings.substitution import spacing_word

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LETTERS = 5000


class ModelSet:
    """A cut-and-project set in a cube, with one row for each lattice point, ordered by position.

    ``points`` holds the physical parts, ``internal`` the internal parts and ``indices`` the coordinates in
    the lattice's basis. ``predicted_density`` is None unless the internal parts are dense.
    """

    def __init__(self, scheme: Scheme, size: float, centre: Floats, *, name: str):
        self._scheme, self._name = scheme, name
        self.size, self.centre = size, centre
        self.indices = scheme.cut(size, centre)
        self.points, self.internal = np.hsplit(self.indices @ scheme.basis.T, [scheme.dimension])
        self.count = len(self.indices)
        self.density = self.count / size**scheme.dimension
        self.predicted_density = scheme.mean_density if scheme.dense else None

    def __repr__(self) -> str:
        return f"<cut-and-project set of {self.count} points in {self._scheme.dimension} dimensions>"

    def word(self) -> dict[str, Any] | None:
        """On a line: ``spacings``, ``letters``, ``period``, ``substitution`` and ``inflation``.

        The word starts at the first point, and runs on past the last if it would be too short to show a rule.
        """
        if self._scheme.dimension != 1:
            return None
        size = max(self.size, min(_LETTERS / self._scheme.mean_density, 1e6))
        indices = self._scheme.cut(size, self.centre + (size - self.size) / 2)
        word = spacing_word(indices @ self._scheme.basis[0])
        return None if word is None else dict(vars(word))

    def write(self, path: str | os.PathLike[str]) -> None:
        """The points as CSV or extended XYZ, by the ending of ``path``."""
        write_model_set(path, self.points, self.internal, self.indices)

    def plot(self, path: str | os.PathLike[str] | None = None, *, ax: "Axes | None" = None) -> "Axes | None":
        """Draw the strip, or the set beside its window.

        The picture goes to ``path`` (PNG, PDF or SVG). Without one it goes on ``ax``, by default a new pyplot
        figure's, and the axes are returned.
        """
        from qpmpi.views.strip import draw_model_set
        from qpmpi.views.style import canvas
        from qpmpi.views.two_lattices import check_drawable

        if self._scheme.dimension > 2:
            remedy = "write this one to an XYZ or CSV file"
            raise InputError("draws sets on a line or in a plane", remedy, key="plot")
        check_drawable(self.count)
        with canvas(path, ax, size=(8.0, 3.4 if self._scheme.dimension == 1 else 5.4)) as axes:
            draw_model_set(axes, self._scheme, self.indices, self.size, self.centre, name=self._name)
        return axes if path is None else None

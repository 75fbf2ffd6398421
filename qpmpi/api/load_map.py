"""A map as a notebook uses it: a function of orientations and normals, with its pictures and its files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from qpmpi.arrays import Floats
from qpmpi.case.arguments import PathLike, chosen_one, path_of
from qpmpi.case.numbers import number
from qpmpi.formats.map_tables import TABLE_ENDINGS, write_energies, write_segments
from qpmpi.formats.moose import write_anisotropy
from qpmpi.formats.outputs import check_ending, check_folder, claim
from qpmpi.maps.lookup import between_grains, look_up_arrays, look_up_keys, look_up_table
from qpmpi.maps.map_file import JOULES, map_path
from qpmpi.maps.opened_map import open_map
from qpmpi.maps.traces import scan_boundaries

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Indices = str | Sequence[float]

TABLE_NAME, PICTURE_NAME = "boundaries.csv", "boundaries.png"


class EnergyMap:
    """A phase's boundary energy as a function of all five parameters. Make one with `load_map`.

    Its attributes are the ``name`` of its case, its ``units`` ("J/m^2" or "model"), the number of its
    ``samples``, and its ``cross_validation_error``.
    """

    def __init__(self, path: Path) -> None:
        self._map = opened = open_map(path)
        self.name, self.units, self.samples = opened.name, opened.function.units, opened.samples
        self.cross_validation_error = opened.function.cross_validation_error

    def __repr__(self) -> str:
        error = f"{self.cross_validation_error:.2g} {JOULES if self.units == JOULES else ''}".strip()
        facts = f"{self._map.phase.name}, {self.samples} samples, cross-validated to {error}"
        return f"<EnergyMap {self.name!r}: {facts}>"

    def __call__(self, left: Any, right: Any, normal: ArrayLike = (1, 0, 0)) -> dict[str, Floats]:
        """The arrays ``energy``, ``error`` and ``torque`` of any number of boundaries.

        left, right: the grains' orientations, as Bunge's angles in degrees along the last axis, or as SciPy's
            ``Rotation`` from the crystal's axes to the sample's.
        normal: along the last axis, in the sample's axes. The three arguments are broadcast together.

        The error is one standard error. The torque is the energy's gradient over the unit normal, for a
        radian and in the sample's axes.
        """
        return look_up_arrays(self._map, left, right, normal)

    def lookup(
        self, table: PathLike | dict[str, Any], output: PathLike | None = None
    ) -> list[dict[str, Any]]:
        """The ``energy``, ``error`` and ``torque`` of each row of a CSV file, with its other columns.

        table: its columns are case keys that name a boundary in any way, as for `sweep`. A dictionary of
            such dotted keys stands for one row.
        output: a file to write, with the table's columns and these: CSV, or TSV or JSON by its ending.

        The torque is in the sample's axes for Euler angles, and otherwise in the left crystal's.
        ``boundary_name`` says the boundary back as it was understood; in over 1000 rows, only the first.
        """
        source = table if isinstance(table, dict) else path_of("table", table)
        target = None if output is None else path_of("output", output)
        if target:
            check_ending(target, TABLE_ENDINGS)
            claim(target, inputs=[self._map.path, source])
        if isinstance(source, dict):
            found = look_up_keys(self._map, source)
        else:
            found = look_up_table(self._map, source)
        if target:
            write_energies(target, found)
        return found.rows()

    def plot(
        self,
        kind: str,
        ax: "Axes | None" = None,
        *,
        axis: Indices,
        angle: float | str | None = None,
        sigma: int | None = None,
        plane: Indices | None = None,
        output: PathLike | None = None,
    ) -> "Axes":
        """Draw one picture, on ``ax``, into the file ``output``, or on a new figure. Returns its axes.

        kind: "angle" is the energy against the angle about ``axis``, for the twist and the symmetric tilt
            boundaries, or for the left crystal's ``plane``. "planes" is a stereographic plot over the planes
            of the misorientation with this ``angle`` or ``sigma``, and "wulff" the shape of such a grain.
        """
        from qpmpi.views.energy_map import SIZES, map_picture
        from qpmpi.views.style import canvas

        kind = chosen_one("kind", kind, SIZES)
        draw = map_picture(self._map, kind, axis=axis, angle=angle, sigma=sigma, plane=plane)
        if output is not None:
            claim(output := path_of("output", output), inputs=[self._map.path])
        with canvas(output, ax, size=SIZES[kind]) as axes:
            draw(axes)
        return axes

    def ebsd(
        self,
        scan: PathLike,
        output: PathLike | None = None,
        *,
        phase: str | int | None = None,
        min_angle: float = 5.0,
        scan_axes: str | None = None,
    ) -> dict[str, Any]:
        """Find the boundaries in an .ang or .ctf file, and write them as boundaries.csv and boundaries.png.

        A section shows only traces, so each segment gets the mean, the lowest and the highest energy over
        the planes through it, and a coherent twin its own energy too. Returns a summary, with the ``files``.

        output: the folder; by default ``results/NAME-boundaries``.
        phase: the name or number of the scan's phase that the map is of; by default the only one that fits.
        min_angle: the least misorientation between two grains, in degrees.
        scan_axes: where the scan's x and y lie in the axes of its Euler angles, up to their common sign:
            "x,y", "x,-y", "y,x" or "y,-x". The default is "y,x" for .ang and "x,-y" for .ctf.
        """
        from qpmpi.views.microstructure import SIZE, draw_microstructure
        from qpmpi.views.style import canvas

        path = path_of("scan", scan)
        folder = Path("results", f"{path.stem}-boundaries") if output is None else path_of("output", output)
        table, picture = check_folder(folder) / TABLE_NAME, folder / PICTURE_NAME
        claim(table, inputs=[self._map.path, path], is_named=False)
        claim(picture, inputs=[self._map.path, path], is_named=False, inches=SIZE)
        found = scan_boundaries(self._map, path, phase=phase, min_angle=min_angle, scan_axes=scan_axes)
        write_segments(table, found)
        with canvas(picture, None, size=SIZE) as axes:
            draw_microstructure(axes, found, self._map)
        return found.summary() | {"files": [str(table), str(picture)]}

    def moose(
        self, grains: Any, output: PathLike, *, mobility: float, activation_energy: float = 0.0
    ) -> dict[str, Any]:
        """Write the file of MOOSE's GBAnisotropy. Each pair of grains gets its mean energy over all planes.

        grains: one for each order parameter: orientations as for a call, or a file of Euler angles.
        mobility: the prefactor of every boundary's, in m^4 / (J s).
        activation_energy: of that mobility, in eV.

        Returns the matrix of ``energies`` in J/m^2, the ``files`` and any ``notes``.
        """
        mobility = number("mobility", mobility, 1e-100, 1e100, " m^4/(J s)")
        activation_energy = number("activation_energy", activation_energy, 0, 100, " eV")
        check_ending(target := path_of("output", output), (".txt",))
        claim(target, inputs=[self._map.path, grains])
        energies, notes = between_grains(self._map, grains)
        write_anisotropy(target, energies, mobility, activation_energy)
        return {"energies": energies.tolist(), "notes": notes, "files": [os.fspath(output)]}


def load_map(source: PathLike) -> EnergyMap:
    """A map, from its folder, its map.json, or the name of a bundled one, such as "bcc" or "Fe"."""
    path_of("source", source)
    return EnergyMap(map_path(source))

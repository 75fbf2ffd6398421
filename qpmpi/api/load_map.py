"""A map as a notebook uses it: a function of orientations and normals, with its pictures and its files."""

import csv
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qpmpi.arrays import Floats
from qpmpi.case.numbers import number, numbers
from qpmpi.case.table import Columns, read_columns
from qpmpi.crystallography.rotations import from_bunge
from qpmpi.errors import InputError
from qpmpi.formats.outputs import chosen, writing
from qpmpi.formats.tables import as_text, table_text
from qpmpi.maps.function import EnergyFunction
from qpmpi.maps.map_file import JOULES, map_path, read_map
from qpmpi.maps.named_boundaries import Named, in_sample, named_by_keys, named_in_table
from qpmpi.storage.files import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PathLike = str | os.PathLike[str]
Indices = str | Sequence[float]

MAX_BOUNDARIES = 100_000_000
KINDS = ("angle", "planes", "wulff")
TABLE_NAME, PICTURE_NAME = "boundaries.csv", "boundaries.png"
_BLOCK = 50_000
_OUTPUTS = ("energy", "error", "torque")
_COLUMNS = ("energy", "error", "torque.x", "torque.y", "torque.z")


class EnergyMap:
    """A phase's boundary energy as a function of all five parameters. Make one with `load_map`.

    Its attributes are the ``name`` of its case, its ``units`` ("J/m^2" or "model"), the number of its
    ``samples``, and its ``cross_validation_error``.
    """

    def __init__(self, path: Path) -> None:
        record = read_map(path)
        try:
            self._function = EnergyFunction(record)
        except InputError as error:
            raise error.within(path) from None
        self._phase, material = self._function.phase, record.material
        self._element = material.element if material else None
        self._lattice_constant = material.lattice_constant if material else None
        self.name, self.units, self.samples = record.name, record.units, len(record.computed)
        self.cross_validation_error = self._function.cross_validation_error

    def __repr__(self) -> str:
        error = f"cross-validated to {self.cross_validation_error:.2g}" + f" {JOULES}" * (
            self.units == JOULES
        )
        return f"<EnergyMap {self.name!r}: {self._phase.name}, {self.samples} samples, {error}>"

    def __call__(self, left: Any, right: Any, normal: ArrayLike = (1, 0, 0)) -> dict[str, Floats]:
        """The arrays ``energy``, ``error`` and ``torque`` of any number of boundaries.

        left, right: the grains' orientations, as Bunge's angles in degrees along the last axis, or as SciPy's
            ``Rotation`` from the crystal's axes to the sample's.
        normal: along the last axis, in the sample's axes. The three arguments are broadcast together.

        The error is one standard error. The torque is the energy's gradient over the unit normal, for a
        radian and in the sample's axes.
        """
        given = [_orientations("left", left), _orientations("right", right), _triples("normal", normal)]
        try:
            shape = np.broadcast_shapes(*(array.shape[:-1] for array in given))
        except ValueError:
            shapes = ", ".join(str(array.shape) for array in given)
            raise InputError(
                f"the shapes {shapes} do not go together", "give as many of each, or one"
            ) from None
        if (count := int(np.prod(shape, dtype=float))) > MAX_BOUNDARIES:
            raise InputError(
                f"{count:,} boundaries are over the limit of {MAX_BOUNDARIES:,}", "take them in parts"
            )
        if not (np.abs(given[2]).max(axis=-1) > 1e-100).all():
            raise InputError("holds the zero vector", "give a direction", key="normal")
        answer = np.empty(count), np.empty(count), np.empty((count, 3))
        for start in range(0, count, _BLOCK):
            places = np.unravel_index(np.arange(start, min(start + _BLOCK, count)), shape or (1,))
            first, second, normals = (np.broadcast_to(each, (*(shape or (1,)), 3))[places] for each in given)
            named = in_sample(from_bunge(first).mT, from_bunge(second).mT, normals)
            for whole, part in zip(answer, self._values(named), strict=True):
                whole[start : start + _BLOCK] = part
        return {
            key: array.reshape(shape + array.shape[1:]) for key, array in zip(_OUTPUTS, answer, strict=True)
        }

    def lookup(
        self, table: PathLike | dict[str, Any], output: PathLike | None = None
    ) -> list[dict[str, Any]]:
        """The ``energy``, ``error`` and ``torque`` of each row of a CSV file, with its other columns.

        table: its columns are case keys that name a boundary in any way, as for `sweep`. A dictionary of
            such dotted keys stands for one row.
        output: a CSV file to write, with the table's columns and these three.

        The torque is in the sample's axes for Euler angles, and otherwise in the left crystal's.
        """
        if isinstance(table, dict):
            typed = {str(key): [str(plain(value))] for key, value in table.items()}
            columns, named = Columns(Path(), [1], typed), self._named(table)
        else:
            columns = read_columns(_path("table", table))
            named = named_in_table(columns, self._phase, self._element)
        values = self._values(named)
        names = {name: _free_name(name, columns) for name in columns.cells}
        if output is not None:
            figures = np.column_stack(values).T.tolist()
            cells = [list(map(as_text, texts)) for texts in columns.cells.values()]
            cells += [[f"{value:.6g}" for value in column] for column in figures]
            with (
                writing(_path("output", output)) as draft,
                draft.open("w", encoding="utf-8", newline="") as stream,
            ):
                csv.writer(stream).writerows(
                    [[*map(as_text, names.values()), *_COLUMNS], *zip(*cells, strict=True)]
                )
        found = {key: array.tolist() for key, array in zip(_OUTPUTS, values, strict=True)}
        found |= {names[name]: [cell.value for cell in cells] for name, cells in columns.carried.items()}
        return [dict(zip(found, row, strict=True)) for row in zip(*found.values(), strict=True)]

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
        from qpmpi.views import energy_map as views
        from qpmpi.views.style import canvas

        if not isinstance(kind, str) or len(names := chosen("kind", kind, KINDS)) != 1:
            raise InputError("must name one picture", f"use one of: {', '.join(KINDS)}", key="kind")
        unused = {"angle": angle, "sigma": sigma} if names == ["angle"] else {"plane": plane}
        if stray := [key for key, value in unused.items() if value is not None]:
            raise InputError(f"is what the picture '{names[0]}' varies", "leave it out", key=stray[0])
        unturned = {"interface.axis": axis, "interface.angle": 0}
        along = self._named(unturned).frames[0, 0, 0]
        if names == ["angle"]:
            normal = (
                None if plane is None else self._named(unturned | {"interface.plane": plane}).frames[0, 0, 0]
            )
            with canvas(output, ax, size=(6.4, 4.2)) as axes:
                views.draw_curves(axes, self._function, self.name, along, normal)
            return axes
        left, right = self._named(
            {"interface.axis": axis, "interface.angle": angle, "interface.sigma": sigma}
        ).frames[0]
        turn = right @ left.T  # about x
        degrees = np.degrees(np.arctan2(turn[2, 1], turn[1, 1])) % 360
        title = f"{degrees:.4g} degrees about {views.direction_name(self._phase, along)}"
        with canvas(output, ax, size=(6.0, 5.2)) as axes:
            draw = views.draw_planes if names == ["planes"] else views.draw_wulff
            draw(
                axes,
                self._function,
                self.name,
                left.T @ right,
                f"Sigma {sigma}, " * (sigma is not None) + title,
            )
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
        the planes through it. Returns a summary, with the ``files``.

        output: the folder; by default ``results/NAME-boundaries``.
        phase: the name or number of the scan's phase that the map is of; by default the only one that fits.
        min_angle: the least misorientation between two grains, in degrees.
        scan_axes: where the scan's x and y lie in the axes of its Euler angles, up to their common sign:
            "x,y", "x,-y", "y,x" or "y,-x". The default is "y,x" for .ang and "x,-y" for .ctf.
        """
        from qpmpi.case.ebsd_file import read_scan
        from qpmpi.maps.microstructure import microstructure
        from qpmpi.maps.traces import SCAN_AXES, USUAL_AXES, covered_phase, trace_energies
        from qpmpi.views.energy_map import energy_label
        from qpmpi.views.microstructure import COLUMNS, draw_microstructure, segment_rows
        from qpmpi.views.style import canvas

        min_angle = number("min_angle", min_angle, 0.1, 30, " degrees")
        if scan_axes is not None and (scan_axes := str(scan_axes).lower().replace(" ", "")) not in SCAN_AXES:
            raise InputError(
                f"{scan_axes!r} is not known", f"use one of: {'  '.join(SCAN_AXES)}", key="scan_axes"
            )
        points = read_scan(_path("scan", scan))
        own = covered_phase(points, self._function, self._lattice_constant, phase)
        found, scan_axes = microstructure(points, min_angle), scan_axes or USUAL_AXES[points.kind]
        energies = trace_energies(self._function, found, own, scan_axes)
        folder = (
            Path("results", f"{points.path.stem}-boundaries") if output is None else _path("output", output)
        )
        with writing(folder / TABLE_NAME) as draft:
            draft.write_bytes(
                table_text(COLUMNS, segment_rows(points, found, energies)).encode(errors="replace")
            )
        with canvas(folder / PICTURE_NAME, None, size=(7.5, 6.4)) as axes:
            draw_microstructure(axes, points, found, energies, own, self.name, energy_label(self._function))
        lengths = found.lengths[energies.is_covered]
        return {
            "phase": points.phases[own].name,
            "scan_axes": scan_axes,
            "points": len(points.numbers),
            "grains": len(np.unique(found.grains)) or 1,
            "segments": len(found.ends),
            "covered_segments": len(lengths),
            "mean_energy": float(lengths @ energies.mean[energies.is_covered] / lengths.sum())
            if len(lengths)
            else None,
            "units": self.units,
            "notes": points.notes,
            "files": [str(folder / TABLE_NAME), str(folder / PICTURE_NAME)],
        }

    def moose(
        self, grains: Any, output: PathLike, *, mobility: float, activation_energy: float = 0.0
    ) -> dict[str, Any]:
        """Write the file of MOOSE's GBAnisotropy. Each pair of grains gets its mean energy over all planes.

        grains: one for each order parameter: orientations as for a call, or a file of Euler angles.
        mobility: the prefactor of every boundary's, in m^4 / (J s).
        activation_energy: of that mobility, in eV.

        Returns the matrix of ``energies`` in J/m^2, the ``files`` and any ``notes``.
        """
        from qpmpi.case.grain_list import MAX_GRAINS, read_grains
        from qpmpi.formats.moose import write_anisotropy
        from qpmpi.maps.inclination import mean_energies

        if self.units != JOULES:
            raise InputError(
                "is in the model's units, but MOOSE needs J/m^2", "use the map of a metal", key=self.name
            )
        mobility = number("mobility", mobility, 1e-100, 1e100, " m^4/(J s)")
        activation_energy = number("activation_energy", activation_energy, 0, 100, " eV")
        is_file = isinstance(grains, str | os.PathLike)
        angles = (read_grains(grains) if is_file else _orientations("grains", grains)).reshape(-1, 3)
        if not 2 <= len(angles) <= MAX_GRAINS:
            cause, remedy = (
                f"lists {len(angles)} grains",
                f"give from 2 to {MAX_GRAINS}, one for each order parameter",
            )
            raise InputError(cause, remedy, key=grains if is_file else "grains")
        turns, (first, second) = from_bunge(angles), np.triu_indices(len(angles), 1)
        energies, means = (
            np.zeros((len(angles),) * 2),
            mean_energies(self._function, turns[first] @ turns[second].mT),
        )
        energies[first, second] = energies[second, first] = means
        write_anisotropy(_path("output", output), energies, mobility, activation_energy)
        least = int(means.argmin())
        note = (
            f"grains {first[least]} and {second[least]}, counted from 0, have only {means[least]:.2g} J/m^2 "
            "between them, and MOOSE may find no parameters for so wide a range of energies"
        )
        notes = [note] * bool(means[least] <= 0.5 * means.max() or means[least] < 1e-6)
        return {"energies": energies.tolist(), "notes": notes, "files": [os.fspath(output)]}

    def _named(self, keys: dict[str, Any]) -> Named:
        return named_by_keys(keys, self._phase, self._element)

    def _values(self, named: Named) -> tuple[Floats, Floats, Floats]:
        energy, error, torque = self._function(named.frames)
        return energy, error, np.einsum("bij,bj->bi", named.to_given, torque)


def load_map(source: PathLike) -> EnergyMap:
    """A map, from its folder, its map.json, or the name of a bundled one: "bcc", "Fe" or "Al"."""
    _path("source", source)
    return EnergyMap(map_path(source))


def _path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in os.fspath(value):
        raise InputError(f"{repr(value)[:60]} is not a path", "give the name of a file", key=name)
    return Path(os.path.expanduser(value))


def _triples(name: str, values: Any) -> Floats:
    wanted = "three numbers for each boundary, along the last axis"
    try:
        depth = max(np.ndim(values), 1)
    except ValueError:
        depth = 2
    return numbers(name, values, (*[None] * (depth - 1), 3), wanted, largest=1e12)


def _orientations(name: str, values: Any) -> Floats:
    from scipy.spatial.transform import Rotation

    from qpmpi.crystallography.rotations import to_bunge

    return to_bunge(values.as_matrix().mT) if isinstance(values, Rotation) else _triples(name, values)


def _free_name(name: str, columns: Columns) -> str:
    """A carried column makes way for an output of its name."""
    if name not in (*_OUTPUTS, *_COLUMNS):
        return name
    while (name := f"input.{name}") in columns.cells:
        pass
    return name

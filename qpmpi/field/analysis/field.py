"""The density of a result, anywhere in space."""

import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike

from qpmpi.arrays import Complexes, Floats, Integers
from qpmpi.crystallography.crystal import Crystal
from qpmpi.errors import InputError
from qpmpi.field.analysis import sums
from qpmpi.storage.reading import StoredGrain, StoredResult, read_result

MAX_VALUES = 1 << 28  # 2 GB of values
MAX_DISTANCE = 1e9  # At this many a, round-off in the phases is about 1e-6.
_BATCH = 1 << 21  # A work array has about this many entries.


class PlaneWaves(NamedTuple):
    """A part of the field on some planes of constant x: Re sum_k weights[plane, k] exp(i vectors[k] . r)."""

    modes: Integers  # (wave, d); a mode may occur twice, or beside its negative
    vectors: Floats  # (wave, 2), in radians per a
    weights: Complexes  # (plane, wave)


class Field:
    """The density phi(x, y, z) of a result. The public `qpmpi.Field` adds pictures and atoms to it.

    Lengths are in units of a. The interface is normal to x, and beyond the half-width the field is the
    bulk's. The coefficients stay in the file, and are read a block at a time for each evaluation.
    """

    def __init__(self, result: StoredResult) -> None:
        self._result = result

    @property
    def name(self) -> str:
        return str(self.case.get("name", ""))

    @property
    def case(self) -> dict[str, Any]:
        """The case, with every default filled in."""
        return self._result.case

    @property
    def summary(self) -> dict[str, Any]:
        """What the run reported."""
        return self._result.summary

    @property
    def converged(self) -> bool:
        return self.summary.get("converged") is True

    @property
    def dimension(self) -> int:
        """d, the number of independent wave vectors in the plane."""
        return int(self._result.projection.shape[1])

    @property
    def lattice_constant(self) -> float:
        """a, in the model's units."""
        return self._result.lattice_constant

    @property
    def half_width(self) -> float:
        """L, in units of a."""
        return self._result.half_width / self.lattice_constant

    def __call__(self, points: ArrayLike) -> Floats:
        """phi at ``points``, an array (..., 3) of (x, y, z)."""
        given = _coordinates("points", points)
        if given.shape[-1:] != (3,):
            raise InputError(
                f"has the shape {given.shape}", "give (x, y, z) along the last axis", key="points"
            )
        flat = given.reshape(-1, 3)
        values = np.zeros(len(flat))
        for side, chosen in _sides(self._result, flat[:, 0]):
            planes, plane_of = np.unique(flat[chosen, 0], return_inverse=True)
            if len(planes) <= self._result.degree and len(planes) * len(chosen) <= MAX_VALUES:
                self._add_by_plane(values, flat, chosen, planes, plane_of)
            else:
                self._add_by_term(values, flat, chosen, side)
        return values.reshape(given.shape[:-1])

    def grid(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Floats:
        """phi on a line, a plane or a box along the axes: the fast way to a picture.

        Each argument is a number or an array of coordinates, evenly spaced for y and z.
        The answer has one axis for each array, in the order x, y, z.
        """
        axes = [_coordinates(name, axis) for name, axis in zip("xyz", (x, y, z), strict=True)]
        for name, axis in zip("xyz", axes, strict=True):
            if axis.ndim > 1:
                raise InputError(
                    f"has the shape {axis.shape}", "give a number or a list of numbers", key=name
                )
            if name != "x" and axis.size > 2:
                error = np.abs(axis - np.linspace(axis[0], axis[-1], len(axis))).max()
                if error > 1e-9 + 1e-14 * np.abs(axis).max():
                    raise InputError("is not evenly spaced", "use numpy.linspace, or field(points)", key=name)
        x, y, z = map(np.atleast_1d, axes)
        if len(x) * len(y) * len(z) > MAX_VALUES:
            raise InputError(f"{len(x)} x {len(y)} x {len(z)} points are over {MAX_VALUES}", "ask for fewer")
        values = np.zeros((len(x), len(y), len(z)))
        rest = np.arange(len(x) if values.size else 0)
        slab = dict(_sides(self._result, x[rest])).get(0, rest[:0])
        if len(slab) > self._result.degree + 1:
            values[slab] = self._grid_by_term(x[slab], y, z)
            rest = np.setdiff1d(rest, slab)
        for numbers, part in waves(self, x[rest]):
            planes = rest[numbers]
            # Runs of neighbouring planes are views of `values`, so no second box is made.
            for run in np.split(np.arange(len(planes)), np.flatnonzero(np.diff(planes) != 1) + 1):
                target = values[planes[run[0]] : planes[run[-1]] + 1]
                sums.add_on_grid(target, part.vectors, part.weights[run[0] : run[-1] + 1], y, z)
        return values.reshape([len(axis) for axis in axes if axis.ndim])

    def _grid_by_term(self, x: Floats, y: Floats, z: Floats) -> Floats:
        """For more planes of the slab than there are functions of x: one transform for each function."""
        result = self._result
        terms = np.zeros((result.degree + 1, len(y), len(z)))
        for modes, coefficients in result.blocks():
            part = _slab_waves(result, modes, coefficients.T)
            sums.add_on_grid(terms, part.vectors, part.weights, y, z)
        return np.tensordot(legvander(x / self.half_width, result.degree), terms, 1)

    def _add_by_plane(
        self, values: Floats, points: Floats, chosen: Integers, planes: Floats, plane_of: Integers
    ) -> None:
        members = [chosen[plane_of == plane] for plane in range(len(planes))]
        for _, part in waves(self, planes):
            for group, row in zip(members, part.weights, strict=True):
                values[group] += sums.at_points(part.vectors, row[None], points[group, 1:])[0]

    def _add_by_term(self, values: Floats, points: Floats, chosen: Integers, side: int) -> None:
        """For points on many planes: sum over the modes for each function of x, and then combine."""
        result = self._result
        x = points[:, 0] * result.lattice_constant
        if side:
            grain = result.left if side < 0 else result.right
            for group in _batches(chosen, len(grain.amplitudes)):
                phases = points[group] * result.lattice_constant @ grain.wave_vectors.T
                values[group] = (np.exp(1j * phases) @ grain.amplitudes).real
            return
        for modes, coefficients in result.blocks():
            part = _slab_waves(result, modes, coefficients.T)
            for group in _batches(chosen, (result.degree + 1) // 4):
                terms = sums.at_points(part.vectors, part.weights, points[group, 1:])
                values[group] += np.einsum(
                    "pj,jp->p", legvander(x[group] / result.half_width, result.degree), terms
                )


FieldLike = Field | str | os.PathLike[str]


def load_field(source: FieldLike) -> Field:
    """The field of a run, from its folder or its result.h5."""
    return source if isinstance(source, Field) else Field(read_result(source))


def stored(field: Field) -> StoredResult:
    """For the rest of the package: the result behind a field, in the model's units."""
    return field._result


def crystals(field: Field) -> tuple[Crystal | None, Crystal | None]:
    """The left and right grains' lattices, in units of a."""
    scale = np.eye(3) / field.lattice_constant
    left, right = stored(field).left.crystal, stored(field).right.crystal
    return left and left.mapped(scale), right and right.mapped(scale)


def solid_crystals(field: Field) -> tuple[Crystal, Crystal] | None:
    """The same, if both grains have atoms that repeat in three dimensions."""
    left, right = crystals(field)
    return (left, right) if left and right and left.dimension == right.dimension == 3 else None


def waves(field: Field, x: Floats) -> Iterator[tuple[Integers, PlaneWaves]]:
    """The field on the planes ``x``, in parts of bounded size, each with the numbers of its planes."""
    result = stored(field)
    for side, chosen in _sides(result, x):
        at = x[chosen] * result.lattice_constant
        parts = (
            _bulk_parts(result, result.left if side < 0 else result.right, at)
            if side
            else _slab_parts(result, at)
        )
        for part in parts:
            yield chosen, part


def _sides(result: StoredResult, x: Floats) -> Iterator[tuple[int, Integers]]:
    """Which x lie in the left bulk (-1), the slab (0) and the right bulk (1)."""
    sides = np.where(np.abs(x) * result.lattice_constant > result.half_width * (1 + 1e-14), np.sign(x), 0)
    for side in np.unique(sides):
        yield int(side), np.flatnonzero(sides == side)


def _bulk_parts(result: StoredResult, grain: StoredGrain, x: Floats) -> Iterator[PlaneWaves]:
    vectors, modes = grain.wave_vectors, grain.modes
    for rows in _batches(np.arange(len(vectors)), len(x)):
        weights = grain.amplitudes[rows] * np.exp(1j * np.outer(x, vectors[rows, 0]))
        yield PlaneWaves(modes[rows], vectors[rows, 1:] * result.lattice_constant, weights)


def _slab_parts(result: StoredResult, x: Floats) -> Iterator[PlaneWaves]:
    polynomials = legvander(x / result.half_width, result.degree)
    step = max(1, _BATCH // (len(x) + 4))
    for start in range(0, result.mode_count, step):
        blocks = result.blocks(start, min(start + step, result.mode_count))
        # With real and imaginary parts side by side, this is a real product, of half the work.
        products = ((k, polynomials @ np.ascontiguousarray(block.T).view(float)) for k, block in blocks)
        modes, values = zip(*products, strict=True)
        yield _slab_waves(result, np.concatenate(modes), np.hstack(values).view(complex))


def _slab_waves(result: StoredResult, modes: Integers, values: Complexes) -> PlaneWaves:
    """Each listed mode but zero stands for its negative too."""
    vectors = modes @ result.projection.T * result.lattice_constant
    return PlaneWaves(modes, vectors, np.ascontiguousarray(values * np.where(modes.any(axis=1), 2, 1)))


def _batches(rows: Integers, width: int) -> list[Integers]:
    step = max(1, _BATCH // max(width, 1))
    return [rows[start : start + step] for start in range(0, len(rows), step)]


def _coordinates(name: str, given: ArrayLike) -> Floats:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError("is not an array of numbers", "give coordinates in units of a", key=name) from None
    if not (np.abs(values) <= MAX_DISTANCE).all():
        raise InputError(f"must be finite, and within {MAX_DISTANCE:g} a of the origin", key=name)
    return values

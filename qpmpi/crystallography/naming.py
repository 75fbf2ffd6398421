"""A boundary said in crystallographers' terms, from two lattices and the rotations that place them.

A rotation takes a grain from its own frame to that of the interface, whose normal is x.
"""

from dataclasses import dataclass, replace

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.crystallography.csl import exact_expression
from qpmpi.crystallography.five_parameters import (
    TOLERANCE,
    character,
    disorientation,
    five_parameters,
    layer_equivalents,
    tilts,
)
from qpmpi.crystallography.lattice import Lattice, both_translations
from qpmpi.crystallography.miller import (
    Indices,
    direction_indices,
    plane_indices,
    unit,
    whole_multiple,
    written,
)
from qpmpi.crystallography.rotations import axis_and_angle
from qpmpi.crystallography.sigma import rounded_if_whole, sigma_of


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """The ``boundary`` of a summary. docs/naming.md has the meaning of each entry."""

    name: str = ""
    character: str = "mixed"
    sigma: int | None
    angle: float | None = None
    axis: Indices | None = None
    left_plane: Indices
    right_plane: Indices
    left_y: Indices
    right_y: Indices


@dataclass(frozen=True, eq=False)
class Placement:
    left: Lattice
    right: Lattice
    rotations: tuple[Floats, Floats]
    unturned: tuple[Floats, Floats]  # the rotations before the twist and the tilt

    @property
    def cells(self) -> tuple[Floats, Floats] | None:
        """The placed primitive cells, if the phases are of a kind that can coincide."""
        cells = both_translations(self.left, self.right)
        return cells and (self.rotations[0] @ cells[0], self.rotations[1] @ cells[1])

    def like_boundary(self, named: Floats | None) -> Boundary:
        """Between grains of one phase. It keeps the axis ``named``, of the left grain, where it can."""
        equivalents, normal = self._equivalents()
        kind = character(equivalents, normal)
        axes, angle = disorientation(equivalents)
        if kind == "twist":
            axes = axes[np.linalg.norm(np.cross(axes, normal), axis=1) < TOLERANCE]
        elif (lying := np.abs(axes @ normal) < TOLERANCE).any():
            axes = axes[lying]
        axis = normal if kind == "none" else min(axes, key=lambda axis: _plainness(self.left, axis, named))
        angle, indices = rounded_if_whole(angle), _direction(self.left, axis)
        found = replace(self._unnamed(), character=kind, angle=angle, axis=indices)
        return replace(found, name=_like_name(self.left, found, tilts(equivalents, normal), named))

    def unlike_boundary(self, relationship: str | None, angles: dict[str, float]) -> Boundary:
        """Between two phases, which a named ``relationship`` or their y align, and ``angles`` then turn."""
        found = self._unnamed()
        sides = ((self.left, found.left_plane), (self.right, found.right_plane))
        name = " | ".join(
            f"{each.name} {written(plane, '()')}" if each.rank else each.name for each, plane in sides
        )
        if relationship:
            name += f", {relationship.title()}"
        elif self.left.rank and self.right.rank:
            name += f", {written(found.left_y, '[]')} along {written(found.right_y, '[]')}"
        if turns := [f"{key} {_degrees(angles[key])} degrees" for key in ("tilt", "twist") if angles[key]]:
            name += f", then {' and '.join(turns)}"
        return replace(found, name=name)

    def advice_on_keys(self, correction: Floats, degrees: float) -> str:
        """How to write the coincidence that the right grain reaches by a turn of up to so many degrees."""
        left, right, (first, second) = self.left, self.right, self.rotations
        turns, normal = five_parameters(first, correction @ second @ right.group @ right.axes.T @ left.axes)
        axes, angles = axis_and_angle(turns)
        angle = angles.min()
        axis = direction_indices(left.cell, axes[angles.argmin()] if angle > 1e-6 else left.cell[:, 2])
        plane = plane_indices(left.cell, normal, np.radians(degrees))
        if axis is None:
            return ""
        keys = f'axis = "{written(axis, "[]")}", angle = "{exact_expression(float(angle))}" and '
        keys += f'plane = "{written(plane, "()")}"' if plane else "a plane of whole indices"
        return f"; for the periodic interface, name it in [interface] by {keys} alone"

    def _unnamed(self) -> Boundary:
        cells = self.cells
        return Boundary(
            sigma=sigma_of(*cells) if cells else None,
            left_plane=_plane(self.left, self.rotations[0][0]),
            right_plane=_plane(self.right, self.rotations[1][0]),
            left_y=_direction(self.left, self.unturned[0][1]),
            right_y=_direction(self.right, self.unturned[1][1]),
        )

    def _equivalents(self) -> tuple[Floats, Floats]:
        """Every rotation from the left grain to the right, and the normal, in the left one's frame."""
        left, (first, second) = self.left, self.rotations
        misorientation, normal = five_parameters(first, second @ self.right.axes.T @ left.axes)
        if left.rank == 0:
            return np.eye(3)[None], normal
        if left.rank == 1:
            return layer_equivalents(misorientation, normal, unit(left.basis[:, 0])), normal
        return misorientation @ left.group, normal


def _like_name(
    lattice: Lattice, found: Boundary, in_plane: tuple[Floats, Floats], named: Floats | None
) -> str:
    kind, angle, axis = found.character, found.angle or 0.0, written(found.axis or (), "[]")
    planes = [found.left_plane, found.right_plane] if kind in ("tilt", "mixed") else [found.left_plane]
    rational = lattice.rank > 1 and all(isinstance(plane[0], int) for plane in planes)
    where = "|".join(written(plane, "()") for plane in planes) if rational else ""
    if kind == "none":
        return " ".join(filter(None, [lattice.name, where, "with no misorientation"]))
    if kind == "twist" and not where:
        where = axis
    tail = f" about {axis}" if kind == "mixed" else ""
    if "tilt" in kind and len(in_plane[0]):
        # A turn about an axis is also the rest of a full turn about the opposite one.
        turns = [*zip(*in_plane, strict=True), *zip(-in_plane[0], 360 - in_plane[1], strict=True)]
        turns = [turn for turn in turns if turn[1] < 180 + 1e-6]
        if lattice.rank == 1:
            turns = [min(turns, key=lambda turn: turn[1])]
        along, tilt = min(turns, key=lambda turn: _plainness(lattice, turn[0], named, turn[1]))
        where += written(_direction(lattice, along), "[]")
        if abs(tilt - angle) > 1e-6:
            angle, tail = tilt, f" (disorientation {_degrees(angle)})"
    sigma = f"Sigma {found.sigma}" if found.sigma else ""
    return f"{' '.join(filter(None, [sigma, where, kind]))}, {_degrees(angle)} degrees{tail}"


def _plainness(lattice: Lattice, axis: Floats, named: Floats | None, angle: float = 0) -> tuple[float, ...]:
    """Orders turns: first about the named axis, last a half turn, and else by the period along the axis.

    Of two opposite axes, one with no positive index comes second.
    """
    indices = whole_multiple(np.linalg.solve(lattice.cell, axis))
    period = np.inf if indices is None else round(float(np.linalg.norm(lattice.cell @ indices)), 6)
    overlap = 0.0 if named is None else float(axis @ named)
    negative = max(direction_indices(lattice.cell, axis) or [1]) <= 0
    return (overlap < 1 - 1e-10, overlap > -1 + 1e-10, angle > 180 - 1e-6, period, negative, round(angle, 6))


def _plane(lattice: Lattice, normal: Floats) -> Indices:
    return plane_indices(lattice.cell, normal) or _unit_vector(lattice, normal)


def _direction(lattice: Lattice, vector: Floats) -> Indices:
    return direction_indices(lattice.cell, vector) or _unit_vector(lattice, vector)


def _unit_vector(lattice: Lattice, vector: Floats) -> list[float]:
    return list(((lattice.axes @ vector).round(14) + 0.0).tolist())


def _degrees(angle: float) -> str:
    return f"{round(angle, 2):g}" if abs(angle) >= 0.1 else f"{angle:.2g}"

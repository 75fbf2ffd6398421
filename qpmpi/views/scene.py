"""Which of a boundary's relaxed atoms a picture shows, and where. Lengths are in angstroms."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from qpmpi.arrays import Floats
from qpmpi.atoms.cells import between
from qpmpi.atoms.directions import direction_from, miller_name, periods_of
from qpmpi.atoms.relaxed import RelaxedBoundary
from qpmpi.case.arguments import chosen_one
from qpmpi.case.numbers import number, numbers
from qpmpi.errors import InputError

COLOURINGS = ("energy", "layer", "element", "structure", "grain")
ASPECT = 0.62  # the height of a view from the side, over its width

# In neighbour distances.
_NARROWEST, _WIDEST = 14.0, 30.0  # by default
_SLICE, _LONGEST_SLICE, _FOIL = 1.8, 3.6, 20.0
_LARGEST = 100  # a view's side and its thickness, in a
_MOST_CANDIDATES = 20_000_000


@dataclass(frozen=True, eq=False)
class View:
    """A user's choices. Each picture has its own default for those that are None."""

    boundary: RelaxedBoundary
    middle: Floats  # (3,)
    along: Floats | None = None
    colour: str | None = None
    size: float | None = None
    thickness: float | None = None

    @classmethod
    def checked(
        cls,
        boundary: RelaxedBoundary,
        *,
        along: str | Sequence[float] | None = None,
        colour: str | None = None,
        x: float = 0.0,
        centre: Sequence[float] = (0.0, 0.0),
        size: float | None = None,
        thickness: float | None = None,
    ) -> "View":
        """From the options of `qpmpi.plot`, whose lengths are in a."""
        unit, colour = boundary.unit, chosen_one("colour", colour, COLOURINGS) if colour else None
        if colour == "energy" and not boundary.has_energies:
            raise InputError("the potential gave no energy for each atom", "choose another", key="colour")
        middle = [
            number("x", x, -_LARGEST, _LARGEST),
            *numbers("centre", centre, (2,), "two numbers, y and z"),
        ]
        return cls(
            boundary,
            unit * np.array(middle),
            None if along is None else direction_from(boundary, along, "along"),
            colour,
            None if size is None else unit * number("size", size, 0.5, _LARGEST),
            None if thickness is None else unit * number("thickness", thickness, 0.01, _LARGEST),
        )


@dataclass(frozen=True, eq=False)
class Scene:
    """``atoms`` has the farthest first, and positions along the picture's own axes."""

    atoms: Atoms
    axes: Floats  # (3, 3): the directions to the right, upwards and towards the viewer
    extent: tuple[float, float, float, float]
    words: str  # such as "along [001], one period of 3.6 Å"


def scene_of(view: View, *, from_above: bool = False, foil: bool = False) -> Scene:
    """A slice, or for a ``foil`` as much as a microscope would see through."""
    boundary, unit, periods = view.boundary, view.boundary.distance, periods_of(view.boundary)
    along = view.along
    if along is None:
        along = np.eye(3)[0] if from_above else _clearest_direction(boundary)
    axes, is_plan = picture_axes(along), abs(along[0]) > 1 - 1e-9
    width = view.size or _usual_width(boundary, axes[0])
    height = width if is_plan else width * ASPECT
    period = _period_along(periods, axes[2])
    if view.thickness:
        thickness = view.thickness
    elif foil:
        thickness = period * np.ceil(_FOIL * unit / 2 / period) if period < _FOIL * unit else _FOIL * unit / 2
    else:
        thickness = period if period < _LONGEST_SLICE * unit else _SLICE * unit

    middle = axes @ view.middle
    atoms = _atoms_in_a_box(boundary, axes, middle, np.array([width, height, thickness]) / 2 + unit)
    depths = atoms.positions[:, 2] - middle[2]
    is_whole = bool(
        np.isfinite(period) and np.isclose(thickness / period, max(1, np.rint(thickness / period)))
    )
    shift = _between_layers(depths + thickness / 2, unit) if is_whole else 1e-6
    shown = np.flatnonzero(np.abs(depths - shift) < thickness / 2)
    extent = (middle[0] - width / 2, middle[0] + width / 2, middle[1] - height / 2, middle[1] + height / 2)
    slab = f"one period of {period:.1f} Å" if thickness == period else f"a slice of {thickness:.1f} Å"
    words = f"from above, {slab}" if is_plan else f"along {direction_name(boundary, axes[2])}, {slab}"
    return Scene(atoms[shown[np.argsort(depths[shown], kind="stable")]], axes, extent, words)


def direction_name(boundary: RelaxedBoundary, direction: Floats) -> str:
    """By the left grain's Miller indices if it has any, and else in the frame of the boundary."""
    components = "({:.2f}, {:.2f}, {:.2f})".format(*direction.round(2) + 0.0)
    return miller_name(boundary, direction) or axis_letter(direction) or components


def axis_letter(direction: Floats) -> str | None:
    return next((letter for letter, part in zip("xyz", direction, strict=True) if abs(part) > 1 - 1e-6), None)


def _clearest_direction(boundary: RelaxedBoundary) -> Floats:
    """The shortest period, or else the short row of the left grain that lies nearest to the plane."""
    if len(periods := periods_of(boundary)):
        return np.asarray(periods[0] / np.linalg.norm(periods[0]))
    rows = np.array([row for row in itertools.product((1, 0, -1), repeat=3) if any(row)])
    rows = rows @ boundary.bulks[0].crystal.cell.T
    row = rows[(np.abs(rows[:, 0]) + 1e-3 * np.linalg.norm(rows, axis=1)).round(6).argmin()] * [0, 1, 1]
    return np.asarray(row / np.linalg.norm(row))


def picture_axes(along: Floats) -> Floats:
    """The boundary lies level, with the right grain above. It is seen from the end that has y or z rise."""
    if abs(along[0]) > 1 - 1e-9:
        return np.eye(3)[[1, 2, 0]]
    right = np.cross([1, 0, 0], along)
    right *= np.sign(right[np.abs(right).round(9).argmax()]) / np.linalg.norm(right)
    up = np.array([1, 0, 0]) - along[0] * along
    up /= np.linalg.norm(up)
    return np.array([right, up, np.cross(right, up)])


def _usual_width(boundary: RelaxedBoundary, right: Floats) -> float:
    """A little over a period, or all the free atoms of a patch."""
    unit = boundary.distance
    if boundary.is_patch:
        return float(
            max(np.ptp(boundary.atoms.positions[~boundary.held] @ right), _NARROWEST * unit / 2) + unit
        )
    return float(np.clip(1.3 * np.abs(periods_of(boundary) @ right).max(), _NARROWEST * unit, _WIDEST * unit))


def _period_along(periods: Floats, direction: Floats) -> float:
    """Infinite if there is none."""
    steps = np.array([step for step in itertools.product(range(-8, 9), repeat=len(periods)) if any(step)])
    vectors = steps @ periods if len(periods) else periods
    is_along = np.linalg.norm(np.cross(vectors, direction), axis=1) < 1e-4
    return float(np.linalg.norm(vectors[is_along], axis=1).min(initial=np.inf))


def _between_layers(depths: Floats, unit: float) -> float:
    """The middle of the widest gap near zero, where a cut parts no layer."""
    near = np.sort([-unit, *depths[np.abs(depths) < unit], unit])
    middles = (near[1:] + near[:-1]) / 2
    return float(middles[(np.diff(near).round(3) - 1e-4 * np.abs(middles - 1e-3)).argmax()])


def _atoms_in_a_box(boundary: RelaxedBoundary, axes: Floats, middle: Floats, halves: Floats) -> Atoms:
    """The box and the positions are along ``axes``. The crystals and the periods are continued to fill it."""
    corners = (middle + np.array(list(itertools.product((-1, 1), repeat=3))) * halves) @ axes
    if boundary.is_patch:
        atoms = boundary.atoms[~boundary.held]
    else:
        atoms = between(
            boundary, corners[:, 0].min() - boundary.distance, corners[:, 0].max() + boundary.distance
        )
    atoms.wrap()
    fractions = corners[:, 1:] @ np.linalg.inv(atoms.cell.array[1:, 1:])
    low = np.where(atoms.pbc[1:], np.floor(fractions.min(axis=0)), 0)
    counts = np.where(atoms.pbc[1:], np.ceil(np.ptp(fractions, axis=0)) + 1, 1).astype(int)
    if counts.prod() * len(atoms) > _MOST_CANDIDATES:
        raise InputError("the view holds too many atoms to draw", "choose a smaller size or thickness")
    steps = (np.indices(tuple(counts)).reshape(2, -1).T + low) @ atoms.cell.array[1:]
    points, steps = atoms.positions @ axes.T, steps @ axes.T
    inside = [np.flatnonzero((np.abs(points + step - middle) < halves).all(axis=1)) for step in steps]
    found: Atoms = atoms[np.concatenate(inside)]
    found.positions = np.vstack([points[each] + step for each, step in zip(inside, steps, strict=True)])
    return found

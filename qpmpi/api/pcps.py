"""Point sets from geometry alone: the PCPS of an interface, and cut-and-project sets of any lattice."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpmpi.api.model_set import ModelSet
from qpmpi.api.prediction import Prediction
from qpmpi.api.real_lattices import on_real_lattices
from qpmpi.arrays import Floats
from qpmpi.case.numbers import independent, number, numbers
from qpmpi.case.reading import CaseLike, load_case
from qpmpi.case.unit_cell import given_crystal
from qpmpi.crystallography.strip import MAX_POINTS, check_count
from qpmpi.errors import InputError, suggestion
from qpmpi.field.model.boundary import boundary_notes, describe_boundary
from qpmpi.field.model.grains import cell_note, place_crystals
from qpmpi.formats.inputs import files_of_case
from qpmpi.tilings.cut_and_project import EXAMPLES, Ball, Polytope, Scheme, cell_shadow
from qpmpi.tilings.density import Closure
from qpmpi.tilings.pcps import PairLattice

MAX_SIZE, MAX_DIMENSION, MAX_VERTICES = 1e5, 8, 500
MAX_ATOM_PAIRS = 4 * MAX_POINTS
DEFAULT_SIZE = 20.0


def pcps(
    case: CaseLike | tuple[Any, Any],
    *,
    epsilon: float | str | None = None,
    density: float | None = None,
    size: float = DEFAULT_SIZE,
    centre: Sequence[float] = (0.0, 0.0),
    sites: str | Sequence[str] | None = None,
) -> Prediction:
    """The proximal coincidence point set in a square of side ``size`` about ``centre`` (y, z).

    It holds the midpoints of the left atoms u and right atoms v with
    |u - v|^2 + ((u_x + v_x) / 2)^2 <= ``epsilon``^2. Give either ``epsilon``, or the ``density`` of points
    that it should give. Lengths are in units of a. ``sites`` keeps only the atoms with these labels.

    In place of a case, give two crystals that are already placed, in any one unit of length. Each is an
    ``ase.Atoms``, or a dictionary of ``cell`` (edges as rows), ``positions`` and, if wanted, ``labels``.
    """
    if (epsilon is None) == (density is None):
        raise InputError(
            "give either it, such as 0.4 (in units of a), or a density, and not both", key="epsilon"
        )
    size, middle = (
        number("size", size, 1e-3, MAX_SIZE),
        numbers("centre", centre, (2,), "two numbers, y and z"),
    )
    name, subject, notes = "", "", list[str]()
    inputs: list[object] = [case]
    if isinstance(case, tuple | list):
        if len(case) != 2:
            raise InputError(
                f"holds {len(case)} items", "give a case, or the left and the right crystal", key="case"
            )
        lattice = PairLattice(given_crystal("left", case[0]), given_crystal("right", case[1]))
    else:
        case = load_case(case)
        inputs += files_of_case(case.to_dict())
        case, notes = on_real_lattices(case)
        lattice = PairLattice(*place_crystals(case))
        name, subject = case.name, describe_boundary(case, files_as_given=True)["name"]
        notes += [note for note in (*boundary_notes(case, files_as_given=True), cell_note(case)) if note]
    if sites:
        lattice = lattice.only([sites] if isinstance(sites, str) else [str(label) for label in sites])

    closure = Closure(lattice)
    if epsilon is None:
        epsilon = closure.epsilon(number("density", density, 1e-9, 1e9))
    else:
        largest = math.ceil(lattice.max_epsilon * 1e3) / 1e3
        epsilon = number("epsilon", epsilon, 0, largest, ", in units of a" if subject else "")
    predicted = closure.density(epsilon)
    check_count(predicted * size**2)
    if (pairs := closure.density(epsilon, distinct=False) * size**2) > MAX_ATOM_PAIRS:
        raise InputError(
            f"the window would hold about {pairs:.3g} pairs of atoms, many with the same midpoint, and the "
            f"limit is {MAX_ATOM_PAIRS:,}",
            "make it or epsilon smaller",
            key="size",
        )
    found = Prediction(
        closure, epsilon, size, middle, predicted, name=name, subject=subject, hint=None, inputs=inputs
    )
    found.notes.extend(notes)
    return found


def cut_and_project(
    lattice: str | ArrayLike,
    *,
    dimension: int | None = None,
    window: ArrayLike | None = None,
    shift: ArrayLike | None = None,
    size: float = DEFAULT_SIZE,
    centre: ArrayLike | None = None,
) -> ModelSet:
    """The cut-and-project set in a cube of side ``size`` about ``centre``.

    ``lattice`` is "fibonacci", "ammann-beenker", or a square matrix whose rows span the lattice. Of each row,
    the first ``dimension`` entries are physical and the others internal. ``window`` is a ball's radius, an
    interval (low, high), or the vertices of a convex polytope as rows; by default it is the shadow of the
    lattice's cell, centred on the origin. ``shift`` moves it.
    """
    if isinstance(lattice, str):
        if lattice.lower() not in EXAMPLES:
            raise InputError(
                f"{lattice[:60]!r} is not an example", suggestion(lattice, EXAMPLES), key="lattice"
            )
        name, (basis, usual) = lattice.title(), EXAMPLES[lattice.lower()]
    else:
        wanted = f"a square matrix of 2 to {MAX_DIMENSION} rows"
        rows = numbers("lattice", lattice, (None, None), wanted)
        if not 2 <= len(rows) == rows.shape[1] <= MAX_DIMENSION:
            raise InputError(f"has the shape {rows.shape}", f"give {wanted}", key="lattice")
        name, basis, usual = "", independent("lattice", rows), None
    physical = usual if dimension is None else dimension
    if not isinstance(physical, int | np.integer) or not 0 < physical < len(basis):
        raise InputError(
            f"give that of physical space, a whole number from 1 to {len(basis) - 1}", key="dimension"
        )

    def vector(key: str, value: ArrayLike | None, length: int) -> Floats:
        if value is None:
            return np.zeros(length)
        return numbers(
            key, [value] if np.isscalar(value) else value, (length,), f"a vector of length {length}"
        )

    moved, middle = vector("shift", shift, len(basis) - physical), vector("centre", centre, physical)
    scheme = Scheme(basis, _window(cell_shadow(basis, physical) if window is None else window, moved))
    return ModelSet(scheme, number("size", size, 1e-3, 100 * MAX_SIZE), middle, name=name)


def _window(window: Any, shift: Floats) -> Ball | Polytope:
    if np.isscalar(window):
        return Ball(shift, number("window", window, 1e-6, 1e5))
    wanted = (
        f"a radius, an interval (low, high), or up to {MAX_VERTICES} vertices as rows of length {len(shift)}"
    )
    if len(shift) == 1 and isinstance(window, Sequence | np.ndarray) and all(map(np.isscalar, window)):
        window = [[end] for end in window]
    vertices = numbers("window", window, (None, len(shift)), wanted)
    if not 0 < len(vertices) <= MAX_VERTICES:
        raise InputError(f"has {len(vertices)} vertices", f"give {wanted}", key="window")
    return Polytope(vertices + shift)

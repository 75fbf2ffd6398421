"""Point sets from geometry alone: the PCPS of an interface, and cut-and-project sets of any lattice."""

import math
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from qpmpi.api.model_set import ModelSet
from qpmpi.api.prediction import Prediction
from qpmpi.api.real_lattices import on_real_lattices
from qpmpi.case.numbers import number, numbers
from qpmpi.case.reading import CaseLike, load_case
from qpmpi.case.schemes import given_scheme, given_vector
from qpmpi.case.unit_cell import given_crystal
from qpmpi.crystallography.strip import MAX_POINTS, check_count
from qpmpi.errors import InputError
from qpmpi.field.model.boundary import boundary_notes, describe_boundary
from qpmpi.field.model.grains import cell_note, place_crystals
from qpmpi.formats.inputs import files_of_case
from qpmpi.tilings.density import Closure
from qpmpi.tilings.pcps import PairLattice

MAX_SIZE = 1e5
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
    size = number("size", size, 1e-3, MAX_SIZE)
    middle = numbers("centre", centre, (2,), "two numbers, y and z")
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
    return Prediction(
        closure, epsilon, size, middle, predicted, name=name, subject=subject, notes=notes, inputs=inputs
    )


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
    name, scheme = given_scheme(lattice, dimension, window, shift)
    middle = given_vector("centre", centre, scheme.dimension)
    return ModelSet(scheme, number("size", size, 1e-3, 100 * MAX_SIZE), middle, name=name)

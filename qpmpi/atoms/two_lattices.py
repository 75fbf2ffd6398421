"""A case of two elements with its real lattices, for all that geometry alone can tell of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qpmpi.atoms.bicrystal import Grain
from qpmpi.atoms.metal import Metal
from qpmpi.case.orientations import named_angle
from qpmpi.case.reading import load_case
from qpmpi.case.schema import Case
from qpmpi.crystallography.integer import split_relations
from qpmpi.crystallography.misfit import principal_misfits
from qpmpi.field.model.boundary import describe_boundary
from qpmpi.field.model.grains import lattices, place_crystals


def with_real_cells(case: Case, metals: Sequence[Metal]) -> Case:
    """Its cells are the metals', in angstroms. A named Sigma becomes that angle of the left crystal."""
    cells = {
        f"{side}.cell": [metal.lattice_constant * each for each in (1, metal.ratio) if each]
        for side, metal in zip(("left", "right"), metals, strict=True)
    }
    real = load_case(case, cells)
    if case.interface.sigma is None:
        return real
    left, _ = lattices(real)
    return load_case(real, {"interface.angle": named_angle(real, left, left)})


def real_grains(real: Case, metals: Sequence[Metal]) -> tuple[Grain, Grain]:
    """``real`` is from `with_real_cells`."""
    left, right = (each.mapped(metals[0].lattice_constant * np.eye(3)) for each in place_crystals(real))
    return Grain(metals[0], left), Grain(metals[1], right)


def geometry_of(real: Case, grains: tuple[Grain, Grain]) -> dict[str, Any]:
    """The keys that `plan` and `energy` share."""
    boundary = describe_boundary(real)
    # The name begins with each grain's phase, which the element joins.
    parts = zip(grains, boundary["name"].split(" | ", 1), strict=True)
    boundary["name"] = " | ".join(f"{grain.metal.element} {part}" for grain, part in parts)
    return {
        "boundary": boundary,
        "dimension": projection(grains).shape[1],
        "sigma": boundary["sigma"],
        "misfit": principal_misfits(*(grain.lattice for grain in grains)),
    }


def projection(grains: tuple[Grain, Grain]) -> np.ndarray:
    """(2, d): waves in the plane, in inverse angstroms, of which all those of both grains are whole sums."""
    waves = np.hstack([2 * np.pi * np.linalg.inv(grain.lattice).T for grain in grains])[1:]
    return np.asarray(waves @ split_relations(waves)[1])

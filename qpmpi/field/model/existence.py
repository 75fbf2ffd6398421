"""Whether two grains have a boundary energy at all, and at which densities.

The excess has a limit in a wide, open slab only if each grain is a free minimum, and both have one chemical
potential and one grand potential. Every refusal names a value that would work, found by trying.
"""

import json
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from msgspec.structs import replace

from qpmpi.case.material import SMOOTH_FCC
from qpmpi.case.schema import Case, GrainKeys, ModelKeys
from qpmpi.errors import InputError
from qpmpi.field.model.bulk import Bulk
from qpmpi.field.model.elasticity import is_elastically_stable, stored_energy
from qpmpi.field.model.equilibrium import common_tangent
from qpmpi.field.model.grains import (
    coexistence_note,
    for_each_grain,
    own_seed,
    relaxed_phase,
    seed_of,
)
from qpmpi.field.model.model import Model

_SIDES = ("left", "right")
_MOST_STORED = 1e-5  # A fixed cell's strain may store this share of the bulk's energy.


def in_equilibrium(case: Case, given: Collection[str]) -> tuple[Case, list[str]]:
    """The case with densities at which its grains coexist, and notes. ``given`` are the keys that it set."""
    notes: list[str] = []
    if _need_common_tangent(case):
        case, notes = _coexisting(case, [side for side in _SIDES if f"{side}.mean_density" in given])
    elif case.left.mean_density != case.right.mean_density and coexistence_note(
        *for_each_grain(case, partial(_bulk, case))
    ):
        raise InputError(
            f"{case.right.mean_density:g} differs from the left grain's, and one phase at two densities is "
            "not in equilibrium",
            f"give right.mean_density = {case.left.mean_density:g}",
            key="right.mean_density",
        )
    for_each_grain(case, partial(_check_grain, case))
    return case, notes


def _need_common_tangent(case: Case) -> bool:
    """Two files, or a file and a name, can hold one phase, and then they coexist as they are."""
    left, right = for_each_grain(case, own_seed)
    if left is right:
        return False
    model = Model.from_keys(case.model)
    with suppress(InputError):
        return coexistence_note(relaxed_phase(model, case.left), relaxed_phase(model, case.right)) is not None
    return True


def _bulk(case: Case, grain: GrainKeys) -> Bulk:
    try:
        return relaxed_phase(Model.from_keys(case.model), grain)
    except InputError as error:
        if error.key != "phase":
            raise
        raise error.replace(remedy=stabilising(case, grain) or error.remedy) from None


def _check_grain(case: Case, grain: GrainKeys) -> None:
    model, bulk = Model.from_keys(case.model), _bulk(case, grain)
    if fault := _instability(model, bulk):
        raise InputError(
            f"{bulk.name} {fault} at these parameters, so a boundary of it has no lowest energy",
            stabilising(case, grain) or "change the model, or choose another phase (`qpmpi bulk all`)",
            key="phase",
        )
    if grain.cell and not len(bulk.internal) and stored_energy(model, bulk) > _MOST_STORED * abs(bulk.energy):
        raise InputError(
            f"the fixed cell leaves {bulk.name} under stress, so the energy depends on the slab's width",
            "remove the key, and the cell relaxes",
            key="cell",
        )


def _instability(model: Model, bulk: Bulk) -> str | None:
    if bulk.basis.shape[1] == 0:
        return None if model.curvature(np.array(bulk.mean_density)) > 0 else "would order by itself"
    return None if is_elastically_stable(model, bulk) else "would shear into another structure"


def stabilising(case: Case, grain: GrainKeys) -> str | None:
    """The remedy for a grain that is lost or unstable."""

    def is_stable(keys: ModelKeys) -> bool:
        model = Model.from_keys(keys)
        return _instability(model, relaxed_phase(model, grain)) is None

    change = _working_change(case.model, is_stable, (1, 2, 3, 4, 5, 7, 10))
    remedies = [change and f"it is stable at {change}", smooth_fcc(case)]
    return ", and ".join(filter(None, remedies)) or None


def smooth_fcc(case: Case) -> str | None:
    """The remedy for two grains of FCC under Landau-Brazovskii, which holds them only with sharp atoms."""
    if case.model.kind != "lb" or not case.left.phase == case.right.phase == "fcc":
        return None
    keys = ", ".join(f"{key} = {json.dumps(value)}" for key, value in {"kind": "lp", **SMOOTH_FCC}.items())
    return f"the smooth FCC model is far cheaper: [model] {keys}"


def _coexisting(case: Case, given: list[str]) -> tuple[Case, list[str]]:
    names = " and ".join(seed_of(getattr(case, side)).name for side in _SIDES)
    near = getattr(case, given[0]).mean_density if given else 0.0
    try:
        bulks = _tangent(case, case.model, near)
    except InputError as error:
        change = _working_change(case.model, lambda keys: bool(_tangent(case, keys, near)), (5, 10))
        raise InputError(
            f"{names} do not coexist, so their interface has no energy ({error.cause})",
            f"they do at {change}" if change else error.remedy,
            key="model",
        ) from None
    densities = dict(zip(_SIDES, (bulk.mean_density for bulk in bulks), strict=True))
    found = " and ".join(f"{side}.mean_density = {value:.8g}" for side, value in densities.items())
    # A density typed with six digits is the same one.
    for side in given:
        if abs(getattr(case, side).mean_density - densities[side]) > 2e-6 * max(1, abs(densities[side])):
            raise InputError(
                f"{names} do not coexist at this density, so their interface has no energy",
                f"leave the mean densities out, or give {found}",
                key=f"{side}.mean_density",
            )
    grains = {side: replace(getattr(case, side), mean_density=densities[side]) for side in _SIDES}
    return replace(case, **grains), [f"{names} coexist at {found}, which are used"]


def _tangent(case: Case, keys: ModelKeys, near: float) -> tuple[Bulk, Bulk]:
    """The two phases where they coexist, if both are stable there."""
    model = Model.from_keys(keys)
    bulks = common_tangent(model, case.left, case.right, near)
    for bulk in bulks:
        if fault := _instability(model, bulk):
            raise InputError(f"at their common tangent {bulk.name} {fault}", "change the model")
    return bulks


def _working_change(
    keys: ModelKeys, works: Callable[[ModelKeys], bool], tenths: tuple[int, ...]
) -> str | None:
    """The least change of one parameter, by so many tenths of its scale, with which something works."""
    for name, value in _changes(keys, tenths):
        with suppress(InputError):
            if works(replace(keys, **{name: value})):
                return f"model.{name} = {value:g}"
    return None


def _changes(keys: ModelKeys, tenths: tuple[int, ...]) -> Iterator[tuple[str, float]]:
    names = ("kappa", "epsilon") if keys.kind == "lp" else ("gamma", "alpha")
    for name in names:
        present = getattr(keys, name)
        step = max(abs(present), 1.0) / 10
        for count in tenths:
            for value in (present + count * step, present - count * step):
                # The other sign of the cubic term gives the same phases, turned upside down.
                if name == names[1] or value * present > 0:
                    yield name, float(f"{value:.3g}")

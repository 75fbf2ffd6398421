"""Bulk phases: relax them, compare them, and find where two have equal energy or coexist."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, overload

import numpy as np

from qpmpi.case.reading import load_case
from qpmpi.case.schema import MODEL_KEYS, Case
from qpmpi.errors import InputError, suggestion
from qpmpi.physics.bulk import Bulk
from qpmpi.physics.catalogue import PHASES
from qpmpi.physics.elasticity import is_elastically_stable
from qpmpi.physics.grains import relaxed_phase, seed_of
from qpmpi.physics.identity import LostPhase
from qpmpi.physics.model import Model

Phase = str | os.PathLike[str]

_GRAIN_KEYS = ("mean_density", "cell")
_MODEL_KEYS = (*MODEL_KEYS["lb"], *MODEL_KEYS["lp"])
_STARS_SHOWN = 8


@overload
def bulk(phase: Phase, **parameters: Any) -> dict[str, Any]: ...
@overload
def bulk(phase: Sequence[Phase], **parameters: Any) -> list[dict[str, Any]]: ...
def bulk(phase: Phase | Sequence[Phase], **parameters: Any) -> dict[str, Any] | list[dict[str, Any]]:
    """Relax a phase, given by its name or its structure file, and describe it.

    The ``parameters`` are the keys of a case's ``[model]`` (``alpha``, ``gamma``, ``xi``; or ``c``,
    ``epsilon``, ``kappa``, ``q``), and a grain's ``mean_density`` and ``cell``, with the same defaults.
    A phase that melts or turns into another is an `InputError`.

    A list of phases, in which ``"all"`` stands for the built-in ones, gives a list from the lowest energy up.
    It ends with the phases that do not exist or are too large, with no ``energy`` but a ``note`` of why.
    """
    if isinstance(phase, str | os.PathLike) or not isinstance(phase, Iterable):
        return _described(phase, parameters)
    names = [name for each in phase for name in (PHASES if str(each).lower() == "all" else [each])]
    for name in names:
        _case(name, parameters)
    found, lost = [], []
    for name in dict.fromkeys(names):
        try:
            found.append(_described(name, parameters))
        except InputError as error:  # the arguments have passed, so this is the phase's own
            note = error.fate if isinstance(error, LostPhase) else str(error.replace(key=""))
            lost.append({"phase": seed_of(_case(name, parameters).left).name, "energy": None, "note": note})
    return sorted(found, key=lambda each: each["energy"]) + lost


def crossing(
    first: Phase, second: Phase, *, vary: str, between: tuple[float, float], **parameters: Any
) -> dict[str, Any]:
    """Where two phases have equal energy at equal mean density.

    ``vary`` names one of the ``parameters`` of `bulk`, and the first crossing ``between`` two of its values
    is found. The result has its ``value``, the common ``energy``, and the two ``phases`` there.
    """
    from qpmpi.physics.equilibrium import equal_energy, steps

    variable = (*_MODEL_KEYS, "mean_density")
    if vary not in variable:
        raise InputError(f"{vary!r} is not a parameter", suggestion(str(vary), variable), key="vary")
    if np.shape(between) != (2,) or between[0] == between[1]:
        raise InputError(f"{between!r} is not a range", f"give two different values of {vary}", key="between")
    for end in between:
        names = _pair(first, second, {**parameters, vary: end})

    def one(value: float) -> Bulk:
        return _relaxed(first, {**parameters, vary: value})

    def other(value: float) -> Bulk:
        return _relaxed(second, {**parameters, vary: value})

    value = equal_energy(one, other, steps(*between))
    if value is None:
        raise InputError(
            f"the energies of {names} do not cross, where both exist, for {vary} from {between[0]:g} to "
            f"{between[1]:g}",
            "try another range",
        )
    phases = [_described(phase, {**parameters, vary: value}) for phase in (first, second)]
    return {"parameter": vary, "value": value, "energy": phases[0]["energy"], "phases": phases}


def coexistence(first: Phase, second: Phase, **parameters: Any) -> dict[str, Any]:
    """The common tangent: the mean densities at which two phases can share an interface in equilibrium.

    The ``parameters`` are those of `bulk`; of several tangents, the one nearest to ``mean_density`` is found.
    The result has the two ``mean_densities``, the common ``chemical_potential`` (mu) and ``grand_potential``
    (f - mu phi), and the two ``phases``.
    """
    from qpmpi.physics.equilibrium import common_tangent

    names, case = _pair(first, second, parameters), _case(first, parameters)
    try:
        bulks = common_tangent(
            Model.from_keys(case.model),
            lambda mean: _relaxed(first, {**parameters, "mean_density": mean}),
            lambda mean: _relaxed(second, {**parameters, "mean_density": mean}),
            case.left.mean_density,
        )
    except InputError as error:
        raise error.within(f"{names} do not coexist") from None
    return {
        "mean_densities": [each.mean_density for each in bulks],
        "chemical_potential": bulks[0].chemical_potential,
        "grand_potential": bulks[0].grand_potential,
        "phases": [
            _described(phase, {**parameters, "mean_density": each.mean_density})
            for phase, each in zip((first, second), bulks, strict=True)
        ],
    }


@contextmanager
def _bare_keys() -> Iterator[None]:
    """Here a key is an argument, and belongs to no table."""
    try:
        yield
    except InputError as error:
        raise error.replace(key=error.key.removeprefix("left.").removeprefix("model.")) from None


def _case(phase: Phase, parameters: Mapping[str, Any]) -> Case:
    """The arguments, checked as a case's model and left grain."""
    known = (*_MODEL_KEYS, "kind", *_GRAIN_KEYS)
    tables: dict[str, dict[str, Any]] = {"model": {}, "left": {"phase": phase}}
    for key, value in parameters.items():
        if key not in known:
            raise InputError("unknown parameter", suggestion(key, known), key=key)
        tables["left" if key in _GRAIN_KEYS else "model"][key] = value
    with _bare_keys():
        case = load_case(tables)
    seed_of(case.left)
    return case


def _pair(first: Phase, second: Phase, parameters: Mapping[str, Any]) -> str:
    """The names of two different phases, for a message."""
    seeds = [seed_of(_case(phase, parameters).left) for phase in (first, second)]
    if seeds[0] is seeds[1]:
        raise InputError(f"both phases are {seeds[0].name}", "give two different ones")
    return f"{seeds[0].name} and {seeds[1].name}"


def _relaxed(phase: Phase, parameters: Mapping[str, Any]) -> Bulk:
    case = _case(phase, parameters)
    return relaxed_phase(Model.from_keys(case.model), case.left)


def _described(name: Phase, parameters: Mapping[str, Any]) -> dict[str, Any]:
    phase, model = _relaxed(name, parameters), Model.from_keys(_case(name, parameters).model)
    edges = np.linalg.norm(phase.cell, axis=0)
    units = phase.cell / edges
    angles = [np.degrees(np.arccos(units[:, i] @ units[:, j])) for i, j in ((1, 2), (0, 2), (0, 1))]
    is_crystal = phase.basis.shape[1] == 3
    return {
        "phase": phase.name,
        "lattice_constant": phase.lattice_constant,
        "cell": edges.tolist() if is_crystal else None,
        "cell_angles": np.round(angles, 10).tolist() if is_crystal else None,
        "energy": phase.energy,
        "energy_error": phase.energy_error,
        "chemical_potential": phase.chemical_potential,
        "grand_potential": phase.grand_potential,
        "mean_density": phase.mean_density,
        "elastically_stable": None if phase.internal.size else is_elastically_stable(model, phase),
        "stars": _stars(phase),
    }


def _stars(phase: Bulk) -> list[dict[str, Any]]:
    """The strongest sets of waves that are equal in length and amplitude."""
    order = 1 + np.argsort(-np.abs(phase.amplitudes[1:]))[: 96 * (_STARS_SHOWN + 1)]
    vectors, sizes = phase.wave_vectors[order], np.abs(phase.amplitudes[order])
    numbers = np.linalg.norm(vectors, axis=1)
    # Miller indices in the cell; a quasicrystal has none, and keeps its own four.
    miller = phase.indices[order] if phase.internal.size else np.round(vectors @ phase.cell / (2 * np.pi), 6)
    stars: list[dict[str, Any]] = []
    left = sizes > 1e-12 * sizes.max(initial=0)
    while left.any() and len(stars) < _STARS_SHOWN:
        first = left.argmax()
        alike = np.isclose(sizes, sizes[first], rtol=1e-9, atol=0) & np.isclose(numbers, numbers[first])
        indices = max(miller[alike].tolist(), key=lambda row: (min(row) >= 0, row))
        stars.append(
            {
                "indices": [int(index) if index == int(index) else index for index in indices],
                "wave_number": float(numbers[first]),
                "amplitude": float(sizes[first]),
                "waves": int(alike.sum()),
            }
        )
        left &= ~alike
    return stars

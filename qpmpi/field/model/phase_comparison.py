"""Bulk phases as a user names them: ranked by energy, at equal energy, or in coexistence."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qpmpi.case.reading import load_case
from qpmpi.case.schema import MODEL_KEYS, GrainKeys
from qpmpi.errors import InputError, suggestion
from qpmpi.field.model.bulk import Bulk
from qpmpi.field.model.bulk_summary import summary_of
from qpmpi.field.model.catalogue import PHASES
from qpmpi.field.model.grains import relaxed_phase, seed_of
from qpmpi.field.model.identity import LostPhase
from qpmpi.field.model.model import Model

_GRAIN_KEYS = ("mean_density", "cell")
_MODEL_KEYS = (*MODEL_KEYS["lb"], *MODEL_KEYS["lp"])


@dataclass(frozen=True)
class NamedPhase:
    """A phase and its model, checked but not yet relaxed."""

    model: Model
    grain: GrainKeys

    @classmethod
    def of(cls, phase: object, parameters: Mapping[str, Any]) -> "NamedPhase":
        """The arguments are checked as a case's model and left grain, but errors name them with no table."""
        known = (*_MODEL_KEYS, "kind", *_GRAIN_KEYS)
        tables: dict[str, dict[str, Any]] = {"model": {}, "left": {"phase": phase}}
        for key, value in parameters.items():
            if key not in known:
                raise InputError("unknown parameter", suggestion(key, known), key=key)
            tables["left" if key in _GRAIN_KEYS else "model"][key] = value
        try:
            case = load_case(tables)
        except InputError as error:
            raise error.replace(key=error.key.removeprefix("left.").removeprefix("model.")) from None
        seed_of(case.left)
        return cls(Model.from_keys(case.model), case.left)

    def relaxed(self) -> Bulk:
        return relaxed_phase(self.model, self.grain)

    def summary(self) -> dict[str, Any]:
        return summary_of(self.model, self.relaxed()) | {"notes": list(seed_of(self.grain).notes)}


def ranked(phases: Iterable[object], parameters: Mapping[str, Any]) -> list[dict[str, Any]]:
    """From the lowest energy up, and then the phases that do not exist."""
    names = [name for each in phases for name in (PHASES if str(each).lower() == "all" else [each])]
    found, lost = [], []
    for phase in dict.fromkeys([NamedPhase.of(name, parameters) for name in names]):
        try:
            found.append(phase.summary())
        except InputError as error:  # the arguments have passed, so this is the phase's own
            note = error.fate if isinstance(error, LostPhase) else str(error.replace(key=""))
            seed = seed_of(phase.grain)
            lost.append({"phase": seed.name, "energy": None, "note": "; ".join([note, *seed.notes])})
    return sorted(found, key=lambda each: each["energy"]) + lost


def first_crossing(
    first: object, second: object, vary: str, between: tuple[float, float], parameters: Mapping[str, Any]
) -> dict[str, Any]:
    from qpmpi.field.model.equilibrium import equal_energy, steps

    variable = (*_MODEL_KEYS, "mean_density")
    if vary not in variable:
        raise InputError(f"{vary!r} is not a parameter", suggestion(str(vary), variable), key="vary")
    if np.shape(between) != (2,) or between[0] == between[1]:
        raise InputError(f"{between!r} is not a range", f"give two different values of {vary}", key="between")
    for end in between:
        names = _both_names(first, second, {**parameters, vary: end})

    def at(phase: object, value: float) -> NamedPhase:
        return NamedPhase.of(phase, {**parameters, vary: value})

    value = equal_energy(
        lambda value: at(first, value).relaxed(), lambda value: at(second, value).relaxed(), steps(*between)
    )
    if value is None:
        raise InputError(
            f"the energies of {names} do not cross, where both exist, for {vary} from {between[0]:g} to "
            f"{between[1]:g}",
            "try another range",
        )
    phases = [at(phase, value).summary() for phase in (first, second)]
    return {"parameter": vary, "value": value, "energy": phases[0]["energy"], "phases": phases}


def nearest_coexistence(first: object, second: object, parameters: Mapping[str, Any]) -> dict[str, Any]:
    from qpmpi.field.model.equilibrium import common_tangent

    def at(phase: object, mean: float) -> NamedPhase:
        return NamedPhase.of(phase, {**parameters, "mean_density": mean})

    names, given = _both_names(first, second, parameters), NamedPhase.of(first, parameters)
    try:
        bulks = common_tangent(
            given.model,
            lambda mean: at(first, mean).relaxed(),
            lambda mean: at(second, mean).relaxed(),
            given.grain.mean_density,
        )
    except InputError as error:
        raise error.within(f"{names} do not coexist") from None
    means = [each.mean_density for each in bulks]
    return {
        "mean_densities": means,
        "chemical_potential": bulks[0].chemical_potential,
        "grand_potential": bulks[0].grand_potential,
        "phases": [at(first, means[0]).summary(), at(second, means[1]).summary()],
    }


def _both_names(first: object, second: object, parameters: Mapping[str, Any]) -> str:
    """The names of two different phases, for a message."""
    seeds = [seed_of(NamedPhase.of(phase, parameters).grain) for phase in (first, second)]
    if seeds[0] is seeds[1]:
        raise InputError(f"both phases are {seeds[0].name}", "give two different ones")
    return f"{seeds[0].name} and {seeds[1].name}"

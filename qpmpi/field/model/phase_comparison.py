"""Bulk phases as a user names them: ranked by energy, at equal energy, or in coexistence."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from qpmpi.case.reading import load_case
from qpmpi.case.schema import MODEL_KEYS, GrainKeys
from qpmpi.errors import InputError, suggestion
from qpmpi.field.model.bulk import Bulk
from qpmpi.field.model.catalogue import PHASES
from qpmpi.field.model.elasticity import is_elastically_stable
from qpmpi.field.model.grains import relaxed_phase, seed_of
from qpmpi.field.model.identity import LostPhase
from qpmpi.field.model.model import Model

_GRAIN_KEYS = ("mean_density", "cell")
_MODEL_KEYS = (*MODEL_KEYS["lb"], *MODEL_KEYS["lp"])
_STARS_SHOWN = 8


@dataclass(frozen=True)
class Star:
    """A set of waves that are equal in length and amplitude."""

    indices: list[float]
    wave_number: float
    amplitude: float
    waves: int


@dataclass(frozen=True)
class Description:
    """What `qpmpi bulk` reports about a relaxed phase. docs/phases.md has the meaning of each entry."""

    phase: str
    lattice_constant: float
    cell: list[float] | None
    cell_angles: list[float] | None
    energy: float
    energy_error: float
    chemical_potential: float
    grand_potential: float
    mean_density: float
    elastically_stable: bool | None
    stars: list[Star]
    notes: list[str]


@dataclass(frozen=True)
class Absence:
    """A phase that the model does not have."""

    phase: str
    energy: None
    note: str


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

    def described(self) -> Description:
        bulk = self.relaxed()
        edges = np.linalg.norm(bulk.cell, axis=0)
        cosines = (bulk.cell.T @ bulk.cell / np.outer(edges, edges))[[1, 0, 0], [2, 2, 1]]
        is_crystal = bulk.basis.shape[1] == 3
        return Description(
            phase=bulk.name,
            lattice_constant=bulk.lattice_constant,
            cell=edges.tolist() if is_crystal else None,
            cell_angles=np.degrees(np.arccos(cosines)).round(10).tolist() if is_crystal else None,
            energy=bulk.energy,
            energy_error=bulk.energy_error,
            chemical_potential=bulk.chemical_potential,
            grand_potential=bulk.grand_potential,
            mean_density=bulk.mean_density,
            elastically_stable=None if bulk.internal.size else is_elastically_stable(self.model, bulk),
            stars=_strongest_stars(bulk),
            notes=list(seed_of(self.grain).notes),
        )


def ranked(phases: Iterable[object], parameters: Mapping[str, Any]) -> list[Description | Absence]:
    """From the lowest energy up, and then the phases that do not exist."""
    names = [name for each in phases for name in (PHASES if str(each).lower() == "all" else [each])]
    found, lost = [], []
    for phase in dict.fromkeys([NamedPhase.of(name, parameters) for name in names]):
        try:
            found.append(phase.described())
        except InputError as error:  # The arguments have passed, so this is the phase's own.
            note = error.fate if isinstance(error, LostPhase) else str(error.replace(key=""))
            seed = seed_of(phase.grain)
            lost.append(Absence(seed.name, None, "; ".join([note, *seed.notes])))
    return [*sorted(found, key=lambda each: each.energy), *lost]


def first_crossing(
    first: object, second: object, vary: str, between: tuple[float, float], parameters: Mapping[str, Any]
) -> tuple[float, list[Description]]:
    """The value of the parameter ``vary``, and both phases there."""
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
    return value, [at(phase, value).described() for phase in (first, second)]


def nearest_coexistence(first: object, second: object, parameters: Mapping[str, Any]) -> list[Description]:
    from qpmpi.field.model.equilibrium import common_tangent

    names = _both_names(first, second, parameters)
    phases = [NamedPhase.of(each, parameters) for each in (first, second)]
    model, near = phases[0].model, phases[0].grain.mean_density
    try:
        bulks = common_tangent(model, phases[0].grain, phases[1].grain, near)
    except InputError as error:
        raise error.within(f"{names} do not coexist") from None
    grains = (
        replace(phase.grain, mean_density=bulk.mean_density)
        for phase, bulk in zip(phases, bulks, strict=True)
    )
    return [NamedPhase(model, grain).described() for grain in grains]


def _both_names(first: object, second: object, parameters: Mapping[str, Any]) -> str:
    """The names of two different phases, for a message."""
    seeds = [seed_of(NamedPhase.of(phase, parameters).grain) for phase in (first, second)]
    if seeds[0] is seeds[1]:
        raise InputError(f"both phases are {seeds[0].name}", "give two different ones")
    return f"{seeds[0].name} and {seeds[1].name}"


def _strongest_stars(bulk: Bulk) -> list[Star]:
    order = 1 + np.argsort(-np.abs(bulk.amplitudes[1:]))[: 96 * (_STARS_SHOWN + 1)]
    vectors, sizes = bulk.wave_vectors[order], np.abs(bulk.amplitudes[order])
    numbers = np.linalg.norm(vectors, axis=1)
    # A quasicrystal has no Miller indices, and keeps its own four.
    miller = bulk.indices[order] if bulk.internal.size else np.round(vectors @ bulk.cell / (2 * np.pi), 6)
    stars: list[Star] = []
    unlisted = sizes > 1e-12 * sizes.max(initial=0)
    while unlisted.any() and len(stars) < _STARS_SHOWN:
        first = unlisted.argmax()
        alike = np.isclose(sizes, sizes[first], rtol=1e-9, atol=0) & np.isclose(numbers, numbers[first])
        indices = max(miller[alike].tolist(), key=lambda row: (min(row) >= 0, row))
        indices = [int(index) if index == int(index) else index for index in indices]
        stars.append(Star(indices, float(numbers[first]), float(sizes[first]), int(alike.sum())))
        unlisted &= ~alike
    return stars

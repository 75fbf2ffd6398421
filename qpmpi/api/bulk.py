"""Bulk phases: relax them, compare them, and find where two have equal energy or coexist."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, TypeAlias, overload

from qpmpi.case.structure_file import is_atoms
from qpmpi.field.model.phase_comparison import NamedPhase, first_crossing, nearest_coexistence, ranked

if TYPE_CHECKING:
    import ase

Phase: TypeAlias = "str | os.PathLike[str] | ase.Atoms"


@overload
def bulk(phase: Phase, **parameters: Any) -> dict[str, Any]: ...
@overload
def bulk(phase: Sequence[Phase], **parameters: Any) -> list[dict[str, Any]]: ...
def bulk(phase: "Phase | Sequence[Phase]", **parameters: Any) -> dict[str, Any] | list[dict[str, Any]]:
    """Relax a phase, given by its name, its structure file or `ase.Atoms`, and describe it.

    The ``parameters`` are the keys of a case's ``[model]`` (``alpha``, ``gamma``, ``xi``; or ``c``,
    ``epsilon``, ``kappa``, ``q``), and a grain's ``mean_density`` and ``cell``, with the same defaults.
    A phase that melts or turns into another is an `InputError`.

    A list of phases, in which ``"all"`` stands for the built-in ones, gives a list from the lowest energy up.
    It ends with the phases that do not exist or are too large, with no ``energy`` but a ``note`` of why.
    """
    if isinstance(phase, str) or is_atoms(phase) or not isinstance(phase, Iterable):
        return asdict(NamedPhase.of(phase, parameters).described())
    return [asdict(each) for each in ranked(phase, parameters)]


def crossing(
    first: Phase, second: Phase, *, vary: str, between: tuple[float, float], **parameters: Any
) -> dict[str, Any]:
    """Where two phases have equal energy at equal mean density.

    ``vary`` names one of the ``parameters`` of `bulk`, and the first crossing ``between`` two of its values
    is found. The result has its ``value``, the common ``energy``, and the two ``phases`` there.
    """
    value, phases = first_crossing(first, second, vary, between, parameters)
    return {
        "parameter": vary,
        "value": value,
        "energy": phases[0].energy,
        "phases": list(map(asdict, phases)),
    }


def coexistence(first: Phase, second: Phase, **parameters: Any) -> dict[str, Any]:
    """The common tangent: the mean densities at which two phases can share an interface in equilibrium.

    The ``parameters`` are those of `bulk`; of several tangents, the one nearest to ``mean_density`` is found.
    The result has the two ``mean_densities``, the common ``chemical_potential`` (mu) and ``grand_potential``
    (f - mu phi), and the two ``phases``.
    """
    phases = nearest_coexistence(first, second, parameters)
    return {
        "mean_densities": [phase.mean_density for phase in phases],
        "chemical_potential": phases[0].chemical_potential,
        "grand_potential": phases[0].grand_potential,
        "phases": list(map(asdict, phases)),
    }

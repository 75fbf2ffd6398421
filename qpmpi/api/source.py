"""Internal: whether a function shows a result's relaxed atoms or its field."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from qpmpi.case.arguments import chosen
from qpmpi.errors import InputError
from qpmpi.field.analysis.field import Field, FieldLike, stored
from qpmpi.storage.reading import StoredAnswer, has_atoms, read_answer

if TYPE_CHECKING:
    from qpmpi.atoms.relaxed import RelaxedBoundary


def answer_of(result: FieldLike) -> StoredAnswer:
    """The result of a boundary."""
    answer = stored(result) if isinstance(result, Field) else read_answer(result)
    if answer.request.get("command") == "segregate":
        raise InputError(
            "holds a solute's energies, whose tables and picture are already there",
            "give the folder of the boundary itself",
            key=answer.path.parent,
        )
    return answer


def chosen_atoms(
    result: FieldLike,
    source: str | None,
    boundary_phase: int | None,
    *,
    of_field: Mapping[str, object],
    of_atoms: Mapping[str, object],
) -> "RelaxedBoundary | None":
    """A metal's atoms, or None for the field. A `Field` stands for itself, unless the atoms are asked for.

    ``of_field`` and ``of_atoms`` tell, for each option that only one of the two has, whether it was given.
    """
    sources = chosen("source", source, ("atoms", "field"))
    of_field = {"source = field": "field" in sources, **of_field}
    of_atoms = {
        "source = atoms": "atoms" in sources,
        "boundary_phase": boundary_phase is not None,
        **of_atoms,
    }
    for_field, for_atoms = (
        [name for name, is_given in each.items() if is_given] for each in (of_field, of_atoms)
    )
    answer = answer_of(result)
    if not for_atoms and (for_field or isinstance(result, Field) or not has_atoms(answer.summary)):
        return None
    if for_field and has_atoms(answer.summary):
        raise InputError(
            f"is for the relaxed atoms, but {for_field[0]} is for the field",
            "leave one out",
            key=for_atoms[0],
        )
    from qpmpi.formats.relaxed import load_relaxed

    return load_relaxed(answer, 1 if boundary_phase is None else boundary_phase)

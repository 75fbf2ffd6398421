"""The files that a case or a result rests on, which no output may replace."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from qpmpi.case.schema import dotted
from qpmpi.case.values import is_structure_file

if TYPE_CHECKING:
    from qpmpi.storage.reading import StoredResult


def files_of_case(tables: Mapping[str, Any]) -> list[str]:
    """The structure files and potentials in a case's tables."""
    keys = dotted(tables)
    phases = [str(keys.get(key, "")) for key in ("left.phase", "right.phase")]
    potentials = [keys[key] for key in ("material.potential", "material.library") if key in keys]
    return [*filter(is_structure_file, phases), *potentials]


def files_of_result(result: "StoredResult") -> list[object]:
    return [result.path, *files_of_case(result.case), *files_of_case(result.request.get("case", {}))]

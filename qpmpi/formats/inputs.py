"""The files that a case or a result rests on, which no output may replace."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from qpmpi.case.schema import dotted
from qpmpi.case.values import is_structure_file

if TYPE_CHECKING:
    from qpmpi.storage.reading import StoredAnswer


def files_of_case(tables: Mapping[str, Any]) -> list[str]:
    """The structure files and potentials in a case's tables."""
    keys = dotted(tables)
    phases = [str(keys.get(key, "")) for key in ("left.phase", "right.phase")]
    named = [keys[key] for key in ("material.potential", "material.library") if key in keys]
    potentials = [name for each in named for name in ([each] if isinstance(each, str) else each or ())]
    return [*filter(is_structure_file, phases), *potentials]


def files_of_result(result: "StoredAnswer") -> list[object]:
    """Its own and its case's. The earliest results of a metal have their atoms only in a file beside them."""
    own = [result.path]
    if "material" in result.summary and not result.companions:
        own.append(result.path.with_name("boundary.xyz"))
    return [*own, *files_of_case(result.case), *files_of_case(result.request.get("case", {}))]

"""From a TOML file or a dictionary, and overrides, to a checked `Case`."""

import ast
import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from qpmpi.case.arguments import path_of
from qpmpi.case.forms import ALTERNATIVES, check_form
from qpmpi.case.material import ELEMENT_KEYS, with_material_defaults
from qpmpi.case.schema import DEFAULT_ACCURACY, MODEL_KEYS, Case, dotted, with_given
from qpmpi.case.toml import read_toml
from qpmpi.case.values import KEYS, convert, has_other_brackets, is_structure_file, wanted
from qpmpi.errors import InputError, suggestion

__all__ = ["KEYS", "CaseLike", "given_keys", "is_structure_file", "load_case", "parse_value"]

MAX_BYTES = 1 << 20

CaseLike = Case | str | os.PathLike[str] | Mapping[str, Any]

_TABLES = list(dict.fromkeys(key.split(".")[0] for key in KEYS if "." in key))
# Only `Case.to_dict` writes all of these, and it has done so in every release.
_ALWAYS_LISTED = {
    *("name", "comment", "model.kind", "left.mean_density", "right.mean_density"),
    *(f"interface.{key}" for key in ("twist", "tilt", "shift", "half_width", "mass")),
    *(f"solver.{key}" for key in ("method", "max_iterations", "tolerance", "stability", "relax", "seed")),
}


def load_case(source: CaseLike, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read and check a case.

    ``source`` is the path of a TOML file, a dictionary of its tables, or a `Case`.
    ``overrides`` maps dotted keys, such as ``"interface.twist"``, to the values that replace the source's;
    None removes a key.
    """
    path = None if isinstance(source, Case | Mapping) else path_of("case", source)
    tables = given_keys(source) if isinstance(source, Case) else _parse(path) if path else source
    assert isinstance(tables, Mapping)
    try:
        values = _checked(tables, Path() if path is None else path.parent)
        if path is not None:
            values.setdefault("name", path.stem.encode(errors="replace").decode())
        kind = source.model.kind if isinstance(source, Case) else values.get("model.kind")
        if path is None and not isinstance(source, Case) and values.keys() >= _ALWAYS_LISTED:
            values = _without_defaults(values)
        changes = _checked(overrides or {}, Path())
        values = _without_replaced(values, changes) | changes
        values = {key: value for key, value in values.items() if value is not None}
        check_form(values)
        return with_given(_assemble(values, kind), values)
    except InputError as error:
        raise error.within(path) if path else error from None


def given_keys(case: Case) -> dict[str, Any]:
    """The dotted keys that the case itself set, with their values; `load_case` makes the case from them.

    In what `Case.to_dict` wrote, only the keys that differ from their defaults count as set.
    """
    if "_given" not in case.__dict__:
        with_given(case, given_keys(load_case(case.to_dict())))
    return dict(case.__dict__["_given"])


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML, or Python's spelling (.5, True), or else the bare text."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    with suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        if not isinstance(value := ast.literal_eval(text.strip()), set):  # {3, 1, 0} is a plane
            return value
    return text.strip()


def _parse(path: Path) -> dict[str, Any]:
    tables = read_toml(path, max_bytes=MAX_BYTES)
    if not tables:
        raise InputError("holds no keys", "a case needs at least a table such as [interface]", key=path)
    return tables


def _checked(tables: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Values under lower-case dotted keys, each of the right type. Paths in them start from ``folder``."""
    pairs: list[tuple[str, Any]] = []
    for name, table in tables.items():
        name = str(name).strip()
        if table is None and name.lower() in _TABLES:
            pairs.extend((key, None) for key in KEYS if key.startswith(f"{name.lower()}."))
        elif not isinstance(table, Mapping):
            pairs.append((name, table))
        elif name.lower() in _TABLES:
            pairs.extend((f"{name}.{key}", value) for key, value in table.items())
        else:
            raise InputError("unknown table", suggestion(name, _TABLES), key=f"[{name}]")
    values: dict[str, Any] = {}
    for typed, value in pairs:
        key = typed.lower()
        if key not in KEYS:
            raise InputError("unknown key", _key_remedy(key), key=typed)
        if key in values:
            raise InputError("is given twice", "keep one", key=key)
        values[key] = None if value is None else convert(key, value, folder)
        if has_other_brackets(key, value):
            values[key] = value  # It stays as typed, until the cell shows whether the brackets matter.
    return values


def _key_remedy(key: str) -> str:
    if key in _TABLES:
        return f"it is a table, written [{key}]"
    table, _, name = key.rpartition(".")
    if table in KEYS:
        return f"give the whole of {table}, as {wanted(table)}"
    elsewhere = [known for known in KEYS if known.rpartition(".")[2] == name]
    siblings = [known for known in KEYS if known.startswith(f"{table}.")]
    if elsewhere:
        return f"did you mean {' or '.join(map(repr, elsewhere))}?"
    return (
        suggestion(name, [known.split(".")[1] for known in siblings]) if siblings else suggestion(key, KEYS)
    )


def _without_defaults(listed: dict[str, Any]) -> dict[str, Any]:
    """Of a listing of every key, those that make the case: the others would be the same if left out."""
    listed = {key: value for key, value in listed.items() if value is not None}
    whole = dotted(msgspec.to_builtins(_assemble(listed)))
    kept: dict[str, Any] = {
        key: listed[key] for key in (*ELEMENT_KEYS, "grid.degree", "grid.modes") if key in listed
    }
    if "left.element" in kept and "right.element" in kept:
        kept.pop("material.element", None)
    for key in ("left.phase", "right.phase"):
        try:
            _assemble(kept)
        except InputError:  # The element has no usual phase.
            kept[key] = whole[key]
    # Some defaults follow from other keys: the phases from the element, and the model from those.
    for first in (("left.phase", "right.phase"), ("model.kind",), tuple(listed), tuple(listed)):
        made = dotted(msgspec.to_builtins(_assemble(kept)))
        kept |= {key: listed[key] for key in first if key in listed and made.get(key) != whole[key]}
    return kept


def _without_replaced(values: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """An override drops the source's keys that say the same thing in another way."""
    changed = {key for key, value in changes.items() if value is not None}
    replaced = [other for pair in ALTERNATIVES for key, other in (pair, pair[::-1]) if key in changed]
    if "grid.accuracy" in changed:
        replaced += ["grid.degree", "grid.modes"]
    if "grid.degree" in changed or "grid.modes" in changed:
        replaced.append("grid.accuracy")
    if "model.kind" in changed:
        others = (keys for kind, keys in MODEL_KEYS.items() if kind != changes["model.kind"])
        replaced += [f"model.{key}" for keys in others for key in keys]
    return {key: value for key, value in values.items() if key not in replaced}


def _assemble(values: dict[str, Any], kind: str | None = None) -> Case:
    """The case with its defaults. ``kind`` is the model's where the keys do not name it."""
    values = {
        key: convert(key, value, Path()) if has_other_brackets(key, value) else value
        for key, value in values.items()
    }
    values = with_material_defaults(values)
    given = [key for key in ("accuracy", "degree", "modes") if values.get(f"grid.{key}") is not None]
    if not given:
        values["grid.accuracy"] = DEFAULT_ACCURACY
    elif given not in (["accuracy"], ["degree", "modes"]):
        raise InputError(
            f"has {' and '.join(given)}", "give either accuracy, or both degree and modes", key="grid"
        )

    kinds = [name for name, keys in MODEL_KEYS.items() if any(f"model.{key}" in values for key in keys)]
    chosen = values.setdefault("model.kind", kind or (kinds[0] if kinds else "lb"))
    for other in set(kinds) - {chosen}:
        stray = next(key for key in MODEL_KEYS[other] if f"model.{key}" in values)
        raise InputError(
            f'belongs to kind = "{other}", but this model is "{chosen}", whose keys are '
            f"{', '.join(MODEL_KEYS[chosen])}",
            "remove one or the other",
            key=f"model.{stray}",
        )

    tables: dict[str, Any] = {}
    for name, value in values.items():
        table, _, key = name.rpartition(".")
        (tables.setdefault(table, {}) if table else tables)[key] = value
    return msgspec.convert(tables, Case)

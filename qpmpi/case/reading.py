"""From a TOML file or a dictionary, and overrides, to a checked `Case`."""

import ast
import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args, get_type_hints

import msgspec

from qpmpi.case.expression import evaluate
from qpmpi.case.schema import DEFAULT_ACCURACY, EXPRESSION_KEYS, MODEL_KEYS, Case
from qpmpi.case.text import read_text
from qpmpi.errors import InputError, suggestion

MAX_BYTES = 1 << 20

CaseLike = Case | str | os.PathLike[str] | Mapping[str, Any]


def _annotations() -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, kind in get_type_hints(Case, include_extras=True).items():
        if isinstance(kind, type):
            keys = get_type_hints(kind, include_extras=True)
            found.update({f"{name}.{key}": annotation for key, annotation in keys.items()})
        else:
            found[name] = kind
    return found


KEYS = _annotations()
_TABLES = list(dict.fromkeys(key.split(".")[0] for key in KEYS if "." in key))
_WORD_KEYS = ("model.kind", "interface.mass", "solver.method")


def load_case(source: CaseLike, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read and check a case.

    ``source`` is the path of a TOML file, a dictionary of its tables, or a `Case`.
    ``overrides`` maps dotted keys, such as ``"interface.twist"``, to the values that replace the source's.
    """
    if isinstance(source, Case):
        source = source.to_dict()
    path = None if isinstance(source, Mapping) else Path(source)
    tables = source if isinstance(source, Mapping) else _parse(Path(source))
    try:
        values = _checked(tables, Path() if path is None else path.parent)
        if path is not None:
            values.setdefault("name", path.stem.encode(errors="replace").decode())
        changes = _checked(overrides or {}, Path())
        return _assemble(_without_replaced(values, changes) | changes)
    except InputError as error:
        raise error.within(path) if path else error from None


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML, or Python's spelling (.5, True), or else the bare text."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    with suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        return ast.literal_eval(text.strip())
    return text.strip()


def is_structure_file(phase: str) -> bool:
    """Whether a ``phase`` is a path rather than the name of a built-in phase."""
    return any(mark in phase for mark in "./") or phase.upper().startswith(("POSCAR", "CONTCAR"))


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path, max_bytes=MAX_BYTES)
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"is not valid TOML: {error}",
            "write key = value, with plain quotes around text and a point in decimals",
            key=path,
        ) from None
    if not tables:
        raise InputError("holds no keys", "a case needs at least a table such as [interface]", key=path)
    return tables


def _checked(tables: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Values under lower-case dotted keys, each of the right type. Paths in them start from ``folder``."""
    pairs: list[tuple[str, Any]] = []
    for name, table in tables.items():
        name = str(name).strip()
        if not isinstance(table, Mapping):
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
        values[key] = _convert(key, value, folder)
    return values


def _key_remedy(key: str) -> str:
    if key in _TABLES:
        return f"it is a table, written [{key}]"
    table, _, name = key.rpartition(".")
    if table in KEYS:
        return f"give the whole of {table}, as {get_args(KEYS[table])[-1].description}"
    elsewhere = [known for known in KEYS if known.rpartition(".")[2] == name]
    siblings = [known for known in KEYS if known.startswith(f"{table}.")]
    if elsewhere:
        return f"did you mean '{elsewhere[0]}'?"
    return (
        suggestion(name, [known.split(".")[1] for known in siblings]) if siblings else suggestion(key, KEYS)
    )


def _convert(key: str, value: Any, folder: Path) -> Any:
    if key in _WORD_KEYS and isinstance(value, str):
        value = value.strip().lower()
    value = _typed(key, value)
    if key in EXPRESSION_KEYS:
        try:
            number = evaluate(value)
        except InputError as error:
            raise error.within(key) from None
        _typed(key, number)  # an expression has the limits of a number
    if key.endswith(".phase"):
        value = value.strip()
        return (
            os.path.abspath(folder / os.path.expanduser(value)) if is_structure_file(value) else value.lower()
        )
    return value


def _typed(key: str, value: Any) -> Any:
    if not (isinstance(value, str) and "\0" in value):
        with suppress(msgspec.ValidationError, UnicodeError):
            return msgspec.convert(_plain(value), KEYS[key])
    wanted = get_args(KEYS[key])[-1].description
    raise InputError(f"{repr(value)[:80]} cannot be used", f"give {wanted}", key=key)


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays, and paths, as Python's own types."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _without_replaced(values: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """An override of one kind of grid or model drops the source's keys of the other kind."""
    replaced: list[str] = []
    if "grid.accuracy" in changes:
        replaced += ["grid.degree", "grid.modes"]
    if "grid.degree" in changes or "grid.modes" in changes:
        replaced.append("grid.accuracy")
    if "model.kind" in changes:
        others = (keys for kind, keys in MODEL_KEYS.items() if kind != changes["model.kind"])
        replaced += [f"model.{key}" for keys in others for key in keys]
    return {key: value for key, value in values.items() if key not in replaced}


def _assemble(values: dict[str, Any]) -> Case:
    given = [key for key in ("accuracy", "degree", "modes") if values.get(f"grid.{key}") is not None]
    if not given:
        values["grid.accuracy"] = DEFAULT_ACCURACY
    elif given not in (["accuracy"], ["degree", "modes"]):
        raise InputError(
            f"has {' and '.join(given)}", "give either accuracy, or both degree and modes", key="grid"
        )

    kinds = [kind for kind, keys in MODEL_KEYS.items() if any(f"model.{key}" in values for key in keys)]
    chosen = values.setdefault("model.kind", kinds[0] if kinds else "lb")
    for kind in set(kinds) - {chosen}:
        stray = next(key for key in MODEL_KEYS[kind] if f"model.{key}" in values)
        raise InputError(
            f'belongs to kind = "{kind}", but this model is "{chosen}", whose keys are '
            f"{', '.join(MODEL_KEYS[chosen])}",
            "remove one or the other",
            key=f"model.{stray}",
        )

    tables: dict[str, Any] = {}
    for dotted, value in values.items():
        table, _, key = dotted.rpartition(".")
        (tables.setdefault(table, {}) if table else tables)[key] = value
    return msgspec.convert(tables, Case)

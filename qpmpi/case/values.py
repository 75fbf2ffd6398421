"""From a value as people type it to the type that its key has in the schema."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

import msgspec

from qpmpi.case.expression import DEGREES, evaluate
from qpmpi.case.indices import brackets_of, vector
from qpmpi.case.material import with_paths_from
from qpmpi.case.schema import EXPRESSION_KEYS, RELATIONSHIPS, Case
from qpmpi.case.structure_file import is_atoms, is_inline, structure_text
from qpmpi.errors import InputError, suggestion


def _types(annotation: Any) -> Iterator[Any]:
    """Every type that an annotation mentions, such as tuple, float and NoneType."""
    yield get_origin(annotation) or annotation
    for inner in get_args(annotation):
        yield from _types(inner)


def _annotations() -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, kind in get_type_hints(Case, include_extras=True).items():
        tables = [each for each in _types(kind) if isinstance(each, type(Case))]
        if tables:
            keys = get_type_hints(tables[0], include_extras=True)
            found.update({f"{name}.{key}": annotation for key, annotation in keys.items()})
        else:
            found[name] = kind
    return found


KEYS = _annotations()
TYPES = {key: {each for each in _types(kind) if isinstance(each, type)} for key, kind in KEYS.items()}
#: The keys that hold Miller indices, and whether these stand for a plane or for a direction.
MILLER_KEYS = dict.fromkeys(("left.x", "left.y", "right.x", "right.y", "interface.axis"), "direction")
MILLER_KEYS |= dict.fromkeys(("left.plane", "right.plane", "interface.plane", "interface.twin"), "plane")
_WORD_KEYS = ("model.kind", "interface.mass", "solver.method", "material.engine", "material.patches")
_SHORT_RELATIONSHIPS = {
    "ks": "kurdjumov-sachs",
    "kurdyumovsachs": "kurdjumov-sachs",
    "nw": "nishiyama-wassermann",
    "nishiyamawasserman": "nishiyama-wassermann",
} | {name.replace("-", ""): name for name in RELATIONSHIPS}
_REAL_LENGTH = re.compile(r"\d\s*(?:[\N{ANGSTROM SIGN}å]|a\b|ang|[np]m\b)", re.IGNORECASE)
CELL_REMEDY = "remove the key, and the model finds the cell; a real size is for `export --lattice-constant`"


def wanted(key: str) -> str:
    """What a key takes, in words."""
    return str(get_args(KEYS[key])[-1].description)


def is_structure_file(phase: str) -> bool:
    """Whether a ``phase`` is a path or an inline structure, rather than the name of a built-in phase."""
    return any(mark in phase for mark in "./\n") or phase.upper().startswith(("POSCAR", "CONTCAR"))


def has_other_brackets(key: str, value: Any) -> bool:
    """Whether a direction is typed in a plane's brackets, or a plane in a direction's."""
    return key in MILLER_KEYS and brackets_of(value) not in (None, MILLER_KEYS[key])


def convert(key: str, value: Any, folder: Path = Path()) -> Any:
    """The checked value of a dotted key. Paths start from ``folder``."""
    try:
        if key.endswith(".phase") and is_atoms(value):
            value = structure_text(value)
        meant = _as_meant(key, _plain(value))
    except InputError as error:
        raise error.within(key) from None
    value = _typed(key, meant, value)
    if key in EXPRESSION_KEYS:
        try:
            number = evaluate(value)
        except InputError as error:
            raise error.within(key) from None
        _typed(key, number, number)  # An expression has the limits of a number.
    if key.endswith(".phase"):
        if is_inline(value := value.strip()):
            return value
        return (
            os.path.abspath(folder / os.path.expanduser(value)) if is_structure_file(value) else value.lower()
        )
    return with_paths_from(folder, key, value)


def _as_meant(key: str, value: Any) -> Any:
    """The value in the key's own type, if it is another spelling of one."""
    types, is_text = TYPES[key], isinstance(value, str)
    if is_text and "\0" in value:
        return None
    if key.endswith(".cell") and _REAL_LENGTH.search(str(value)):
        raise InputError("is in the model's units, not in angstroms or nanometres", CELL_REMEDY)
    if key == "material.pair_coeff":
        return value if isinstance(value, list) else [value]
    if key == "material.repeats":
        counts = re.split(r"[\s,;xX\N{MULTIPLICATION SIGN}]+", value.strip(" []()")) if is_text else value
        return [_as_meant("material.minimisations", n) for n in counts] if isinstance(counts, list) else value
    if key.endswith(".cell") and not is_text:
        value = value if isinstance(value, list) else [value]
    if tuple in types and float in types:
        try:
            return vector(value, miller=key in MILLER_KEYS or key == "interface.normal")
        except InputError as error:
            raise error.replace(remedy=f"{error.remedy}, in {wanted(key)}") from None
    if int in types and isinstance(value, float) and value.is_integer():
        return int(value)
    if not is_text:
        return value
    word = value.strip().lower()
    if key == "interface.relationship":
        if (letters := re.sub("[^a-z]", "", word)) not in _SHORT_RELATIONSHIPS:
            raise InputError(f"{value[:60]!r} is unknown", suggestion(word, RELATIONSHIPS))
        return _SHORT_RELATIONSHIPS[letters]
    if key == "interface.sigma":
        word = re.sub(r"^(sigma|\N{GREEK SMALL LETTER SIGMA}|\N{N-ARY SUMMATION})\s*=?", "", word)
    if key in EXPRESSION_KEYS:
        with suppress(ValueError):
            return float(DEGREES.sub("", word)) if DEGREES.search(word) else value
    elif types & {float, int}:
        with suppress(InputError):
            return _as_meant(key, evaluate(word))
    elif bool in types:
        return {"true": True, "yes": True, "false": False, "no": False}.get(word, value)
    return word if key in _WORD_KEYS else value


def _typed(key: str, value: Any, typed: Any) -> Any:
    if value is not None:
        with suppress(msgspec.ValidationError, UnicodeError):
            return msgspec.convert(value, KEYS[key])
    raise InputError(f"{repr(typed)[:80]} cannot be used", f"give {wanted(key)}", key=key)


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays, and paths, as Python's own types."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value

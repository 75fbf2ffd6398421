"""What ``[material]`` implies for the rest of a case: the element's phase, and a model that has it."""

import os
import shlex
from pathlib import Path
from typing import Any

from qpmpi.case.schema import MODEL_KEYS
from qpmpi.errors import InputError

#: The phases that a metal may have, each with a value of gamma at which the field model has it too
METAL_PHASES = {"bcc": 0.5, "fcc": 1.5, "hcp": 1.5}
# A second wave number holds FCC with soft peaks, in a tenth of the iterations that a large gamma takes.
SMOOTH_FCC = {"c": 40.0, "epsilon": 0.0, "kappa": 0.6, "q": "2/sqrt(3)"}
_TWO_WAVES = {"fcc": SMOOTH_FCC}
FIELD_ACCURACY = 0.25  # ample for the places of its peaks, which are all that the metal takes from the field
ELEMENT_KEYS = ("left.element", "right.element", "material.element")
# These make LAMMPS run code from a file.
_PROGRAM_STYLES = {"python", "mliappy", "unified"}


def with_material_defaults(values: dict[str, Any]) -> dict[str, Any]:
    """A case's values, under dotted keys, with what its element settles and the case leaves open."""
    if not any(key.startswith("material.") or key in ELEMENT_KEYS for key in values):
        return values
    (element, key), (other, other_key) = _element("left", values), _element("right", values)
    if element != other:
        return values | {
            "material.element": element,
            "left.element": element,
            "right.element": other,
            "left.phase": values.get("left.phase") or _usual_phase(element, key, "left"),
            "right.phase": values.get("right.phase") or _usual_phase(other, other_key, "right"),
        }
    values = {name: value for name, value in values.items() if name not in ELEMENT_KEYS}
    phase = values.get("left.phase") or values.get("right.phase") or _usual_phase(element, key, "left")
    defaults: dict[str, Any] = {"left.phase": phase, "right.phase": phase}
    if phase in METAL_PHASES:
        models: dict[str, Any] = {"lp": _TWO_WAVES.get(phase, {}), "lb": {"gamma": METAL_PHASES[phase]}}
        named = [kind for kind, keys in MODEL_KEYS.items() if any(f"model.{key}" in values for key in keys)]
        kind = values.get("model.kind") or next(iter(named), "lp" if models["lp"] else "lb")
        defaults |= {f"model.{key}": value for key, value in {"kind": kind, **models[kind]}.items()}
    if not any(key.startswith("grid.") for key in values):
        defaults["grid.accuracy"] = FIELD_ACCURACY
    return defaults | values | {"material.element": element}


def _element(side: str, values: dict[str, Any]) -> tuple[str, str]:
    """A grain's element, and the key that gives it."""
    for key in (f"{side}.element", "material.element"):
        if key in values:
            return chemical_symbol(values[key], key), key
    if any(key in values for key in ELEMENT_KEYS):
        raise InputError("is missing", "name the element of each grain", key=f"{side}.element")
    raise InputError("is missing", 'name the metal, as in element = "Fe"', key="material.element")


def with_paths_from(folder: Path, key: str, value: Any) -> Any:
    """The value of a key of ``[material]``, in which each name of a file in ``folder`` is made absolute."""

    def resolved(name: str) -> str:
        path = folder / os.path.expanduser(name)
        return os.path.abspath(path) if os.path.isfile(path) else name

    def line(text: str) -> str:
        words = map(resolved, pair_words(key.removeprefix("material."), text))
        return " ".join(word if word == "*" else shlex.quote(word) for word in words)

    if value and key in ("material.potential", "material.library"):
        if isinstance(value, str):
            return resolved(value.strip())
        names = tuple(resolved(name.strip()) for name in value)
        return names if len(names) > 1 else names[0]
    if value and key in ("material.pair_style", "material.pair_coeff"):
        return line(value) if isinstance(value, str) else tuple(map(line, value))
    return value


def pair_words(command: str, line: str) -> list[str]:
    """The arguments in a user's pair_style or pair_coeff line, which may begin with that command."""
    key = f"material.{command}"
    if not line.strip().replace("\t", " ").isprintable():
        raise InputError(
            "holds more than one line", "give one line, or for pair_coeff a list of lines", key=key
        )
    try:
        words = shlex.split(line, comments=True)
    except ValueError:
        raise InputError("has a quotation mark that is not closed", "close it", key=key) from None
    words = words[1:] if words[:1] == [command] else words
    if not words:
        raise InputError("is empty", f"give what follows {command} in an input of LAMMPS", key=key)
    if command == "pair_style" and _PROGRAM_STYLES.intersection(words):
        raise InputError(
            "would run a Python program inside LAMMPS",
            "pass that potential to qpmpi.energy as calculator= instead",
            key=key,
        )
    return words


def chemical_symbol(typed: str, key: str = "material.element") -> str:
    """From a symbol or an English name, in any letter case."""
    from ase.data import atomic_names, chemical_symbols

    symbols = {name.lower(): symbol for name, symbol in zip(atomic_names, chemical_symbols, strict=True)}
    symbols |= {symbol.lower(): symbol for symbol in chemical_symbols} | {"aluminum": "Al"}
    symbol = symbols.get(typed.strip().lower(), "X")
    if symbol == "X":
        raise InputError(f"{typed[:40]!r} is not an element", 'give one symbol, such as "Fe"', key=key)
    return symbol


def _usual_phase(element: str, key: str, side: str) -> str:
    from ase.data import atomic_numbers, reference_states

    phase = str((reference_states[atomic_numbers[element]] or {}).get("symmetry"))
    if phase == "diamond":
        raise InputError(
            f"{element} is not BCC, FCC or HCP: it has the diamond structure, which is not supported",
            "leave [material] out, and the field model alone gives the boundary of a structure file",
            key=key,
        )
    if phase not in METAL_PHASES:
        raise InputError(
            f"{element} is not BCC, FCC or HCP in its usual state",
            f'name the phase that you mean, as in {side}.phase = "bcc"',
            key=key,
        )
    return phase

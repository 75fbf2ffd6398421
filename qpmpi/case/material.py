"""What ``[material]`` implies for the rest of a case: the element's phase, and a model that has it."""

from typing import Any

from qpmpi.errors import InputError

#: The phases that a metal may have, each with a value of gamma at which the field model has it too
METAL_PHASES = {"bcc": 0.5, "fcc": 1.5, "hcp": 1.5}
_LIFSHITZ_PETRICH = ("model.c", "model.epsilon", "model.kappa", "model.q")


def with_material_defaults(values: dict[str, Any]) -> dict[str, Any]:
    """A case's values, under dotted keys, with what its element settles and the case leaves open."""
    if not any(key.startswith("material.") for key in values):
        return values
    if "material.element" not in values:
        raise InputError("is missing", 'name the metal, as in element = "Fe"', key="material.element")
    element = chemical_symbol(values["material.element"])
    phase = values.get("left.phase") or values.get("right.phase") or _usual_phase(element)
    defaults: dict[str, Any] = {"left.phase": phase, "right.phase": phase}
    other_model = values.get("model.kind") == "lp" or any(key in values for key in _LIFSHITZ_PETRICH)
    if phase in METAL_PHASES and not other_model:
        defaults["model.gamma"] = METAL_PHASES[phase]
    return defaults | values | {"material.element": element}


def chemical_symbol(typed: str) -> str:
    """From a symbol or an English name, in any letter case."""
    from ase.data import atomic_names, chemical_symbols

    symbols = {name.lower(): symbol for name, symbol in zip(atomic_names, chemical_symbols, strict=True)}
    symbols |= {symbol.lower(): symbol for symbol in chemical_symbols} | {"aluminum": "Al"}
    symbol = symbols.get(typed.strip().lower(), "X")
    if symbol == "X":
        raise InputError(
            f"{typed[:40]!r} is not an element", 'give one symbol, such as "Fe"', key="material.element"
        )
    return symbol


def _usual_phase(element: str) -> str:
    from ase.data import atomic_numbers, reference_states

    phase = str((reference_states[atomic_numbers[element]] or {}).get("symmetry"))
    if phase not in METAL_PHASES:
        raise InputError(
            f"{element} is not BCC, FCC or HCP in its usual state",
            'name the phase that you mean, as in left.phase = "bcc"',
            key="material.element",
        )
    return phase

"""Chemical elements, from the names that structure files give to atoms."""

import re
from collections.abc import Collection, Mapping

UNNAMED = "species "  # This begins the label of a kind of atom whose element is not known.
_OTHER_NAMES = {"D": "H", "Wat": "O"}


def is_element(symbol: str) -> bool:
    from ase.data import chemical_symbols

    return symbol in chemical_symbols[1:]


def element_of(name: str, expected: Collection[str] = ()) -> str | None:
    """The element of a label such as FE1, Fe2+ or OH1, or of a POTCAR's name such as Fe_pv.

    The first two letters count if they spell an element, unless only the first is one of those ``expected``.
    """
    letters = re.match(r"\d*([A-Za-z]*)", name)[1].capitalize()  # type: ignore[index]
    found = [symbol for symbol in (_OTHER_NAMES.get(letters, letters[:2]), letters[:1]) if is_element(symbol)]
    return next((symbol for symbol in found if symbol in expected), found[0] if found else None)


def label_of(name: str, expected: Collection[str] = ()) -> str:
    """A site's label in a crystal: its element, or else a name for its kind of atom."""
    return element_of(name, expected) or UNNAMED + name[:20]


def formula_counts(formula: str) -> dict[str, float]:
    """The amounts in a sum formula such as "Al Ni3", "AL NI3" or "AlNi3"; empty for any other text."""
    counts: dict[str, float] = {}
    for word in formula.split():
        if whole := re.fullmatch(r"([A-Za-z]{1,2})(\d*\.?\d*)", word):
            terms = [whole.groups()]
        elif re.fullmatch(r"([A-Z][a-z]?(\d+(\.\d*)?)?)+", word):
            terms = re.findall(r"([A-Z][a-z]?)([\d.]*)", word)
        else:
            return {}
        for letters, amount in terms:
            symbol = _OTHER_NAMES.get(letters.capitalize(), letters.capitalize())
            if not is_element(symbol) or amount == ".":
                return {}
            counts[symbol] = counts.get(symbol, 0) + float(amount or 1)
    return counts


def formula_text(counts: Mapping[str, float]) -> str:
    return " ".join(
        f"{symbol}{count:g}" if count != 1 else symbol for symbol, count in sorted(counts.items())
    )

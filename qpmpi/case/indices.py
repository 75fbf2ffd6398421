"""Vectors and Miller indices as people type them: "[1 -1 0]", "(310)", "{10-12}", "1/2 0 0"."""

import re
from typing import Any

from qpmpi.case.expression import DEGREES, MAX_LENGTH, evaluate, plain_signs
from qpmpi.errors import InputError

_BRACKETS = {"[": "]", "<": ">", "⟨": "⟩", "〈": "〉", "(": ")", "{": "}"}
_OVERBAR = re.compile("(\\d+)[\N{COMBINING MACRON}\N{COMBINING OVERLINE}]")


def brackets_of(value: Any) -> str | None:
    """What the brackets of a text stand for: a "plane" or a "direction". With commas, it is only a list."""
    if not isinstance(value, str) or "," in value or _inside(value.strip()) == value.strip():
        return None
    return "plane" if value.strip()[0] in "({" else "direction"


def vector(value: Any, *, miller: bool) -> Any:
    """The numbers of a text, or of a list that holds texts; anything else is left as it is.

    Where they are ``miller`` indices, digits may run together, and then each is one index.
    """
    if isinstance(value, set | frozenset):
        raise InputError("is a set, whose numbers have no order", "use square brackets")
    if miller:
        # To TOML and to Python, 310 and (310) are a number, and [310] holds one.
        if isinstance(value, list) and len(value) == 1:
            (value,) = value
        if type(value) is int and abs(value) < 10**4:
            value = str(value)
    if isinstance(value, str):
        value = _parts(value, miller)
    if not isinstance(value, list):
        return value
    return [evaluate(item) if isinstance(item, str) else item for item in value]


def _inside(text: str) -> str:
    """The text without a pair of brackets that encloses all of it."""
    if len(text) < 2 or _BRACKETS.get(text[0]) != text[-1]:
        return text
    depth = 0
    for sign in text[1:-1]:
        depth += (sign == text[0]) - (sign == text[-1])
        if depth < 0:
            return text
    return text[1:-1].strip()


def _parts(typed: str, miller: bool) -> list[str]:
    if len(typed) > 4 * MAX_LENGTH:
        raise InputError(f"the text is longer than {4 * MAX_LENGTH} characters", "shorten it")
    text = _inside(DEGREES.sub("", plain_signs(typed)).strip())
    if miller and not re.search(r"[\s,;]", text):
        text = re.sub("(\\d)([\N{COMBINING MACRON}\N{COMBINING OVERLINE}])", r"-\1", text)
        if re.fullmatch(r"(-?\d){3,4}", text):
            return re.findall(r"-?\d", text)
        if re.fullmatch(r"(-?\d){5,}", text):
            raise InputError(
                f"{typed!r} is ambiguous", "where an index has two digits, put spaces between the indices"
            )
    text = _OVERBAR.sub(r"-\1", text)
    # The strongest separator wins, so that "0,5 0 0" is refused and not read as four numbers.
    return text.split(";") if ";" in text else text.split(",") if "," in text else text.split()

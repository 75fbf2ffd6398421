"""Checks on the paths, words and calculators that users pass to the public functions."""

import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from qpmpi.errors import InputError, suggestion

PathLike = str | os.PathLike[str]


def path_of(name: str, value: object) -> Path:
    """With ~ expanded, which neither Python nor, in --output=~/x, a shell does."""
    if not isinstance(value, str | os.PathLike) or "\0" in os.fsdecode(value):
        raise InputError(f"{repr(value)[:60]} is not a path", "name a file or a folder", key=name)
    return Path(os.path.expanduser(os.fsdecode(value)))


def chosen(name: str, given: str | Sequence[str] | None, known: Collection[str]) -> list[str]:
    """The ``known`` words that were given, in any letter case, as a list or separated by commas."""
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    text = ",".join(map(str, given or ())) if is_list else str(given or "")
    words = list(dict.fromkeys(word.strip().lower() for word in text.split(",") if text))
    for word in words:
        if word not in known:
            raise InputError(f"{word!r} is not known", suggestion(word, known), key=name)
    return words


def chosen_one(name: str, given: object, known: Collection[str]) -> str:
    if not isinstance(given, str) or len(words := chosen(name, given, known)) != 1:
        raise InputError("must name just one", f"use one of: {', '.join(known)}", key=name)
    return words[0]


def check_calculator(calculator: object) -> None:
    if calculator is not None and (isinstance(calculator, type) or not hasattr(calculator, "get_forces")):
        cause = f"{repr(calculator)[:60]} is not an ASE calculator"
        raise InputError(cause, "give one such as EMT()", key="calculator")

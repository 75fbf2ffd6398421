"""Noticing angles that are in radians, where degrees are taken."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

EULER_KEYS = ("left.euler", "right.euler")
ANGLE_KEYS = ("interface.angle", "interface.twist", "interface.tilt")
FULL_TURN = 2 * np.pi + 1e-2  # with room for rounding

_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")


def look_like_radians(*angles: ArrayLike, round_steps: Iterable[float] = (0.5,)) -> bool:
    """Whether none is above 2 pi, and some are not round, as people's small angles in degrees are."""
    if not angles or any(np.abs(each).max(initial=0) > FULL_TURN for each in angles):
        return False
    values = np.concatenate([np.ravel(each) for each in angles])
    is_round = [np.abs(values / step - np.rint(values / step)) < 1e-6 for step in round_steps]
    return not np.any(is_round, axis=0).all()


def radians_note(subject: str) -> str:
    return f"{subject}: taken as degrees, but with no angle above 2 pi these may be radians"


def radians_notes(typed: Mapping[str, Iterable[object]]) -> list[str]:
    """For the values of case keys, as they were typed. Both grains' Euler angles are judged together."""
    notes = []
    for keys in (EULER_KEYS, *([key] for key in ANGLE_KEYS)):
        given = [key for key in keys if key in typed]
        # Series of low angles in tenths or quarters of a degree are common.
        steps = (0.5,) if keys is EULER_KEYS else (0.1, 0.25)
        values = _small_numbers(value for key in given for value in typed[key])
        if values and look_like_radians(values, round_steps=steps):
            notes.append(radians_note(" and ".join(given)))
    return notes


def decimals(text: str) -> list[float] | None:
    """The numbers of an angle or a vector, or None if it holds an expression or a unit."""
    text = text.replace("\N{MINUS SIGN}", "-").strip("[]() ")
    # Commas part the numbers only where nothing else does, and a single one is a decimal comma.
    if text.count(",") == 1 or re.search(r"[^,\s]\s+[^,\s]|;", text):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    words = re.findall(r"[^\s,;]+", text)
    return list(map(float, words)) if all(map(_DECIMAL.fullmatch, words)) else None


def _small_numbers(values: Iterable[object]) -> list[float]:
    """All their numbers, or none as soon as one value shows that degrees are meant."""
    found: list[float] = []
    for text in (str(value) for value in values if value is not None):
        numbers = decimals(text)
        if numbers is None or any(abs(number) > FULL_TURN for number in numbers):
            return []
        found += numbers
    return found

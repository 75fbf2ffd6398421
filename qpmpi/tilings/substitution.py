"""A row of points as a word in its spacings, and the substitution that the word obeys."""

import itertools
import string
from dataclasses import dataclass

import numpy as np

from qpmpi.arrays import Floats

MAX_IMAGE = 64  # A letter's image, or a period, has at most this many letters.
_MAX_RULES = 20_000
# A substitution's word has a number of factors that grows only in proportion to their length.
_MAX_COMPLEXITY = 30
# A word shows all its factors only up to a fraction of its own length.
_RECURRENCE = 12


@dataclass(frozen=True, eq=False)
class Word:
    spacings: dict[str, float]  # longest first: L, M, S, or A, B, C, ... if there are more than three
    letters: str
    period: str | None  # the unit that repeats, if one does
    substitution: dict[str, str] | None  # the least rule that maps the word's factors to factors
    inflation: float | None  # by how much the rule stretches every spacing


def spacing_word(positions: Floats, tolerance: float = 1e-6) -> Word | None:
    """The word of positions along a line; None if they have no spacing, or more kinds than letters.

    Positions, and spacings, that follow each other within ``tolerance`` count as one.
    """
    gaps = np.diff(_kinds(np.asarray(positions, dtype=float), tolerance)[0])
    lengths, kinds = _kinds(-gaps, tolerance)
    if not 0 < len(lengths) <= 26:
        return None
    names = {1: "L", 2: "LS", 3: "LMS"}.get(len(lengths), string.ascii_uppercase)
    spacings = dict(zip(names, (-lengths).tolist(), strict=False))
    letters = "".join(names[kind] for kind in kinds.tolist())
    period = _period(letters)
    rule = None if period else _substitution(letters, spacings, tolerance)
    longest = names[0]
    inflation = sum(map(spacings.__getitem__, rule[longest])) / spacings[longest] if rule else None
    return Word(spacings, letters, period, rule, inflation)


def _kinds(values: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """The ascending means of the clusters of ``values``, and the cluster of each value."""
    order = np.argsort(values)
    kinds = (np.cumsum(np.diff(values[order], prepend=-np.inf) > tolerance) - 1)[np.argsort(order)]
    return np.bincount(kinds, values) / np.bincount(kinds), kinds


def _period(word: str) -> str | None:
    # Quasiperiodic words are full of squares and cubes, so a period must be short and come four times.
    shift = word.find(word[: len(word) - min(len(word) // 4, MAX_IMAGE)], 1)
    return word[:shift] if shift > 0 and word[shift:] == word[:-shift] else None


def factors(word: str, length: int) -> set[str]:
    return {word[start : start + length] for start in range(len(word) - length + 1)}


def _substitution(word: str, spacings: dict[str, float], tolerance: float) -> dict[str, str] | None:
    """Search the rules whose images are factors, and stretch all spacings alike, for one that holds."""
    reach = len(word) // _RECURRENCE
    longest = min(MAX_IMAGE, reach // 3)
    stems = factors(word, longest)
    if len(stems) > _MAX_COMPLEXITY * longest:
        return None
    known, half = {stem[:length] for stem in stems for length in range(1, longest + 1)}, longest // 2
    images = sorted(known)
    sizes = np.array([sum(size * image.count(name) for name, size in spacings.items()) for image in images])
    unit, *others = spacings.values()
    pairs, tried = factors(word, 2), 0
    # Rules that differ by a shift hold together; the one that reads the same backwards is the usual form.
    for row in sorted(range(len(images)), key=lambda i: (round(sizes[i], 7), images[i] != images[i][::-1])):
        if len(images[row]) == 1:
            continue
        stretch = sizes[row] / unit
        fitting = (np.flatnonzero(np.abs(sizes - stretch * size) < tolerance * stretch) for size in others)
        choices = [[images[row]], *([images[i] for i in rows] for rows in fitting)]
        for choice in itertools.product(*choices):
            if (tried := tried + 1) > _MAX_RULES:
                return None
            rule = dict(zip(spacings, choice, strict=True))
            joints = (rule[pair[0]][-half:] + rule[pair[1]][:half] for pair in pairs)
            if known.issuperset(joints) and _holds(rule, word, reach):
                return rule
    return None


def _holds(rule: dict[str, str], word: str, reach: int) -> bool:
    """Whether every stretch of ``reach`` letters in the image of the word occurs in the word."""
    image = word[: len(word) // 2].translate(str.maketrans(rule))[: len(word)]
    starts = range(0, len(image) - reach + 1, max(reach // 8, 1))
    return all(image[start : start + reach] in word for start in starts)

"""An EBSD scan, and what its two text formats share: the lines of points, and the names of symmetries."""

import io
import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qpmpi.arrays import Flags, Floats, Integers
from qpmpi.errors import InputError

MAX_POINTS = 4_000_000
UNINDEXED = -1
NO_PHASE_BYTE = 255  # -1, from a program that keeps the phase in one byte
EXPORT_AGAIN = "export the scan again as .ang or .ctf"

# Each system's names: EDAX's code of the Laue class, its numbers of the point groups, and their symbols.
_SYMMETRIES = {
    "cubic": r"43|129|130|131|cubic|o|oh|td|[fip]?(432|-?43m|[md]-?3m)",
    "hexagonal": r"62|12[3-6]|hexagonal|d6h?|c6v|d3h|p?(622|6mm|-6m2|-62m|63?/?mm[mc])",
}
_SPACE_GROUPS = {"cubic": range(207, 231), "hexagonal": range(177, 195)}
_NUMBER = re.compile(r"[-+]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[-+]?[0-9]+)?|nan|inf)", re.IGNORECASE)


@dataclass(frozen=True)
class ScanPhase:
    name: str
    system: str | None  # "cubic" for the Laue class m-3m, "hexagonal" for 6/mmm, and None for the others
    lattice_constant: float | None  # in angstroms
    space_group: int | None = None
    formula: str = ""
    reflectors: tuple[tuple[int, ...], ...] = ()  # the families (hkl) by which it was indexed


@dataclass(frozen=True, eq=False)
class Scan:
    path: Path
    kind: str  # "ang" or "ctf"
    phases: dict[int, ScanPhase]  # by their numbers in the header
    places: Floats  # (point, 2): the scan's x and y
    euler: Floats  # (point, 3): Bunge's angles in degrees, for a hexagonal X along a1
    numbers: Integers  # of each point's phase, or `UNINDEXED`
    notes: list[str]


def system_of(symmetry: str) -> str | None:
    """From a code, a point group or a space group. Of "Cubic (Oh) [m3m]", the part in brackets counts."""
    bracketed = re.search(r"\[(.+)\]", symmetry)
    name = re.sub(r"[\s_]|\.0*$", "", bracketed[1] if bracketed else symmetry).lower()
    for system, pattern in _SYMMETRIES.items():
        if re.fullmatch(pattern, name) or integer_in(name) in _SPACE_GROUPS[system]:
            return system
    return None


def angstroms(text: str) -> float | None:
    """The first of a cell's edges. No crystal's is below 1 angstrom, so such a one is in nanometres."""
    edge = first_number(text)
    return 10 * edge if edge and edge < 1 else edge


def first_number(text: str) -> float | None:
    found = re.search(r"\d{1,9}([.,]\d+)?", text)
    return float(found[0].replace(",", ".")) if found else None


def integer_in(text: str) -> int | None:
    return int(text) if re.fullmatch(r"[0-9]{1,9}", text) else None


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word))


class Points:
    """The lines of a scan's points, which may have decimal commas.

    ``columns`` gives the place in a line of "phi1", "phi", "phi2", "x", "y" and any others that are wanted.
    ``skipped`` is the number of lines above ``text``.
    """

    def __init__(self, text: str, skipped: int, columns: Mapping[str, int]) -> None:
        self._text, self._skipped, self._places = text, skipped, list(columns.values())
        try:
            with warnings.catch_warnings(action="ignore"):
                stream = io.BytesIO(text.replace(",", ".").encode(errors="replace"))
                array = np.loadtxt(stream, usecols=self._places, ndmin=2, max_rows=MAX_POINTS + 1)
        except ValueError:
            raise self._first_fault() from None
        if not len(array):
            raise InputError("has no points", EXPORT_AGAIN)
        if len(array) > MAX_POINTS:
            raise InputError(f"has more points than the limit of {MAX_POINTS:,}", "crop it")
        self.columns = dict(zip(columns, array.T, strict=True))
        self.places = np.column_stack([self.columns["x"], self.columns["y"]])
        self.refuse(~(np.abs(self.places) < 1e12).all(axis=1), "has a place that is not a number")
        self.angles = np.column_stack([self.columns[name] for name in ("phi1", "phi", "phi2")])
        #: Some programs write NaN for what they did not index.
        self.is_blank = ~np.isfinite(self.angles).all(axis=1) | ~np.isfinite(self.columns.get("phase", 0))
        self.angles[self.is_blank] = 0

    def unmeasured(self, *qualities: str) -> Flags:
        """The points with three zero angles, and a zero in one of these columns that others have filled."""
        is_unturned = ~self.angles.any(axis=1)
        lacks_quality = np.zeros(len(self.angles), dtype=bool)
        for name in self.columns.keys() & qualities:
            # A simulated scan may have zero for the quality of every point, and a grain with zero angles.
            if (self.columns[name] > 0).any() or is_unturned.all():
                lacks_quality |= self.columns[name] == 0
        return np.asarray(is_unturned & lacks_quality)

    def phase_numbers(self, numbers: Floats, listed: Collection[int]) -> Integers:
        self.refuse(~np.isin(numbers, [UNINDEXED, *listed]), "has a phase that the header does not list")
        if (numbers == UNINDEXED).all():
            raise InputError(f"none of its {len(numbers):,} points is indexed", "index the scan first")
        return numbers.astype(np.int64)

    def notes(self, announced: int | None, numbers: Integers) -> list[str]:
        """On points that are missing. ``announced`` is their number by the header."""
        count, notes = len(numbers), []
        if announced and count < announced:
            notes.append(
                f"the scan has only {count:,} of the {announced:,} points that its header announces, so it "
                "was cut short or cropped"
            )
        elif self._ends_early(is_counted=bool(announced)):
            notes.append("the scan's last row is incomplete, so the file may have been cut short")
        if (share := np.mean(numbers == UNINDEXED)) > 0.5:
            notes.append(f"{share:.0%} of the points are not indexed, so many boundaries will be missing")
        return notes

    def refuse(self, is_wrong: Flags, cause: str) -> None:
        if is_wrong.any():
            line = [number for number, _ in self._lines()][int(is_wrong.argmax())]
            raise InputError(cause, EXPORT_AGAIN, key=f"line {line}")

    def _ends_early(self, *, is_counted: bool) -> bool:
        """Whether the last line is shorter than the one before it, or the last row than all the others."""
        *_, before, last = ["", *self._text[-5000:].rstrip().split("\n")]
        if not last.lstrip().startswith("#") and len(last.split()) < len(before.split()):
            return True
        starts = np.flatnonzero(np.diff(self.places[:, 1])) + 1
        *others, final = np.diff([0, *starts, len(self.places)]).tolist()
        if is_counted or not others:
            return False
        # The second row of a hexagonal grid may be a point shorter than the first.
        return bool(final < (min(others) if len(others) > 1 else others[0] - 1))

    def _lines(self) -> list[tuple[int, str]]:
        lines = enumerate(self._text.split("\n"), start=self._skipped + 1)
        return [(number, kept) for number, line in lines if (kept := line.partition("#")[0].strip())]

    def _first_fault(self) -> InputError:
        for number, line in self._lines():
            words = line.split()
            if len(words) <= max(self._places):
                cause = f"has {len(words)} columns, where {max(self._places) + 1} are needed"
                return InputError(cause, f"if the file was cut short, {EXPORT_AGAIN}", key=f"line {number}")
            for word in (words[place] for place in self._places):
                if not is_number(word):
                    return InputError(f"{word[:30]!r} is not a number", EXPORT_AGAIN, key=f"line {number}")
        return InputError("its points cannot be read", EXPORT_AGAIN)

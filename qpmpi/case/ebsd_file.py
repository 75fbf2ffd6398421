"""EBSD scans from .ang files (EDAX, EMsoft, orix) and .ctf files (Oxford, Bruker, MTEX)."""

import io
import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.case.text import read_text
from qpmpi.errors import InputError

MAX_BYTES, MAX_POINTS = 400 << 20, 4_000_000
UNINDEXED = 0

_HEADER_LINES = 5000
_ANG_SYSTEMS = {"43": "cubic", "432": "cubic", "m-3m": "cubic", "62": "hexagonal", "622": "hexagonal"}
_ANG_SYSTEMS["6/mmm"] = "hexagonal"
_CTF_SYSTEMS = {"11": "cubic", "9": "hexagonal"}
_CTF_COLUMNS = ("euler1", "euler2", "euler3", "x", "y", "phase")
_EXPORT = "export the scan again as .ang or .ctf"
_FULL_TURN = 2 * np.pi + 1e-3


@dataclass(frozen=True)
class ScanPhase:
    name: str
    system: str | None  # "cubic" for the Laue class m-3m, "hexagonal" for 6/mmm, and None for the others
    lattice_constant: float | None  # in angstroms
    space_group: int | None = None


@dataclass(frozen=True, eq=False)
class Scan:
    path: Path
    kind: str  # "ang" or "ctf"
    phases: dict[int, ScanPhase]
    places: Floats  # (point, 2): the scan's x and y
    euler: Floats  # (point, 3): Bunge's angles in degrees, for a hexagonal X along a1
    numbers: Integers  # of each point's phase, or `UNINDEXED`
    notes: list[str]


def read_scan(source: str | os.PathLike[str]) -> Scan:
    """The kind is told from the content, whatever the file's name."""
    path = Path(os.path.expanduser(source))
    text = read_text(path, max_bytes=MAX_BYTES, strict=False)
    if not text or text.isspace():
        raise InputError("is empty", _EXPORT, key=path)
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    head = text.split("\n", _HEADER_LINES)[:_HEADER_LINES]
    first = next((place for place, line in enumerate(head) if line.strip()), 0)
    try:
        if head[first].strip().lower().startswith("channel text file"):
            return _read_ctf(path, text, head)
        if head[first].lstrip().startswith("#"):
            return _read_ang(path, text, head)
        raise InputError(
            "begins neither with '#', as an .ang file does, nor with 'Channel Text File', so the convention "
            "of its angles is unknown",
            _EXPORT,
            key=f"line {first + 1}",
        )
    except InputError as error:
        raise error.within(path) from None


def _read_ang(path: Path, text: str, head: list[str]) -> Scan:
    start = next((place for place, line in enumerate(head) if line.strip()[:1] not in ("", "#")), len(head))
    phases = _ang_phases(head[:start])
    if not phases:
        cause = "the header above names no phase with its Symmetry, so the convention is unknown"
        raise InputError(cause, _EXPORT, key=f"line {start + 1}")
    values = _Values(text, start, range(8))
    angles, numbers = values.array[:, :3], values.array[:, 7]
    # A point that was not indexed has a negative confidence, or angles of 4 pi.
    is_lost = (values.array[:, 6] == -1) | (np.abs(angles - 4 * np.pi) < 1e-3).all(axis=1) | (numbers < 0)
    values.refuse(
        ~is_lost & (np.abs(angles) > _FULL_TURN).any(axis=1),
        "has an angle beyond 2 pi, but an .ang file has radians, so the convention is unknown",
    )
    if len(phases) == 1:  # whose points may all have the number 0
        numbers = np.where(numbers == 0, next(iter(phases)), numbers)
    numbers = values.phase_numbers(np.where(is_lost, UNINDEXED, numbers), phases)
    return Scan(path, "ang", phases, values.array[:, 3:5], np.degrees(angles), numbers, [])


def _ang_phases(header: list[str]) -> dict[int, ScanPhase]:
    blocks: list[dict[str, str]] = [{}]
    for line in header:
        key, value = [*re.split(r"[\s:]+", line.strip("# \t"), maxsplit=1), ""][:2]
        if (key := key.lower()) in ("phase", "materialname", "symmetry") and key in blocks[-1]:
            blocks.append({})
        blocks[-1].setdefault(key, value)
    phases = {}
    for place, block in enumerate((each for each in blocks if "symmetry" in each), start=1):
        number = _whole(block.get("phase", "")) or place
        name = "/".join(dict.fromkeys(block.get("materialname", "").split("/"))) or f"phase {number}"
        system = _ANG_SYSTEMS.get(block["symmetry"].lower())
        phases[number] = ScanPhase(name, system, _first_number(block.get("latticeconstants", "")))
    return phases


def _read_ctf(path: Path, text: str, head: list[str]) -> Scan:
    def line_of(pattern: str, what: str) -> int:
        for place, line in enumerate(head):
            if re.match(pattern, line.strip(), re.IGNORECASE):
                return place
        raise InputError(f"its header has no line {what}, so the convention is unknown", _EXPORT)

    frame = line_of("euler angles refer to", "'Euler angles refer to ...'")
    if not re.search("sample coord|acquisition surface", head[frame], re.IGNORECASE):
        raise InputError(
            "refers the angles to axes of an unknown convention", _EXPORT, key=f"line {frame + 1}"
        )
    listing, heading = line_of(r"phases\s", "'Phases'"), line_of(r"phase\s+\w+\s", "that heads the columns")
    names = head[heading].lower().split()
    if missing := [name for name in _CTF_COLUMNS if name not in names]:
        raise InputError(f"has no column {missing[0].title()}", _EXPORT, key=f"line {heading + 1}")
    lines = (place for place in range(listing + 1, heading) if head[place].strip())
    phases = {number: _ctf_phase(head[place], place) for number, place in enumerate(lines, start=1)}
    values = _Values(text, heading + 1, [names.index(name) for name in _CTF_COLUMNS])
    numbers, angles = values.phase_numbers(values.array[:, 5], phases), values.array[:, :3]
    is_indexed = numbers != UNINDEXED
    values.refuse(is_indexed & (np.abs(angles) > 360.1).any(axis=1), "has an angle beyond 360 degrees")
    if 0 < np.abs(angles[is_indexed]).max(initial=0) <= _FULL_TURN:
        values.refuse(
            is_indexed,
            "no angle from here on is above 2 pi, but a .ctf file has degrees, so the convention is unknown",
        )
    # These files put a hexagonal crystal's X along [10-10].
    angles[np.isin(numbers, [key for key, each in phases.items() if each.system == "hexagonal"]), 2] -= 30
    mounting = [_first_number(line[5:]) for line in head[:heading] if re.match(r"acqe\d", line.lower())]
    note = (
        "AcqE1 to AcqE3 are not zero, and are not applied; check that the scan's axes are those given above"
    )
    return Scan(path, "ctf", phases, values.array[:, 3:5], angles, numbers, [note] * any(mounting))


def _ctf_phase(line: str, place: int) -> ScanPhase:
    found = re.match(r"\s*([\d.,;]+)\s+[\d.,;]+\s+(.*?)\s+(\d{1,2})(?:\s+(\d{1,3}))?(?:\s|$)", line[:500])
    cells = [cell.strip() for cell in line.split("\t")]
    if len(cells) >= 4 and cells[3].isdecimal():
        lengths, name, laue, group = cells[0], cells[2], cells[3], "".join(cells[4:5])
    elif found:
        lengths, name, laue, group = found.groups("")
    else:
        cause = "does not give a phase as its edges, its angles, its name and its Laue class"
        raise InputError(cause, _EXPORT, key=f"line {place + 1}")
    return ScanPhase(name or "unnamed", _CTF_SYSTEMS.get(laue), _first_number(lengths), _whole(group))


def _first_number(text: str) -> float | None:
    found = re.search(r"\d{1,9}([.,]\d+)?", text)
    return float(found[0].replace(",", ".")) if found else None


def _whole(text: str) -> int | None:
    return int(text) if re.fullmatch(r"[0-9]{1,6}", text) else None


class _Values:
    """Some columns of the lines from ``start`` on, which may have decimal commas."""

    def __init__(self, text: str, start: int, columns: range | list[int]) -> None:
        self._text, self._start, self._columns = "".join(text.split("\n", start)[start:]), start, columns
        try:
            with warnings.catch_warnings(action="ignore"):
                stream = io.BytesIO(self._text.replace(",", ".").encode(errors="replace"))
                self.array = np.loadtxt(stream, usecols=columns, ndmin=2, max_rows=MAX_POINTS + 1)
        except ValueError:
            raise self._first_fault() from None
        if not 0 < len(self.array) <= MAX_POINTS:
            cause = (
                f"has more points than the limit of {MAX_POINTS:,}" if len(self.array) else "has no points"
            )
            raise InputError(cause, "crop it" if len(self.array) else _EXPORT)
        self.refuse(~(np.abs(self.array[:, 3:5]) < 1e12).all(axis=1), "has a place that is not a number")
        self._is_blank = ~np.isfinite(self.array).all(
            axis=1
        )  # as some programs write what they did not index
        self.array = np.nan_to_num(self.array, posinf=0, neginf=0)

    def refuse(self, is_wrong: Any, cause: str) -> None:
        if is_wrong.any():
            line = [number for number, _ in self._lines()][int(is_wrong.argmax())]
            raise InputError(cause, _EXPORT, key=f"line {line}")

    def phase_numbers(self, numbers: Floats, phases: dict[int, ScanPhase]) -> Integers:
        numbers = np.where(self._is_blank, UNINDEXED, numbers)
        self.refuse(~np.isin(numbers, [UNINDEXED, *phases]), "has a phase that the header does not list")
        return numbers.astype(np.int64)

    def _lines(self) -> list[tuple[int, str]]:
        lines = enumerate(self._text.split("\n"), start=self._start + 1)
        return [(number, kept) for number, line in lines if (kept := line.partition("#")[0].strip())]

    def _first_fault(self) -> InputError:
        for number, line in self._lines():
            words = line.split()
            if len(words) <= max(self._columns):
                cause = f"has {len(words)} columns, where {max(self._columns) + 1} are needed"
                return InputError(cause, f"if the file was cut short, {_EXPORT}", key=f"line {number}")
            for word in (words[column] for column in self._columns):
                if not re.fullmatch(
                    r"[-+]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[-+]?[0-9]+)?|nan|inf)", word.lower()
                ):
                    return InputError(f"{word[:30]!r} is not a number", _EXPORT, key=f"line {number}")
        return InputError("its points cannot be read", _EXPORT)

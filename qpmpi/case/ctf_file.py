"""Scans in Channel text files (.ctf), as Oxford, Bruker, EMsoft, ASTAR and MTEX write them."""

import re
from pathlib import Path

import numpy as np

from qpmpi.case.scan import (
    EXPORT_AGAIN,
    NO_PHASE_BYTE,
    UNINDEXED,
    Points,
    Scan,
    ScanPhase,
    angstroms,
    first_number,
    integer_in,
    system_of,
)
from qpmpi.errors import InputError

_LAUE_CLASSES = {11: "cubic", 9: "hexagonal"}
_NEEDED = {"phi1": "euler1", "phi": "euler2", "phi2": "euler3", "x": "x", "y": "y", "phase": "phase"}
_OPTIONAL = ("bands", "error")


def read_ctf(path: Path, text: str, head: list[str]) -> Scan:
    """``head`` is the first lines of ``text``."""
    frame = _line_of(head, "euler angles refer to", "'Euler angles refer to ...'")
    if not re.search("sample coord|acquisition surface", head[frame], re.IGNORECASE):
        cause = "refers the angles to axes of an unknown convention"
        raise InputError(cause, EXPORT_AGAIN, key=f"line {frame + 1}")
    listing = _line_of(head, r"phases\s", "'Phases'")
    heading = _line_of(head, r"(?=.*\bphase\b).*\beuler ?\d|phase\s+\w+\s", "that heads the columns")
    lines = (place for place in range(listing + 1, heading) if head[place].strip())
    phases = {number: _phase(head[place], place) for number, place in enumerate(lines, start=1)}
    body = "".join(text.split("\n", heading + 1)[heading + 1 :])
    points = Points(body, heading + 1, _columns(head[heading], heading))

    angles, typed = points.angles, points.columns["phase"]
    # Cleaning gives a point an orientation and leaves its error code, so the code alone is no mark.
    has_failed = (points.columns.get("error", np.zeros(1)) > 0) & ~angles.any(axis=1)
    is_lost = (
        (typed <= 0) | (typed == NO_PHASE_BYTE) | points.is_blank | has_failed | points.unmeasured("bands")
    )
    numbers = points.phase_numbers(np.where(is_lost, UNINDEXED, typed), phases)
    points.refuse(~is_lost & (np.abs(angles) > 360.1).any(axis=1), "has an angle beyond 360 degrees")
    if 0 < np.abs(angles[~is_lost]).max() <= 2 * np.pi + 1e-3:
        cause = "no angle from here on is above 2 pi, but a .ctf file has degrees, so they may be radians"
        points.refuse(~is_lost, cause)
    # These files put a hexagonal crystal's X along [10-10].
    angles[np.isin(numbers, [key for key, each in phases.items() if each.system == "hexagonal"]), 2] -= 30

    header = {
        words[0].lower(): first_number(words[1]) for words in map(str.split, head[:heading]) if words[1:]
    }
    notes = points.notes(int((header.get("xcells") or 0) * (header.get("ycells") or 0)), numbers)
    if any(header.get(f"acqe{angle}") for angle in "123"):
        notes.append(
            "AcqE1 to AcqE3 are not zero, and are not applied; "
            "check that the scan's axes are those given above"
        )
    return Scan(path, "ctf", phases, points.places, angles, numbers, notes)


def _line_of(head: list[str], pattern: str, what: str) -> int:
    for place, line in enumerate(head):
        if re.match(pattern, line[:500].strip(), re.IGNORECASE):
            return place
    cause = f"its header has no line {what}, so it is cut short or of an unknown convention"
    raise InputError(cause, EXPORT_AGAIN)


def _columns(heading: str, place: int) -> dict[str, int]:
    names = re.sub(r"euler[ _](?=\d)", "euler", heading.lower()).split()
    if missing := [name for name in _NEEDED.values() if name not in names]:
        raise InputError(f"has no column {missing[0].title()}", EXPORT_AGAIN, key=f"line {place + 1}")
    columns = {role: names.index(name) for role, name in _NEEDED.items()}
    return columns | {name: names.index(name) for name in _OPTIONAL if name in names}


def _phase(line: str, place: int) -> ScanPhase:
    found = re.match(r"\s*([\d.,;]+)\s+[\d.,;]+\s+(.*?)\s+(\d{1,2})(?:\s+(\d{1,3}))?(?:\s|$)", line[:500])
    cells = [cell.strip() for cell in line.split("\t")]
    if len(cells) >= 4 and (integer_in(cells[3]) is not None or system_of(cells[3])):
        lengths, name, laue, group = cells[0], cells[2], cells[3], "".join(cells[4:5])
    elif found:
        lengths, name, laue, group = found.groups("")
    else:
        cause = "does not give a phase as its edges, its angles, its name and its Laue class"
        raise InputError(cause, EXPORT_AGAIN, key=f"line {place + 1}")
    code, space_group = integer_in(laue), integer_in(group) or None
    if code is not None and 1 <= code <= 11:
        system = _LAUE_CLASSES.get(code)
    else:
        system = system_of(laue) or (system_of(group) if (space_group or 0) >= 177 else None)
    return ScanPhase(name or "unnamed", system, angstroms(lengths), space_group)

"""Scans in .ang files, as EDAX, EMsoft, EMSphInx, ASTAR and orix write them.

A line holds three angles in radians, x and y, and then as many as the writer has of: the pattern's quality,
the confidence, the phase, and further signals. The writers differ in where they put the phase, in how they
number it, and in how they mark a point that they did not index.
"""

import re
from pathlib import Path

import numpy as np

from qpmpi.arrays import Flags, Floats
from qpmpi.case.scan import (
    EXPORT_AGAIN,
    NO_PHASE_BYTE,
    UNINDEXED,
    Points,
    Scan,
    ScanPhase,
    angstroms,
    integer_in,
    is_number,
    system_of,
)
from qpmpi.errors import InputError

_LEADING = ("phi1", "phi", "phi2", "x", "y", "quality", "confidence")
_PHASE_PLACES = range(7, 11)
_SAMPLED_LINES = 2000
_ROUNDING = 1e-3  # of an angle in radians

Entries = list[tuple[str, str]]  # a header's lines, as keys in lower case and their values


def read_ang(path: Path, text: str, head: list[str]) -> Scan:
    """``head`` is the first lines of ``text``."""
    start = next((place for place, line in enumerate(head) if line.strip()[:1] not in ("", "#")), len(head))
    entries = list(map(_entry, head[:start]))
    phases, header = _phases(entries), dict(entries)
    if not phases:
        cause = "the header above names no phase with its Symmetry, so the convention is unknown"
        raise InputError(cause, EXPORT_AGAIN, key=f"line {start + 1}")
    body = _with_phases_numbered("".join(text.split("\n", start)[start:]), phases)
    points = Points(body, start, _columns(_sample(body), header, phases))
    is_lost = _lost(points)
    points.refuse(
        ~is_lost & (np.abs(points.angles) > 2 * np.pi + _ROUNDING).any(axis=1),
        "has an angle beyond 2 pi, but an .ang file has radians, so the convention is unknown",
    )
    typed, notes = _header_numbers(points, is_lost, phases, is_nameless=_is_nameless(entries))
    numbers = points.phase_numbers(np.where(is_lost, UNINDEXED, typed), phases)
    notes += points.notes(_announced(header), numbers)
    return Scan(path, "ang", phases, points.places, np.degrees(points.angles), numbers, notes)


def _entry(line: str) -> tuple[str, str]:
    key, value = [*re.split(r"[\s:]+", line.strip("# \t"), maxsplit=1), ""][:2]
    return key.lower(), value


def _phases(entries: Entries) -> dict[int, ScanPhase]:
    blocks: list[Entries] = [[]]
    for key, value in entries:
        if key in ("phase", "materialname", "symmetry") and any(key == seen for seen, _ in blocks[-1]):
            blocks.append([])
        blocks[-1].append((key, value))
    phases: dict[int, ScanPhase] = {}
    for block in blocks:
        first = dict(reversed(block))
        if not first.keys() & {"symmetry", "pointgroupid"}:
            continue
        stated = integer_in(first.get("phase", ""))
        number = len(phases) + 1 if stated is None else stated
        if number in phases:
            raise InputError(f"its header lists phase {number} twice", EXPORT_AGAIN)
        # EMsoft repeats a name, as ferrite/ferrite.
        name, formula = (
            "/".join(dict.fromkeys(first.get(key, "").split("/"))) for key in ("materialname", "formula")
        )
        symmetry = first.get("symmetry", "").strip("0 ") and first["symmetry"]
        families = (re.findall(r"-?\d{1,3}", value)[:3] for key, value in block if key == "hklfamilies")
        phases[number] = ScanPhase(
            name or formula or f"phase {number}",
            system_of(symmetry or first.get("pointgroupid", "")),
            angstroms(first.get("latticeconstants", "")),
            space_group=code if (code := integer_in(symmetry) or 0) in range(177, 231) else None,
            formula=formula,
            reflectors=tuple(tuple(map(int, family)) for family in families),
        )
    return phases


def _is_nameless(entries: Entries) -> bool:
    """Whether the header is like EMSphInx's, which gives no names, reflectors or version."""
    return ("numberfamilies", "0") in entries and not any(
        value and key in ("materialname", "hklfamilies", "version") for key, value in entries
    )


def _announced(header: dict[str, str]) -> int | None:
    rows, odd, even = (integer_in(header.get(key, "")) for key in ("nrows", "ncols_odd", "ncols_even"))
    if not rows or not odd:
        return None
    is_square = header.get("grid", "").lower().startswith("sqr")
    return odd * rows if is_square or not even else odd * ((rows + 1) // 2) + even * (rows // 2)


def _sample(body: str) -> list[list[str]]:
    """The words of some lines from all over the scan, the first line first."""
    starts = {body.rfind("\n", 0, len(body) * part // _SAMPLED_LINES) + 1 for part in range(_SAMPLED_LINES)}
    lines = (body[start : start + 1000].partition("\n")[0].partition("#")[0] for start in sorted(starts))
    return [words for line in lines if (words := line.replace(",", ".").split())]


def _with_phases_numbered(body: str, phases: dict[int, ScanPhase]) -> str:
    """Some exports give each point's phase by its name."""
    if all(map(is_number, body[:1000].partition("\n")[0].split()[len(_LEADING) :])):
        return body
    numbers = {phase.name: number for number, phase in phases.items()} | {"notIndexed": UNINDEXED}
    names = "|".join(map(re.escape, sorted(numbers, key=len, reverse=True)))
    return re.sub(rf"(?<=\s)({names})(?!\S)", lambda found: str(numbers[found[1]]), body)


def _columns(sample: list[list[str]], header: dict[str, str], phases: dict[int, ScanPhase]) -> dict[str, int]:
    width = max([5, *map(len, sample)])
    columns = {name: place for place, name in enumerate(_LEADING[:width])}
    headings = [name.strip() for name in header.get("column_headers", "").lower().split(",")]
    stated = [place for place, name in enumerate(headings[:width]) if name.startswith("phase")]
    place = stated[0] if stated else _phase_place([words for words in sample if len(words) == width], phases)
    if place is not None:
        return {name: own for name, own in columns.items() if own != place} | {"phase": place}
    if len(phases) > 1 and sample:
        raise InputError(f"lists {len(phases)} phases, but no column gives each point's", EXPORT_AGAIN)
    return columns


def _phase_place(sample: list[list[str]], phases: dict[int, ScanPhase]) -> int | None:
    """The eighth column, unless it holds a measurement, or a later one is more like a column of phases."""
    possible = {UNINDEXED, 0, 1, NO_PHASE_BYTE, *phases}
    likeness = {}
    for place in _PHASE_PLACES:
        words = [line[place] for line in sample if place < len(line) and is_number(line[place])]
        values = np.array(words, dtype=float)
        values = values[np.isfinite(values)]
        is_possible = np.isin(values, list(possible))
        if not len(values) or (values % 1).any():
            continue
        # A few strange numbers in the usual column are damage, which is reported with its line.
        if is_possible.all() or place == _PHASE_PLACES[0]:
            has_several = len(phases.keys() & set(values.tolist()) - {0}) > 1
            is_unused = place != _PHASE_PLACES[0] and not values.any()
            likeness[place] = (is_possible.any(), has_several, not is_unused, "." not in words[0], -place)
    return max(likeness, key=likeness.__getitem__, default=None)


def _lost(points: Points) -> Flags:
    """The points that bear one of the marks for not being indexed."""
    angles, phases = points.angles, points.columns.get("phase", np.zeros(1))
    # EDAX writes 4 pi for all three angles, and others another value that Phi cannot have.
    is_marked = (np.ptp(angles, axis=1) == 0) & (np.abs(angles[:, 1] - np.pi / 2) > np.pi / 2 + _ROUNDING)
    has_no_phase = (phases < 0) | (phases == NO_PHASE_BYTE)
    is_doubted = points.columns.get("confidence", np.zeros(1)) < 0
    is_unmeasured = points.unmeasured("quality", "confidence")
    return np.asarray(points.is_blank | is_marked | has_no_phase | is_doubted | is_unmeasured)


def _header_numbers(
    points: Points, is_lost: Flags, phases: dict[int, ScanPhase], *, is_nameless: bool
) -> tuple[Floats, list[str]]:
    """Each point's phase as the header numbers it, and a note where that had to be judged.

    EDAX counts from 1 and keeps 0 for no phase, but gives 0 to every point if there is only one phase.
    EMSphInx counts the points' phases from 0, and the header's from 1.
    """
    typed = points.columns.get("phase", np.zeros(len(is_lost)))
    used, first = set(np.unique(typed[~is_lost]).tolist()), min(phases)
    if len(phases) == 1 and used in ({0}, {1}):
        return np.full(len(typed), first), []
    if first == 0:
        return typed, []
    is_measured_zero = (typed == 0) & ~is_lost & points.angles.any(axis=1)
    if ((confidence := points.columns.get("confidence", np.zeros(1))) > 0).any():
        is_measured_zero &= confidence > 0
    count = np.count_nonzero(is_measured_zero)
    if max(phases) not in used and (count or is_nameless):
        note = (
            "the points seem to count their phases from 0, and the header from 1, so a point's 0 is taken "
            f"as {phases[first].name}, and so on"
        )
        return typed + 1, [] if count and is_nameless else [note]
    note = f"{count:,} points have an orientation but the phase 0, and are taken as not indexed"
    return np.where(typed == 0, UNINDEXED, typed), [note] if count else []

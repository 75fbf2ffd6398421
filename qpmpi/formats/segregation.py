"""The boundaries in a folder that `qpmpi segregate` is given, and the tables that it writes."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.atoms.file_names import phase_file
from qpmpi.atoms.segregation_calculation import COVERAGE_NAME, SITES_NAME
from qpmpi.atoms.segregation_summary import FORMAT_VERSION, Subject
from qpmpi.atoms.spectrum import occupancy
from qpmpi.errors import InputError
from qpmpi.formats.relaxed import load_relaxed, stored_atoms
from qpmpi.formats.tables import table_text
from qpmpi.runner.sweep_status import RECORD_NAME
from qpmpi.storage.reading import RESULT_NAME, StoredAnswer, has_atoms, read_answer

_SITE_COLUMNS = ("energy", "weight", "surface_energy", "multiplicity", "x", "y", "z", "atom", "boundary")
_COVERAGE_COLUMNS = ("temperature", "concentration", "coverage", "occupied_fraction")
_TEMPERATURES = range(100, 1600, 100)
_CONCENTRATIONS = (1e-6, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1)
_GIVE_A_METAL = "give the folder of `qpmpi energy` for a case with [material], or of a sweep of such energies"
_NAMED = 3  # cases, in a note


def is_sweep(path: Path) -> bool:
    return not (path / RESULT_NAME).exists() and any(path.glob(f"*/{RECORD_NAME}"))


def read_subjects(path: Path, boundary_phase: int = 1) -> tuple[list[Subject], list[str]]:
    """The boundary of a metal's folder, or those of a sweep's; and a note on the cases that have none."""
    if not is_sweep(path):
        if path.is_dir() and not (path / RESULT_NAME).exists():
            raise InputError("holds no finished result, and so no atoms", _GIVE_A_METAL, key=path)
        answer = read_answer(path)
        if answer.request.get("command") == "segregate":
            raise InputError("holds a solute's energies, and no atoms", _GIVE_A_METAL, key=path)
        return [_subject(answer, boundary_phase)], []
    subjects, others = [], []
    for folder in sorted(record.parent for record in path.glob(f"*/{RECORD_NAME}")):
        if (folder / RESULT_NAME).exists() and has_atoms((answer := read_answer(folder)).summary):
            subjects.append(_subject(answer, boundary_phase, folder.name))
        else:
            others.append(folder.name)
    if not subjects:
        raise InputError("is a sweep in which no case has relaxed atoms", _GIVE_A_METAL, key=path)
    if not others:
        return subjects, []
    names = ", ".join(others[:_NAMED]) + (", ..." if len(others) > _NAMED else "")
    return subjects, [f"left out, for want of relaxed atoms: {len(others)} of the cases ({names})"]


def _subject(answer: StoredAnswer, boundary_phase: int, label: str = "") -> Subject:
    boundary = load_relaxed(answer, boundary_phase)
    positions = stored_atoms(answer, phase_file(boundary.number - 1)).positions
    return Subject(label or (answer.summary["boundary"] or answer.summary)["name"], boundary, positions)


def segregation_tables(summary: Mapping[str, Any]) -> dict[str, bytes]:
    sites = [site | dict(zip("xyz", site["position"], strict=True)) for site in summary["sites"]]
    temperatures = sorted({*map(float, _TEMPERATURES), summary["temperature"]} - {None})
    concentrations = sorted({*_CONCENTRATIONS, summary["concentration"]} - {None})
    conditions = np.array(list(itertools.product(temperatures, concentrations)))
    shares = occupied_fraction(summary, *conditions.T)
    table = np.column_stack([conditions, summary["sites_per_nm2"] * shares, shares])
    isotherms = [dict(zip(_COVERAGE_COLUMNS, row, strict=True)) for row in table.tolist()]
    return {SITES_NAME: _table(_SITE_COLUMNS, sites), COVERAGE_NAME: _table(_COVERAGE_COLUMNS, isotherms)}


def occupied_fraction(
    summary: Mapping[str, Any], kelvins: float | Floats, concentration: float | Floats
) -> Floats:
    """The share of a summary's sites that hold a solute, under each of these conditions."""
    energies, weights = np.array([(site["energy"], site["weight"]) for site in summary["sites"]]).T
    return np.asarray(weights @ occupancy(energies[:, None], kelvins, concentration))


def _table(columns: tuple[str, ...], rows: list[dict[str, Any]]) -> bytes:
    versioned = (row | {"format_version": FORMAT_VERSION} for row in rows)
    return table_text((*columns, "format_version"), versioned).encode(errors="replace")

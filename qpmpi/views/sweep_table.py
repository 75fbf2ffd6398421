"""A sweep's rows: as Python and JSON give them, as sweep.csv, and as lines for a terminal."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from qpmpi.case.variation import Member, label, short_key, short_value
from qpmpi.formats.tables import table_text
from qpmpi.views.text import percent, printable, side_by_side, with_error

Row = Mapping[str, Any]

# Every row has these keys of the summary, and they lead the table in this order.
_RUN = ("excess_energy", "error_estimate", "energy")
_ENERGY = ("boundary_energy", "boundary_energy_error")
_METAL = ("joules_per_m2", "joules_per_m2_error")
_ALWAYS = ("converged", "sigma", "dimension", "iterations", "accuracy_met")
_LAST = ("name", "folder", "notes", "error")
# Keys that a row gains only once its case has run. A carried column must not change its name then.
LATER_KEYS = (
    *(*_RUN, *_ENERGY, "boundary", "mass", "excess_mass", "lattice_constant", "shift", "modes", "degree"),
    *("evaluations", "seconds", "ranks", "notes", "timings", "resumed_from", "stopped", "structures"),
    *("stable", "lowest_eigenvalue", "excess_energy_before", "error_parts", "method", "minima", "half_width"),
    *("accuracy", "mean_densities", "solves", "minimisations", "best_so_far"),
    *("material", "excess_volume", "atomistic_method", "candidates", "joules_per_m2_error_parts"),
    *("excess_volume_error", "boundary_phases", "approximants", "misfit", "misfit_dislocations"),
    *("surface_energies", "surface_planes", "surface_degrees_off", "work_of_separation", "heats_of_solution"),
    "potential_files",
)
_NESTED = ("boundary", "error_parts")  # The entries of these get columns of their own.


class Energy(NamedTuple):
    """The figure that a sweep is about."""

    key: str
    name: str
    unit: str = ""

    def of(self, row: Row) -> float | None:
        return row.get(self.key)

    def error(self, row: Row) -> float | None:
        """Absolute. A run has only a relative estimate, of its grid's error alone."""
        return row.get(f"{self.key}_error")


def energy_of(rows: Sequence[Row]) -> Energy:
    if all(_METAL[0] in row for row in rows):
        return Energy(_METAL[0], "boundary energy", "J/m^2")
    if _ENERGY[0] in rows[0]:
        return Energy(_ENERGY[0], "boundary energy")
    return Energy(_RUN[0], "excess energy")


def row_of(member: Member, record: Mapping[str, Any], command: str) -> dict[str, Any]:
    """A case's summary, with its place in the sweep and the columns that its table carries along."""
    figures = _RUN if command == "run" else (*_METAL, *_ENERGY) if member.case.material else _ENERGY
    row = {
        "index": member.index,
        "values": member.values,
        "status": record["status"],
        **dict.fromkeys((*figures, *_ALWAYS)),
        "converged": False,
        **(record["summary"] or {}),
        "name": member.case.name,
        "folder": member.folder,
        "error": record["error"],
    }
    for name, cell in member.carried.items():
        if name in row or name in LATER_KEYS or name.partition(".")[0] in _NESTED:
            name = f"input.{name}"
            while name in member.carried:
                name = f"input.{name}"
        row[name] = cell.value
    return row


def csv_text(members: Sequence[Member], rows: Sequence[Row]) -> str:
    """One line for each case: its keys, its carried columns, and what of the summary fits in cells."""
    lines, count = [], len(members[0].carried)
    for member, row in zip(members, rows, strict=True):
        own = list(row.items())[: len(row) - count]
        carried = zip(list(row)[len(own) :], member.carried.values(), strict=True)
        line = {**row["values"], **{name: cell.text for name, cell in carried}, "status": row["status"]}
        for key, value in own:
            if key in _NESTED:
                line |= {f"{key}.{part}": entry for part, entry in (value or {}).items()}
            elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
                line[key] = len(value)
            elif not isinstance(value, dict):
                line.setdefault(key, value)
        lines.append(line)
    columns = dict.fromkeys(key for line in lines for key in line if key not in ("index", *_LAST))
    names = list(columns)
    names.insert(names.index(_ALWAYS[-1]), "index")
    return table_text([*names, *_LAST], lines)


def misses_accuracy(row: Row) -> bool:
    """A metal is done without an accurate field only where its atoms took nothing from that field."""
    if row["status"] == "done" and _METAL[0] in row:
        return False
    return row["status"] in ("done", "not converged") and row.get("accuracy_met") is False


def status_of(row: Row) -> str:
    if row["error"]:
        return f"{row['status']}: {row['error']}"
    return f"{row['status']}, accuracy NOT met" if misses_accuracy(row) else str(row["status"])


def energy_text(energy: Energy, row: Row) -> str:
    value, error = energy.of(row), energy.error(row)
    return "" if value is None else with_error(value, error or None)


def terminal_lines(rows: Sequence[Row]) -> list[str]:
    energy = energy_of(rows)
    is_named = "name" not in rows[0]["values"] and len({row["name"] for row in rows}) > 1
    columns = [
        ("case", [str(row["index"]) for row in rows]),
        *((short_key(key), [short_value(row["values"][key]) for row in rows]) for key in rows[0]["values"]),
        ("name", [printable(row["name"])[:40] for row in rows] if is_named else []),
        ("sigma", [str(row["sigma"] or "") for row in rows if "interface.sigma" not in row["values"]]),
        (energy.unit or energy.name, [energy_text(energy, row) for row in rows]),
        ("error", [_percent(energy, row) for row in rows]),
        ("status", list(map(status_of, rows))),
    ]
    return side_by_side([[name, *texts] for name, texts in columns if any(texts)])


def closing_line(row: Row) -> str:
    """How a case has ended."""
    line = f"case {row['index']} ({label(row['values'])}): {status_of(row)}"
    if (energy := energy_of([row])).of(row) is not None:
        figure = f"{energy_text(energy, row)} {energy.unit}".strip()
        line += f", {energy.name} {figure} after {row['iterations']} iterations"
    return line


def _percent(energy: Energy, row: Row) -> str:
    value, error = energy.of(row), energy.error(row)
    relative = row.get("error_estimate")
    if error is not None:
        relative = error / abs(value) if value else None
    return "" if relative is None or relative > 9 else percent(relative)

"""What a sweep's pictures share: its rows in series, and the labels of the axes."""

from collections.abc import Sequence

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.headings import SHIFT, SHIFT_COMPONENTS
from qpmpi.case.radians import ANGLE_KEYS
from qpmpi.case.variation import label, short_key
from qpmpi.views.style import as_label
from qpmpi.views.sweep_table import Energy, Row, energy_of


def distinct_values(rows: Sequence[Row], key: str) -> list[str]:
    return list(dict.fromkeys(repr(row["values"][key]) for row in rows))


def series_of(rows: Sequence[Row], *, but: Sequence[str]) -> list[tuple[str, list[Row]]]:
    """The rows that agree in all the other keys, each group with its caption."""
    others = [key for key in rows[0]["values"] if key not in but and len(distinct_values(rows, key)) > 1]
    groups: dict[str, tuple[str, list[Row]]] = {}
    for row in rows:
        values = {key: row["values"][key] for key in others}
        groups.setdefault(repr(values), (as_label(label(values), 50), []))[1].append(row)
    return list(groups.values())


def energies_of(rows: Sequence[Row], statuses: Sequence[str], energy: Energy | None = None) -> Floats:
    energy = energy or energy_of(rows)
    return np.array([energy.of(row) if row["status"] in statuses else None for row in rows], dtype=float)


def energy_label(energy: Energy) -> str:
    return f"{energy.name} (J/m²)" if energy.unit else f"{energy.name} per unit area"


def axis_label(key: str) -> str:
    if key in ANGLE_KEYS:
        return f"{short_key(key)} (degrees)"
    if key in SHIFT_COMPONENTS:
        return f"shift along {key[-1]} (a)"
    return short_key(key) + (" (a)" if key in (SHIFT, "interface.half_width") else "")

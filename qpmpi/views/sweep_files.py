"""A sweep's own two files: its table and its picture."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from qpmpi.case.radians import ANGLE_KEYS
from qpmpi.case.schema import has_two_elements
from qpmpi.case.variation import Member
from qpmpi.errors import InputError
from qpmpi.field.model.boundary import is_perfect_but_for
from qpmpi.field.model.coincidences import periodic_angles
from qpmpi.storage.authorship import refuse_to_replace, written_by_qpmpi
from qpmpi.storage.files import write_text
from qpmpi.views.sweep_table import Row, csv_text

TABLE_NAME, PLOT_NAME = "sweep.csv", "sweep.png"
MARKED_SIGMA = 65  # the picture marks the periodic angles up to this
# In inches, the curves and the gamma surfaces that early releases drew without a mark
_EARLY_SIZES = [(6.4, 4.2), *((2.2 + 3.8 * m**0.8, 1.2 + 3.8 * n**0.8) for m in (1, 2, 3) for n in (1, 2, 3))]


def refuse_foreign_files(folder: Path, input_table: str | os.PathLike[str] | None) -> None:
    """A sweep's table is known by its last columns."""
    table, picture, start = folder / TABLE_NAME, folder / PLOT_NAME, b""
    with suppress(OSError), table.open("rb") as stream:
        start = stream.read(1 << 20)
    is_own = {table: b",name,folder,notes,error" in start, picture: written_by_qpmpi(picture, *_EARLY_SIZES)}
    for path in filter(os.path.lexists, is_own):
        refuse_to_replace(path, inputs=[input_table], is_foreign=not is_own[path])


def publish(folder: Path, members: Sequence[Member], row: Callable[[Member], Row]) -> None:
    """Write the table and the picture until they show the records as they are after the writing.

    Whichever of several writers is last thus leaves nothing out, and none needs a lock.
    """
    from qpmpi.views.sweep import abscissa, draw_sweep

    rows, shown = list(map(row, members)), None
    key, names = abscissa(rows), {member.case.name for member in members}
    name = names.pop() if len(names) == 1 else ""
    periodic: list[tuple[float, int]] = []
    perfect = False
    if key in ANGLE_KEYS and all(member.values[key] is not None for member in members):
        with suppress(InputError):  # the cases have failed, and their rows say why
            periodic, perfect = _about_the_angle(members, key)
    while rows != shown:
        write_text(folder / TABLE_NAME, csv_text(members, rows))
        draw_sweep(rows, folder / PLOT_NAME, name=name, periodic=periodic, perfect_at_zero=perfect)
        rows, shown = list(map(row, members)), rows


def _about_the_angle(members: Sequence[Member], key: str) -> tuple[list[tuple[float, int]], bool]:
    """The coincidences in the range of the angle ``key``, and whether the grains are one crystal at zero."""
    cases, angle = [member.case for member in members], key.partition(".")[2]
    if any(map(has_two_elements, cases)):
        return [], False
    neutral: dict[str, Any] = {angle: 0.0, "half_width": 1.0, "shift": (0.0, 0.0, 0.0), "mass": "bulk"}
    geometries = {(case.left, case.right, replace(case.interface, **neutral)): case for case in cases}
    perfect = all(is_perfect_but_for(case, key) for case in geometries.values())
    if len(geometries) > 1:
        return [], perfect
    values = [member.values[key] for member in members]
    margin = (max(values) - min(values)) / 20
    found = periodic_angles(cases[0], angle, min(values) - margin, max(values) + margin, MARKED_SIGMA)
    return [(entry.angle, entry.sigma) for entry in found], perfect

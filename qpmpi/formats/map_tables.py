"""The tables that a map gives: a user's own with its energies, and the segments of a scan."""

import csv
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qpmpi.crystallography.rotations import to_bunge
from qpmpi.formats.outputs import writing
from qpmpi.formats.tables import as_text, table_text
from qpmpi.maps.lookup import COLUMNS, LookedUp
from qpmpi.maps.traces import FIGURES, ScanBoundaries

TABLE_ENDINGS = (".csv", ".tsv", ".json")
_SEGMENT_COLUMNS = (
    *("x1", "y1", "x2", "y2", "length", "left_grain", "right_grain", "left_phase", "right_phase"),
    *("left_euler", "right_euler", "covered", *FIGURES),
)


def write_energies(path: Path, found: LookedUp) -> None:
    """In the format of the name's ending, and as CSV if that names none."""
    ending = path.suffix.lower()
    with writing(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        if ending == ".json":
            stream.write(json.dumps(found.rows(), allow_nan=False) + "\n")
            return
        columns = [list(map(as_text, texts)) for texts in found.table.cells.values()]
        columns += [[f"{value:.6g}" for value in row] for row in np.column_stack(found.values).T.tolist()]
        columns.append([as_text(name) if name else "" for name in found.boundary_names])
        writer = csv.writer(stream, delimiter="\t" if ending == ".tsv" else ",")
        writer.writerow([*map(as_text, found.headings.values()), *COLUMNS])
        writer.writerows(zip(*columns, strict=True))


def write_segments(path: Path, found: ScanBoundaries) -> None:
    with writing(path) as draft:
        draft.write_bytes(table_text(_SEGMENT_COLUMNS, _segment_rows(found)).encode(errors="replace"))


def _segment_rows(found: ScanBoundaries) -> Iterator[dict[str, Any]]:
    segments = found.segments
    places = np.column_stack([segments.ends.reshape(-1, 4), segments.lengths]).tolist()
    figures = np.column_stack([found.figures[name] for name in FIGURES]).tolist()
    for index, angles in enumerate(to_bunge(segments.orientations.mT).round(3).tolist()):
        cells = (
            *(float(f"{value:.8g}") for value in places[index]),
            *segments.grains[index].tolist(),
            *(found.scan.phases[number].name for number in segments.phases[index]),
            *(" ".join(map(str, each)) for each in angles),
            bool(found.is_covered[index]),
            *(None if math.isnan(value) else float(f"{value:.5g}") for value in figures[index]),
        )
        row: dict[str, Any] = dict(zip(_SEGMENT_COLUMNS, cells, strict=True))
        yield row | {"sigma": row["sigma"] and int(row["sigma"])}

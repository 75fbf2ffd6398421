"""The one file of a map: what it is of, its samples, and the parameters of its fit."""

import json
import os
import re
from pathlib import Path
from typing import Annotated, Any, Final, Literal

import msgspec
import numpy as np
from msgspec import Meta, Struct

from qpmpi.case.text import read_text
from qpmpi.crystallography.mapped_phase import MappedPhase
from qpmpi.errors import InputError
from qpmpi.maps.samples import Sample, frames_of
from qpmpi.storage.files import write_text

MAP_NAME = "map.json"
FORMAT, VERSION = "qpmpi map", 1
MAX_SAMPLES, MAX_BYTES = 5000, 8 << 20
JOULES: Final = "J/m^2"
MODEL_UNITS: Final = "model"
BUNDLED = Path(__file__).with_name("bundled")

_Entry = Annotated[float, Meta(ge=-100, le=100)]
_Matrix = Annotated[list[tuple[_Entry, _Entry, _Entry]], Meta(min_length=3, max_length=3)]
_DAMAGED = "restore it from a copy; without it, `qpmpi map` makes it again"


class PhaseRecord(Struct, frozen=True, kw_only=True):
    """A `MappedPhase`, with its edges as rows."""

    name: str
    system: Literal["cubic", "hexagonal"]
    cell: _Matrix
    primitive: _Matrix

    @classmethod
    def of(cls, phase: MappedPhase) -> "PhaseRecord":
        cell, primitive = ((edges.T.round(14) + 0.0).tolist() for edges in (phase.cell, phase.primitive))
        return msgspec.convert(vars(phase) | {"cell": cell, "primitive": primitive}, cls)

    def phase(self) -> MappedPhase:
        return MappedPhase(self.name, self.system, np.array(self.cell).T, np.array(self.primitive).T)


class Material(Struct, frozen=True, kw_only=True):
    element: str
    lattice_constant: Annotated[float, Meta(gt=0)]  # in angstroms


class Fit(Struct, frozen=True, kw_only=True):
    """The kernel of the regression. The rest of the function follows from it and the samples."""

    model: int
    cross_validation_error: float
    amplitude: Annotated[float, Meta(ge=1e-5, le=100)]
    noise: Annotated[float, Meta(ge=1e-4, le=100)]
    weights: dict[str, Annotated[float, Meta(ge=0, le=100)]]


class MapRecord(Struct, frozen=True, kw_only=True):
    format: str = FORMAT
    format_version: int = VERSION
    qpmpi: str
    units: Literal["J/m^2", "model"]
    request: dict[str, Any]  # as a result's, for the case without a boundary
    phase: PhaseRecord
    material: Material | None = None
    fit: Fit | None = None
    samples: Annotated[list[Sample], Meta(max_length=2 * MAX_SAMPLES)]

    @property
    def name(self) -> str:
        case = self.request.get("case")
        return str(case.get("name", "") if isinstance(case, dict) else "") or self.phase.name

    @property
    def computed(self) -> list[Sample]:
        return [sample for sample in self.samples if sample.energy is not None]


def map_path(source: str | os.PathLike[str]) -> Path:
    """From a file, a folder, or the name of a bundled map."""
    path = Path(os.path.expanduser(source))
    bundled = {each.stem.lower(): each for each in sorted(BUNDLED.glob("*.json"))}
    if os.path.isfile(path):
        return path
    if os.path.isfile(path / MAP_NAME):
        return path / MAP_NAME
    if isinstance(source, str) and source.lower() in bundled:
        return bundled[source.lower()]
    names = ", ".join(each.stem for each in bundled.values())
    raise InputError(
        f"holds no {MAP_NAME}" if os.path.isdir(path) else "is neither a file nor a bundled map",
        f"give a folder of `qpmpi map`, its {MAP_NAME}, or one of {names}",
        key=source,
    )


def read_map(path: Path) -> MapRecord:
    text = read_text(path, max_bytes=MAX_BYTES, strict=False)
    if FORMAT not in text:
        raise InputError("is not a map", f"give the {MAP_NAME} that `qpmpi map` writes", key=path)
    try:
        tables = json.loads(text)
    except (ValueError, RecursionError) as error:
        line, cause = getattr(error, "lineno", 1), getattr(error, "msg", "not JSON")
        raise InputError(f"is damaged ({cause})", _DAMAGED, key=f"line {line}", source=path) from None
    if not isinstance(tables, dict) or tables.get("format") != FORMAT:
        raise InputError("is not a map", f"give the {MAP_NAME} that `qpmpi map` writes", key=path)
    if isinstance(version := tables.get("format_version"), int) and version > VERSION:
        raise InputError("is from a newer qpmpi", "upgrade qpmpi", key=path)
    listed = tables.get("samples")
    for place, entry in enumerate(listed if isinstance(listed, list) else ()):
        try:
            msgspec.convert(entry, Sample)
        except msgspec.ValidationError as error:
            raise _bad_sample(path, text, place, str(error)) from None
    for field in msgspec.structs.fields(MapRecord):
        try:
            msgspec.convert(
                tables[field.name] if field.required else tables.get(field.name, field.default), field.type
            )
        except (KeyError, msgspec.ValidationError) as error:
            raise _bad_entry(
                path, text, field.name, "missing" if isinstance(error, KeyError) else str(error)
            ) from None
    record = msgspec.convert(tables, MapRecord)
    if not record.phase.phase().is_sound():
        raise _bad_entry(path, text, "phase", f"its cell is not {record.phase.system}")
    with np.errstate(all="ignore"):
        is_whole = np.isfinite(frames_of(record.samples, record.phase.phase())).all(axis=(1, 2, 3))
    if not is_whole.all():
        raise _bad_sample(path, text, int(is_whole.argmin()), "its indices name no boundary")
    return record


def _bad_entry(path: Path, text: str, name: str, cause: str) -> InputError:
    line = text.count("\n", 0, max(text.rfind(f'"{name}":'), 0)) + 1
    return InputError(f"is damaged ({name}: {cause})", _DAMAGED, key=f"line {line}", source=path)


def _bad_sample(path: Path, text: str, place: int, cause: str) -> InputError:
    starts = [found.start() for found in re.compile(r"\{").finditer(text, text.rfind('"samples"'))]
    line = text.count("\n", 0, starts[place]) + 1 if place < len(starts) else text.count("\n")
    return InputError(f"sample {place} is damaged ({cause})", _DAMAGED, key=f"line {line}", source=path)


def write_map(path: Path, record: MapRecord) -> None:
    """With a line for each entry and for each sample, so that a difference between two maps can be read."""
    tables = msgspec.to_builtins(record)
    samples = ",\n".join(json.dumps(sample, separators=(",", ":")) for sample in tables.pop("samples"))
    head = "".join(f"{json.dumps(key)}: {json.dumps(value)},\n" for key, value in tables.items())
    write_text(path, f'{{\n{head}"samples": [\n{samples}\n]\n}}\n')

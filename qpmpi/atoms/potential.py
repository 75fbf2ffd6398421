"""From the keys of ``[material]`` to a potential for some elements, which is known by its content."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from qpmpi.atoms.meam import is_meam, read_meam
from qpmpi.atoms.pair_lines import read_pair_lines
from qpmpi.atoms.potential_files import PotentialFile, check_holds, named_file
from qpmpi.atoms.table_files import read_table
from qpmpi.atoms.tables import FUNCFL, Table, mixed
from qpmpi.case.schema import MaterialKeys
from qpmpi.errors import InputError

OPENKIM, MEAM, PAIR_LINES = "kim", "meam", "custom"  # the styles besides those of tables
_OPENKIM_ID = re.compile(r"([A-Za-z]\w*__)?(MO|SM)_\d{12}_\d{3}", re.ASCII)
_KEY = "material.potential"


@dataclass(frozen=True, eq=False)
class Potential:
    """It holds the bytes of its files, so it stays the same potential whatever becomes of them."""

    name: str
    style: str  # LAMMPS's name for the kind of its files, or OPENKIM, or PAIR_LINES
    elements: tuple[str, ...]  # for which it was read
    types: tuple[str, ...]  # the element of each of LAMMPS's types of atom
    interactions: tuple[str, ...]  # the commands after the box is made ...
    opening: tuple[str, ...] = ("units metal",)  # ... and those before
    sources: dict[str, PotentialFile] = field(default_factory=dict)  # by the names that those commands use
    table: Table | None = None
    notes: tuple[str, ...] = ()

    @property
    def files(self) -> dict[str, Path]:
        return {name: file.path for name, file in self.sources.items()}

    @property
    def checksums(self) -> dict[str, str]:
        """The SHA-256 of each file, under a dotted key."""
        return {f"material.{name}": file.checksum for name, file in self.sources.items()}

    @property
    def identity(self) -> str:
        """It changes with the potential, but not with where its files lie or what they are called."""
        parts = [*self.opening, *self.interactions, *self.types, *self.checksums.values()]
        return hashlib.sha256("\n".join(parts).encode(errors="replace")).hexdigest()

    def files_for_lammps(self) -> dict[str, bytes]:
        if self.table:
            return {"potential": self.table.for_lammps()}
        if self.style == MEAM:
            return {name: f"{file.text}\n".encode() for name, file in self.sources.items()}
        return {name: file.content for name, file in self.sources.items()}


def find_potential(keys: MaterialKeys, elements: Sequence[str] | None = None) -> Potential:
    """For ``elements``, or else for the keys' own. It raises InputError for what can be told at once."""
    wanted = tuple(dict.fromkeys(elements or [keys.element]))
    if keys.pair_style or keys.pair_coeff:
        return _from_pair_lines(keys, wanted)
    if not keys.potential:
        raise InputError(
            "is missing",
            'give a file such as "Fe_mm.eam.fs" or an OpenKIM ID, or else pair_style and pair_coeff',
            key=_KEY,
        )
    names = [keys.potential] if isinstance(keys.potential, str) else keys.potential
    if len(names) == 1 and _OPENKIM_ID.fullmatch(names[0]):
        interactions, opening = f"kim interactions {' '.join(wanted)}", f"kim init {names[0]} metal"
        return Potential(names[0], OPENKIM, wanted, wanted, (interactions,), (opening,))
    files = [named_file(name, _KEY) for name in names]
    tables = list(map(_table, files))
    if len(files) == 1 and not tables[0] and is_meam(files[0]):
        return _from_meam(files[0], keys, wanted)
    for file, table in zip(files, tables, strict=True):
        if not table:
            raise _unknown_kind(file)
    if keys.library:
        raise InputError("belongs to MEAM potentials alone", "remove it", key="material.library")
    return _from_tables(files, [table for table in tables if table], wanted)


def _table(file: PotentialFile) -> Table | None:
    try:
        return read_table(file.text, file.name)
    except InputError as error:
        raise error.within(_KEY) from None


def _from_tables(files: list[PotentialFile], tables: list[Table], wanted: tuple[str, ...]) -> Potential:
    name, listed = (
        " + ".join(file.name for file in files),
        [each for table in tables for each in table.elements],
    )
    if len(tables) > 1 and (len(set(listed)) < len(listed) or any(table.kind != FUNCFL for table in tables)):
        raise InputError(
            f"{name} do not tell how unlike atoms interact",
            "give one file that has all the elements, or for each element one .eam file of the kind funcfl",
            key=_KEY,
        )
    check_holds(name, listed, wanted)
    used = [table for table in tables if set(table.elements) & set(wanted)]
    table = (mixed(used) if len(used) > 1 else used[0]).of(wanted)
    notes: tuple[str, ...] = ()
    if table.unread > 1 and (len(wanted) > 1 or table.unread >= table.grid.distance_count // 2):
        notes = (
            f"{name} has {table.unread:,} numbers after its tables, which are not used; if it is of another "
            f"kind than {table.kind}, such as eam/cd, give pair_style and pair_coeff instead",
        )
    interactions = f"pair_style {table.style}", f"pair_coeff * * potential {' '.join(wanted)}"
    sources = {f"potential{place or ''}": file for place, file in enumerate(files)}
    return Potential(
        name, table.kind, wanted, wanted, interactions, sources=sources, table=table, notes=notes
    )


def _from_meam(file: PotentialFile, keys: MaterialKeys, wanted: tuple[str, ...]) -> Potential:
    meam = read_meam(file, keys.library, wanted)
    name, sources, parameters = file.name, {"library": meam.library}, "NULL"
    if meam.parameters:
        name, parameters = f"{file.name} and {meam.library.name}", "parameters"
        sources[parameters] = meam.parameters
    coefficients = " ".join(["pair_coeff * * library", *meam.numbered, parameters, *meam.chosen])
    return Potential(
        name, MEAM, wanted, wanted, ("pair_style meam", coefficients), sources=sources, notes=meam.notes
    )


def _from_pair_lines(keys: MaterialKeys, wanted: tuple[str, ...]) -> Potential:
    if keys.potential or keys.library or not (keys.pair_style and keys.pair_coeff):
        raise InputError(
            "does not name one potential",
            "give either potential, or pair_style and pair_coeff",
            key="material",
        )
    lines = read_pair_lines(keys.pair_style, keys.pair_coeff, wanted)
    name = " ".join([lines.commands[0], *dict.fromkeys(file.name for file in lines.files.values())])
    return Potential(
        name, PAIR_LINES, wanted, lines.types, lines.commands, sources=lines.files, notes=lines.notes
    )


def _unknown_kind(file: PotentialFile) -> InputError:
    if not file.content.strip():
        return InputError(f"{file.name} is empty", "is it the right file, and whole?", key=_KEY)
    if file.content.startswith((b"\x1f\x8b", b"PK\x03\x04", b"BZh", b"\xfd7zXZ")):
        return InputError(f"{file.name} is compressed", "unpack it", key=_KEY)
    if re.match(rb"\s*<(!doctype html|html)", file.content[:200], re.IGNORECASE):
        return InputError(f"{file.name} is a web page", "download the potential's own file", key=_KEY)
    return InputError(
        f"{file.name} does not begin as an EAM or ADP table or a MEAM file does",
        "is it the right file? For a potential of another kind, give pair_style and pair_coeff instead",
        key=_KEY,
    )

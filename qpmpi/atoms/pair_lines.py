"""A user's own pair_style and pair_coeff lines, as commands that hold no path and no further command."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from qpmpi.atoms.potential_files import MAX_BYTES, PotentialFile, check_holds, found_path
from qpmpi.atoms.table_files import read_table
from qpmpi.atoms.tables import ADP, FINNIS_SINCLAIR, FUNCFL, SETFL, Table
from qpmpi.case.material import pair_words
from qpmpi.errors import InputError

_MOST_TYPES = 100
_MEAM_STYLES = {"meam", "meam/c", "meam/ms"}
_PLAIN_WORD = re.compile(r"[\w.*/:=,+-]+", re.ASCII)


class PairLines(NamedTuple):
    commands: tuple[str, ...]
    files: dict[str, PotentialFile]  # by their names in LAMMPS's folder
    types: tuple[str, ...]  # the element of each type of atom, or "" for one that is not used
    notes: tuple[str, ...]


def read_pair_lines(style: str, coefficients: tuple[str, ...], elements: tuple[str, ...]) -> PairLines:
    files: dict[str, PotentialFile] = {}

    def arguments(command: str, line: str) -> Iterator[str]:
        for word in pair_words(command, line):
            if path := found_path(word):
                # Some styles tell a file's kind by its ending.
                word = f"file{len(files)}{re.sub(r'[^.0-9A-Za-z]', '', path.suffix)}"
                files[word] = PotentialFile.read(path, f"material.{command}", limited=False)
            yield _one_argument(word, f"material.{command}")

    style_words = list(arguments("pair_style", style))
    lines = [list(arguments("pair_coeff", line)) for line in coefficients]
    commands = " ".join(["pair_style", *style_words]), *(" ".join(["pair_coeff", *line]) for line in lines)
    tables = dict(_tables(style_words, files))
    types, notes = _types(_stated_elements(style_words, lines, files, tables), elements)
    notes += tuple(_misread_tables(style_words, files, tables))
    return PairLines(commands, files | dict(_companions(files)), types, notes)


def _one_argument(word: str, key: str) -> str:
    """Within quotation marks, LAMMPS takes neither $, # nor & for anything but text."""
    if _PLAIN_WORD.fullmatch(word):
        return word
    if word == "&" or ("$" in word and len(word.split()) == 1):
        raise InputError(
            f"{word[:80]!r} is neither a file nor a plain word",
            "give the words of one pair line, with no variables",
            key=key,
        )
    if ('"' in word and "'" in word) or '"""' in word:
        raise InputError(
            f"{word[:80]!r} has quotation marks that LAMMPS cannot take as text", "leave them out", key=key
        )
    return f"'{word}'" if '"' in word else f'"{word}"'


def _tables(style: list[str], files: dict[str, PotentialFile]) -> Iterator[tuple[str, Table]]:
    """Those files that can be read as tables. What is wrong with any other is for LAMMPS to say."""
    if any(word.startswith((FUNCFL, ADP)) for word in style):
        for name, file in files.items():
            with suppress(InputError):
                if len(file.content) <= MAX_BYTES and (table := read_table(file.text, file.name)):
                    yield name, table


def _stated_elements(
    style: list[str], lines: list[list[str]], files: dict[str, PotentialFile], tables: dict[str, Table]
) -> list[str]:
    """For each type that the lines speak of, the element that they name for it, or else ""."""
    stated: dict[int, str] = {}
    for line in lines:
        numbers = [int(number) for word in line[:2] for number in re.findall(r"\d{1,3}", word)]
        stated = dict.fromkeys(numbers, "") | stated
        if not (places := [place for place, word in enumerate(line) if word in files]):
            continue
        names = line[places[-1] + 1 :]
        if "NULL" in names[1:] and len(places) == 1 and _MEAM_STYLES & {style[0], *line[2:3]}:
            names = names[names.index("NULL", 1) + 1 :]  # it stands for MEAM's file of parameters
        table = tables.get(line[places[-1]])
        if table and table.kind == FUNCFL and not names:
            stated[numbers[0] if numbers else 1] = table.elements[0]
        elif line[:2] == ["*", "*"] and any(map(_symbol, names)):
            for number, name in enumerate(names, 1):
                stated[number] = _symbol(name) or stated.get(number, "")
    return [stated.get(number, "") for number in range(1, min(max(stated, default=0), _MOST_TYPES) + 1)]


def _symbol(name: str) -> str:
    """The element that a name such as Ni, Ni4 or AlS stands for, or else ""."""
    from ase.data import chemical_symbols

    found = re.fullmatch(r"([A-Z][a-z]?)(?:[A-Z]|[\d_]\w*)?", name)
    if not found or found[1] not in chemical_symbols[1:]:
        return ""
    return found[1]


def _types(stated: list[str], elements: tuple[str, ...]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Elements take the types that are named for them, and otherwise the unnamed ones in turn."""
    if len(stated) == len(elements) == 1 and stated[0] not in ("", *elements):
        note = (
            f"the pair lines are for {stated[0]}, but material.element is {elements[0]}; the result is that "
            f"of {stated[0]}'s potential, with the name and the mass of {elements[0]}"
        )
        return elements, (note,)
    types = list(stated) if any(stated) else [""] * max(len(stated), len(elements))
    for element in elements:
        if element not in types and "" in types:
            types[types.index("")] = element
    check_holds("pair_coeff", types, elements)
    return tuple(types), ()


def _misread_tables(
    style: list[str], files: dict[str, PotentialFile], tables: dict[str, Table]
) -> Iterator[str]:
    """LAMMPS takes the start of a longer kind of table for a whole one, and says nothing."""
    used = {word.removesuffix("/opt") for word in style} & {SETFL, FINNIS_SINCLAIR, ADP}
    for name, table in tables.items():
        is_alike = table.kind == SETFL and len(table.elements) == 1 and FINNIS_SINCLAIR in used
        if used and table.kind not in (*used, FUNCFL) and not is_alike:
            yield (
                f"{files[name].name} is a table of the kind {table.kind}, but pair_style reads it as "
                f"{min(used)}; give it as material.potential to have it read by its content"
            )


def _companions(files: dict[str, PotentialFile]) -> Iterator[tuple[str, PotentialFile]]:
    """Files that a potential's own file names, and that are named after it, as those of a GAP are."""
    for file in files.values():
        with suppress(OSError):
            for path in sorted(file.path.parent.iterdir()):
                is_named_after = path.name.startswith(f"{file.name}.") and path.is_file()
                if is_named_after and path.name.encode(errors="replace") in file.content:
                    yield path.name, PotentialFile.read(path, "material.pair_coeff", limited=False)

"""MEAM potentials: a library of elements, and a file of parameters that refers to them by number.

Neither file says which library entries the numbers stand for. LAMMPS leaves that to its user. Here it is
read from what the files do say, and where they leave a doubt the user is asked.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from qpmpi.atoms.installation import potential_folders
from qpmpi.atoms.potential_files import PotentialFile, check_holds, named_file
from qpmpi.atoms.table_files import element_named
from qpmpi.errors import InputError

_WORDS_IN_AN_ENTRY = 19
_USUAL_LIBRARY = "library.meam"
_LARGEST_FILE = 1 << 16  # bytes of a neighbouring file that is looked into
_SETTING = re.compile(
    r"(?:Ec|alpha|rho0|delta|lattce|attrac|repuls|nn2|Cmin|Cmax|rc|delr|augt1|gsmooth_factor|re|ialloy"
    r"|mixture_ref_t|erose_form|zbl|emb_lin_neg|bkgd_dyn|theta)\s*(?:\(([\d\s,]+)\)\s*=?|=|\s)\s*\S",
    re.ASCII,
)


class Meam(NamedTuple):
    library: PotentialFile
    parameters: PotentialFile | None
    numbered: list[str]  # the entries of the library, in the order in which the parameters count them
    chosen: list[str]  # the entry for each element that is wanted
    notes: tuple[str, ...] = ()


class _Entry(NamedTuple):
    element: str
    cohesive_energy: float


def is_meam(file: PotentialFile) -> bool:
    return bool(_entries(file)) or _element_count(file) is not None


def read_meam(file: PotentialFile, library_name: str | None, elements: tuple[str, ...]) -> Meam:
    """``file`` holds the parameters, or is a library, which is a potential by itself too."""
    if _entries(file):
        if library_name and named_file(library_name, "material.library").content != file.content:
            raise InputError(
                f"{file.name} is a MEAM library itself",
                "give the file of parameters as potential, and this one as library",
                key="material.potential",
            )
        chosen = _usual_entries(file, elements)
        return Meam(file, None, chosen, chosen, _unused_parameters(file))
    library = named_file(library_name, "material.library") if library_name else _own_library(file, elements)
    entries = _entries(library)
    if not entries:
        raise InputError(
            f"{library.name} is not a MEAM library",
            "is it the right file, and whole?",
            key="material.library",
        )
    check_holds(library.name, list(entries.values()), elements)
    numbered = _numbered_entries(file, library, elements)
    listed = [entries[name] for name in numbered]
    check_holds(file.name, listed, elements)
    return Meam(library, file, numbered, [numbered[listed.index(element)] for element in elements])


def _entries(file: PotentialFile) -> dict[str, str]:
    """The element of each entry of a library, by the entry's name. It is empty for any other file."""
    return {name: entry.element for name, entry in _library(file).items()}


def _library(file: PotentialFile) -> dict[str, _Entry]:
    """LAMMPS takes the first of the entries that have one name."""
    words = [word.strip("'\"") for line in _statements(file) for word in line.split()]
    found: dict[str, _Entry] = {}
    for start in range(0, len(words) - _WORDS_IN_AN_ENTRY + 1, _WORDS_IN_AN_ENTRY):
        name, lattice, *numbers = words[start : start + _WORDS_IN_AN_ENTRY]
        if not (re.fullmatch(r"[\w.+-]+", name, re.ASCII) and re.fullmatch(r"[a-zA-Z]\w{1,4}", lattice)):
            break
        try:
            cohesive_energy = list(map(float, numbers))[9]
            # A name in capitals, such as SB, may be anything.
            element = element_named(name if name.istitle() else "", *numbers[1:3])
            found.setdefault(name, _Entry(element, cohesive_energy))
        except (ValueError, OverflowError):
            break
    return found


def _element_count(file: PotentialFile) -> int | None:
    """The highest number that a file of parameters gives an element. None for any other file."""
    settings = [_SETTING.match(line) for line in _statements(file)]
    known = [setting for setting in settings if setting]
    is_comment_alone = not settings and file.text.strip() and file.path.suffix.lower() == ".meam"
    if 2 * len(known) <= len(settings) and not is_comment_alone:
        return None
    return max((int(number) for each in known for number in re.findall(r"\d+", each[1] or "")), default=0)


def _statements(file: PotentialFile) -> list[str]:
    return [kept for line in file.text.split("\n") if (kept := line.partition("#")[0].strip())]


def _comments(file: PotentialFile) -> list[list[str]]:
    return [re.findall(r"[\w.+-]*\w", line.partition("#")[2]) for line in file.text.split("\n")]


def _own_library(parameters: PotentialFile, elements: tuple[str, ...]) -> PotentialFile:
    """Of those beside the file: one that it names, one that is named after it, the usual one, or the only."""
    libraries = [file for file in _neighbours(parameters.path) if _entries(file)]
    mentioned = {word for line in _comments(parameters) for word in line}
    for fitting in (
        [file for file in libraries if file.name in mentioned and file.name != _USUAL_LIBRARY],
        [file for file in libraries if _subject(file.name) == _subject(parameters.name)],
        [file for file in libraries if file.name.lower() == _USUAL_LIBRARY],
        [file for file in libraries if set(elements) <= set(_entries(file).values())] or libraries,
    ):
        if len({file.content for file in fitting}) == 1:
            return fitting[0]
    for folder in potential_folders():  # a copy of one of LAMMPS's own files belongs to LAMMPS's own library
        with suppress(OSError):
            if not libraries and (folder / parameters.name).read_bytes() == parameters.content:
                return named_file(str(folder.absolute() / _USUAL_LIBRARY), "material.library")
    choice = " or ".join(file.name for file in libraries)[:200]
    raise InputError(
        f"is needed, since {parameters.name} may go with {choice}"
        if libraries
        else f"is needed, since no MEAM library lies beside {parameters.name}",
        f'name the library that these parameters were made for, as in library = "{_USUAL_LIBRARY}"',
        key="material.library",
    )


def _neighbours(path: Path) -> Iterator[PotentialFile]:
    """The small files beside this one, but for hidden ones and an editor's copies."""
    with suppress(OSError):
        for name in sorted(os.listdir(path.parent)):
            other = path.with_name(name)
            if other != path and not re.search(r"^\.|(~|\.bak|\.orig)$", name):
                with suppress(OSError):
                    if other.is_file() and other.stat().st_size <= _LARGEST_FILE:
                        yield PotentialFile(other, other.read_bytes())


def _subject(name: str) -> str:
    """What is left of a file's name without the words that tell its kind."""
    return re.sub(r"library|lib|meam[fc]?|param(eter)?s?|\.txt$|[\W_]", "", name.lower())


def _numbered_entries(
    parameters: PotentialFile, library: PotentialFile, elements: tuple[str, ...]
) -> list[str]:
    entries, count = _entries(library), _element_count(parameters) or 0
    by_energy = _entries_by_energy(parameters, library) if count > 1 else []
    in_prose = _listed_entries(parameters, entries, "library")
    for stated in (
        _listed_entries(parameters, entries, "pair_coeff"),
        by_energy,
        in_prose if set(elements) <= {entries[name] for name in in_prose} else [],
    ):
        if len(stated) >= max(count, 1):
            return stated
    spelled = _spelled_entries(parameters.name, library)
    if count == 0:
        return (
            spelled
            if set(elements) <= {entries[name] for name in spelled}
            else _usual_entries(library, elements)
        )
    in_order = list(entries)
    if len(entries) == count > 1:
        if sorted(spelled) != sorted(in_order) or spelled == in_order:
            return in_order
    elif len(spelled) >= count:
        is_whole_library = sorted(spelled) == sorted(in_order)
        if spelled == in_order or not is_whole_library:
            return spelled
    elif count == 1 and len(elements) == 1:
        return _usual_entries(library, elements)
    example = " ".join((spelled if len(spelled) >= count else in_order)[: max(count, len(spelled))])
    raise InputError(
        f"{parameters.name} does not tell which entries of {library.name} its numbers stand for",
        f"say so in a comment at its top, such as `# pair_coeff {example}` if that is their order, "
        "or give pair_style and pair_coeff instead",
        key="material.potential",
    )


def _listed_entries(parameters: PotentialFile, entries: dict[str, str], cue: str) -> list[str]:
    """The first of the longest rows of entries' names in the comments that hold the word ``cue``."""
    lines = [line for line in _comments(parameters) if any(cue in word for word in line)]
    rows = (row for line in lines for is_entry, row in groupby(line, entries.__contains__) if is_entry)
    return max((list(dict.fromkeys(row)) for row in rows), key=len, default=[])


def _entries_by_energy(parameters: PotentialFile, library: PotentialFile) -> list[str]:
    """Many files repeat each element's cohesive energy, which tells its entry if no other has the same."""
    text, entries = "\n".join(_statements(parameters)), _library(library)
    stated = dict(re.findall(r"^Ec\s*\(\s*(\d+)\s*,\s*\1\s*\)\s*=?\s*(\d+\.?\d*)(?!\S)", text, re.MULTILINE))
    matched = []
    for number in sorted(stated, key=int):
        energy = float(stated[number])
        names = [name for name, entry in entries.items() if abs(entry.cohesive_energy - energy) < 1e-3]
        if len(names) == 1 and names[0] not in matched:
            matched += names
    return matched


def _spelled_entries(name: str, library: PotentialFile) -> list[str]:
    """The entries that a file's name lists, as in WL.meam, Fe-C.meam or AlSiMg_2012.meam."""
    entries = _entries(library)
    if (stem := name.partition(".")[0]) in entries:
        return [stem]
    for formula in re.findall(r"(?<![A-Za-z])(?:[A-Z][a-z]?[-_]?)+(?![A-Za-z])", name):
        symbols = tuple(re.findall(r"[A-Z][a-z]?", formula))
        if set(symbols) <= set(entries.values()) and len(set(symbols)) == len(symbols):
            return _usual_entries(library, symbols)
    return []


def _usual_entries(library: PotentialFile, elements: tuple[str, ...]) -> list[str]:
    """For each element, the entry that is named by its symbol, or else its first."""
    entries = _entries(library)
    names, listed = list(entries), list(entries.values())
    check_holds(library.name, listed, elements)
    return [element if element in entries else names[listed.index(element)] for element in elements]


def _unused_parameters(library: PotentialFile) -> tuple[str, ...]:
    names = [file.name for file in _neighbours(library.path) if _element_count(file) is not None]
    if not names or library.path.parent in potential_folders():
        return ()
    return (
        f"{library.name} is used with MEAM's default parameters; if {' or '.join(names[:3])} belongs to it, "
        "give that file as material.potential",
    )

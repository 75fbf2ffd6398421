"""From the keys of ``[material]`` to a potential: its files, and the lines that give it to LAMMPS."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path

from qpmpi.atoms.installation import potential_folders
from qpmpi.case.material import pair_words
from qpmpi.case.schema import MaterialKeys
from qpmpi.case.text import read_text
from qpmpi.errors import InputError

MAX_BYTES = 1 << 28
_OPENKIM_ID = re.compile(r"([A-Za-z]\w*__)?(MO|SM)_\d{12}_\d{3}", re.ASCII)
_STYLES = {
    ".eam": "eam",
    ".alloy": "eam/alloy",
    ".setfl": "eam/alloy",
    ".fs": "eam/fs",
    ".adp": "adp",
    ".meam": "meam",
}
_KEY = "material.potential"


@dataclass(frozen=True)
class Potential:
    name: str
    style: str  # LAMMPS's name for its kind, or "kim", or "custom" for the user's own lines
    interactions: tuple[str, ...]  # the commands after the atoms are read ...
    opening: tuple[str, ...] = ("units metal",)  # ... and those before
    files: dict[str, Path] = field(default_factory=dict)  # by the names that those commands use

    @property
    def tabulated(self) -> bool:
        return self.style.startswith("eam")

    def place_files(self, folder: Path) -> None:
        """Files of a known kind are text, which is copied as plain UTF-8. Others are linked to."""
        for name, path in self.files.items():
            if self.style == "custom":
                (folder / name).symlink_to(path)
            else:
                (folder / name).write_text(_text(path), encoding="utf-8")


def find_potential(keys: MaterialKeys) -> Potential:
    """It raises InputError for what can be told without an engine."""
    if keys.pair_style or keys.pair_coeff:
        return _from_pair_lines(keys)
    if not keys.potential:
        raise InputError(
            "is missing",
            'give a file such as "Fe_mm.eam.fs" or an OpenKIM ID, or else pair_style and pair_coeff',
            key=_KEY,
        )
    if _OPENKIM_ID.fullmatch(keys.potential):
        opening = (f"kim init {keys.potential} metal",)
        return Potential(keys.potential, "kim", (f"kim interactions {keys.element}",), opening)
    path = _file(keys.potential, _KEY)
    style = _STYLES.get(path.suffix.lower())
    if style is None:
        raise InputError(
            f"the name {path.name} does not tell its kind",
            "end it with .eam, .eam.alloy, .eam.fs, .adp or .meam, or give pair_style and pair_coeff instead",
            key=_KEY,
        )
    if style == "meam":
        return _meam(path, keys)
    if keys.library:
        raise InputError("belongs to MEAM potentials alone", "remove it", key="material.library")
    _check_element(keys.element, _tabulated_elements(path, style), path)
    coefficients = "pair_coeff * * potential" + f" {keys.element}" * (style != "eam")
    return Potential(path.name, style, (f"pair_style {style}", coefficients), files={"potential": path})


def _meam(path: Path, keys: MaterialKeys) -> Potential:
    """A library alone is a potential too. A file of parameters must be that of the one element."""
    beside = path.with_name("library.meam")
    library = _file(keys.library or str(beside if beside.is_file() else beside.name), "material.library")
    listed = re.findall(r"^\s*'(\w+)'", _text(library), re.MULTILINE)
    _check_element(keys.element, list(dict.fromkeys(listed)), library)
    files = {"library": library} | ({} if path == library else {"parameters": path})
    parameters = "NULL" if path == library else "parameters"
    coefficients = f"pair_coeff * * library {keys.element} {parameters} {keys.element}"
    return Potential(path.name, "meam", ("pair_style meam", coefficients), files=files)


def _from_pair_lines(keys: MaterialKeys) -> Potential:
    if keys.potential or keys.library or not (keys.pair_style and keys.pair_coeff):
        raise InputError(
            "does not name one potential",
            "give either potential, or pair_style and pair_coeff",
            key="material",
        )
    files: dict[str, Path] = {}

    def plain(command: str, line: str) -> Iterator[str]:
        yield command
        for word in pair_words(command, line):
            if path := _found(word):
                # Some styles tell a file's kind by its ending.
                word = f"file{len(files)}{re.sub(r'[^.0-9A-Za-z]', '', path.suffix)}"
                files[word] = path
            elif not re.fullmatch(r"[\w.*/:=,+-]+", word, re.ASCII):
                raise InputError(
                    f"{word[:80]!r} is neither a file nor a plain word",
                    "give the words of one pair line, with no variables",
                    key=f"material.{command}",
                )
            yield word

    lines = [plain("pair_style", keys.pair_style), *(plain("pair_coeff", line) for line in keys.pair_coeff)]
    commands = tuple(" ".join(words) for words in lines)
    name = " ".join([commands[0], *dict.fromkeys(path.name for path in files.values())])
    return Potential(name, "custom", commands, files=files)


def _found(name: str) -> Path | None:
    """The case has made the paths of files beside it absolute, so other names are looked up."""
    paths = [name] if os.path.isabs(name) else [folder / name for folder in potential_folders()]
    return next((Path(os.path.abspath(path)) for path in paths if os.path.isfile(path)), None)


def _file(name: str, key: str) -> Path:
    if path := _found(name):
        return path
    folders = potential_folders()
    known = {path.name.lower(): path.name for folder in folders for path in folder.glob("*")}
    nearest = get_close_matches(name.lower(), known, n=1, cutoff=0.8)
    remedy = "give its path, or set LAMMPS_POTENTIALS to its folder (Debian's lammps-data has the usual ones)"
    raise InputError(
        f"{name} is not found " + " or in ".join(["beside the case", *map(str, folders)]),
        f"did you mean '{known[nearest[0]]}'?" if nearest else remedy,
        key=key,
    )


def _text(path: Path) -> str:
    return read_text(path, max_bytes=MAX_BYTES, strict=False)


def _tabulated_elements(path: Path, style: str) -> list[str]:
    from ase.data import chemical_symbols

    lines = _text(path).split("\n", 4)
    try:
        if style == "eam":
            return [chemical_symbols[int(lines[1].split()[0])]]
        count, *names = lines[3].split()
        if int(count) == len(names):
            return names
    except (ValueError, IndexError):
        pass
    raise InputError(
        f"{path.name} does not begin as a file of the kind {style} does", "is it the right file?", key=_KEY
    )


def _check_element(element: str, held: list[str], path: Path) -> None:
    if element not in held:
        raise InputError(
            f"{path.name} has no {element}, only {', '.join(held)[:200]}",
            f"choose a potential for {element}",
            key="material.element",
        )

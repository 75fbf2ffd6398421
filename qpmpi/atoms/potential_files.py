"""The files of a potential: where they lie, and their bytes, which are read once."""

import hashlib
import os
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path

from qpmpi.atoms.installation import potential_folders
from qpmpi.case.text import encoding_of
from qpmpi.errors import InputError

MAX_BYTES = 1 << 28  # of a file that qpmpi itself has to understand


@dataclass(frozen=True)
class PotentialFile:
    """Whatever becomes of the file at ``path``, checksums and engines are given this ``content``."""

    path: Path
    content: bytes = field(repr=False)

    @classmethod
    def read(cls, path: Path, key: str, *, limited: bool = True) -> "PotentialFile":
        try:
            if limited and path.stat().st_size > MAX_BYTES:
                raise InputError(
                    f"{path} is over the limit of {MAX_BYTES:,} bytes", "is it the right file?", key=key
                )
            return cls(path, path.read_bytes())
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror})", "check the path", key=key) from None

    @property
    def name(self) -> str:
        return self.path.name

    @cached_property
    def checksum(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @property
    def text(self) -> str:
        """As for LAMMPS, only a line feed ends a line, unless the file has none."""
        text = self.content.decode(encoding_of(self.content), "replace").lstrip("\ufeff").rstrip("\x1a")
        return text.replace("\r", "" if "\n" in text else "\n")


def found_path(name: str) -> Path | None:
    """The case has made the paths of files beside it absolute, so other names are looked up."""
    paths = [name] if os.path.isabs(name) else [folder / name for folder in potential_folders()]
    return next((Path(os.path.abspath(path)) for path in paths if os.path.isfile(path)), None)


def named_file(name: str, key: str) -> PotentialFile:
    if path := found_path(name):
        return PotentialFile.read(path, key)
    folders = potential_folders()
    known = {path.name.lower(): path.name for folder in folders for path in folder.glob("*")}
    nearest = get_close_matches(name.lower(), known, n=1, cutoff=0.8)
    remedy = "give its path, or set LAMMPS_POTENTIALS to its folder (Debian's lammps-data has the usual ones)"
    raise InputError(
        f"{name} is not found " + " or in ".join(["beside the case", *map(str, folders)]),
        f"did you mean '{known[nearest[0]]}'?" if nearest else remedy,
        key=key,
    )


def check_holds(name: str, listed: list[str] | tuple[str, ...], wanted: tuple[str, ...]) -> None:
    for element in wanted:
        if element not in listed:
            raise InputError(
                f"{name} has no {element}, only {', '.join(dict.fromkeys(listed))[:200]}",
                f"choose a potential for {' and '.join(wanted)}",
                key="material.element" if len(wanted) == 1 else "material.potential",
            )

"""OpenKIM's models on this machine, and which of them a LAMMPS can really load.

Each build of OpenKIM looks in folders of its own. So one LAMMPS may not see the models of another.
"""

import os
import re
from collections import defaultdict
from contextlib import suppress
from glob import escape, glob
from pathlib import Path
from typing import NamedTuple

from qpmpi.atoms.installation import Description, output_of

_USUAL_FOLDERS = (
    "/usr/lib*/kim-api/*",
    "/usr/lib/*/kim-api/*",
    "/usr/local/lib*/kim-api/*",
    "~/.kim-api/*/*",
)


class Models(NamedTuple):
    """Counts of those that are installed."""

    usable: int
    unseen: int  # by this LAMMPS
    unsuited: int  # that need a pair style which it lacks, or charges, or other units


def installed_models(program: str | None = None) -> dict[str, list[Path]]:
    """By name, the folders of those in the usual places and of those that came with this LAMMPS."""
    named = [os.environ.get(f"KIM_API_{kind}_MODELS_DIR", "") for kind in ("PORTABLE", "SIMULATOR")]
    patterns = [escape(folder) for folder in os.pathsep.join(named).split(os.pathsep) if folder]
    patterns += map(os.path.expanduser, _USUAL_FOLDERS)
    if program:
        patterns.append(f"{escape(str(Path(program).resolve().parent.parent))}/lib*/kim-api/*")
    found = defaultdict(list)
    for path in sorted({Path(path) for pattern in patterns for path in glob(f"{pattern}/*__[MS][OM]_*")}):
        found[path.name].append(path)
    return dict(found)


def counted_models(lammps: Description) -> Models:
    """LAMMPS is asked for one model of each collection, and sees all of a collection or none of it."""
    collections = defaultdict(list)
    for paths in installed_models(lammps.program).values():
        collections[tuple(path.parent for path in paths)].append(paths[0])
    usable = unseen = unsuited = 0
    for models in collections.values():
        said = output_of(lammps.program, commands=f"kim init {models[0].name} metal\n").stdout
        if "name not found" in said or "Unknown command" in said:
            unseen += len(models)
        else:
            suited = sum(_is_suited(model, lammps) for model in models)
            usable, unsuited = usable + suited, unsuited + len(models) - suited
    return Models(usable, unseen, unsuited)


def _is_suited(model: Path, lammps: Description) -> bool:
    """A simulator model is a list of LAMMPS's own commands, which its library holds as plain text."""
    for library in model.glob("*simulator-model*"):
        with suppress(OSError):
            text = library.read_bytes().decode("latin-1")
            styles = {name.replace("meam/c", "meam") for name in re.findall(r'"pair_style ([^ "]+)', text)}
            return styles <= lammps.styles and not re.search(
                r'"units" +"(?!metal)|"atom_style (?!atomic)', text
            )
    return True

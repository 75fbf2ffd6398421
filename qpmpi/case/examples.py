"""The bundled case files, batch scripts and notebook: the repository's jobs/, which a wheel has a copy of."""

import json
import tomllib
from pathlib import Path
from typing import NamedTuple

from qpmpi.errors import InputError, StorageError, suggestion

_KINDS = {".toml": "case", ".csv": "table", ".sbatch": "batch script", ".ipynb": "notebook"}
_PACKAGE = Path(__file__).parents[1]


class Example(NamedTuple):
    name: str  # its path in jobs/, without the ending for a case
    path: Path

    @property
    def kind(self) -> str:
        return _KINDS[self.path.suffix]

    @property
    def description(self) -> str:
        """The comment that opens the file, or else a case's name, a notebook's title or a table's columns."""
        text = self.path.read_text("utf-8")
        if self.kind == "notebook":
            text = "".join(json.loads(text)["cells"][0]["source"])
        first = next(line for line in text.splitlines() if not line.startswith("#!"))
        if self.kind == "case" and not first.startswith("#"):
            return str(tomllib.loads(text).get("name", ""))
        return first.strip("#: ").partition(". ")[0].rstrip(".")

    def copy_to(self, folder: Path) -> Path:
        """Write it under its own name, and never over a file."""
        target = folder / self.path.name
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with target.open("xb") as stream:
                stream.write(self.path.read_bytes())
        except FileExistsError as error:
            remedy = "move it away, or choose another folder with -o"
            raise InputError("exists already, and is kept", remedy, key=error.filename) from None
        except OSError as error:
            remedy = "choose another folder with -o"
            raise StorageError(f"cannot be written ({error.strerror})", remedy, key=target) from None
        return target


def bundled_examples() -> list[Example]:
    """Those at the top of jobs/ first."""
    home = _PACKAGE / "jobs" if (_PACKAGE / "jobs").is_dir() else _PACKAGE.parent / "jobs"
    paths = (path.relative_to(home) for path in home.rglob("*") if path.suffix in _KINDS)
    ordered = sorted(paths, key=lambda path: (path.parts[:-1], [*_KINDS].index(path.suffix), path.name))
    shown = (path for path in ordered if not any(part.startswith(".") for part in path.parts))
    return [Example(path.as_posix().removesuffix(".toml"), home / path) for path in shown]


def example_named(name: str) -> Example:
    """The folder and the ending may be left out; of several that fit, the first in the list is meant."""
    examples, wanted = bundled_examples(), name.strip().lower().removeprefix("jobs/")
    for example in examples:
        folder = example.name.removesuffix(example.path.name).removesuffix(example.path.stem)
        spellings = {start + end for start in ("", folder) for end in (example.path.name, example.path.stem)}
        if wanted in map(str.lower, spellings):
            return example
    known = dict.fromkeys(example.name.rpartition("/")[2] for example in examples)
    raise InputError(f"{name!r} is not a bundled example", suggestion(wanted, known), key="example")

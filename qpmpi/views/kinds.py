"""The kinds of picture that a subject has, and the files that they go into."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from matplotlib.axes import Axes

from qpmpi.case.arguments import PathLike
from qpmpi.errors import InputError
from qpmpi.formats.outputs import claim, destination
from qpmpi.views.style import picture_format

Subject = TypeVar("Subject")


@dataclass(frozen=True)
class Kind(Generic[Subject]):
    draw: Callable[[Axes, Subject], str]  # which returns what it shows, in words
    size: tuple[float, float]  # in inches
    applies: Callable[[Subject], object] = lambda subject: True
    needs: str = ""  # in order to apply


def check_applies(kinds: Mapping[str, Kind[Subject]], subject: Subject, name: str) -> None:
    if not kinds[name].applies(subject):
        cause = f"'{name}' needs {kinds[name].needs}, which this result lacks"
        raise InputError(cause, "leave it out", key="kind")


def claimed_pictures(
    kinds: Mapping[str, Kind[Subject]],
    subject: Subject,
    names: Sequence[str],
    formats: Sequence[str],
    *,
    output: PathLike | None,
    folder: Path,
    inputs: Sequence[object],
) -> dict[Path, str]:
    """The kind for each file. With no ``names``, a folder gets all that apply, and a file the first kind."""
    for name in names:
        check_applies(kinds, subject, name)
    target, is_file = destination(output, folder)
    if is_file:
        if (count := max(len(names), len(formats))) > 1:
            remedy = "give a folder, or one kind and one format"
            raise InputError(f"can hold one picture, not {count}", remedy, key=target)
        if formats and target.suffix.lower() != f".{formats[0]}":
            remedy = "change its name, or leave the format out"
            raise InputError(f"does not end with .{formats[0]}", remedy, key=target)
        picture_format(target)
        files = {target: next(iter(names or kinds))}
    else:
        names = names or [name for name, kind in kinds.items() if kind.applies(subject)]
        files = {target / f"{name}.{ending}": name for name in names for ending in formats or ["png"]}
    for path, name in files.items():
        claim(path, inputs=inputs, is_named=is_file, inches=kinds[name].size)
    return files

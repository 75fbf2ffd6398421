"""Which files of an output folder are qpmpi's. No other is ever removed or replaced."""

import json
import os
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from qpmpi.errors import InputError
from qpmpi.runner.tasks import NAME_LENGTH
from qpmpi.storage.authorship import is_from_matplotlib, written_by_qpmpi
from qpmpi.storage.files import DRAFT_PREFIX, discard
from qpmpi.storage.hdf5 import Damaged
from qpmpi.storage.reading import RESULT_NAME, StoredResult, read_answer
from qpmpi.storage.tickets import TICKETS_PREFIX

SUMMARY_NAME, PICTURE_NAME, UNRELAXED_NAME = "summary.json", "interface.png", "result.unrelaxed.h5"
STATES, SOLVES, ATOMISTICS = STORES = "states", "solves", "atomistics"
MOVE_IT = "move it away, or choose another folder with -o"

_HASHED = re.compile(rf"[0-9a-f]{{{NAME_LENGTH}}}\.(h5|npz)")
_NUMBERED = re.compile(r"\d{3,}\.h5")  # the states of an energy before they were named by a hash
_OF_A_METAL = ("boundary.xyz", "boundary.data", "boundary.png")
_LARGEST_SUMMARY = 1 << 26


def stored_work(folder: Path, stores: Iterable[str] = STORES) -> set[Path]:
    """The outcomes, fields and checkpoints of tasks."""
    paths = [path for store in stores for path in (folder / store).glob("*")]
    return {
        path
        for path in paths
        if _HASHED.fullmatch(path.name) or (_NUMBERED.fullmatch(path.name) and is_result(path))
    }


def derived_files(folder: Path) -> set[Path]:
    """Those that the folder's result, or else its summary, names as made from it, if they still look so."""
    summary, names = _own_summary(folder / SUMMARY_NAME), []
    found = {folder / SUMMARY_NAME} if summary else set()
    has_field = summary.get("solves") != 0
    with suppress(InputError):
        result = read_answer(folder / RESULT_NAME)
        summary, names = result.summary, [name for kind in result.companions.values() for name in kind]
        has_field = isinstance(result, StoredResult)
    if summary:
        names += [*([PICTURE_NAME] if has_field else ()), *(_OF_A_METAL if "material" in summary else ())]
    return found | {folder / name for name in names if is_plain_name(name) and _has_mark(folder / name)}


def is_plain_name(name: str) -> bool:
    """Whether a name that was read from a file stays within the folder."""
    return bool(re.fullmatch(r"([\w-]+/)?[\w-][\w.-]*", name))


def is_result(path: Path) -> bool:
    """Whether it is one of qpmpi's, whole or damaged."""
    try:
        read_answer(path)
    except InputError as error:
        return isinstance(error, Damaged)
    return True


def refuse_to_replace(paths: Iterable[Path], own: Iterable[Path], inputs: Iterable[str | Path]) -> None:
    """Raise InputError if any of these outputs is there and is not qpmpi's ``own``, or is an input."""
    own, read = set(own), [path for path in inputs if os.path.isfile(path)]
    for path in filter(os.path.lexists, paths):
        if path.exists() and any(path.samefile(each) for each in read):
            raise InputError("is an input, and would be replaced by an output", MOVE_IT, key=path)
        if path not in own:
            raise InputError("was not written by qpmpi, and would be replaced", MOVE_IT, key=path)


def remove(folder: Path, paths: Iterable[Path]) -> None:
    """Remove files, and the subfolders that they leave empty."""
    paths = list(paths)
    discard(*paths)
    for parent in {path.parent for path in paths} - {folder}:
        with suppress(OSError):
            parent.rmdir()


def remove_leftovers(folder: Path) -> None:
    """Of killed writes and queues."""
    remove(folder, (path for place in ("", *STORES) for path in (folder / place).glob(f"{DRAFT_PREFIX}*")))
    for tickets in folder.glob(f"{TICKETS_PREFIX}{'[0-9a-f]' * 12}"):
        shutil.rmtree(tickets, ignore_errors=True)


def _own_summary(path: Path) -> dict[str, object]:
    with suppress(OSError, ValueError, RecursionError):
        if path.is_file() and path.stat().st_size < _LARGEST_SUMMARY:
            table = json.loads(path.read_bytes())
            if (
                isinstance(table, dict)
                and {"converged", "stopped", "resumed_from", "timings"} <= table.keys()
            ):
                return table
    return {}


def _has_mark(path: Path) -> bool:
    """The result's naming it stands in for the mark that an early picture lacks."""
    if not path.is_file():
        return False
    return written_by_qpmpi(path) or (path.suffix == ".png" and is_from_matplotlib(path))

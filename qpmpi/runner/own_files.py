"""Which files of an output folder are qpmpi's. No other is ever removed or replaced."""

import json
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from qpmpi.errors import InputError
from qpmpi.runner.tasks import NAME_LENGTH
from qpmpi.storage.authorship import written_by_qpmpi
from qpmpi.storage.files import DRAFT_PREFIX, discard
from qpmpi.storage.hdf5 import Damaged
from qpmpi.storage.reading import RESULT_NAME, read_answer
from qpmpi.storage.tickets import TICKETS_PREFIX

SUMMARY_NAME, PICTURE_NAME, UNRELAXED_NAME = "summary.json", "interface.png", "result.unrelaxed.h5"
STATES, SOLVES, ATOMISTICS = STORES = "states", "solves", "atomistics"

_HASHED = re.compile(rf"[0-9a-f]{{{NAME_LENGTH}}}\.(h5|npz)")
_NUMBERED = re.compile(r"\d{3,}\.h5")  # the states of an energy before they were named by a hash
_OF_A_METAL = ("boundary.xyz", "boundary.data", "boundary.png")
# In inches, the pictures that early releases left without a mark
_EARLY_SIZES = {PICTURE_NAME: [(6.0, 5.2), (6.0, 5.4)], "boundary.png": [(9.0, 4.3)]}
_LARGEST_SUMMARY = 1 << 26


def stored_work(folder: Path, stores: Iterable[str] = STORES) -> set[Path]:
    """The outcomes, fields and checkpoints of tasks."""
    paths = [path for store in stores for path in (folder / store).glob("*")]
    return {
        path
        for path in paths
        if _HASHED.fullmatch(path.name) or (_NUMBERED.fullmatch(path.name) and is_result(path))
    }


def derived_names(folder: Path) -> set[str]:
    """The files that may have been made from the folder's result, as it or else its summary tells."""
    summary, names = _own_summary(folder / SUMMARY_NAME), {SUMMARY_NAME, PICTURE_NAME}
    with suppress(InputError):
        result = read_answer(folder / RESULT_NAME)
        summary = result.summary
        names.update(*result.companions.values())
    if "material" in summary:
        names.update(_OF_A_METAL)
    return names


def own_among(folder: Path, names: Iterable[str]) -> set[Path]:
    """Those of these derived files that are there, and still look as qpmpi wrote them."""

    def is_own(name: str) -> bool:
        if name == SUMMARY_NAME:
            return bool(_own_summary(folder / name))
        return (folder / name).is_file() and written_by_qpmpi(folder / name, *_EARLY_SIZES.get(name, ()))

    return {folder / name for name in names if is_plain_name(name) and is_own(name)}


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

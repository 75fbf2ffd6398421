"""What an output folder holds, and what that means for a case that is run in it."""

import hashlib
import logging
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qpmpi.case.reading import is_structure_file, load_case
from qpmpi.case.schema import Case, differences
from qpmpi.errors import InputError
from qpmpi.parallel.abort import on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.solver.records import Snapshot, Start
from qpmpi.storage.checkpoints import Damaged, checkpoints_in, read_header, read_rows
from qpmpi.storage.distributed import share
from qpmpi.storage.reading import RESULT_NAME, StoredResult, read_result

SUMMARY_NAME, PICTURE_NAME, UNRELAXED_NAME = "summary.json", "interface.png", "result.unrelaxed.h5"
_RELAXATION_KEYS = ("solver.relax:", "solver.starts:", "solver.seed:")
_REPLACE = "choose another folder with -o, or add --force to replace it"

log = logging.getLogger("qpmpi")


@dataclass(frozen=True)
class FolderContents:
    """What a run can use of its folder, and what it must clear away once its input has passed all checks."""

    result: StoredResult | None = None  # of this case, or of this case before it was relaxed
    finished: bool = False  # the result is all that the case asks for
    saved: Snapshot | None = None
    saved_run: dict[str, Any] | None = None  # the record that was stored with `saved`
    stale: tuple[Path, ...] = ()  # checkpoints that are damaged, or superseded


def structure_checksums(case: Case) -> dict[str, str]:
    """A structure file's content is part of the problem, but only its name is part of the case."""
    found = {}
    for side, grain in (("left", case.left), ("right", case.right)):
        if is_structure_file(grain.phase) and os.path.isfile(grain.phase):
            with suppress(OSError), open(grain.phase, "rb") as stream:  # its reader has the better message
                found[f"{side}.phase"] = hashlib.file_digest(stream, "sha256").hexdigest()
    return found


def edited_structures(before: dict[str, str], now: dict[str, str]) -> list[str]:
    """Of two sets of `structure_checksums`, the files in both whose content differs."""
    return [f"{key}: the file has changed" for key in now if before.get(key, now[key]) != now[key]]


def survey(
    folder: Path, comm: Communicator, case: Case, structures: dict[str, str], *, force: bool
) -> FolderContents:
    """Read the folder, and change nothing in it. Raises InputError where it belongs to another case."""
    result = None if force else _own_result(folder / RESULT_NAME, comm, case, structures)
    if result is not None and _answers(result, case):
        # A run may have been killed between putting its result in place and removing its checkpoints.
        spent = [path for path in checkpoints_in(folder, comm) if _is_spent(path, comm, result)]
        return FolderContents(result, finished=True, stale=tuple(spent))

    stale: list[Path] = []
    damage: list[str] = []
    for path in checkpoints_in(folder, comm):
        try:
            header = read_header(path, comm)
            changed = _changes(path, header.run["case"], header.run["structures"], case, structures)
            # A batch script repeats its command, --force included, and must still get to the end.
            usable = not changed and (header.run["forced"] or not force)
            superseded = result is not None and header.run["case"] == result.case
            if usable:
                saved = Snapshot(header.state, read_rows(path, comm, header))
                if damage and comm.rank == 0:
                    log.warning("%s; going back to the checkpoint before it", damage[0])
                return FolderContents(result, saved=saved, saved_run=header.run, stale=tuple(stale))
            if not superseded:
                raise InputError(f"is from a different case ({'; '.join(changed)})", _REPLACE, key=path)
        except Damaged as error:
            damage.append(str(error))
        except InputError:
            if not force:
                raise
        stale.append(path)
    if damage and not force:
        raise InputError(
            f"{'; '.join(damage)}, and there is no earlier checkpoint",
            "copy it again, or add --force to start again",
        )
    return FolderContents(result, stale=tuple(stale))


def read_start(result: StoredResult, comm: Communicator) -> Start:
    """This rank's even share of a stored field."""
    mine = share(result.mode_count, comm)
    modes = np.empty((len(mine), result.projection.shape[1]), dtype=np.int64)
    coefficients = np.empty((len(mine), result.degree + 1), dtype=complex)
    with comm.together():
        first = 0
        for indices, block in result.blocks(mine.start, mine.stop):
            modes[first : first + len(block)], coefficients[first : first + len(block)] = indices, block
            first += len(block)
    embedding = np.hstack([result.left.embedding, result.right.embedding])
    return Start(embedding, result.half_width / result.lattice_constant, modes, coefficients)


def is_relaxed(result: StoredResult) -> bool:
    return bool(result.case.get("solver", {}).get("relax"))


def _own_result(
    path: Path, comm: Communicator, case: Case, structures: dict[str, str]
) -> StoredResult | None:
    try:
        result = on_root(comm, lambda: read_result(path) if os.path.lexists(path) else None)
        if result is None:
            return None
        mine = share(result.mode_count, comm)
        with comm.together():
            for _ in result.blocks(mine.start, mine.stop):  # reading a block checks it
                pass
    except InputError as error:
        raise error.replace(remedy=_REPLACE) from None
    changed = _changes(path, result.case, result.summary.get("structures", {}), case, structures)
    if case.solver.relax and not is_relaxed(result):
        changed = [change for change in changed if not change.startswith(_RELAXATION_KEYS)]
    if changed:
        raise InputError(f"is the result of a different case ({'; '.join(changed)})", _REPLACE, key=path)
    return result


def _answers(result: StoredResult, case: Case) -> bool:
    """Whether running the case would add nothing to its stored result."""
    if case.solver.relax != is_relaxed(result):
        return False
    if not result.summary.get("converged"):
        # Whatever else held it back, such as memory, may have changed.
        return bool(result.summary["iterations"] >= case.solver.max_iterations)
    return not case.solver.stability or result.summary.get("stable") is not None


def _is_spent(checkpoint: Path, comm: Communicator, result: StoredResult) -> bool:
    try:
        return (
            bool(result.summary.get("converged")) and read_header(checkpoint, comm).run["case"] == result.case
        )
    except InputError:
        return False


def _changes(
    path: Path, tables: dict[str, Any], before: dict[str, str], case: Case, structures: dict[str, str]
) -> list[str]:
    try:
        changed = differences(load_case(tables), case)
    except InputError as error:
        raise InputError(f"holds a case that this qpmpi cannot use ({error})", _REPLACE, key=path) from None
    # The same structure may have moved, with its folder, to another path.
    moved = tuple(f"{key}:" for key in before if before[key] == structures.get(key))
    changed = [change for change in changed if not change.startswith(moved)]
    return changed or edited_structures(before, structures)

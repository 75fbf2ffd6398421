"""What an output folder holds, and what that means for a request that is run in it."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qpmpi.errors import InputError
from qpmpi.parallel.abort import on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.runner.calculation import Calculation, Summary
from qpmpi.runner.request import Request
from qpmpi.storage.authorship import MOVE_IT
from qpmpi.storage.checkpoints import checkpoints_in, read_header, read_rows
from qpmpi.storage.distributed import share
from qpmpi.storage.hdf5 import Damaged, Unrecognised
from qpmpi.storage.reading import RESULT_NAME, StoredAnswer, StoredResult, read_answer
from qpmpi.storage.records import Snapshot

REPLACE = "choose another folder with -o, or add --force to replace it"

log = logging.getLogger("qpmpi")


class OtherCase(InputError):
    """A stored file is good, but answers another request."""


@dataclass(frozen=True)
class FolderContents:
    """What a job can use of its folder, and what it must clear away once its input has passed all checks."""

    result: StoredAnswer | None = None  # of this case, or of the same with another effort
    answer: Summary | None = None  # where the result is all that the case asks for
    saved: Snapshot | None = None
    record: dict[str, Any] | None = None  # what the job stored with `saved`
    stale: tuple[Path, ...] = ()  # checkpoints that are damaged, or superseded


def survey(
    folder: Path, comm: Communicator, calculation: Calculation, request: Request, *, force: bool
) -> FolderContents:
    """Read the folder, and change nothing in it. Raises InputError where it belongs to another case."""
    result = None if force else _own_result(folder / RESULT_NAME, comm)
    if result is not None:
        asked = calculation.request_of(result)
        check_same_case(folder / RESULT_NAME, "is the result of", asked, calculation, request)
    if result is not None and (
        answer := on_root(comm, lambda: calculation.answer_from(result, request.case))
    ):
        # A job may have been killed between putting its result in place and removing its checkpoints.
        spent = [path for path in checkpoints_in(folder, comm) if _is_spent(path, comm, result)]
        return FolderContents(result, answer, stale=tuple(spent))

    stale: list[Path] = []
    damage: list[str] = []
    for path in checkpoints_in(folder, comm):
        try:
            header = read_header(path, comm)
            superseded = result is not None and header.run["case"] == result.request["case"]
            try:
                check_same_case(path, "is from", header.run, calculation, request)
                # A batch script repeats its command, --force included, and must still get to the end.
                usable = header.run["forced"] or not force
            except OtherCase:
                if not superseded:
                    raise
                usable = False
            if usable:
                saved = Snapshot(header.state, read_rows(path, comm, header))
                if damage and comm.rank == 0:
                    log.warning("%s; going back to the checkpoint before it", damage[0])
                return FolderContents(result, saved=saved, record=header.run, stale=tuple(stale))
        except Damaged as error:
            damage.append(str(error.replace(remedy="")))
        except InputError as error:
            if not force or isinstance(error, Unrecognised):
                raise
        stale.append(path)
    if damage and not force:
        # With a result at hand, --force would throw that away too.
        remedy = "remove it to go on from the result" if result else "add --force to start again"
        raise InputError(
            f"{'; '.join(damage)}, and there is no earlier checkpoint", f"copy it again, or {remedy}"
        )
    return FolderContents(result, stale=tuple(stale))


def check_same_case(
    path: Path, relation: str, record: dict[str, Any], calculation: Calculation, request: Request
) -> None:
    """Raise `OtherCase` unless the request stored at ``path`` poses the same problem as this one."""
    try:
        changed = request.differences(record, calculation.effort_keys(record["case"], request.case))
    except InputError as error:
        cause = f"holds a case that this qpmpi cannot use ({error.replace(remedy='')})"
        raise OtherCase(cause, "choose another folder with -o", key=path) from None
    if changed:
        raise OtherCase(f"{relation} a different case ({'; '.join(changed)})", REPLACE, key=path)


def _own_result(path: Path, comm: Communicator) -> StoredAnswer | None:
    try:
        result = on_root(comm, lambda: read_answer(path) if os.path.lexists(path) else None)
        if not isinstance(result, StoredResult):
            return result
        mine = share(result.mode_count, comm)
        with comm.together():
            for _ in result.blocks(mine.start, mine.stop):  # reading a block checks it
                pass
    except Damaged as error:  # only then may --force be advised
        remedy = f"copy it again, remove it to go on from any work that is stored beside it, {REPLACE}"
        raise error.replace(remedy=remedy) from None
    except Unrecognised as error:
        raise error.replace(remedy=MOVE_IT) from None
    return result


def _is_spent(checkpoint: Path, comm: Communicator, result: StoredAnswer) -> bool:
    try:
        case = read_header(checkpoint, comm).run["case"]
    except InputError:
        return False
    return bool(result.summary.get("converged")) and case == result.request["case"]

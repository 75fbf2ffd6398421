"""Many runs that differ in some keys, with one table and one picture of them all."""

import itertools
import logging
import math
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from numbers import Integral
from pathlib import Path
from typing import Any

from qpmpi.api.csl import periodic_angles
from qpmpi.api.job import check_limits, check_progress, output_folder
from qpmpi.api.plan import plan
from qpmpi.api.run import run
from qpmpi.case.expression import evaluate
from qpmpi.case.reading import CaseLike
from qpmpi.case.schema import Case, GrainKeys
from qpmpi.case.variation import Member, Variation, label
from qpmpi.errors import InputError, StorageError
from qpmpi.parallel import signals
from qpmpi.parallel.abort import failing_together, on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.limits import StopCondition
from qpmpi.parallel.memory import available_bytes
from qpmpi.physics.grains import naming, seed_of
from qpmpi.storage.lock import FolderBusy
from qpmpi.workflow import sweep_status
from qpmpi.workflow.sweep_status import Row, SweepStatus

MARKED_SIGMA = 65  # the picture marks the periodic angles up to this
_SAMPLE_PER_RANK = 8
_REFRESH_SECONDS, _WORK_PER_REFRESH = 20.0, 50

log = logging.getLogger("qpmpi")


def sweep(
    case: CaseLike,
    vary: Mapping[str, Iterable[Any] | str],
    output: str | os.PathLike[str] | None = None,
    *,
    comm: Any = None,
    ranks_per_case: int | None = None,
    task: int | None = None,
    solve: bool = True,
    force: bool = False,
    checkpoint_every: float | None = None,
    max_time: float | None = None,
    max_iterations: int | None = None,
    picture: bool = True,
    progress: Callable[[dict[str, Any]], object] | None = None,
) -> list[dict[str, Any]]:
    """Run a case for every combination of some keys' values, and write sweep.csv and sweep.png.

    Returns each run's summary, with its ``index``, varied ``values``, ``folder``, ``status`` and ``error``.
    A case that fails does not stop the others. Called again, it does only what is left.

    vary: dotted keys with their values, such as ``{"interface.twist": [10, 20]}``, or with a text such as
        ``"5:45:5"``. ``interface.shift.x``, ``.y`` and ``.z`` vary one component of the shift.
    output: the folder, in which each case gets its own; by default ``results/NAME-sweep``.
    comm: an mpi4py communicator, all of whose ranks make this call.
    ranks_per_case: the size of the groups that take cases side by side; by default as few as memory allows.
    task: run and return only the case with this index, as one task of a job array does.
    solve: if False, only say how the cases stand, and change nothing.
    progress: called with each case's entry as it ends, on the first rank of the group that ran it.

    The other options are those of `run`. ``max_time`` is for the whole sweep, ``max_iterations`` for a case.
    """
    check_limits(checkpoint_every=checkpoint_every, max_time=max_time, max_iterations=max_iterations)
    comm = Communicator(comm)
    _check_number("ranks_per_case", ranks_per_case, range(1, comm.size + 1), "this launch's ranks")
    check_progress(progress)
    with signals.catching(), failing_together(comm):
        stop = StopCondition(max_time, comm)
        members = on_root(comm, lambda: _members(case, vary))
        _check_number("task", task, range(len(members)), "this sweep's cases")
        chosen = members if task is None else [members[task]]
        statuses = SweepStatus(comm.broadcast(sweep_folder(members[0].case, output)), forced=force)
        if solve:
            queue = on_root(comm, lambda: _prepare(statuses, chosen))
            options = {
                "checkpoint_every": checkpoint_every,
                "max_iterations": max_iterations,
                "picture": picture,
            }
            refresh = time.monotonic() + _REFRESH_SECONDS
            for row in _work_through(queue, statuses, comm, ranks_per_case, stop, options):
                if progress:
                    progress(row)
                if row["index"] != queue[-1].index and (began := time.monotonic()) > refresh:
                    with suppress(StorageError):  # the last attempt, below, reports it
                        _publish(statuses, members)
                    refresh = began + max(_REFRESH_SECONDS, _WORK_PER_REFRESH * (time.monotonic() - began))
            for unsaved in comm.gather(statuses.unsaved):
                statuses.unsaved |= unsaved
            on_root(comm, lambda: _publish(statuses, members))
        return on_root(comm, lambda: list(map(statuses.row, chosen)))


def _members(case: CaseLike, vary: Mapping[str, Any]) -> list[Member]:
    """The cases, once the name or file of every phase in them has been found good."""
    members = Variation(vary).members(case)
    for side in ("left", "right"):
        for phase in {getattr(member.case, side).phase for member in members}:
            with naming(side):
                seed_of(GrainKeys(phase=phase))
    return members


def sweep_folder(case: Case, output: str | os.PathLike[str] | None) -> Path:
    folder = output_folder(case, output)
    return folder.with_name(f"{folder.name}-sweep") if output is None else folder


def _check_number(name: str, value: Any, allowed: range, meaning: str) -> None:
    if value is not None and not (isinstance(value, Integral) and int(value) in allowed):
        raise InputError(
            f"{value!r} cannot be used",
            f"for {meaning}, give a number from {allowed[0]} to {allowed[-1]}",
            key=name,
        )


def _prepare(statuses: SweepStatus, members: list[Member]) -> list[Member]:
    """The cases left to do. One that failed or died goes last, where it cannot hold up the rest again."""
    try:
        statuses.folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=statuses.folder).close()
    except OSError as error:
        cause = "a file is in its place" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"the sweep cannot be written here ({cause})",
            "choose another folder with -o",
            key=statuses.folder,
        ) from None
    if statuses.forced:
        statuses.start_again(members)
    else:
        for member in members:
            statuses.check(member)
    order = (
        sweep_status.STOPPED,
        sweep_status.PENDING,
        sweep_status.STARTED,
        sweep_status.NOT_CONVERGED,
        sweep_status.FAILED,
    )
    standing = [statuses.row(member)["status"] for member in members]
    # Under --force, a run that did not converge would start from nothing at each repeat of the command.
    wanted = [status for status in order if not (statuses.forced and status == sweep_status.NOT_CONVERGED)]
    return [
        member
        for status in wanted
        for member, found in zip(members, standing, strict=True)
        if found == status
    ]


def _work_through(
    queue: list[Member],
    statuses: SweepStatus,
    comm: Communicator,
    ranks_per_case: int | None,
    stop: StopCondition,
    options: dict[str, Any],
) -> Iterator[Row]:
    """Each group of ranks takes the next case when it is free. Its first rank yields the rows."""
    if not queue:
        return
    groups = min(len(queue), comm.size // (ranks_per_case or _ranks_for_memory(queue, comm)))
    colour = comm.rank // ranks_per_case if ranks_per_case else comm.rank * groups // comm.size
    if ranks_per_case and comm.rank == 0 and (idle := comm.size - groups * ranks_per_case):
        log.warning("%d of the %d ranks have no case to work on", idle, comm.size)
    with ExitStack() as stack:
        group = comm.split(colour)
        stack.callback(group.free)
        take = (
            stack.enter_context(sweep_status.tickets_in(statuses.folder, comm)).take
            if groups > 1
            else itertools.count().__next__
        )
        place = colour if colour < groups else len(queue)
        with comm.together():
            while place < len(queue) and not any(group.gather(stop.reason())):
                if row := _attempt(queue[place], statuses, group, options | {"max_time": stop.remaining()}):
                    yield row
                place = groups + on_root(group, take)


def _ranks_for_memory(queue: list[Member], comm: Communicator) -> int:
    """The fewest ranks whose share of the memory holds the largest of a sample of the cases.

    A run checks its own size, but does not know that other groups are about to fill the same node.
    """
    if comm.size == 1 or len(queue) == 1:
        return 1
    share, needed = available_bytes(comm) / comm.size, 1
    count = min(len(queue), _SAMPLE_PER_RANK * comm.size)
    for place in range(comm.rank, count, comm.size):
        with suppress(Exception):  # the case will fail in its turn, and say why
            case, ranks = queue[place * (len(queue) - 1) // (count - 1)].case, 1
            while ranks <= comm.size and (size := plan(case, ranks=ranks)["memory_bytes"]) > ranks * share:
                ranks = max(ranks + 1, math.ceil(size / share))
            needed = max(needed, ranks if ranks <= comm.size else 1)
    return int(comm.max(needed))


def _attempt(
    member: Member, statuses: SweepStatus, group: Communicator, options: dict[str, Any]
) -> Row | None:
    """Run one case, and record on the group's first rank how it ended."""
    if group.rank == 0:
        statuses.enter(member, sweep_status.STARTED)
    summary, error = None, None
    try:
        with _naming_notes(member):
            summary = run(
                member.case, statuses.folder / member.folder, comm=group, force=statuses.forced, **options
            )
        ending = sweep_status.DONE if summary["converged"] else sweep_status.NOT_CONVERGED
        status = sweep_status.STOPPED if summary["stopped"] else ending
    except FolderBusy as busy:
        if group.rank == 0:
            log.warning("%s", busy)
        return None
    except Exception as failure:  # `run` raises on all of the group's ranks, or else ends the job
        is_known = isinstance(failure, InputError | StorageError)
        status, error = (
            sweep_status.FAILED,
            str(failure) if is_known else f"{type(failure).__name__}: {failure}",
        )
    return statuses.enter(member, status, summary, error) if group.rank == 0 else None


@contextmanager
def _naming_notes(member: Member) -> Iterator[None]:
    """Say which case each of a run's notes is about."""

    def name(record: logging.LogRecord) -> bool:
        record.msg, record.args = f"{label(member.values)}: {record.getMessage()}", ()
        return True

    log.addFilter(name)
    try:
        yield
    finally:
        log.removeFilter(name)


def _publish(statuses: SweepStatus, members: list[Member]) -> None:
    """Write the table and the picture until they show the records as they are after the writing.

    Whichever of several writers is last thus leaves nothing out, and none needs a lock.
    """
    from qpmpi.views.sweep import ANGLES, abscissa, draw_sweep

    rows, shown = list(map(statuses.row, members)), None
    key = abscissa(rows)
    periodic = _periodic_angles(members, key) if key in ANGLES else []
    perfect = key in ANGLES and all(
        m.case.left == m.case.right and not _other_angle(m.case, key) for m in members
    )
    while rows != shown:
        sweep_status.write_table(statuses.folder / sweep_status.TABLE_NAME, rows)
        draw_sweep(
            rows,
            statuses.folder / sweep_status.PLOT_NAME,
            name=rows[0]["name"],
            periodic=periodic,
            perfect_at_zero=perfect,
        )
        rows, shown = list(map(statuses.row, members)), rows


def _periodic_angles(members: list[Member], key: str) -> list[tuple[float, int]]:
    """The coincidences in the range of the angle ``key``, if all cases share the rest of their geometry."""
    values = [member.values[key] for member in members]
    geometries = {(member.case.left, member.case.right, _other_angle(member.case, key)) for member in members}
    span = max(values) - min(values)
    if len(geometries) > 1:
        return []
    low, high = min(values) - span / 20, max(values) + span / 20
    found = periodic_angles(members[0].case, key.split(".")[1], low, high, MARKED_SIGMA)
    return [(entry.angle, entry.sigma) for entry in found]


def _other_angle(case: Case, key: str) -> float:
    return evaluate(case.interface.tilt if key == "interface.twist" else case.interface.twist)

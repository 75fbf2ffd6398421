"""Many jobs of one calculation, each in a folder of its own, shared out among groups of ranks."""

import itertools
import logging
import math
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from qpmpi.case.variation import Member, label
from qpmpi.errors import InputError, StorageError
from qpmpi.field.search.plan import Plan
from qpmpi.parallel.abort import on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.limits import StopCondition, StopFile
from qpmpi.parallel.memory import available_bytes
from qpmpi.parallel.watchdog import watching
from qpmpi.runner.job import Calculation, Job, JobOptions
from qpmpi.runner.sweep_status import DONE, FAILED, NOT_CONVERGED, PENDING, STARTED, STOPPED, SweepStatus
from qpmpi.storage.lock import LOCK_NAME, FolderBusy
from qpmpi.storage.tickets import tickets_in

# A case that failed or died goes last, where it cannot hold up the rest again.
_ORDER = (STOPPED, PENDING, STARTED, NOT_CONVERGED, FAILED)
_SAMPLE_PER_RANK = 8
_REFRESH_SECONDS, _WORK_PER_REFRESH = 20.0, 50

log = logging.getLogger("qpmpi")


class Sweep:
    """One invocation's work on the cases in a folder. Other processes may work there at the same time."""

    def __init__(
        self, calculation: Calculation, folder: Path, comm: Communicator, options: JobOptions
    ) -> None:
        self._calculation, self._folder, self._comm, self._options = calculation, folder, comm, options
        self._stop_file = StopFile(folder, comm)
        self.records = SweepStatus(folder, calculation, forced=options.force)

    def run(
        self,
        members: Sequence[Member],
        stop: StopCondition,
        *,
        ranks_per_case: int | None = None,
        ended: Callable[[Member], object] = lambda member: None,
        publish: Callable[[], object] = lambda: None,
    ) -> None:
        """Do what is left of these cases. Collective.

        ``ended`` is called for each case, on the first rank of the group that ran it. ``publish`` is called
        there now and then too, and on rank 0 at the end.
        """
        queue = on_root(self._comm, lambda: self._prepare(members))
        refresh = time.monotonic() + _REFRESH_SECONDS
        for member in self._work_through(queue, ranks_per_case, stop.watching(self._stop_file)):
            ended(member)
            if member is not queue[-1] and (began := time.monotonic()) > refresh:
                with suppress(StorageError):  # the last attempt, below, reports it
                    publish()
                refresh = began + max(_REFRESH_SECONDS, _WORK_PER_REFRESH * (time.monotonic() - began))
        for unsaved in self._comm.gather(self.records.unsaved):
            self.records.unsaved |= unsaved
        on_root(self._comm, lambda: self._close(members, publish))

    def _prepare(self, members: Sequence[Member]) -> list[Member]:
        """The cases left to do, in their order."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self._folder).close()
        except OSError as error:
            cause = "a file is in its place" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(
                f"the sweep cannot be written here ({cause})",
                "choose another folder with -o",
                key=self._folder,
            ) from None
        if self._options.force:
            self.records.start_again(members)
        else:
            for member in members:
                self.records.check(member)
        # Two rows of a table may be one case.
        distinct = {member.folder: member for member in reversed(members)}
        standing = [
            (self.records.status(member), member) for member in members if distinct[member.folder] is member
        ]
        # Under --force, a case that did not converge would start from nothing at each repeat of the command.
        wanted = [status for status in _ORDER if not (self._options.force and status == NOT_CONVERGED)]
        return [member for status in wanted for found, member in standing if found == status]

    def _work_through(
        self, queue: list[Member], ranks_per_case: int | None, stop: StopCondition
    ) -> Iterator[Member]:
        """Each group of ranks takes the next case when it is free. Its first rank yields those that ended."""
        if not queue:
            return
        comm = self._comm
        groups = min(len(queue), comm.size // (ranks_per_case or _ranks_for_memory(queue, comm)))
        colour = comm.rank // ranks_per_case if ranks_per_case else comm.rank * groups // comm.size
        if ranks_per_case and comm.rank == 0 and (idle := comm.size - groups * ranks_per_case):
            log.warning("%d of the %d ranks have no case to work on", idle, comm.size)
        with ExitStack() as stack:
            stack.enter_context(watching(comm, self._folder))
            group = comm.split(colour)
            stack.callback(group.free)
            shared = stack.enter_context(tickets_in(self._folder, comm)) if groups > 1 else None
            take = shared.take if shared else itertools.count().__next__
            place = colour if colour < groups else len(queue)
            with comm.together():
                while place < len(queue) and not any(group.gather(stop.reason(look=group.rank == 0))):
                    if self._attempt(queue[place], group, stop) and group.rank == 0:
                        yield queue[place]
                    place = groups + on_root(group, take)

    def _attempt(self, member: Member, group: Communicator, stop: StopCondition) -> bool:
        """Run one case, and record how it ended. False if another process has it."""
        if group.rank == 0:
            self.records.enter(member, STARTED)
        summary, error = None, None
        try:
            with _naming_notes(member):
                job = Job(self._calculation, member.case, self._folder / member.folder, group, self._options)
                summary = job.run(stop)
            status = STOPPED if summary["stopped"] else DONE if summary["converged"] else NOT_CONVERGED
        except FolderBusy as busy:
            if group.rank == 0:
                log.warning("%s", busy)
            return False
        except (InputError, StorageError) as failure:
            status, error = FAILED, str(failure)
        except Exception as failure:  # a job raises on all of the group's ranks, or else ends them all
            status, error = FAILED, f"{type(failure).__name__}: {failure}"
        if group.rank == 0:
            self.records.enter(member, status, summary, error)
        return True

    def _close(self, members: Sequence[Member], publish: Callable[[], object]) -> None:
        self.records.close(members)
        if self._stop_file.is_old() and not any(self._folder.glob(f"*/{LOCK_NAME}")):
            self._stop_file.remove()  # no task is left that could have yet to see it
        publish()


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
            while (
                ranks <= comm.size and (size := Plan(case, ranks).describe()["memory_bytes"]) > ranks * share
            ):
                ranks = max(ranks + 1, math.ceil(size / share))
            needed = max(needed, ranks if ranks <= comm.size else 1)
    return int(comm.max(needed))


@contextmanager
def _naming_notes(member: Member) -> Iterator[None]:
    """Say which case each of a job's notes is about."""

    def name(record: logging.LogRecord) -> bool:
        record.msg, record.args = f"{label(member.values)}: {record.getMessage()}", ()
        return True

    log.addFilter(name)
    try:
        yield
    finally:
        log.removeFilter(name)

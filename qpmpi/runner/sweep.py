"""Many jobs of one calculation, each in a folder of its own, shared out among groups of ranks."""

import logging
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from qpmpi.case.variation import Member, label
from qpmpi.errors import InputError, StorageError
from qpmpi.parallel.abort import on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.limits import StopCondition, StopFile
from qpmpi.parallel.memory import available_bytes
from qpmpi.parallel.watchdog import watching
from qpmpi.runner.calculation import Calculation
from qpmpi.runner.groups import fewest_ranks, sharing_out
from qpmpi.runner.job import Job, JobOptions
from qpmpi.runner.request import ChangedInput
from qpmpi.runner.sweep_status import DONE, FAILED, NOT_CONVERGED, PENDING, STARTED, STOPPED, SweepStatus
from qpmpi.storage.lock import LOCK_NAME, FolderBusy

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
        self.records.checksums = self._comm.broadcast(self.records.checksums)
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
        for member in members:
            self.records.refuse_foreign(member)
            self.records.request(member)  # which fixes the checksums of its files for all ranks
        if self._options.force:
            self.records.start_again(members)
        else:
            for member in members:
                self.records.check(member)
            for note in dict.fromkeys(note for member in members for note in self.records.caveats(member)):
                log.warning("%s", note)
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
        groups = min(len(queue), comm.size // (ranks_per_case or self._ranks_for_memory(queue)))
        if ranks_per_case and comm.rank == 0 and (idle := comm.size - groups * ranks_per_case):
            log.warning("%d of the %d ranks have no case to work on", idle, comm.size)
        with (
            watching(comm, self._folder),
            sharing_out(len(queue), comm, self._folder, groups, ranks_per_case) as (group, places),
        ):
            for place in places:
                if any(group.gather(stop.reason(look=group.rank == 0))):
                    break
                if self._attempt(queue[place], group, stop) and group.rank == 0:
                    yield queue[place]

    def _ranks_for_memory(self, queue: list[Member]) -> int:
        """The fewest ranks whose share of the memory holds the largest of a sample of the cases."""
        comm, needed = self._comm, 1
        if comm.size == 1 or len(queue) == 1:
            return 1
        share, count = available_bytes(comm) / comm.size, min(len(queue), _SAMPLE_PER_RANK * comm.size)
        for place in range(comm.rank, count, comm.size):
            with suppress(Exception):  # the case will fail in its turn, and say why
                size = partial(
                    self._calculation.memory_bytes, queue[place * (len(queue) - 1) // (count - 1)].case
                )
                needed = max(needed, fewest_ranks(size, share, comm.size) or 1)
        return int(comm.max(needed))

    def _attempt(self, member: Member, group: Communicator, stop: StopCondition) -> bool:
        """Run one case, and record how it ended. False if another process has it."""
        if group.rank == 0:
            self.records.enter(member, STARTED)
        summary, error = None, None
        try:
            with _naming_notes(member):
                folder, request = self._folder / member.folder, self.records.request(member)
                summary = Job(self._calculation, member.case, folder, group, self._options, request).run(stop)
            status = STOPPED if summary["stopped"] else DONE if summary["converged"] else NOT_CONVERGED
        except FolderBusy as busy:
            if group.rank == 0:
                log.warning("%s", busy)
            return False
        except ChangedInput:
            raise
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

"""One invocation's work on one case, in a locked folder: what is found there, the run, and the result."""

import logging
import os
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from qpmpi.case.schema import Case
from qpmpi.errors import InputError
from qpmpi.parallel.abort import failing_together, on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.launch import require_transposes
from qpmpi.parallel.limits import StopCondition, StopFile
from qpmpi.parallel.watchdog import watching
from qpmpi.runner import own_files
from qpmpi.runner.calculation import Answer, Calculation, Summary
from qpmpi.runner.folder_contents import FolderContents, survey
from qpmpi.runner.own_files import PICTURE_NAME, STATES, SUMMARY_NAME, UNRELAXED_NAME
from qpmpi.runner.pace import Pace
from qpmpi.runner.request import ChangedInput, Request, checksums
from qpmpi.runner.runner import Progress, Runner
from qpmpi.runner.tasks import Executor, Lost
from qpmpi.storage.authorship import refuse_to_replace
from qpmpi.storage.checkpoints import NEWEST, PREVIOUS
from qpmpi.storage.distributed import drafting
from qpmpi.storage.files import as_json, plain, publish, replacing, reporting, write_text
from qpmpi.storage.lock import locked
from qpmpi.storage.reading import RESULT_NAME, StoredAnswer, StoredResult, read_answer
from qpmpi.storage.records import Snapshot
from qpmpi.storage.writing import write_result, write_without_field

_MOST_LOSSES = 3  # of one task's data in one invocation; more means that the disk keeps nothing

log = logging.getLogger("qpmpi")


@dataclass(frozen=True, kw_only=True)
class JobOptions:
    """As `qpmpi.run` describes them. None of them changes the result."""

    force: bool = False
    checkpoint_every: float | None = None
    max_iterations: int | None = None
    progress: Callable[[Progress], object] | None = None
    draw: Callable[[Path], object] | None = None  # makes that picture from the files beside it


class Job:
    """`run` is collective. A sweep gives the ``request``, with the checksums that its files had at first."""

    def __init__(
        self,
        calculation: Calculation,
        case: Case,
        folder: Path,
        comm: Communicator,
        options: JobOptions,
        request: Request | None = None,
    ) -> None:
        self.case, self.folder, self.comm = case, folder, comm
        self._calculation, self._options, self._began = calculation, options, time.monotonic()
        self.request = request or on_root(comm, lambda: calculation.request(case))
        self.memo: dict[str, Any] = {}
        self.best_so_far: dict[str, Any] | None = None
        self.seconds_writing = 0.0
        self._has_begun = False
        self._derived_names: set[str] = set()  # on rank 0: of the files that go with a replaced result
        self._said: set[str] = set()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def iterations(self) -> int:
        return int(self.runner.iterations + self.memo.get("earlier_iterations", 0))

    @property
    def _is_afresh(self) -> bool:
        """A batch script repeats its --force, and then goes on from its own checkpoint."""
        return self._options.force and not self.is_resumed

    def run(self, stop: StopCondition) -> Summary:
        """Do what is left to do, or as much as the limits allow, and return the summary."""
        comm, options, stop_file = self.comm, self._options, StopFile(self.folder, self.comm)
        require_transposes(comm)
        with (
            failing_together(comm),
            locked(self.folder, comm),
            watching(comm, self.folder),
            ExitStack() as stack,
        ):
            on_root(comm, self._check_inputs)
            contents = survey(self.folder, comm, self._calculation, self.request, force=options.force)
            if contents.result and contents.answer:
                return on_root(comm, partial(self._answer_again, contents))
            on_root(comm, self._refuse_foreign_outputs)
            saved = self._take_up(contents)
            del contents  # the checkpoint's rows go as soon as their task has them
            pace = Pace(stop.watching(stop_file), options.checkpoint_every, options.max_iterations)
            executors = [stack.enter_context(closing(each)) for each in self._calculation.executors(self)]
            self.runner = Runner(self, executors, pace, saved, afresh=self._is_afresh)
            del saved
            summary = self._work(executors)
            on_root(comm, stop_file.remove)  # no one else works in this folder
            return summary

    def say(self, message: str) -> None:
        """Say each message once, though the strategy may be replayed."""
        if message not in self._said and self.comm.rank == 0:
            self._said.add(message)
            log.info("%s", message)

    def warn(self, *notes: str) -> None:
        for note in notes:
            if note not in self._said and self.comm.rank == 0:
                self._said.add(note)
                log.warning("%s", note)

    def show(self, step: Progress) -> None:
        if self._options.progress and self.comm.rank == 0:
            step.best_so_far = self.best_so_far
            self._options.progress(step)

    def _check_inputs(self) -> None:
        ChangedInput.check(self.request.checksums, checksums(self._calculation.input_files(self.case)))

    def record(self) -> dict[str, Any]:
        times = {"seconds": self.seconds, "io_seconds": self.seconds_writing}
        return self.request.record() | {"forced": self._options.force, "memo": self.memo, **times}

    def begin(self, save: Callable[[], None]) -> None:
        """Only now that the input has passed every check is anything removed."""
        if self._has_begun:
            return
        self._has_begun = True
        on_root(self.comm, self._clear_work)
        if self.is_resumed:
            self.say(f"resuming from iteration {self._resumed_from()}")
        if self._is_afresh and on_root(self.comm, (self.folder / RESULT_NAME).exists):
            save()  # The first task may have started from the result that is about to go.
        if self._options.force:
            on_root(self.comm, self._clear_result)

    def _clear_work(self) -> None:
        own_files.remove_leftovers(self.folder)
        self._remove(*self._stale)
        if self._is_afresh:
            self._remove(*own_files.stored_work(self.folder))
            self._remove(*filter(own_files.is_result, [self.folder / UNRELAXED_NAME]))

    def _clear_result(self) -> None:
        self._remove(*own_files.own_among(self.folder, self._derived_names))
        self._remove(self.folder / RESULT_NAME)

    def _refuse_foreign_outputs(self) -> None:
        folder, (files, pictures) = self.folder, self._calculation.output_names(self.case)
        self._derived_names = own_files.derived_names(folder) | {*files, *pictures}
        derived = own_files.own_among(folder, self._derived_names)
        results = [folder / RESULT_NAME]
        if self.case.solver.relax and results[0].exists():
            results.append(folder / UNRELAXED_NAME)
        names = [SUMMARY_NAME, *files, *((PICTURE_NAME, *pictures) if self._options.draw else ())]
        own = {*derived, *filter(own_files.is_result, results)}
        inputs = self._calculation.input_files(self.case).values()
        for path in filter(os.path.lexists, [*results, *derived, *(folder / name for name in names)]):
            refuse_to_replace(path, inputs=inputs, is_foreign=path not in own)

    def _take_up(self, contents: FolderContents) -> Snapshot | None:
        """Go on from the folder's checkpoint, or else from its result. Returns what a task can resume."""
        self.earlier_result, self._stale, saved = contents.result, contents.stale, contents.saved
        record = contents.record or (contents.result.request if contents.result else {})
        self.is_resumed, self.memo = saved is not None, dict(record.get("memo", {}))
        self._began -= record.get("seconds", 0.0)
        self.seconds_writing += record.get("io_seconds", 0.0)
        if saved is None or "memo" in record:
            return saved
        usable = self._calculation.migrated(self, saved)
        if usable is None:
            self.memo["earlier_iterations"] = record["iteration"]
            return None
        work = {"iterations": record["iteration"], "stages": usable.state["stage"] + 1}
        return Snapshot({"task": None, **work, "solver": usable.state}, usable.rows)

    def _work(self, executors: Sequence[Executor]) -> Summary:
        losses: list[str] = []
        while True:
            try:
                return self._conclude(self.runner.run(self._calculation.strategy(self)), executors)
            except Lost as lost:
                losses.append(lost.key)
                if losses.count(lost.key) > _MOST_LOSSES:
                    raise
                self.warn(*filter(None, [lost.cause]))
                self.runner.forget(lost.key)

    def _conclude(self, answer: Answer, executors: Sequence[Executor]) -> Summary:
        if answer.stopped:
            return self._summary(answer)
        self.runner.begin(self.runner.checkpoint)
        self.warn(*answer.summary["notes"])
        if not answer.summary["converged"]:
            self.runner.forget()
            self.runner.ensure_checkpoint()
            if self.earlier_result and self.earlier_result.summary.get("converged"):
                answer.summary["notes"].append(f"{RESULT_NAME} still holds the earlier, converged result")
                self.warn(*answer.summary["notes"])
                return self._summary(answer)
        summary = self._put_in_place(answer, executors)
        if answer.summary["converged"]:
            on_root(self.comm, lambda: self._tidy(summary, self.folder / PREVIOUS, self.folder / NEWEST))
        on_root(self.comm, lambda: self._derive_files(read_answer(self.folder / RESULT_NAME)))
        return summary

    def _put_in_place(self, answer: Answer, executors: Sequence[Executor]) -> Summary:
        result, began = self.folder / RESULT_NAME, time.monotonic()
        kept = self.earlier_result and self._calculation.keeps_as(self.earlier_result, self.case)
        solution = self._calculation.solution(self, executors, answer) if answer.source else None
        request = self.request.record()
        companions = {"files": list(answer.files), "pictures": answer.pictures}
        if self._calculation.keeps_outcomes:
            self.runner.secure(with_data=False)
            request["memo"] = self.memo

        def replace(draft: Path) -> None:
            self._check_inputs()
            names = [*answer.files, *answer.pictures]
            self._remove(*own_files.own_among(self.folder, {*self._derived_names, *names}))
            for name in names:
                if (self.folder / name).exists():
                    self.warn(f"{name} is not of this result, and is kept since qpmpi did not write it")
            with reporting(result):
                publish(draft, result, keep=self.folder / kept if kept else None)

        with drafting(result, self.comm) as draft:
            if solution is None:
                summary, case = self._summary(answer), self.case.to_dict()
                tables = {"case": case, "request": request, "summary": summary, "companions": companions}
                on_root(self.comm, lambda: write_without_field(draft, tables, answer.files))
            else:
                summary = write_result(
                    draft,
                    self.comm,
                    solution,
                    answer.history,
                    lambda: self._summary(answer, writing=time.monotonic() - began),
                    tables={"request": request, "companions": answer.files and companions},
                    files=answer.files,
                )
            on_root(self.comm, lambda: replace(draft))
        if kept:
            self.say(f"the earlier result is kept as {kept}")
        return summary

    def _summary(self, answer: Answer, writing: float = 0.0) -> Summary:
        summary = {"name": self.case.name, **answer.summary}
        summary |= {"resumed_from": self._resumed_from(), "stopped": answer.stopped}
        summary["converged"] = bool(summary["converged"]) and not answer.stopped
        summary["timings"] = {**summary.get("timings", {}), "io": self.seconds_writing + writing}
        if self.request.checksums:
            summary["structures"] = self.request.checksums
        return self.comm.broadcast(plain(summary))

    def _resumed_from(self) -> int | None:
        found = self.runner.iterations_found
        count = self.iterations if found is None else found + self.memo.get("earlier_iterations", 0)
        return count if count or self.is_resumed else None

    def _answer_again(self, contents: FolderContents) -> Summary:
        """A job may have been killed after it put its result in place, and before it had tidied up."""
        assert contents.result and contents.answer
        self.say(f"{self.folder} holds the finished run; --force would repeat it")
        self.warn(*contents.answer.get("notes", []))
        own_files.remove_leftovers(self.folder)
        if contents.stale:
            self._tidy(contents.result.summary, *contents.stale)
        elif not any((self.folder / name).exists() for name in (NEWEST, PREVIOUS)):
            self._tidy(contents.result.summary)
        self._derive_files(contents.result)
        return contents.answer

    def _tidy(self, summary: Summary, *checkpoints: Path) -> None:
        """Remove what only led to a finished result."""
        stores = [STATES] if self._calculation.keeps_outcomes else own_files.STORES
        kept = {self.folder / name for name in self._calculation.kept_states(summary)}
        self._remove(*checkpoints, *own_files.stored_work(self.folder, stores) - kept)

    def _derive_files(self, result: StoredAnswer) -> None:
        """Make whichever of the files that follow from the result is missing."""
        summary, text = self.folder / SUMMARY_NAME, as_json(result.summary)
        is_own = own_files.own_among(self.folder, [SUMMARY_NAME])
        if not summary.exists() or (is_own and summary.read_bytes() != text.encode()):
            write_text(summary, text)
        for name in self._missing(result.companions.get("files", ())):
            with replacing(self.folder / name) as draft:
                draft.write_bytes(result.companion(name))
        files, pictures = self._calculation.output_names(self.case)
        if lost := self._missing(files):
            self.warn(f"{' and '.join(lost)} cannot be made from this early result; --force would do it anew")
        if self._options.draw is None:
            return
        of_field = [PICTURE_NAME] if isinstance(result, StoredResult) else []
        for name in self._missing([*of_field, *result.companions.get("pictures", pictures)]):
            try:
                self._options.draw(self.folder / name)
            except InputError as error:  # The result is whole, and worth more than its picture.
                self.warn(f"{name} is not drawn: {error.replace(remedy='')}")

    def _missing(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if own_files.is_plain_name(name) and not (self.folder / name).exists()]

    def _remove(self, *paths: Path) -> None:
        own_files.remove(self.folder, paths)

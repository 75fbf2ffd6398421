"""The one loop that drives every calculation: it finds a strategy's tasks, or has them carried out."""

import itertools
import logging
import os
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

from qpmpi.errors import InputError, StorageError
from qpmpi.parallel.abort import on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.runner.groups import sharing_out
from qpmpi.runner.pace import Pace
from qpmpi.runner.store import Entry, read_entry, write_entry
from qpmpi.runner.tasks import Executor, Stopped, Strategy
from qpmpi.storage.checkpoints import NEWEST, read_header, read_rows, write_checkpoint
from qpmpi.storage.files import discard, reporting
from qpmpi.storage.lock import LOCK_NAME
from qpmpi.storage.records import Snapshot, Step

T = TypeVar("T")

log = logging.getLogger("qpmpi")


class Progress(Step):
    """A step of a job. During a metal's atoms, the energies and the residual stay those of the field."""

    minimisations: tuple[int, int] | None = None  # of atoms: those that are done, and allowed
    best_so_far: dict[str, Any] | None = None


class Owner(Protocol):
    """The job, as its runner sees it."""

    folder: Path
    comm: Communicator
    seconds_writing: float

    @property
    def seconds(self) -> float: ...

    def begin(self, save: Callable[[], None]) -> None:
        """Called whenever the input is known to have passed every check. ``save`` writes a checkpoint."""

    def record(self) -> dict[str, Any]:
        """What a checkpoint says of the job."""

    def show(self, step: Progress) -> None: ...

    def warn(self, *notes: str) -> None: ...


@dataclass(frozen=True)
class _Order:
    """A task that is to be carried out, with its place in the strategy's list."""

    place: int
    name: str | None
    task: Any


class Runner:
    """``saved`` is what the folder's checkpoint holds. The public methods are collective.

    The counts are those of the outcomes that the strategy has been given, and are kept on rank 0.
    """

    def __init__(
        self, owner: Owner, executors: Sequence[Executor], pace: Pace, saved: Snapshot | None, *, afresh: bool
    ) -> None:
        self.owner, self.pace, self._executors, self._comm = owner, pace, executors, owner.comm
        self.iterations = self.stages = 0
        self.counts: Counter[str] = Counter()  # by the executor's folder
        self.iterations_found: int | None = None  # before this invocation's first work
        self.last_step = Step(0, 0, 0.0, 0.0, 0.0, 0.0, 0.0)
        self.saved = saved if saved and saved.rows else None
        self.trusts_folder, self._is_recorded = not afresh, False
        self._unwritten: dict[Path, Entry] = {}  # outcomes whose data an executor still holds in memory
        self._held_back: set[Path] = set()  # outcomes of tasks that a limit ended early

    def run(self, strategy: Strategy[T]) -> T:
        """What the strategy returns, on every rank."""
        self.iterations = self.stages = 0
        self.counts.clear()
        self._entries: list[Entry | None] | None = None  # of the list that the strategy waits for
        self._stopped: Stopped | None = None
        with closing(strategy):
            while True:
                orders, value = on_root(self._comm, lambda: self._advance(strategy))
                if not orders:
                    return value
                self._carry_out(orders)

    def checkpoint(self, state: dict[str, Any] | None = None, rows: Any = None) -> None:
        """Put all finished work on disk, and then the job's record with what a task has given."""
        began = time.monotonic()
        self.secure()
        record = self.owner.record() | {"iteration": self.iterations + (state or {}).get("iterations", 0)}
        write_checkpoint(self.owner.folder / NEWEST, self._comm, record, state or {}, rows or {})
        self._is_recorded, seconds = True, time.monotonic() - began
        self.pace.count_checkpoint(seconds)
        self.owner.seconds_writing += seconds
        if self._comm.rank == 0:
            log.info("checkpoint at iteration %d (%.2f s)", record["iteration"], seconds)

    def secure(self, *, with_data: bool = True) -> None:
        """Write the outcomes that are only in memory, after the executors' data that they refer to."""
        for executor in self._executors if with_data else ():
            executor.secure()
        with self._comm.together():
            for path, entry in self._unwritten.items():
                write_entry(path, entry)
        self._unwritten.clear()

    def ensure_checkpoint(self) -> None:
        """Write one, unless this invocation's last is as good."""
        if self._comm.broadcast(bool(self._unwritten)) or not self._is_recorded:
            self.checkpoint()

    def forget(self, name: str | None = None) -> None:
        """Drop the outcome of this name, or else those that a limit has held back."""
        paths = [self._path(each, name) for each in self._executors] if name else self._held_back
        for path in paths if self._comm.rank == 0 else ():
            self._unwritten.pop(path, None)
            discard(path)

    def begin(self, save: Callable[[], None]) -> None:
        """Let the job clear away what it replaces. What is left in the folder can then be trusted."""
        self.owner.begin(save)
        self.trusts_folder = True

    def _advance(self, strategy: Strategy[T]) -> tuple[list[_Order], Any]:
        """On rank 0: pass on each whole list of outcomes, until a task is missing or the strategy ends."""
        try:
            while True:
                if self._stopped:
                    tasks = strategy.throw(self._stopped)
                elif self._entries is None:
                    tasks = next(strategy)
                else:
                    tasks = strategy.send([entry.outcome for entry in self._entries if entry])
                self._entries, orders = [None] * len(tasks), []
                for place, task in enumerate(tasks):
                    executor = self._executor(task)
                    order = _Order(place, executor.name(task), task)
                    if entry := self._find(executor, order.name):
                        self._enter(order, entry)
                    else:
                        orders.append(order)
                if orders:
                    return orders, None
        except StopIteration as end:
            return [], end.value

    def _find(self, executor: Executor, name: str | None) -> Entry | None:
        if name is None:
            return None
        path = self._path(executor, name)
        return self._unwritten.get(path) or (
            read_entry(path, executor.outcome) if self.trusts_folder else None
        )

    def _enter(self, order: _Order, entry: Entry) -> None:
        assert self._entries is not None
        executor, self._entries[order.place] = self._executor(order.task), entry
        self.iterations += entry.iterations
        self.stages += entry.stages
        if order.name:
            self.counts[executor.folder] += 1
            if not executor.is_final(entry.outcome):
                self._held_back.add(self._path(executor, order.name))

    def _carry_out(self, orders: list[_Order]) -> None:
        comm, executor = self._comm, self._executor(orders[0].task)
        # A snapshot is spread over all ranks, so its task comes first, and has them all.
        saved_task = self.saved and (self.saved.state["task"] or orders[0].name)
        resumed = next((order for order in orders if saved_task and order.name == saved_task), None)
        if resumed is None:
            self.saved = None
        if self.iterations_found is None and orders[0].name:
            self.iterations_found = self.iterations + (self.saved.state["iterations"] if self.saved else 0)
        try:
            if resumed:
                self._on_all_ranks(executor, resumed)
                orders = [order for order in orders if order is not resumed]
            if not orders:
                return
            fewest = executor.fewest_ranks([order.task for order in orders], comm) if comm.size > 1 else 1
            groups = min(len(orders), comm.size // (fewest or 1))
            # A count of iterations is exact only in one group, and groups meet only in the folder.
            if groups > 1 and (self.pace.max_iterations is not None or not self._shares_folder()):
                groups = 1
            if groups > 1 or fewest is None:
                self._in_groups(executor, orders, groups, None if fewest else 1)
            else:
                for order in orders:
                    self._on_all_ranks(executor, order)
        except Stopped as stopped:
            self._stopped = stopped

    def _on_all_ranks(self, executor: Executor, order: _Order) -> None:
        if not executor.holds_data:
            self.begin(self.checkpoint)
            self.ensure_checkpoint()
        entry = _Worker(self, executor, order, self._comm, has_all_ranks=True).carry_out()
        self.begin(self.checkpoint)
        if self._comm.rank == 0:
            self._enter(order, entry)
            if order.name:
                self._unwritten[self._path(executor, order.name)] = entry
        if not executor.holds_data:
            self.secure()

    def _in_groups(self, executor: Executor, orders: list[_Order], groups: int, size: int | None) -> None:
        self.begin(self.checkpoint)
        self.ensure_checkpoint()
        finished: list[tuple[int, Entry]] = []
        stopped = None
        with sharing_out(len(orders), self._comm, self.owner.folder, groups, size) as (group, places):
            try:
                for place in places:
                    worker = _Worker(self, executor, orders[place], group, has_all_ranks=False)
                    worker.number += place
                    worker.iterations_before += sum(entry.iterations for _, entry in finished)
                    entry = worker.carry_out()
                    with group.together():
                        if group.rank == 0:
                            write_entry(self._path(executor, worker.name), entry)
                            finished.append((place, entry))
            except Stopped as error:
                stopped = error
        reports = self._comm.gather((finished, stopped))
        if self._comm.rank == 0:
            for place, entry in itertools.chain.from_iterable(part for part, _ in reports):
                self._enter(orders[place], entry)
        if stopped := next((each for _, each in reports if each), None):
            self.checkpoint()
            raise stopped

    def _shares_folder(self) -> bool:
        return not self._comm.max(not os.access(self.owner.folder / LOCK_NAME, os.F_OK))

    def _executor(self, task: Any) -> Executor:
        return next(each for each in self._executors if isinstance(task, each.kinds))

    def _path(self, executor: Executor, name: str) -> Path:
        return self.owner.folder / executor.folder / f"{name}.npz"


class _Worker:
    """See `Worker`. A task that has only some of the ranks keeps a checkpoint of its own."""

    def __init__(
        self, runner: Runner, executor: Executor, order: _Order, comm: Communicator, *, has_all_ranks: bool
    ) -> None:
        self._runner, self._executor, self._task = runner, executor, order.task
        self.comm, self.has_all_ranks, self.name = comm, has_all_ranks, order.name or ""
        self.number, self.iterations_before = runner.counts[executor.folder] + 1, runner.iterations
        self._own_file = runner.owner.folder / executor.folder / f"{self.name}.h5"
        self._iterations = self._stages = 0

    def carry_out(self) -> Entry:
        outcome = self._executor.carry_out(self._task, self)
        if self.comm.rank == 0 and self._executor.is_final(outcome):
            discard(self._own_file)
        return Entry(outcome, self._iterations, self._stages)

    def resumed(self) -> Snapshot | None:
        runner, saved = self._runner, None
        if runner.saved:
            saved, runner.saved = runner.saved, None
        elif self.comm.broadcast(runner.trusts_folder and self._own_file.exists()):
            with suppress(InputError):  # the task then begins again
                header = read_header(self._own_file, self.comm)
                saved = Snapshot(header.state, read_rows(self._own_file, self.comm, header))
        if saved is None:
            return None
        self._iterations, self._stages = saved.state["iterations"], saved.state["stages"]
        return Snapshot(saved.state["solver"], saved.rows)

    def pause(self, snapshot: Callable[[], Snapshot] | None = None) -> None:
        if self.has_all_ranks:
            self._runner.begin(lambda: self._write(snapshot))
        reason, is_due = self._runner.pace.decide(self.comm)
        if reason:
            self.save(snapshot)
            self._runner.iterations += self._iterations
            raise Stopped(reason)
        if is_due:
            try:
                self.save(snapshot)
            except StorageError as error:
                self._runner.owner.warn(str(error.replace(remedy="going on, and trying again later")))
                self._runner.pace.count_checkpoint(0.0)

    def report(self, step: Step | None = None, minimisations: tuple[int, int] | None = None) -> None:
        runner = self._runner
        runner.pace.count_iteration()
        self._iterations += 1
        if step:
            self._stages, runner.last_step = step.stage + 1, step
        own = (step or runner.last_step._replace(stage=0))._replace(iteration=self._iterations)
        progress = Progress(
            *own.after(self.iterations_before, runner.stages, 0.0)._replace(seconds=runner.owner.seconds)
        )
        progress.minimisations = minimisations
        runner.owner.show(progress)

    def save(self, snapshot: Callable[[], Snapshot] | None = None) -> None:
        if self.has_all_ranks:
            self._runner.begin(lambda: self._write(snapshot))
        self._write(snapshot)

    def _write(self, snapshot: Callable[[], Snapshot] | None) -> None:
        state: dict[str, Any] = {"task": self.name, "iterations": self._iterations, "stages": self._stages}
        taken = snapshot() if snapshot else Snapshot({}, {})
        if self.has_all_ranks:
            self._runner.checkpoint(state | {"solver": taken.state}, taken.rows)
        elif taken.rows:
            began = time.monotonic()
            with self.comm.together(), reporting(self._own_file):
                self._own_file.parent.mkdir(exist_ok=True)
            write_checkpoint(self._own_file, self.comm, {}, state | {"solver": taken.state}, taken.rows)
            self._runner.pace.count_checkpoint(time.monotonic() - began)

    def secure(self) -> None:
        self._runner.secure()

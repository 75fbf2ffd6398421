"""Carries out a metal's search: rank 0 decides what to try, and each rank's own engine takes a share."""

from collections.abc import Callable
from typing import TypeVar

from qpmpi.atoms.engine import Engine, EngineError, Outcome
from qpmpi.atoms.journal import Journal
from qpmpi.atoms.tasks import Finding, Search, Task
from qpmpi.parallel.abort import on_root
from qpmpi.parallel.communicator import Communicator

T = TypeVar("T")

_KEPT = "the field and the finished candidates are kept, and the same command goes on from them"


class SharedSearch:
    """All methods are collective. The constructor goes through whatever the journal already holds.

    The tasks never depend on the number of ranks, so neither does the finding.
    """

    def __init__(
        self, begin: Callable[[], Search[Finding]], engine: Engine, journal: Journal, comm: Communicator
    ) -> None:
        self._engine, self._journal, self._comm = engine, journal, comm
        self.finding: Finding | None = None  # on rank 0
        self.finished, self.done = False, 0
        self._tasks: list[Task] = []
        self._outcomes: list[Outcome | None] = []

        def start() -> None:
            self._search = begin()
            self._take(next(self._search))

        self._go_on(start)

    def step(self) -> None:
        """Up to one task for each rank."""
        comm = self._comm
        places = [place for place, outcome in enumerate(self._outcomes) if outcome is None][: comm.size]
        tasks, outcome = comm.broadcast([self._tasks[place] for place in places]), None
        with comm.together():
            if comm.rank < len(tasks):
                outcome = _explained(lambda: tasks[comm.rank].carried_out(self._engine))
                self._journal.add(tasks[comm.rank], outcome)
        for place, gathered in zip(places, comm.gather(outcome), strict=False):
            self._outcomes[place] = gathered
        self.done += len(tasks)
        self._go_on(lambda: None)

    def _go_on(self, first: Callable[[], None]) -> None:
        """Pass on each complete set of outcomes, until a task is open or the search is over."""

        def advance() -> tuple[bool, int]:
            try:
                first()
                while None not in self._outcomes:
                    self._take(self._search.send([each for each in self._outcomes if each]))
            except StopIteration as end:
                self.finding = end.value
            return self.finding is not None, self.done

        self.finished, self.done = on_root(self._comm, lambda: _explained(advance))

    def _take(self, tasks: list[Task]) -> None:
        self._tasks, self._outcomes = tasks, [self._journal.find(task) for task in tasks]
        self.done += len(tasks) - self._outcomes.count(None)


def _explained(work: Callable[[], T]) -> T:
    try:
        return work()
    except EngineError as error:
        raise error.replace(remedy=_KEPT) from None

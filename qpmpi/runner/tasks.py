"""Strategies, and the executors of their tasks.

A *strategy* is a generator that decides and does no long work. It yields a list of frozen tasks of one kind,
which do not depend on each other, and is sent the list of their outcomes. It runs on rank 0 alone.

A job is resumed by running its strategy again from the start, on the stored outcomes. Each is found by a hash
of what its task asks. So a changed strategy reuses the outcomes that fit, and never gets one that does not.
"""

import hashlib
import json
from collections.abc import Callable, Generator
from typing import Any, Protocol, TypeVar

import msgspec

from qpmpi.errors import StorageError
from qpmpi.parallel.communicator import Communicator
from qpmpi.storage.records import Snapshot, Step

T = TypeVar("T")

Strategy = Generator[list[Any], list[Any], T]

NAME_LENGTH = 20


class Stopped(Exception):
    """The job must stop, and its work is saved. This is thrown into the strategy, which says how it stands.

    ``so_far`` is what the interrupted task had reached, if it can tell.
    """

    def __init__(self, reason: str, so_far: Any = None) -> None:
        super().__init__(reason, so_far)
        self.reason, self.so_far = reason, so_far


class Lost(StorageError):
    """The data of an earlier task, which the ``key`` names, is damaged or gone. That task is done again."""


class Worker(Protocol):
    """What the runner offers the task under way. The methods are collective on ``comm``, its group."""

    comm: Communicator
    has_all_ranks: bool
    name: str  # of the task
    number: int  # among the job's tasks of this executor, from 1

    def resumed(self) -> Snapshot | None:
        """What `pause` or `save` last stored of this task. It is handed over once."""

    def pause(self, snapshot: Callable[[], Snapshot] | None = None) -> None:
        """Call this before each iteration. It writes a checkpoint if one is due, and may raise `Stopped`."""

    def report(self, step: Step | None = None, minimisations: tuple[int, int] | None = None) -> None:
        """Call this after each iteration, with a step that is counted from the start of the task."""

    def save(self, snapshot: Callable[[], Snapshot] | None = None) -> None: ...

    def secure(self) -> None:
        """Put all earlier outcomes on disk, with the data that executors hold for them."""


class Executor:
    """Carries out the tasks of some ``kinds``. Each rank has its own."""

    kinds: tuple[type, ...]
    outcome: type  # a dataclass or Struct, of arrays and of what fits JSON
    folder: str  # within the job's, for the outcomes
    #: Whether it keeps the bulk of its outcomes in memory until `secure`. They are then stored no sooner.
    holds_data = False

    def name(self, task: Any) -> str | None:
        """A `digest` of all that the outcome depends on. None if it has none, and is always carried out."""
        raise NotImplementedError

    def carry_out(self, task: Any, worker: Worker) -> Any:
        raise NotImplementedError

    def fewest_ranks(self, tasks: list[Any], comm: Communicator) -> int | None:
        """That a group needs for any of these tasks. None if each task takes exactly one. Collective."""
        return None

    def is_final(self, outcome: Any) -> bool:
        """Not so where a limit held the task back. It is then tried again, once the job has ended."""
        return True

    def secure(self) -> None:
        """Write what it holds in memory. Collective."""

    def close(self) -> None:
        """Free what it has opened."""


def digest(*parts: Any) -> str:
    """A name for plain data."""
    text = json.dumps(msgspec.to_builtins(parts), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:NAME_LENGTH]

"""What a command computes, as the job in a folder sees it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from qpmpi.case.schema import Case
from qpmpi.parallel.communicator import Communicator
from qpmpi.runner.request import Request, checksums, structure_files
from qpmpi.runner.runner import Runner
from qpmpi.runner.tasks import Executor, Strategy
from qpmpi.storage.reading import StoredAnswer
from qpmpi.storage.records import Snapshot, Step
from qpmpi.storage.writing import Solution

Summary = dict[str, Any]


class Context(Protocol):
    """The job, as a calculation sees it."""

    case: Case
    folder: Path
    comm: Communicator
    request: Request
    runner: Runner
    earlier_result: StoredAnswer | None  # of this case, or of the same with less effort
    is_resumed: bool  # from a checkpoint
    #: What the strategy needs to remember besides outcomes, fit for JSON. Checkpoints and results keep it
    memo: dict[str, Any]
    best_so_far: dict[str, Any] | None  # the strategy posts it, for the progress

    @property
    def seconds(self) -> float:
        """Spent on the job so far, over all invocations."""

    @property
    def iterations(self) -> int: ...

    def say(self, message: str) -> None: ...

    def warn(self, *notes: str) -> None: ...


@dataclass(frozen=True, eq=False)
class Answer:
    """What a job's strategy returns."""

    summary: Summary  # with at least ``converged`` and ``notes``
    stopped: str | None = None  # why it did not get to its end. Nothing below is then needed
    source: str = ""  # the name of the task whose field result.h5 holds; with none, it has no field
    history: Sequence[Step] = ()
    #: By name, further files of the folder. result.h5 holds a copy, from which a lost one is made again
    files: Mapping[str, bytes] = field(default_factory=dict)
    pictures: tuple[str, ...] = ()  # that are drawn from them


class Calculation:
    """Only `executors`, `solution` and `migrated` are collective. The rest is called on rank 0."""

    command: str
    #: Whether the outcomes stay beside a finished result, for more effort to build on
    keeps_outcomes = False

    def input_files(self, case: Case) -> Mapping[str, str | Path]:
        """By key, the files whose content is part of the problem."""
        return structure_files(case)

    def request(self, case: Case) -> Request:
        return Request(self.command, case, checksums(self.input_files(case)))

    def output_names(self, case: Case) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The files and the pictures that its `Answer` is sure to have."""
        return (), ()

    def effort_keys(self, stored: Mapping[str, Any], case: Case) -> Collection[str]:
        """The keys in which a case may differ from a ``stored`` one's tables, and go on from its work."""
        return ()

    def request_of(self, result: StoredAnswer) -> dict[str, Any]:
        """What a stored result was asked, as far as a request has to agree with it. Any rank may call it."""
        return result.request

    def caveats(self, summary: Summary, case: Case) -> list[str]:
        """Notes on a stored summary that an earlier release got wrong."""
        return []

    def answer_from(self, result: StoredAnswer, case: Case) -> Summary | None:
        """The summary, if running the case would add nothing to the stored result."""
        raise NotImplementedError

    def memory_bytes(self, case: Case, ranks: int) -> float:
        raise NotImplementedError

    def executors(self, job: Context) -> list[Executor]:
        raise NotImplementedError

    def strategy(self, job: Context) -> Strategy[Answer]:
        """It raises InputError for bad input, before it yields if it can, and answers `Stopped` too."""
        raise NotImplementedError

    def solution(self, job: Context, executors: Sequence[Executor], answer: Answer) -> Solution:
        raise NotImplementedError

    def migrated(self, job: Context, saved: Snapshot) -> Snapshot | None:
        """What the strategy's first task can use of a checkpoint of format version 1 or 2."""
        return None

    def kept_states(self, summary: Summary) -> set[str]:
        """The files in states/ that belong to a finished result."""
        return set()

    def keeps_as(self, result: StoredAnswer, case: Case) -> str | None:
        """The name under which an earlier result stays when the new one takes its place."""
        return None

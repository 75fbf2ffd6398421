"""Carries out the minimisations and anneals of atoms, each on one rank with that rank's own engine."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from qpmpi.atoms.engine import Engine, EngineError, Outcome
from qpmpi.atoms.tasks import Task
from qpmpi.runner.calculation import Context
from qpmpi.runner.own_files import ATOMISTICS
from qpmpi.runner.tasks import NAME_LENGTH, Executor, Worker

_KEPT = "the finished minimisations are kept, and the same command goes on from them"


@contextmanager
def keeping_the_work() -> Iterator[None]:
    """Tell the user of an engine that fails in this block that nothing is lost."""
    try:
        yield
    except EngineError as error:
        if _KEPT in error.remedy:
            raise
        raise error.replace(remedy="; ".join(filter(None, (error.remedy, _KEPT)))) from None


class AtomsExecutor(Executor):
    kinds, outcome, folder = (Task,), Outcome, ATOMISTICS

    def __init__(self, job: Context, open_engine: Callable[[], Engine]) -> None:
        self._job, self._open_engine = job, open_engine
        self.potential = ""  # any text that tells one potential from another; the strategy sets it
        self._evaluations = 0

    @cached_property
    def engine(self) -> Engine:
        """It is started on first use."""
        return self._open_engine()

    def start_counting(self) -> None:
        """Call this when a strategy begins."""
        self._evaluations = 0

    @property
    def minimisations(self) -> int:
        """Those whose outcomes the strategy has been given, or is about to be; on rank 0."""
        return max(0, self._job.runner.counts[ATOMISTICS] - self._evaluations)

    def name(self, task: Task) -> str:
        """The runner asks this of every task in turn, on rank 0."""
        if task.tolerance is None:
            self._evaluations += 1
        return task_name(task, self.potential)

    def carry_out(self, task: Task, worker: Worker) -> Outcome:
        assert self._job.case.material
        worker.pause()
        with keeping_the_work():
            outcome = task.carried_out(self.engine)
        if task.tolerance is not None:
            # The evaluations of the references come first and the free surfaces last, and neither counts.
            most = self._job.case.material.minimisations
            worker.report(minimisations=(min(max(1, worker.number - self._evaluations), most), most))
        return outcome

    def close(self) -> None:
        if "engine" in vars(self):
            self.engine.close()


def task_name(task: Task, potential: str) -> str:
    atoms = task.atoms
    how: object = task.tolerance, task.cooling, task.ceiling, task.energies
    if how == (task.tolerance, None, np.inf, True):  # as the outcomes of format version 1 were named
        how = task.tolerance
    digest = hashlib.sha256(f"{potential} {how}".encode(errors="replace"))
    # Rounded, since another machine's arithmetic may cut the same atoms from a field a hair apart.
    for array in (atoms.positions, atoms.cell.array, atoms.pbc, atoms.get_tags(), atoms.numbers):
        digest.update(np.rint(1e5 * array + 0.4142).astype("<i8").tobytes())
    return digest.hexdigest()[:NAME_LENGTH]

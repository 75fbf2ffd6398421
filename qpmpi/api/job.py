"""Internal: from the arguments that the solving functions share to a job."""

import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

from qpmpi.case.reading import CaseLike, load_case
from qpmpi.case.schema import Case
from qpmpi.errors import InputError
from qpmpi.parallel import signals
from qpmpi.parallel.abort import failing_together, on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.launch import one_thread
from qpmpi.parallel.limits import StopCondition
from qpmpi.solver.records import Step
from qpmpi.views.progress import showing_progress
from qpmpi.workflow.job import Calculation, Job, JobOptions, Summary

PathLike = str | os.PathLike[str]


def run_job(
    calculation: Calculation,
    case: CaseLike,
    output: PathLike | None,
    *,
    comm: Any,
    max_time: float | None,
    progress: Callable[[Step], object] | bool | None,
    overrides: Mapping[str, Any] | None = None,
    **options: Any,
) -> Summary:
    """Check the arguments, and run one case. The other ``options`` are those of `job_options`."""
    check_limits(max_time=max_time)
    check_progress(progress)
    with solving(comm) as comm, ExitStack() as stack:
        stop = StopCondition(max_time, comm)
        checked = on_root(comm, lambda: load_case(case, overrides))
        folder = comm.broadcast(output_folder(checked, output, calculation.command))
        if progress is True:
            progress = stack.enter_context(showing_progress(quiet=comm.rank > 0))
        return Job(calculation, checked, folder, comm, job_options(progress=progress or None, **options)).run(
            stop
        )


@contextmanager
def solving(comm: Any) -> Iterator[Communicator]:
    """A block in which signals wait for a checkpoint, and no rank fails alone."""
    if not (comm is None or isinstance(comm, Communicator) or hasattr(comm, "Get_rank")):
        raise InputError(
            f"{comm!r} is not a communicator", "give one of mpi4py's, such as MPI.COMM_WORLD", key="comm"
        )
    comm = Communicator(comm)
    with signals.catching(), failing_together(comm), one_thread():
        yield comm


def job_options(
    *,
    force: bool,
    checkpoint_every: float | None,
    max_iterations: int | None,
    picture: bool,
    progress: Any = None,
) -> JobOptions:
    check_limits(checkpoint_every=checkpoint_every, max_iterations=max_iterations)
    return JobOptions(
        force=force,
        checkpoint_every=checkpoint_every,
        max_iterations=max_iterations,
        progress=progress,
        draw=_draw if picture else None,
    )


def output_folder(case: Case, output: PathLike | None, command: str = "run") -> Path:
    """By default results/NAME for a run, and results/NAME-COMMAND for the others."""
    if output is None:
        name = re.sub(r"[^\w.+=-]+", "-", case.name)[:60].strip(".-") or "case"
        return Path("results", name if command == "run" else f"{name}-{command}")
    if not os.fspath(output) or "\0" in os.fspath(output):
        raise InputError(f"{os.fspath(output)!r} is not a path", "name a folder", key="output")
    return Path(os.path.expanduser(output))


def check_progress(progress: object) -> None:
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(
            f"{progress!r} cannot be called", "give True, or a function such as print", key="progress"
        )


def check_limits(**limits: Any) -> None:
    for name, value in limits.items():
        whole = name == "max_iterations"
        valid = isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= math.inf
        if value is not None and not (valid and (not whole or value % 1 == 0)):
            wanted = "a whole number" if whole else "a number of seconds"
            raise InputError(f"{value!r} cannot be used", f"give {wanted}, zero or more", key=name)


def _draw(result: Path, picture: Path) -> None:
    from qpmpi.views.interface import draw_interface

    draw_interface(result, picture)

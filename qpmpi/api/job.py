"""Internal: from the arguments that the solving functions share to a job."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from qpmpi.atoms.file_names import MISFIT_PICTURE_NAME, PHASES_PICTURE_NAME
from qpmpi.case.arguments import PathLike, path_of
from qpmpi.case.numbers import seconds, whole_number
from qpmpi.case.reading import CaseLike, load_case
from qpmpi.case.schema import Case
from qpmpi.errors import InputError
from qpmpi.parallel import signals
from qpmpi.parallel.abort import failing_together, on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.limits import StopCondition
from qpmpi.parallel.threads import one_thread
from qpmpi.runner.calculation import Calculation, Summary
from qpmpi.runner.job import Job, JobOptions
from qpmpi.runner.own_files import PICTURE_NAME
from qpmpi.storage.reading import RESULT_NAME
from qpmpi.storage.records import Step
from qpmpi.views.progress import showing_progress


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
    check_progress(progress)
    with solving(comm, max_time) as (comm, stop), ExitStack() as stack:
        checked = on_root(comm, lambda: load_case(case, overrides))
        folder = comm.broadcast(output_folder(checked, output, calculation.command))
        if progress is True:
            progress = stack.enter_context(showing_progress(quiet=comm.rank > 0))
        chosen = job_options(progress=progress or None, **options)
        return Job(calculation, checked, folder, comm, chosen).run(stop)


@contextmanager
def solving(comm: Any, max_time: float | None) -> Iterator[tuple[Communicator, StopCondition]]:
    """A block in which signals wait for a checkpoint, and no rank fails alone."""
    if not (comm is None or isinstance(comm, Communicator) or hasattr(comm, "Get_rank")):
        raise InputError(
            f"{comm!r} is not a communicator", "give one of mpi4py's, such as MPI.COMM_WORLD", key="comm"
        )
    comm = Communicator(comm)
    with signals.catching(), failing_together(comm), one_thread():
        yield comm, StopCondition(seconds("max_time", max_time), comm)


def job_options(
    *,
    force: bool,
    checkpoint_every: float | None,
    max_iterations: int | None,
    picture: bool,
    progress: Any = None,
) -> JobOptions:
    return JobOptions(
        force=force,
        checkpoint_every=seconds("checkpoint_every", checkpoint_every),
        max_iterations=None if max_iterations is None else whole_number("max_iterations", max_iterations, 0),
        progress=progress,
        draw=_draw if picture else None,
    )


def output_folder(case: Case, output: PathLike | None, command: str = "run") -> Path:
    """By default results/NAME for a run, and results/NAME-COMMAND for the others."""
    if output is None:
        name = re.sub(r"[^\w.+=-]+", "-", case.name)[:60].strip(".-") or "case"
        return Path("results", name if command == "run" else f"{name}-{command}")
    if output == "":  # as a batch script gives it, where a variable is not set
        raise InputError("'' is not a path", "name a folder", key="output")
    return path_of("output", output)


def check_progress(progress: object) -> None:
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(
            f"{progress!r} cannot be called", "give True, or a function such as print", key="progress"
        )


def _draw(picture: Path) -> None:
    if picture.name == PICTURE_NAME:
        from qpmpi.views.interface import draw_interface

        draw_interface(picture.with_name(RESULT_NAME), picture)
    elif picture.name == PHASES_PICTURE_NAME:
        from qpmpi.views.boundary_phases import draw_stored_phases

        draw_stored_phases(picture)
    elif picture.name == MISFIT_PICTURE_NAME:
        from qpmpi.views.misfit import draw_stored_misfit

        draw_stored_misfit(picture)
    else:
        from qpmpi.views.metal import draw_stored_metal

        draw_stored_metal(picture)

"""Solving a case in a folder: from the start, or from wherever the last run in it came to."""

from collections.abc import Callable
from typing import Any

from qpmpi.api.job import run_job
from qpmpi.case.arguments import PathLike
from qpmpi.case.reading import CaseLike
from qpmpi.field.search.run_calculation import RunCalculation
from qpmpi.storage.records import Step


def run(
    case: CaseLike,
    output: PathLike | None = None,
    *,
    comm: Any = None,
    start: PathLike | None = None,
    relax: bool = False,
    stability: bool = False,
    force: bool = False,
    checkpoint_every: float | None = None,
    max_time: float | None = None,
    max_iterations: int | None = None,
    picture: bool = True,
    progress: Callable[[Step], object] | bool | None = None,
) -> dict[str, Any]:
    """Solve a case, write result.h5, summary.json and interface.png, and return the summary.

    Called again, it resumes from the folder's checkpoint, or returns the summary of its finished run.
    Notes go to the logger ``qpmpi``.

    case: a case file, a dictionary of its tables, or a `Case`.
    output: the folder; by default ``results/NAME``.
    comm: an mpi4py communicator, all of whose ranks make this call; by default this process alone.
    start: another run's folder or result.h5, whose field is the first guess.
    relax: leave saddles and relax the grains' shift, as ``solver.relax = true`` does.
    stability: find out whether the state is a minimum, as ``solver.stability = true`` does.
    force: start again, whatever the folder holds.
    checkpoint_every: in seconds; by default 120, or longer if checkpoints would take over 1% of the time.
    max_time, max_iterations: stop with a checkpoint within so many seconds, or after so many iterations of
        this call. The summary's ``stopped`` then gives the reason.
    picture: whether to draw interface.png.
    progress: True shows a bar, on a terminal or in a notebook. A function is called on rank 0 after each
        iteration, with its line of the history.
    """
    return run_job(
        RunCalculation(start),
        case,
        output,
        overrides={f"solver.{key}": True for key, on in (("relax", relax), ("stability", stability)) if on},
        comm=comm,
        force=force,
        checkpoint_every=checkpoint_every,
        max_time=max_time,
        max_iterations=max_iterations,
        picture=picture,
        progress=progress,
    )

"""A boundary's physical energy, with its error."""

from collections.abc import Callable
from typing import Any

from qpmpi.api.job import run_job
from qpmpi.api.metal import energy_calculation
from qpmpi.case.arguments import PathLike
from qpmpi.case.reading import CaseLike
from qpmpi.storage.records import Step


def energy(
    case: CaseLike,
    output: PathLike | None = None,
    *,
    calculator: Any = None,
    comm: Any = None,
    force: bool = False,
    checkpoint_every: float | None = None,
    max_time: float | None = None,
    max_iterations: int | None = None,
    picture: bool = True,
    progress: Callable[[Step], object] | bool | None = None,
) -> dict[str, Any]:
    """Find a boundary's energy: the least excess of f - mu phi for unit area, in an infinitely wide slab.

    The field and the rigid shift between the grains are both relaxed, from many starts. The summary's
    ``boundary_energy`` is within ``boundary_energy_error`` of the lowest state that was found, in the model's
    units, and ``accuracy_met`` tells whether that error is within the case's ``grid.accuracy``. ``minima``
    lists the distinct states. InputError is raised at once where the grains have no such energy.

    case: a case file, a dictionary of its tables, or a `Case`. Its width, mass and shift are not used.
    output: the folder; by default ``results/NAME-energy``. It gets the lowest state as result.h5, and the
        others in states/. Called again, the search resumes, or returns its finished summary.
    calculator: any ASE calculator, in place of the potential of the case's ``[material]``.

    With ``[material]``, the states then become atoms under the potential. The summary gains
    ``joules_per_m2``, ``joules_per_m2_error``, ``excess_volume`` in angstroms and ``minimisations``, and the
    folder the lowest structure as boundary.xyz, boundary.data and boundary.png.

    The other arguments are those of `run`.
    """
    return run_job(
        energy_calculation(calculator),
        case,
        output,
        comm=comm,
        force=force,
        checkpoint_every=checkpoint_every,
        max_time=max_time,
        max_iterations=max_iterations,
        picture=picture,
        progress=progress,
    )

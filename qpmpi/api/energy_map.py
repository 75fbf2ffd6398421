"""Computing a map of a phase's boundary energy over all five parameters."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from qpmpi.api.job import check_progress, job_options, output_folder, solving
from qpmpi.api.metal import energy_calculation
from qpmpi.case.arguments import PathLike
from qpmpi.case.numbers import number, whole_number
from qpmpi.case.reading import CaseLike, load_case
from qpmpi.crystallography.miller import written
from qpmpi.maps.function import MIN_SAMPLES
from qpmpi.maps.map_file import JOULES, MAP_NAME, MAX_SAMPLES, map_path
from qpmpi.maps.samples import Sample
from qpmpi.maps.sampling import MapSampling, has_failed
from qpmpi.parallel.abort import on_root
from qpmpi.runner.sweep_status import DONE, FAILED, STOPPED
from qpmpi.runner.tasks import Stopped
from qpmpi.views.progress import print_line
from qpmpi.views.text import with_error


def energy_map(
    case: CaseLike,
    samples: int,
    output: PathLike | None = None,
    *,
    start: PathLike | None = None,
    general: float | None = None,
    calculator: Any = None,
    comm: Any = None,
    ranks_per_case: int | None = None,
    task: int | None = None,
    checkpoint_every: float | None = None,
    max_time: float | None = None,
    progress: Callable[[dict[str, Any]], object] | bool | None = None,
) -> dict[str, Any]:
    """Choose ``samples`` boundaries of a cubic or hexagonal phase, find their energies, and fit a map.

    `load_map` opens the folder as a function. Called again, this does only what is left, and a larger
    ``samples`` extends the map. The answer has the number of ``samples`` that the map holds, its ``units``,
    its ``cross_validation_error``, its ``file``, and the ``status`` "done", "stopped" or "failed".

    case: the model, the phase and, for J/m^2, the ``[material]``. Its own boundary is not used.
    output: the folder; by default ``results/NAME-map``. It gets map.json, and a folder for each sample.
    start: a map of the same case, such as a bundled one, whose samples a new folder takes over.
    general: the share of the samples that are general boundaries; by default 1/3, or 1/8 for a metal.
    task: compute only the sample with this index, as one task of a job array does. The ``status`` is then
        that sample's, and the last task to end fits the map.
    progress: True prints a line as each sample ends. A function is called with the sample's entry instead.

    The other options are those of `sweep`.
    """
    check_progress(progress)
    options = job_options(force=False, checkpoint_every=checkpoint_every, max_iterations=None, picture=False)
    with solving(comm, max_time) as (comm, stop):
        count = whole_number("samples", samples, MIN_SAMPLES, MAX_SAMPLES)
        if ranks_per_case is not None:
            ranks_per_case = whole_number("ranks_per_case", ranks_per_case, 1, comm.size)
        if task is not None:
            task = whole_number("task", task, 0, count - 1)
        if general is not None:
            general = number("general", general, 0, 1, ", the share of the samples")
        checked = on_root(comm, lambda: load_case(case))
        first = None if start is None else on_root(comm, lambda: map_path(start))
        folder = comm.broadcast(output_folder(checked, output, "map"))
        tell = _report if progress is True else progress

        def ended(index: int, sample: Sample) -> None:
            if tell and not sample.is_pending:
                tell({"index": index, "folder": sample.folder, **msgspec.structs.asdict(sample)})

        calculation = energy_calculation(calculator, metal_alone=True)
        try:
            work = MapSampling(calculation, checked, folder, comm, options, stop, first, general)
        except Stopped:
            return {"status": STOPPED, **_summary([], JOULES, None, folder)}
        if task is None:
            record = work.grow(count, ranks_per_case, ended)
            status = DONE if len(record.computed) >= count else FAILED if has_failed(record) else STOPPED
        else:
            record, own = work.do_task(task, count, ended)
            status = FAILED if own.failure else STOPPED if own.is_pending else DONE
        error = record.fit.cross_validation_error if record.fit else None
        return {"status": status, **_summary(record.samples, record.units, error, folder)}


def _summary(samples: list[Sample], units: str, error: float | None, folder: Path) -> dict[str, Any]:
    failures = [sample for sample in samples if sample.failure]
    return {
        "samples": sum(not (sample.is_pending or sample.failure) for sample in samples),
        "units": units,
        "cross_validation_error": error,
        "failures": [{"folder": sample.folder, "error": sample.failure} for sample in failures],
        "seconds": round(sum(sample.seconds for sample in samples), 1),
        "file": str(folder / MAP_NAME),
    }


def _report(entry: dict[str, Any]) -> None:
    planes = " | ".join(written(entry[key], "()") for key in ("left_plane", "right_plane"))
    failure = entry["failure"]
    result = f"failed: {failure}" if failure else with_error(entry["energy"], entry["error"], most=7)
    print_line(f"sample {entry['index']}, {planes}: {result}")

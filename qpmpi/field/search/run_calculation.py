"""What `qpmpi run` computes, and which field it starts from."""

import math
import os

import numpy as np

from qpmpi.case.schema import Case
from qpmpi.field.search.run_driver import RunDriver
from qpmpi.field.solver.records import Start
from qpmpi.parallel.abort import on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.runner.folder_contents import FolderContents
from qpmpi.runner.job import Calculation, Job
from qpmpi.runner.request import is_relaxed
from qpmpi.storage.distributed import share
from qpmpi.storage.reading import StoredResult, read_result

UNRELAXED_NAME = "result.unrelaxed.h5"


class RunCalculation(Calculation):
    """One minimisation, from the best that there is: a checkpoint, the folder's result, or ``start``."""

    command = "run"
    own_files = (UNRELAXED_NAME,)

    def __init__(self, start: str | os.PathLike[str] | None = None) -> None:
        self.start = start

    def is_complete(self, result: StoredResult, case: Case) -> bool:
        if case.solver.relax != is_relaxed(result.case):
            return False
        if not result.summary.get("converged"):
            # Whatever else held it back, such as memory, may have changed.
            return bool(result.summary["iterations"] >= case.solver.max_iterations)
        return not case.solver.stability or result.summary.get("stable") is not None

    def driver(self, job: Job, held: FolderContents) -> RunDriver:
        source, origin = self.start, None if held.saved else held.result
        with job.timing_io():
            if source is not None and (held.saved or held.result):
                job.say(f"{source} is not needed: {job.folder} holds this case's own field")
            elif source is not None:
                origin = on_root(job.comm, lambda: read_result(source))
            start = read_start(origin, job.comm) if origin else None
        driver = RunDriver(job.case, job.comm, start=start, saved=held.saved)

        size, ranks = driver.describe(), job.comm.size
        if "boundary" in size:
            job.say(size["boundary"]["name"])
        on = f"on {ranks} ranks" if ranks > 1 else "on 1 rank"
        kind = f", Sigma {size['sigma']}" if size["sigma"] else ""
        job.say(f"{job.case.name or 'case'}: d = {size['dimension']}{kind}, {on}")
        if origin:
            job.say(f"starting from the field in {os.path.relpath(origin.path)}")
            if origin is not held.result:
                _mention_shift(job, origin)
        return driver

    def keeps_as(self, result: StoredResult, case: Case) -> str | None:
        return UNRELAXED_NAME if case.solver.relax and not is_relaxed(result.case) else None


def read_start(result: StoredResult, comm: Communicator) -> Start:
    """This rank's even share of a stored field."""
    mine = share(result.mode_count, comm)
    modes = np.empty((len(mine), result.projection.shape[1]), dtype=np.int64)
    coefficients = np.empty((len(mine), result.degree + 1), dtype=complex)
    with comm.together():
        first = 0
        for indices, block in result.blocks(mine.start, mine.stop):
            modes[first : first + len(block)], coefficients[first : first + len(block)] = indices, block
            first += len(block)
    embedding = np.hstack([result.left.embedding, result.right.embedding])
    return Start(embedding, result.half_width / result.lattice_constant, modes, coefficients)


def _mention_shift(job: Job, origin: StoredResult) -> None:
    """A relaxed field is the lowest state only with the shift that was found along with it."""
    shift = [round(part, 6) + 0.0 for part in origin.summary["shift"]]
    was_free = is_relaxed(origin.case) or origin.request["command"] != "run"
    if was_free and math.dist(shift, job.case.interface.shift) > 1e-3:
        job.warn(
            "the run to start from was relaxed to another shift than this case's, and only its field is "
            f"used; to go on from that state, add --set 'interface.shift={shift}'"
        )

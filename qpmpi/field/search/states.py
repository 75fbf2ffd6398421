"""The fields of a job's solves: in memory while they are small or the newest, and otherwise in states/."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.case.schema import Case
from qpmpi.crystallography.regions import pack
from qpmpi.errors import InputError
from qpmpi.field.model.bulk import Bulk
from qpmpi.field.solver.functional import Functional
from qpmpi.field.solver.grid import Grid
from qpmpi.field.solver.records import Start
from qpmpi.field.solver.transfer import Coefficients
from qpmpi.parallel.abort import on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.runner.own_files import STATES
from qpmpi.runner.tasks import Lost
from qpmpi.storage.distributed import drafting
from qpmpi.storage.files import publish, reporting
from qpmpi.storage.reading import StoredGrain, read_result
from qpmpi.storage.records import Step
from qpmpi.storage.writing import Solution, write_result

_MOST_BYTES = 32e6  # of the fields that wait in memory while another is solved, over all ranks


def state_file(name: str) -> str:
    """Within the output folder."""
    return f"{STATES}/{name}.h5"


@dataclass(frozen=True, eq=False)
class UnwrittenState:
    solution: Solution
    history: list[Step]
    summarise: Callable[[], dict[str, Any]]  # its words take long, and most states are never written
    size: float  # in bytes


class States:
    """The methods are collective: on the job's ranks, or on those of the ``comm`` that they are given."""

    def __init__(self, folder: Path, comm: Communicator) -> None:
        self._folder, self._comm = folder, comm
        self.unwritten: dict[str, UnwrittenState] = {}

    @property
    def is_full(self) -> bool:
        return sum(state.size for state in self.unwritten.values()) > _MOST_BYTES

    def solution(self, name: str, comm: Communicator) -> Solution:
        """It raises `Lost` if the file is damaged or gone."""
        if name in self.unwritten:
            return self.unwritten[name].solution
        path = self._folder / state_file(name)
        try:
            return Solution.read(on_root(comm, lambda: read_result(path)), comm)
        except InputError as error:
            # A state that a finished search no longer needed is gone, which is nothing to warn of.
            cause = (
                f"{error.replace(remedy='')}, so it is solved again" if comm.broadcast(path.exists()) else ""
            )
            raise Lost(cause, key=name) from None

    def keep(self, name: str) -> None:
        """Write it, or else read it through."""
        if name in self.unwritten:
            self.write(name, self.unwritten[name], self._comm)
            del self.unwritten[name]
        else:
            self.solution(name, self._comm)

    def write(self, name: str, state: UnwrittenState, comm: Communicator) -> None:
        path, summary = self._folder / state_file(name), on_root(comm, state.summarise)
        with comm.together(), reporting(path):
            if comm.rank == 0:
                path.parent.mkdir(exist_ok=True)
        with drafting(path, comm) as draft:
            write_result(draft, comm, state.solution, state.history, lambda: summary)
            with comm.together(), reporting(path):
                if comm.rank == 0:
                    publish(draft, path)


def solution_of(case: Case, functional: Functional, vector: Floats) -> Solution:
    """The field, in a form that outlives its functional."""
    problem, coefficients = functional.problem, Coefficients(functional, vector)
    bicrystal = problem.bicrystal.shifted(functional.shift)
    return Solution(
        case.to_dict(),
        bicrystal.lattice_constant,
        problem.half_width,
        bicrystal.projection,
        _stored(bicrystal.left, bicrystal.embeddings[0]),
        _stored(bicrystal.right, bicrystal.embeddings[1]),
        msgspec.to_builtins(functional.grid.outline),
        coefficients.modes,
        coefficients.layer_of.astype(np.uint8),
        coefficients,
    )


def as_start(solution: Solution, *, with_grid: bool = True, symmetries: int = 1) -> Start:
    grid = None
    if with_grid and solution.grid:
        grid = msgspec.convert(solution.grid, Grid).listing(pack(solution.modes), solution.layers)
    embedding = np.hstack([solution.left.embedding, solution.right.embedding])
    half_width = solution.half_width / solution.lattice_constant
    return Start(embedding, half_width, solution.modes, solution.coefficients, grid, symmetries)


def _stored(bulk: Bulk, embedding: Integers) -> StoredGrain:
    names = (each.name for each in fields(StoredGrain) if each.name != "embedding")
    return StoredGrain(embedding=embedding, **{name: getattr(bulk, name) for name in names})

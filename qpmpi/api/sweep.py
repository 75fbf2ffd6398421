"""Many runs that differ in some keys, with one table and one picture of them all."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from qpmpi.api.job import check_progress, job_options, output_folder, solving
from qpmpi.case.arguments import PathLike
from qpmpi.case.numbers import whole_number
from qpmpi.case.reading import CaseLike
from qpmpi.case.schema import GrainKeys
from qpmpi.case.table import read_table
from qpmpi.case.variation import Member, Variation
from qpmpi.errors import InputError
from qpmpi.field.model.grains import naming, seed_of
from qpmpi.field.search.run_calculation import RunCalculation
from qpmpi.parallel.abort import on_root
from qpmpi.runner.calculation import Calculation
from qpmpi.runner.sweep import Sweep
from qpmpi.views.progress import print_line
from qpmpi.views.sweep_files import publish, refuse_foreign_files
from qpmpi.views.sweep_table import closing_line, row_of


def sweep(
    case: CaseLike,
    vary: Mapping[str, Iterable[Any] | str] | None = None,
    output: PathLike | None = None,
    *,
    table: PathLike | None = None,
    energy: bool = False,
    calculator: Any = None,
    comm: Any = None,
    ranks_per_case: int | None = None,
    task: int | None = None,
    solve: bool = True,
    force: bool = False,
    checkpoint_every: float | None = None,
    max_time: float | None = None,
    max_iterations: int | None = None,
    picture: bool = True,
    progress: Callable[[dict[str, Any]], object] | bool | None = None,
) -> list[dict[str, Any]]:
    """Run a case for some keys' values or a table's rows, and write sweep.csv and sweep.png.

    Returns each run's summary, with its ``index``, varied ``values``, ``folder``, ``status`` and ``error``.
    A case that fails does not stop the others. Called again, it does only what is left.

    vary: dotted keys with their values, such as ``{"interface.twist": [10, 20]}``, or with a text such as
        ``"5:45:5"``. ``interface.shift.x``, ``.y`` and ``.z`` vary one component of the shift.
    output: the folder, in which each case gets its own; by default ``results/NAME-sweep``.
    table: a CSV file with a case in each row. Columns that are named as case keys set them. The others are
        carried along into the answer, as ``input.NAME`` where that has their name already.
    energy: find each boundary's physical energy, as `energy` does, instead of making a plain run.
    calculator: with ``energy``, any ASE calculator in place of the potential of the case's ``[material]``.
    comm: an mpi4py communicator, all of whose ranks make this call.
    ranks_per_case: the size of the groups that take cases side by side; by default as few as memory allows.
    task: run and return only the case with this index, as one task of a job array does.
    solve: if False, only say how the cases stand, and change nothing.
    progress: True prints a line as each case ends. A function is called with the case's entry instead, on
        the first rank of the group that ran it.

    The other options are those of `run`. ``max_time`` is for the whole sweep, ``max_iterations`` for a case.
    """
    check_progress(progress)
    options = job_options(
        force=force, checkpoint_every=checkpoint_every, max_iterations=max_iterations, picture=picture
    )
    with solving(comm, max_time) as (comm, stop):
        if ranks_per_case is not None:
            ranks_per_case = whole_number("ranks_per_case", ranks_per_case, 1, comm.size)
        calculation = _calculation(energy, calculator)
        members = on_root(comm, lambda: _members(case, variation(vary, table)))
        chosen = members if task is None else [members[whole_number("task", task, 0, len(members) - 1)]]
        folder = comm.broadcast(output_folder(members[0].case, output, "sweep"))
        work = Sweep(calculation, folder, comm, options)

        def row(member: Member) -> dict[str, Any]:
            return row_of(member, work.records.current(member), calculation.command)

        if solve:
            on_root(comm, lambda: refuse_foreign_files(folder, table))
            tell = (lambda entry: print_line(closing_line(entry))) if progress is True else progress
            work.run(
                chosen,
                stop,
                ranks_per_case=ranks_per_case,
                ended=lambda member: tell and tell(row(member)),
                publish=lambda: publish(folder, members, row),
            )
        return on_root(comm, lambda: list(map(row, chosen)))


def variation(vary: Any, table: PathLike | None) -> Variation:
    """Internal. The command line has to read the table first, and hands over what it has made of it."""
    if isinstance(vary, Variation):
        return vary
    return Variation({} if vary is None else vary, None if table is None else read_table(table))


def _calculation(energy: bool, calculator: Any) -> Calculation:
    if not energy:
        if calculator is not None:
            raise InputError("serves only a sweep of energies", "add energy=True", key="calculator")
        return RunCalculation()
    from qpmpi.api.metal import energy_calculation

    return energy_calculation(calculator)


def _members(case: CaseLike, cases: Variation) -> list[Member]:
    """The cases, once the name or file of every phase in them has been found good."""
    members = cases.members(case)
    for side in ("left", "right"):
        for phase in {getattr(member.case, side).phase for member in members}:
            with naming(side):
                seed_of(GrainKeys(phase=phase))
    return members

"""`qpmpi segregate` as the work of a job in a folder: its input's checks, its executors and its answer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from ase.data import atomic_numbers

from qpmpi.atoms.boundary_sites import BoundarySites, boundary_sites
from qpmpi.atoms.choice import checked_metal, identity, open_engine
from qpmpi.atoms.engine import Engine, EngineError, Outcome, uninterrupted
from qpmpi.atoms.equilibrium import primitive_cell
from qpmpi.atoms.executor import keeping_the_work, task_name
from qpmpi.atoms.metal import Metal
from qpmpi.atoms.potential import Potential
from qpmpi.atoms.segregation import segregation
from qpmpi.atoms.segregation_summary import Question, Subject, stopped_summary, summary_of
from qpmpi.atoms.substitution import CALM, RADII, SHELL, TOLERANCE, Substituted, Substitution
from qpmpi.atoms.tasks import Task
from qpmpi.case.schema import Case, MaterialKeys
from qpmpi.errors import InputError
from qpmpi.runner.calculation import Answer, Calculation, Context, Summary
from qpmpi.runner.own_files import ATOMISTICS
from qpmpi.runner.request import FORCES, Request
from qpmpi.runner.tasks import Executor, Stopped, Strategy, Worker, digest
from qpmpi.storage.reading import StoredAnswer

SITES_NAME, COVERAGE_NAME, SPECTRUM_PICTURE_NAME = "sites.csv", "coverage.csv", "segregation.png"

# By which a potential's crystal may differ from the one that the boundary was relaxed in
_SAME_LENGTH, _SAME_ENERGY = 1e-3, 0.01  # a share, and eV


@dataclass(frozen=True, eq=False)
class Alloy:
    """A metal and its solute under one potential, which is None where an ASE calculator stands in for it."""

    keys: MaterialKeys
    solute: str
    potential: Potential | None

    @property
    def elements(self) -> list[str]:
        return [self.keys.element, self.solute]


class SegregationCalculation(Calculation):
    """Only rank 0 needs the ``subjects``. ``source`` names them, and ``files_of`` makes the tables."""

    command, keeps_outcomes = "segregate", True

    def __init__(
        self,
        subjects: Sequence[Subject],
        source: str,
        alloy: Alloy,
        question: Question,
        files_of: Callable[[Summary], Mapping[str, bytes]],
        calculator: Any = None,
    ) -> None:
        self._subjects, self._source, self._alloy, self._question = subjects, source, alloy, question
        self._files_of, self._calculator = files_of, calculator

    def request(self, case: Case) -> Request:
        """The atoms are no part of it, so that work goes on where a result was improved or a sweep grew."""
        alloy = self._alloy
        marks = {"boundary": self._source, "metal": alloy.keys.element, "solute": alloy.solute}
        if alloy.potential:
            return Request(self.command, case, marks | {"potential": alloy.potential.identity[:12]})
        forces = identity(alloy.keys, self._calculator, alloy.elements)
        return Request(self.command, case, marks | {FORCES: forces})

    def output_names(self, case: Case) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return (SITES_NAME, COVERAGE_NAME), (SPECTRUM_PICTURE_NAME,)

    def answer_from(self, result: StoredAnswer, case: Case) -> Summary | None:
        return result.summary if result.request.get("memo", {}).get("asked") == self._asked else None

    def executors(self, job: Context) -> list[Executor]:
        self._bench = _Bench(lambda: self._open_engine(job.runner.pace.interrupt))
        return [_Relaxations(self._bench), _Substitutions(self._bench)]

    def strategy(self, job: Context) -> Strategy[Answer]:
        alloy, question = self._alloy, self._question
        subjects, sites, notes = self._with_sites()
        # It is remembered, since a calculator need not give the very same digits twice.
        mark = alloy.potential.identity if alloy.potential else job.request.checksums[FORCES]
        self._bench.potential = job.memo.setdefault("potential", mark)
        described = {"element": alloy.keys.element, "solute": alloy.solute, "source": self._source}
        try:
            metal = self._checked_metal()
            described["potential"] = alloy.potential.name if alloy.potential else self._bench.engine.name
            job.say(f"{alloy.solute} in {metal.element} under {described['potential']}")
            samples = yield from segregation(sites, metal, alloy.solute, question.sites, self._bench.expect)
        except Stopped as stopped:
            return Answer(described | stopped_summary(question) | _work(job), stopped.reason)
        job.memo["asked"] = self._asked
        summary = described | summary_of(subjects, samples, question, [*metal.notes, *notes]) | _work(job)
        return Answer(summary, files=self._files_of(summary), pictures=(SPECTRUM_PICTURE_NAME,))

    @cached_property
    def _asked(self) -> str:
        atoms = [(each.label, task_name(Task(each.boundary.atoms), "")) for each in self._subjects]
        return digest(self._question, atoms)

    def _with_sites(self) -> tuple[list[Subject], list[BoundarySites], list[str]]:
        """The subjects that have any, their sites, and a note on the others."""
        found = [(each, boundary_sites(each.boundary)) for each in self._subjects]
        kept = [(each, sites) for each, sites in found if sites]
        if not kept:
            raise InputError(
                "has no site for a solute, since every atom has the structure of the bulk",
                "give a boundary between grains that differ",
                key=self._subjects[0].boundary.folder,
            )
        if self._question.sites < len(kept):
            raise InputError(
                f"is {self._question.sites}, but there are {len(kept)} boundaries to share them",
                f"give at least {len(kept)}",
                key="sites",
            )
        notes = [f"{each.label} is a perfect crystal, and is left out" for each, sites in found if not sites]
        return [each for each, _ in kept], [sites for _, sites in kept], notes

    def _checked_metal(self) -> Metal:
        """The potential must have the solute, and give the crystal in which the boundary was relaxed."""
        alloy, bulk, engine = self._alloy, self._subjects[0].boundary.bulks[0], self._bench.engine
        metal = checked_metal(
            engine, alloy.keys, bulk.phase, own_calculator=alloy.potential is None, potential=alloy.potential
        )
        key = "potential" if alloy.potential else "calculator"
        for subject in self._subjects:
            stored = subject.boundary.bulks[0]
            stretch = metal.lattice_constant / stored.lattice_constant - 1
            if abs(stretch) > _SAME_LENGTH or abs(metal.energy - stored.energy) > _SAME_ENERGY:
                raise InputError(
                    f"gives {metal.element} a = {metal.lattice_constant:.4f} A and {metal.energy:.3f} eV for "
                    f"each atom, but {subject.boundary.folder} was relaxed with "
                    f"{stored.lattice_constant:.4f} A and {stored.energy:.3f} eV",
                    "run `qpmpi energy` under this one first",
                    key=key,
                )
        block = primitive_cell(metal.element, metal.phase, metal.lattice_constant, metal.ratio).repeat(3)
        block.numbers[0] = atomic_numbers[alloy.solute]
        try:
            engine.evaluate(block)
        except EngineError as error:
            if error.remedy:  # the machine is at fault
                raise
            cause = f"gives no energy for {alloy.solute} in {metal.element} ({error.cause})"
            raise InputError(cause, "choose one that has both elements", key=key) from None
        return metal

    def _open_engine(self, interrupt: Callable[[], None] = uninterrupted) -> Engine:
        alloy = self._alloy
        return open_engine(
            alloy.keys,
            self._calculator,
            elements=alloy.elements,
            potential=alloy.potential,
            interrupt=interrupt,
        )


def _work(job: Context) -> Summary:
    return {"iterations": job.iterations, "seconds": job.seconds}


class _Bench:
    """What a rank's two executors share: its engine, which starts on first use, and the progress."""

    def __init__(self, open_engine: Callable[[], Engine]) -> None:
        self._open_engine, self._expected = open_engine, 0
        self.potential = ""  # any text that tells one potential from another; the strategy sets it

    @cached_property
    def engine(self) -> Engine:
        return self._open_engine()

    def expect(self, tasks: int) -> None:
        self._expected = tasks

    def carry_out(self, task: Task | Substitution, worker: Worker) -> Any:
        worker.pause()
        with keeping_the_work():
            outcome = task.carried_out(self.engine)
        worker.report(minimisations=(worker.number, max(worker.number, self._expected)))
        return outcome

    def close(self) -> None:
        if "engine" in vars(self):
            self.engine.close()


class _OnBench(Executor):
    folder = ATOMISTICS

    def __init__(self, bench: _Bench) -> None:
        self._bench = bench

    def carry_out(self, task: Task | Substitution, worker: Worker) -> Any:
        return self._bench.carry_out(task, worker)

    def close(self) -> None:
        self._bench.close()


class _Relaxations(_OnBench):
    kinds, outcome = (Task,), Outcome

    def name(self, task: Task) -> str:
        return task_name(task, self._bench.potential)


class _Substitutions(_OnBench):
    kinds, outcome = (Substitution,), Substituted

    def __init__(self, bench: _Bench) -> None:
        super().__init__(bench)
        self._name_of_host = cache(lambda host: task_name(Task(host.atoms), bench.potential))

    def name(self, task: Substitution) -> str:
        clusters = round(task.host.distance, 4), RADII, SHELL, TOLERANCE, CALM, task.takes_all_radii
        return digest(self._name_of_host(task.host), task.site, task.solute, clusters)

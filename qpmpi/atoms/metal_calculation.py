"""`qpmpi energy` for any case. The atomistic part is imported only for one that has ``[material]``."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from qpmpi.atoms.file_names import ATOMS_PICTURE_NAME, DATA_NAME, XYZ_NAME
from qpmpi.atoms.misreading import FILES_KEY, LIBRARY_KEY, is_early, misreading_notes
from qpmpi.atoms.potential import Potential, find_potential
from qpmpi.atoms.potential_files import found_path
from qpmpi.case.schema import DEFAULT_ACCURACY, Case, MaterialKeys, elements_of, has_two_elements
from qpmpi.errors import InputError
from qpmpi.field.search.energy_calculation import EnergyCalculation
from qpmpi.runner.calculation import Answer, Context, Summary
from qpmpi.runner.request import FORCES, ChangedInput, Request
from qpmpi.runner.tasks import Executor, Stopped, Strategy
from qpmpi.storage.reading import StoredAnswer

if TYPE_CHECKING:
    from qpmpi.atoms.engine import Engine
    from qpmpi.atoms.metal import Metal
    from qpmpi.atoms.metal_energy import StructureFiles

# Older results lack these.
_LATER_KEYS = (
    *("excess_volume_error", "boundary_phases", "approximants", "misfit", "misfit_dislocations"),
    *("surface_energies", "surface_planes", "surface_degrees_off", "work_of_separation", "heats_of_solution"),
)


class MetalCalculation(EnergyCalculation):
    """An ASE ``calculator`` stands in for each potential.

    With ``metal_alone``, a metal's field is solved only where its atoms start from it.
    """

    def __init__(
        self, files_of: "StructureFiles", calculator: Any = None, *, metal_alone: bool = False
    ) -> None:
        self._files_of, self.calculator, self._metal_alone = files_of, calculator, metal_alone
        # So that a sweep reads its potential and relaxes its crystal once
        self._potentials: dict[Hashable, Potential] = {}
        self._metals: dict[Hashable, Metal] = {}

    def input_files(self, case: Case) -> Mapping[str, str | Path]:
        files = self._potential_files(case) if case.material else {}
        return {**super().input_files(case), **{f"material.{name}": path for name, path in files.items()}}

    def request(self, case: Case) -> Request:
        """A calculator is told from another by the crystal and the forces that it gives."""
        request = super().request(case)
        if self.calculator is None:
            return request
        from qpmpi.atoms.choice import identity

        crystals = " and ".join(
            f"{metal.lattice_constant:.4f} A, {metal.energy:.4f} eV"
            for metal in dict.fromkeys(self.metals(case))
        )
        marks = {
            "calculator": f"{type(self.calculator).__name__}: {crystals}",
            FORCES: identity(_keys(case), self.calculator, _elements(case)),
        }
        return Request(request.command, case, request.checksums | marks)

    def output_names(self, case: Case) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return ((XYZ_NAME, DATA_NAME), (ATOMS_PICTURE_NAME,)) if case.material else ((), ())

    def answer_from(self, result: StoredAnswer, case: Case) -> Summary | None:
        if (
            case.material
            and case.material.minimisations > result.request["case"]["material"]["minimisations"]
        ):
            return None
        if has_two_elements(case):
            return result.summary
        if case.material and result.summary["minima"] is None:
            is_rough = (case.grid.accuracy or DEFAULT_ACCURACY) >= result.summary["accuracy"]
            return result.summary if is_rough else None
        summary = super().answer_from(result, case)
        if summary is None or case.material is None:
            return summary
        if summary["accuracy"] == result.summary["accuracy"]:  # a metal may converge without its field
            summary["accuracy_met"] = result.summary["accuracy_met"]
        notes = [*summary["notes"], *self.caveats(summary, case)]
        return dict.fromkeys([FILES_KEY, *_LATER_KEYS]) | summary | {"notes": notes}

    def kept_states(self, summary: Summary) -> set[str]:
        return super().kept_states(summary) if summary["minima"] else set()

    def memory_bytes(self, case: Case, ranks: int) -> float:
        if not has_two_elements(case):
            return super().memory_bytes(case, ranks)
        from qpmpi.atoms.forecast import forecast

        return ranks * forecast(case).memory_bytes

    def request_of(self, result: StoredAnswer) -> dict[str, Any]:
        """An early result may have been given the wrong MEAM library, which its caveats then say."""
        if not is_early(result.summary) or result.request["case"]["material"].get("library"):
            return result.request
        checksums = {key: value for key, value in result.request["structures"].items() if key != LIBRARY_KEY}
        return result.request | {"structures": checksums}

    def caveats(self, summary: Summary, case: Case) -> list[str]:
        if not is_early(summary):
            return []
        return misreading_notes(summary, lambda: self._potential(case), lambda: self.metal(case))

    def executors(self, job: Context) -> list[Executor]:
        if job.case.material is None:
            return super().executors(job)
        from qpmpi.atoms.executor import AtomsExecutor

        def start_engine() -> "Engine":
            if potential := self._potential(job.case):  # each rank reads it for itself
                ChangedInput.check(job.request.checksums, potential.checksums)
            return self._engine(job.case, job.runner.pace.interrupt)

        self._atoms = AtomsExecutor(job, start_engine)
        return [*super().executors(job), self._atoms]

    def strategy(self, job: Context) -> Strategy[Answer]:
        if job.case.material is None:
            return (yield from super().strategy(job))
        from qpmpi.atoms.metal import Metal
        from qpmpi.atoms.metal_energy import metal_energy, stopped_at_once
        from qpmpi.atoms.two_materials import interface_energy, without_field

        potential, memo, has_two = self._potential(job.case), job.memo, has_two_elements(job.case)
        # These are remembered, since a calculator need not give the very same digits twice.
        entries = ("metal", "right_metal") if has_two else ("metal",)
        if "metal" not in memo:
            try:
                relaxed = msgspec.to_builtins(self.metals(job.case, job.runner.pace.interrupt))
            except Stopped as stopped:
                reason = stopped.reason
                answer = Answer(without_field(job), reason) if has_two else stopped_at_once(job, reason)
                answer.summary[FILES_KEY] = None
                return answer
            memo.update(zip(entries, relaxed, strict=False))
            memo["potential"] = potential.identity if potential else job.request.checksums[FORCES]
        metals = [msgspec.convert(memo[entry], Metal) for entry in entries]
        self._atoms.potential = " ".join(map(str, [memo["potential"], *metals]))
        job.warn(*(note for metal in metals for note in metal.notes))
        name = potential.name if potential else self._atoms.engine.name
        if has_two:
            answer = yield from interface_energy(job, metals, name, self._atoms, self._files_of)
        else:
            answer = yield from metal_energy(
                job, metals[0], name, self._atoms, self._files_of, metal_alone=self._metal_alone
            )
        answer.summary[FILES_KEY] = (
            list(map(str, dict.fromkeys(potential.files.values()))) if potential else []
        )
        return answer

    def metal(self, case: Case, interrupt: Callable[[], None] = lambda: None) -> "Metal":
        """The left grain's."""
        return self.metals(case, interrupt)[0]

    def metals(self, case: Case, interrupt: Callable[[], None] = lambda: None) -> list["Metal"]:
        """The crystals of the left and the right grain under the potential."""
        from qpmpi.atoms.choice import checked_metal, metal_phases

        keys, phases = _keys(case), metal_phases(case)
        names = [(_potential_name(case), *each) for each in zip(elements_of(case), phases, strict=True)]
        if missing := [name for name in dict.fromkeys(names) if name not in self._metals]:
            potential = self._potential(case)
            with closing(self._engine(case, interrupt)) as engine:
                for name in missing:
                    _, element, phase = name
                    self._metals[name] = checked_metal(
                        engine,
                        keys,
                        phase,
                        own_calculator=not potential,
                        element=element,
                        potential=potential,
                    )
        return [self._metals[name] for name in names]

    def _potential(self, case: Case) -> Potential | None:
        """None where a calculator stands in for it."""
        if self.calculator is not None:
            return None
        if (name := _potential_name(case)) not in self._potentials:
            self._potentials[name] = find_potential(_keys(case), _elements(case))
        return self._potentials[name]

    def _potential_files(self, case: Case) -> dict[str, Path]:
        keys = _keys(case)
        try:
            potential = self._potential(case)
        except InputError:
            # An early result may exist for MEAM files that now get a question. The strategy asks it.
            if isinstance(keys.potential, str) and keys.potential.lower().endswith(".meam"):
                path = found_path(keys.potential)
                if path:
                    return {"parameters": path}
            raise
        return potential.files if potential else {}

    def _engine(self, case: Case, interrupt: Callable[[], None]) -> "Engine":
        from qpmpi.atoms.choice import open_engine

        return open_engine(
            _keys(case),
            self.calculator,
            elements=_elements(case),
            potential=self._potential(case),
            interrupt=interrupt,
        )


def _elements(case: Case) -> list[str]:
    """In alphabetical order, so that exchanging the grains leaves the potential as it is."""
    return sorted(set(elements_of(case)))


def _potential_name(case: Case) -> Hashable:
    keys = msgspec.structs.replace(_keys(case), minimisations=0, patches="auto", repeats=None)
    return keys, *_elements(case)


def _keys(case: Case) -> MaterialKeys:
    if case.material is None:
        raise InputError("needs a metal", 'add [material] with element = "Fe" to the case', key="calculator")
    return case.material

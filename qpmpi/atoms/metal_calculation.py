"""`qpmpi energy` for any case. The atomistic part is imported only for one that has ``[material]``."""

from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from qpmpi.atoms.file_names import ATOMS_PICTURE_NAME, DATA_NAME, XYZ_NAME
from qpmpi.atoms.misreading import FILES_KEY, LIBRARY_KEY, is_early, misreading_notes
from qpmpi.atoms.potential import Potential, find_potential
from qpmpi.atoms.potential_files import found_path
from qpmpi.case.schema import Case, MaterialKeys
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

_LATER_KEYS = ("excess_volume_error", "boundary_phases", "approximants")  # that older results lack


class MetalCalculation(EnergyCalculation):
    """An ASE ``calculator`` stands in for each potential."""

    def __init__(self, files_of: "StructureFiles", calculator: Any = None) -> None:
        self._files_of, self.calculator = files_of, calculator
        # So that a sweep reads its potential and relaxes its crystal once
        self._potentials: dict[MaterialKeys, Potential] = {}
        self._metals: dict[tuple[MaterialKeys, str], Metal] = {}

    def input_files(self, case: Case) -> Mapping[str, str | Path]:
        files = self._potential_files(case.material) if case.material else {}
        return {**super().input_files(case), **{f"material.{name}": path for name, path in files.items()}}

    def request(self, case: Case) -> Request:
        """A calculator is told from another by the crystal and the forces that it gives."""
        request = super().request(case)
        if self.calculator is None:
            return request
        from qpmpi.atoms.choice import identity

        metal = self.metal(case)
        crystal = f"{type(self.calculator).__name__}: {metal.lattice_constant:.4f} A, {metal.energy:.4f} eV"
        marks = {"calculator": crystal, FORCES: identity(_keys(case), self.calculator)}
        return Request(request.command, case, request.checksums | marks)

    def output_names(self, case: Case) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return ((XYZ_NAME, DATA_NAME), (ATOMS_PICTURE_NAME,)) if case.material else ((), ())

    def answer_from(self, result: StoredAnswer, case: Case) -> Summary | None:
        if (
            case.material
            and case.material.minimisations > result.request["case"]["material"]["minimisations"]
        ):
            return None
        summary = super().answer_from(result, case)
        if summary is None or case.material is None:
            return summary
        if summary["accuracy"] == result.summary["accuracy"]:  # a metal may converge without its field
            summary["accuracy_met"] = result.summary["accuracy_met"]
        notes = [*summary["notes"], *self.caveats(summary, case)]
        return dict.fromkeys([FILES_KEY, *_LATER_KEYS]) | summary | {"notes": notes}

    def request_of(self, result: StoredAnswer) -> dict[str, Any]:
        """An early result may have been given the wrong MEAM library, which its caveats then say."""
        if not is_early(result.summary) or result.request["case"]["material"].get("library"):
            return result.request
        checksums = {key: value for key, value in result.request["structures"].items() if key != LIBRARY_KEY}
        return result.request | {"structures": checksums}

    def caveats(self, summary: Summary, case: Case) -> list[str]:
        if not is_early(summary):
            return []
        return misreading_notes(summary, lambda: self._potential(_keys(case)), lambda: self.metal(case))

    def executors(self, job: Context) -> list[Executor]:
        if (keys := job.case.material) is None:
            return super().executors(job)
        from qpmpi.atoms.executor import AtomsExecutor

        def start_engine() -> "Engine":
            if potential := self._potential(keys):  # each rank reads it for itself
                ChangedInput.check(job.request.checksums, potential.checksums)
            return self._engine(keys, job.runner.pace.interrupt)

        self._atoms = AtomsExecutor(job, start_engine)
        return [*super().executors(job), self._atoms]

    def strategy(self, job: Context) -> Strategy[Answer]:
        if job.case.material is None:
            return (yield from super().strategy(job))
        from qpmpi.atoms.metal import Metal
        from qpmpi.atoms.metal_energy import metal_energy, stopped_at_once

        potential, memo = self._potential(job.case.material), job.memo
        # Both are remembered, since a calculator need not give the very same digits twice.
        if "metal" not in memo:
            try:
                memo["metal"] = msgspec.to_builtins(self.metal(job.case, job.runner.pace.interrupt))
            except Stopped as stopped:
                answer = stopped_at_once(job, stopped.reason)
                answer.summary[FILES_KEY] = None
                return answer
            memo["potential"] = potential.identity if potential else job.request.checksums[FORCES]
        metal = msgspec.convert(memo["metal"], Metal)
        self._atoms.potential = f"{memo['potential']} {metal}"
        job.warn(*metal.notes)
        name = potential.name if potential else self._atoms.engine.name
        answer = yield from metal_energy(job, metal, name, self._atoms, self._files_of)
        answer.summary[FILES_KEY] = (
            list(map(str, dict.fromkeys(potential.files.values()))) if potential else []
        )
        return answer

    def metal(self, case: Case, interrupt: Callable[[], None] = lambda: None) -> "Metal":
        from qpmpi.atoms.choice import checked_metal, metal_phase

        keys, phase = _keys(case), metal_phase(case)
        if (name := (_without_effort(keys), phase)) not in self._metals:
            potential = self._potential(keys)
            with closing(self._engine(keys, interrupt)) as engine:
                self._metals[name] = checked_metal(
                    engine, keys, phase, own_calculator=potential is None, potential=potential
                )
        return self._metals[name]

    def _potential(self, keys: MaterialKeys) -> Potential | None:
        """None where a calculator stands in for it."""
        if self.calculator is not None:
            return None
        if (name := _without_effort(keys)) not in self._potentials:
            self._potentials[name] = find_potential(keys)
        return self._potentials[name]

    def _potential_files(self, keys: MaterialKeys) -> dict[str, Path]:
        try:
            potential = self._potential(keys)
        except InputError:
            # An early result may exist for MEAM files that now get a question. The strategy asks it.
            if isinstance(keys.potential, str) and keys.potential.lower().endswith(".meam"):
                path = found_path(keys.potential)
                if path:
                    return {"parameters": path}
            raise
        return potential.files if potential else {}

    def _engine(self, keys: MaterialKeys, interrupt: Callable[[], None]) -> "Engine":
        from qpmpi.atoms.choice import open_engine

        return open_engine(keys, self.calculator, potential=self._potential(keys), interrupt=interrupt)


def _without_effort(keys: MaterialKeys) -> MaterialKeys:
    return msgspec.structs.replace(keys, minimisations=0, patches="auto", repeats=None)


def _keys(case: Case) -> MaterialKeys:
    if case.material is None:
        raise InputError("needs a metal", 'add [material] with element = "Fe" to the case', key="calculator")
    return case.material

"""`qpmpi energy` for any case. The atomistic part is imported only for one that has ``[material]``."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from qpmpi.atoms.potential import find_potential
from qpmpi.case.schema import Case, MaterialKeys
from qpmpi.errors import InputError
from qpmpi.field.search.energy_calculation import EnergyCalculation
from qpmpi.runner.calculation import Answer, Context, Summary
from qpmpi.runner.request import Request
from qpmpi.runner.tasks import Executor, Strategy
from qpmpi.storage.reading import StoredResult

if TYPE_CHECKING:
    from qpmpi.atoms.metal import Metal
    from qpmpi.atoms.metal_energy import StructureFiles

XYZ_NAME, DATA_NAME, ATOMS_PICTURE_NAME = "boundary.xyz", "boundary.data", "boundary.png"


class MetalCalculation(EnergyCalculation):
    """An ASE ``calculator`` stands in for each potential."""

    def __init__(self, files_of: "StructureFiles", calculator: Any = None) -> None:
        self._files_of, self.calculator = files_of, calculator
        self._metals: dict[str, Metal] = {}  # so that a sweep relaxes its crystal once

    def input_files(self, case: Case) -> Mapping[str, str | Path]:
        files = find_potential(case.material).files if case.material and self.calculator is None else {}
        return {**super().input_files(case), **{f"material.{name}": path for name, path in files.items()}}

    def request(self, case: Case) -> Request:
        """A calculator is told from another by the crystal that it gives."""
        request = super().request(case)
        if self.calculator is None:
            return request
        metal = self.metal(case)
        mark = f"{type(self.calculator).__name__}: {metal.lattice_constant:.4f} A, {metal.energy:.4f} eV"
        return Request(request.command, case, request.checksums | {"calculator": mark})

    def output_names(self, case: Case) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return ((XYZ_NAME, DATA_NAME), (ATOMS_PICTURE_NAME,)) if case.material else ((), ())

    def answer_from(self, result: StoredResult, case: Case) -> Summary | None:
        if (
            case.material
            and case.material.minimisations > result.request["case"]["material"]["minimisations"]
        ):
            return None
        return super().answer_from(result, case)

    def executors(self, job: Context) -> list[Executor]:
        if (keys := job.case.material) is None:
            return super().executors(job)
        from qpmpi.atoms.choice import open_engine
        from qpmpi.atoms.executor import AtomsExecutor

        self._atoms = AtomsExecutor(job, lambda: open_engine(keys, self.calculator))
        return [*super().executors(job), self._atoms]

    def strategy(self, job: Context) -> Strategy[Answer]:
        if job.case.material is None:
            return (yield from super().strategy(job))
        from qpmpi.atoms.metal import Metal
        from qpmpi.atoms.metal_energy import metal_energy

        # It is remembered, since a calculator need not give the very same digits twice.
        stored = job.memo.setdefault("metal", msgspec.to_builtins(self.metal(job.case)))
        metal = msgspec.convert(stored, Metal)
        self._atoms.potential = f"{self.identity(job.case)} {metal}"
        name = find_potential(job.case.material).name if self.calculator is None else self._atoms.engine.name
        return (yield from metal_energy(job, metal, name, self._atoms, self._files_of))

    def identity(self, case: Case) -> str:
        """A text that changes with the potential, but not with where its files lie."""
        if self.calculator is not None:
            return type(self.calculator).__name__
        potential, checksums = find_potential(_keys(case)), super().request(case).checksums
        return " ".join([*potential.opening, *potential.interactions, *checksums.values()])

    def metal(self, case: Case) -> "Metal":
        from qpmpi.atoms.choice import checked_metal, metal_phase, open_engine

        keys, phase = _keys(case), metal_phase(case)
        name = f"{keys.element} {phase} {keys.engine} {self.identity(case)}"
        if name not in self._metals:
            with closing(open_engine(keys, self.calculator)) as engine:
                own = self.calculator is not None
                self._metals[name] = checked_metal(engine, keys, phase, own_calculator=own)
        return self._metals[name]


def _keys(case: Case) -> MaterialKeys:
    if case.material is None:
        raise InputError("needs a metal", 'add [material] with element = "Fe" to the case', key="calculator")
    return case.material

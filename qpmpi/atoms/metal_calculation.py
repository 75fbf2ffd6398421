"""`qpmpi energy` for any case. The atomistic part is imported only for one that has ``[material]``."""

from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qpmpi.atoms.potential import find_potential
from qpmpi.case.schema import Case, MaterialKeys
from qpmpi.errors import InputError
from qpmpi.field.search.energy_calculation import EnergyCalculation
from qpmpi.runner.folder_contents import FolderContents
from qpmpi.runner.job import Job, Summary
from qpmpi.runner.request import Request

if TYPE_CHECKING:
    from qpmpi.atoms.metal import Metal
    from qpmpi.atoms.tasks import Finding

JOURNAL = "atomistics"
XYZ_NAME, DATA_NAME, ATOMS_PICTURE_NAME = STRUCTURE_NAMES = "boundary.xyz", "boundary.data", "boundary.png"


class MetalCalculation(EnergyCalculation):
    """``write`` makes the structure's files. An ASE ``calculator`` stands in for each potential."""

    own_files = (*EnergyCalculation.own_files, f"{JOURNAL}/*", *STRUCTURE_NAMES)

    def __init__(self, write: Callable[[Job, "Finding", Summary], None], calculator: Any = None) -> None:
        self.write, self.calculator = write, calculator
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

    def driver(self, job: Job, held: FolderContents) -> Any:
        if job.case.material is None:
            return super().driver(job, held)
        from qpmpi.atoms.metal_driver import MetalDriver

        return MetalDriver(self, job, held.saved)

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

"""The files of a metal's lowest structure."""

from functools import partial
from pathlib import Path

from qpmpi.atoms.engine import FREE, boxed
from qpmpi.atoms.metal import Metal
from qpmpi.atoms.metal_calculation import DATA_NAME, XYZ_NAME
from qpmpi.atoms.tasks import Finding
from qpmpi.formats.structures import write_lammps
from qpmpi.formats.xyz import write_xyz
from qpmpi.runner.calculation import Context
from qpmpi.storage.files import content_of


def structure_files(job: Context, finding: Finding, metal: Metal) -> dict[str, bytes]:
    atoms, offset = boxed(finding.atoms)
    atoms.wrap()
    energies, held = finding.outcome.energies, atoms.get_tags() != FREE

    def as_xyz(path: Path) -> None:
        write_xyz(
            path,
            atoms.positions,
            species=atoms.get_chemical_symbols(),
            columns={"held": held.astype(int)} | ({} if energies is None else {"energies": energies}),
            cell=atoms.cell.array,
            pbc=atoms.pbc,
            info={
                "name": job.case.name,
                "units": "angstrom",
                "energy": finding.outcome.energy,
                "bulk_energy": metal.energy,
                "joules_per_m2": finding.energy,
                "interface": float(offset[0]),
            },
        )

    return {
        XYZ_NAME: content_of(as_xyz, job.folder / XYZ_NAME),
        DATA_NAME: content_of(partial(write_lammps, atoms=atoms), job.folder / DATA_NAME),
    }

"""The files of a metal's structures: the lowest one, and each other phase."""

from functools import partial
from pathlib import Path

from ase import Atoms

from qpmpi.arrays import Floats
from qpmpi.atoms.bicrystal import Grain
from qpmpi.atoms.engine import FREE, boxed
from qpmpi.atoms.file_names import DATA_NAME, XYZ_NAME, phase_file
from qpmpi.atoms.finding import Finding, Structure
from qpmpi.formats.structures import write_lammps
from qpmpi.formats.xyz import write_xyz
from qpmpi.runner.calculation import Context
from qpmpi.storage.files import content_of


def structure_files(job: Context, finding: Finding, grains: tuple[Grain, Grain]) -> dict[str, bytes]:
    heading: dict[str, object] = {
        "name": job.case.name,
        "units": "angstrom",
        "bulk_energy": grains[0].metal.energy,
    }
    if grains[0].metal != grains[1].metal:
        heading["right_bulk_energy"] = grains[1].metal.energy
    # The crystals of the held blocks, which an approximant strains and turns
    left, right = finding.phases[0].slab.bicrystal.grains if finding.phases else grains
    heading |= {"left_cell": left.crystal.cell.T, "right_cell": right.crystal.cell.T}
    if finding.cells:
        heading |= {"degrees_off": finding.cells[0][0].degrees_off, "strain": finding.cells[0][0].strain}
    structures = [finding.structure, *(phase.structure for phase in finding.phases[1:])]
    writers = {phase_file(n): partial(_write_xyz, each, heading) for n, each in enumerate(structures)}
    lowest = _in_a_box(finding.structure)[0]
    lowest.info = heading
    writers[DATA_NAME] = partial(write_lammps, atoms=lowest)
    return {name: content_of(write, job.folder / XYZ_NAME) for name, write in writers.items()}


def _in_a_box(structure: Structure) -> tuple[Atoms, Floats]:
    atoms, offset = boxed(structure.atoms)
    atoms.wrap()
    return atoms, offset


def _write_xyz(structure: Structure, heading: dict[str, object], path: Path) -> None:
    atoms, offset = _in_a_box(structure)
    columns = {"held": (atoms.get_tags() != FREE).astype(int), "grain": atoms.arrays["grain"]}
    if structure.energies is not None:
        columns["energies"] = structure.energies
    write_xyz(
        path,
        atoms.positions,
        species=atoms.get_chemical_symbols(),
        columns=columns,
        cell=atoms.cell.array,
        pbc=atoms.pbc,
        info=heading
        | {"energy": structure.total, "joules_per_m2": structure.energy, "interface": float(offset[0])},
    )

"""Internal: the calculation behind `energy`, joined to the writers of a metal's structure."""

from typing import TYPE_CHECKING, Any

from qpmpi.atoms.metal_calculation import ATOMS_PICTURE_NAME, DATA_NAME, XYZ_NAME, MetalCalculation
from qpmpi.errors import InputError
from qpmpi.runner.job import Job, Summary

if TYPE_CHECKING:
    from qpmpi.atoms.tasks import Finding


def energy_calculation(calculator: Any = None) -> MetalCalculation:
    """For cases with or without ``[material]``."""
    if calculator is not None and (isinstance(calculator, type) or not hasattr(calculator, "get_forces")):
        raise InputError(
            f"{repr(calculator)[:60]} is not an ASE calculator", "give one such as EMT()", key="calculator"
        )
    return MetalCalculation(_write_structure, calculator)


def _write_structure(job: Job, finding: "Finding", summary: Summary) -> None:
    import numpy as np

    from qpmpi.atoms.engine import FREE, boxed
    from qpmpi.formats.structures import write_lammps
    from qpmpi.formats.xyz import write_xyz

    atoms, offset = boxed(finding.atoms)
    atoms.wrap()
    energies, held = finding.outcome.energies, atoms.get_tags() != FREE
    write_lammps(job.folder / DATA_NAME, atoms)
    write_xyz(
        job.folder / XYZ_NAME,
        atoms.positions,
        species=atoms.get_chemical_symbols(),
        columns={"held": held.astype(int)} | ({} if energies is None else {"energies": energies}),
        cell=atoms.cell.array,
        pbc=atoms.pbc,
        info={
            "name": job.case.name,
            "units": "angstrom",
            "energy": finding.outcome.energy,
            "bulk_energy": summary["energy_per_atom"],
            "joules_per_m2": finding.energy,
            "interface": float(offset[0]),
        },
    )
    if job.options.draw:
        from qpmpi.views.metal import draw_metal

        excess = np.zeros(len(atoms)) if energies is None else energies - summary["energy_per_atom"]
        subject = f"{atoms.symbols[0]}, {finding.energy:.3f} J/m²"
        title = job.case.name, summary["boundary"]["name"], subject
        draw_metal(job.folder / ATOMS_PICTURE_NAME, finding.atoms[~held], excess[~held], *title)

"""Results of earlier releases, which took a potential's kind from its name and could find a false crystal."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qpmpi.atoms.potential import MEAM, Potential
from qpmpi.atoms.tables import ADP
from qpmpi.errors import InputError, StorageError

if TYPE_CHECKING:
    from qpmpi.atoms.metal import Metal

FILES_KEY = "potential_files"  # of a summary; those of the earlier releases lack it
LIBRARY_KEY = "material.library"
_SAME_CRYSTAL = 2e-3  # relative, which allows for the ripples of a rough table


def is_early(summary: Mapping[str, Any]) -> bool:
    return bool(summary.get("material")) and summary.get(FILES_KEY) is None


def misreading_notes(
    summary: Mapping[str, Any], potential: Callable[[], Potential | None], metal: Callable[[], "Metal"]
) -> list[str]:
    """For an early summary. The two functions give the potential and its crystal as they are read now."""
    try:
        fault = _other_potential(summary, potential()) or _other_crystal(summary["material"], metal())
    except InputError as error:
        if error.key not in ("material", "material.element", "material.potential", LIBRARY_KEY):
            return []  # there is no engine here to tell
        if error.cause.startswith("LAMMPS said"):
            return []  # this LAMMPS need not be the one that computed it
        fault = f"used a potential that is now refused ({error})"
    except StorageError:
        return []
    if fault is None:
        return []
    return [f"this result is from an earlier qpmpi, which {fault}; do not use it, but repeat it with --force"]


def _other_potential(summary: Mapping[str, Any], potential: Potential | None) -> str | None:
    if potential is None:
        return None
    if potential.style == ADP and Path(summary["material"]["potential"]).suffix.lower() != ".adp":
        return f"read the ADP table {potential.name} as EAM"
    if potential.style == MEAM:
        library = potential.sources["library"]
        if summary["structures"].get(LIBRARY_KEY) != library.checksum:
            return f"took another MEAM library than {library.path}"
        if potential.interactions[-1].split()[-1] != summary["material"]["element"]:
            return f"took another entry of {library.name}"
    return None


def _other_crystal(stored: Mapping[str, Any], metal: "Metal") -> str | None:
    a, energy = stored["lattice_constant"], stored["energy_per_atom"]
    if abs(a - metal.lattice_constant) > _SAME_CRYSTAL * metal.lattice_constant:
        return f"found a lattice constant of {a:.4f} A in place of {metal.lattice_constant:.4f}"
    if abs(energy - metal.energy) > _SAME_CRYSTAL * abs(metal.energy):
        return f"misread the potential, giving an atom {energy:.4f} eV, not {metal.energy:.4f}"
    return None

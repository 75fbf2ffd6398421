"""Internal: the calculation behind `energy`, joined to the writers of a metal's structure."""

from typing import Any

from qpmpi.atoms.metal_calculation import MetalCalculation
from qpmpi.errors import InputError


def energy_calculation(calculator: Any = None) -> MetalCalculation:
    """For cases with or without ``[material]``."""
    if calculator is not None and (isinstance(calculator, type) or not hasattr(calculator, "get_forces")):
        raise InputError(
            f"{repr(calculator)[:60]} is not an ASE calculator", "give one such as EMT()", key="calculator"
        )
    return MetalCalculation(_structure_files, calculator)


def _structure_files(*arguments: Any) -> dict[str, bytes]:
    from qpmpi.formats.metal import structure_files

    return structure_files(*arguments)

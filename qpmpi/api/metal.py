"""Internal: the calculation behind `energy`, joined to the writers of a metal's structure."""

from typing import Any

from qpmpi.atoms.metal_calculation import MetalCalculation
from qpmpi.case.arguments import check_calculator


def energy_calculation(calculator: Any = None, *, metal_alone: bool = False) -> MetalCalculation:
    """For cases with or without ``[material]``."""
    check_calculator(calculator)
    return MetalCalculation(_structure_files, calculator, metal_alone=metal_alone)


def _structure_files(*arguments: Any) -> dict[str, bytes]:
    from qpmpi.formats.metal import structure_files

    return structure_files(*arguments)

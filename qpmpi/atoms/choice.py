"""From a case to its engine and its metal, with all that can be refused before any long work."""

import os
from importlib.util import find_spec
from typing import Any

from qpmpi.atoms.calculator import CalculatorEngine, matscipy_engine
from qpmpi.atoms.engine import Engine, EngineError
from qpmpi.atoms.installation import GET_LAMMPS, PROGRAM_VARIABLE, find_program
from qpmpi.atoms.lammps import Lammps
from qpmpi.atoms.metal import Metal, relax_metal
from qpmpi.atoms.potential import find_potential
from qpmpi.case.material import METAL_PHASES
from qpmpi.case.schema import Case, MaterialKeys
from qpmpi.errors import InputError
from qpmpi.field.model.catalogue import phase_name

_MATSCIPY_STYLES = ("eam/alloy", "eam/fs")
_GET_MATSCIPY = "`pip install 'qpmpi[eam]'`"
_REMEDIES = {
    "kim": "check the ID, and install the model (`apt-get install openkim-models`, or "
    "`kim-api-collections-management install user ID`) for a LAMMPS that has the package KIM",
    "meam": f"set {PROGRAM_VARIABLE} to a LAMMPS that has the package MEAM, or give an OpenKIM ID",
}


def open_engine(keys: MaterialKeys, calculator: Any = None) -> Engine:
    """A ``calculator`` takes the place of the case's potential. Close the engine after use."""
    if calculator is not None:
        return CalculatorEngine(calculator, type(calculator).__name__)
    potential = find_potential(keys)
    program, suits_matscipy = find_program(), potential.style in _MATSCIPY_STYLES
    if program is None and (chosen := os.environ.get(PROGRAM_VARIABLE)) and keys.engine != "matscipy":
        raise InputError(
            f"{chosen} is not a program", "give the path of lmp, or unset it", key=PROGRAM_VARIABLE
        )
    if program and keys.engine != "matscipy":
        return Lammps(program, potential)
    if keys.engine != "lammps" and suits_matscipy and find_spec("matscipy"):
        return matscipy_engine(potential, keys.element)
    if keys.engine != "matscipy":
        other = f"; or, for this file, {_GET_MATSCIPY}" if suits_matscipy and keys.engine == "auto" else ""
        raise InputError("LAMMPS is not installed", GET_LAMMPS + other, key="material.engine")
    if suits_matscipy:
        raise InputError("matscipy is not installed", f"get it with {_GET_MATSCIPY}", key="material.engine")
    raise InputError(
        "matscipy takes only files of the kinds .eam.alloy and .eam.fs", "use LAMMPS", key="material.engine"
    )


def metal_phase(case: Case) -> str:
    """The one phase of both grains."""
    for name, grain in (("left", case.left), ("right", case.right)):
        if grain.phase.startswith(os.sep) or phase_name(grain.phase) not in METAL_PHASES:
            raise InputError("is not the phase of a metal", "give bcc, fcc or hcp", key=f"{name}.phase")
        if grain.cell:
            raise InputError("comes from the potential in a metal", "remove it", key=f"{name}.cell")
    if phase_name(case.left.phase) != phase_name(case.right.phase):
        raise InputError(
            "differs from left.phase, but [material] is for a boundary within one phase",
            "give both grains the same phase",
            key="right.phase",
        )
    return phase_name(case.left.phase)


def checked_metal(engine: Engine, keys: MaterialKeys, phase: str, *, own_calculator: bool) -> Metal:
    """An engine that fails on the perfect crystal has been given something that it cannot use."""
    try:
        return relax_metal(engine, keys.element, phase)
    except EngineError as error:
        usual = f"check that the potential is whole, and is one for {keys.element}"
        remedy = usual if own_calculator else _REMEDIES.get(find_potential(keys).style, usual)
        raise InputError(error.cause, remedy, key="calculator" if own_calculator else "material") from None

"""From a case to its engine and its metal, with all that can be refused before any long work."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from importlib.util import find_spec
from typing import Any

from msgspec.structs import replace

from qpmpi.atoms.calculator import CalculatorEngine
from qpmpi.atoms.engine import Engine, EngineError, Interrupt, uninterrupted
from qpmpi.atoms.fingerprint import fingerprint
from qpmpi.atoms.installation import GET_LAMMPS, PROGRAM_VARIABLE, find_program, program_for
from qpmpi.atoms.lammps import Lammps
from qpmpi.atoms.metal import Metal, relax_metal
from qpmpi.atoms.potential import OPENKIM, Potential, find_potential
from qpmpi.atoms.precision import precision_notes
from qpmpi.atoms.remedies import remedy_for
from qpmpi.atoms.tables import ADP
from qpmpi.case.material import METAL_PHASES
from qpmpi.case.schema import Case, MaterialKeys, has_two_elements
from qpmpi.errors import InputError
from qpmpi.field.model.catalogue import phase_name

_GET_MATSCIPY = "`pip install 'qpmpi[eam]'`"


def open_engine(
    keys: MaterialKeys,
    calculator: Any = None,
    *,
    elements: Sequence[str] | None = None,
    potential: Potential | None = None,
    interrupt: Interrupt = uninterrupted,
) -> Engine:
    """An engine for ``elements``, or else for the keys' own. Close it after use.

    A ``calculator`` takes the place of the case's potential. So does a ``potential`` that was found for
    these keys earlier, and no file is then read again.
    """
    if calculator is not None:
        return CalculatorEngine(calculator, type(calculator).__name__, elements or [keys.element], interrupt)
    potential = potential or find_potential(keys, elements)
    if keys.engine != "matscipy":
        if program := _program(potential):
            return Lammps(program, potential, interrupt)
        if chosen := os.environ.get(PROGRAM_VARIABLE):
            raise InputError(
                f"{chosen} is not a program", "give the path of lmp, or unset it", key=PROGRAM_VARIABLE
            )
    table = potential.table if potential.style != ADP else None
    if keys.engine != "lammps" and table and find_spec("matscipy"):
        from qpmpi.atoms.matscipy_tables import TableCalculator

        return CalculatorEngine(TableCalculator(table), "matscipy", potential.elements, interrupt)
    if keys.engine != "matscipy":
        other = f"; or, for this file, {_GET_MATSCIPY}" if table and keys.engine == "auto" else ""
        raise InputError("LAMMPS is not installed", GET_LAMMPS + other, key="material.engine")
    if table:
        raise InputError("matscipy is not installed", f"get it with {_GET_MATSCIPY}", key="material.engine")
    kind = "an ADP table" if potential.table else "not one"
    raise InputError(
        f"matscipy takes only EAM tables, and {potential.name} is {kind}", "use LAMMPS", key="material.engine"
    )


def identity(keys: MaterialKeys, calculator: Any = None, elements: Sequence[str] | None = None) -> str:
    """A text that tells one potential or calculator from another by content, wherever its files lie.

    That of a calculator holds numbers that it computed, so compare two with `request.is_same`.
    """
    if calculator is None:
        return find_potential(keys, elements).identity
    with _refused_as_input(None), closing(open_engine(keys, calculator, elements=elements)) as engine:
        return fingerprint(engine, elements or [keys.element])


def metal_phases(case: Case) -> tuple[str, str]:
    """Of the left and the right grain."""
    for name, grain in (("left", case.left), ("right", case.right)):
        if grain.phase.startswith(os.sep) or phase_name(grain.phase) not in METAL_PHASES:
            raise InputError(
                "is not the phase of a metal, and [material] does not support diamond or any other structure",
                "give bcc, fcc or hcp",
                key=f"{name}.phase",
            )
        if grain.cell:
            raise InputError("comes from the potential in a metal", "remove it", key=f"{name}.cell")
    left, right = phase_name(case.left.phase), phase_name(case.right.phase)
    if left != right and not has_two_elements(case):
        raise InputError(
            "differs from left.phase, but a boundary of one element must lie within one phase: two do not "
            "coexist at 0 K, so their interface has no energy",
            "give both grains the same phase, or two elements in left.element and right.element",
            key="right.phase",
        )
    return left, right


def checked_metal(
    engine: Engine,
    keys: MaterialKeys,
    phase: str,
    *,
    own_calculator: bool,
    element: str | None = None,
    potential: Potential | None = None,
) -> Metal:
    """The crystal of ``element``, or else of the keys' own, with the notes on the engine's ``potential``."""
    element = element or keys.element
    if not own_calculator:
        potential = potential or find_potential(keys, [element])
    with _refused_as_input(potential):
        notes = potential.notes if potential else precision_notes(engine, element)
        metal = relax_metal(engine, element, phase)
    return replace(metal, notes=(*notes, *metal.notes))


def _program(potential: Potential) -> str | None:
    if potential.table or potential.style == OPENKIM:
        return find_program()
    return program_for(potential.interactions[0].split()[1:])


@contextmanager
def _refused_as_input(potential: Potential | None) -> Iterator[None]:
    """An engine that fails on a perfect crystal has been given something that it cannot use."""
    try:
        yield
    except EngineError as error:
        if error.remedy:  # the machine is at fault
            raise
        if potential is None:
            remedy = "check that it gives energies and forces for a periodic crystal of this element"
            raise InputError(error.cause, remedy, key="calculator") from error.__cause__
        raise InputError(error.cause, remedy_for(error.cause, potential), key="material") from None

"""What a run or the search for an energy would be, without solving the interface."""

from typing import Any

from qpmpi.api.real_lattices import plan_without_field
from qpmpi.case.numbers import whole_number
from qpmpi.case.reading import CaseLike, given_keys, load_case
from qpmpi.case.schema import DEFAULT_ACCURACY, Case, has_two_elements
from qpmpi.field.model.boundary import boundary_notes, near_coincidence
from qpmpi.field.model.existence import in_equilibrium, smooth_fcc
from qpmpi.field.search.energy_forecast import forecast_energy, forecast_rough_states
from qpmpi.field.search.grid_policy import Goal
from qpmpi.field.search.plan import Plan, in_units
from qpmpi.field.search.solves import posed
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.memory import available_bytes

MOST_RANKS = 1_000_000
_PYTHON_BYTES = 120e6


def plan(case: CaseLike, *, ranks: int = 1, energy: bool = False) -> dict[str, Any]:
    """The dimension, Sigma and projection matrix of a case, and the size of its run on ``ranks`` ranks.

    With ``grid.accuracy``, the size is that of the last grid that the run is expected to need.
    ``modes`` counts both k and -k, and ``memory_bytes`` is the peak of all ranks together.

    Two elements have no run, so its keys are None. They gain ``misfit``, and in angstroms
    ``lattice_constants`` and ``o_lattice_spacings``.

    With ``energy``, the forecast is that of `energy`: ``modes`` and ``memory_bytes`` are its own, and the
    keys ``seconds`` and ``method`` are added. A metal also gets ``atomistic_method``, and the ``atoms`` of
    its largest structure. InputError is raised where the grains have no boundary energy.
    """
    ranks = whole_number("ranks", ranks, 1, MOST_RANKS)
    if has_two_elements(case := load_case(case)):
        described = plan_without_field(case, ranks)
        return _with_atoms(described | {"method": None, "seconds": 0.0}, case, ranks) if energy else described
    if energy:
        return _plan_of_energy(case, ranks)
    planned = Plan(case, ranks)
    if refusal := planned.refusal(available_bytes(Communicator())):
        planned.notes.append(f"this machine alone cannot run it: {refusal}")
    return planned.describe()


def _plan_of_energy(case: Case, ranks: int) -> dict[str, Any]:
    from qpmpi.atoms.metal_field import ROUGH_ACCURACY, ROUGH_SOLVES

    accuracy = case.grid.accuracy or DEFAULT_ACCURACY
    case, notes = in_equilibrium(case, given_keys(case))
    case = posed(case, shift=(0.0, 0.0, 0.0), half_width=case.interface.half_width, accuracy=accuracy)
    if case.material and accuracy >= ROUGH_ACCURACY:
        expected = forecast_rough_states(case, accuracy, ranks, ROUGH_SOLVES)
    else:
        expected = forecast_energy(case, accuracy, ranks)
        if remedy := smooth_fcc(case):
            notes.append(f"sharp atoms can take many times as much as is forecast; {remedy}")
    if expected.memory_bytes > (available := available_bytes(Communicator())):
        notes.append(f"this machine alone has {in_units(available)}, so the accuracy may be out of its reach")
    notes += [note for note in boundary_notes(case) if note != near_coincidence(case)]
    described = Plan(case, ranks, goal=Goal()).describe() | expected._asdict()
    of_one_grid = dict.fromkeys(("degree", "grid_points", "torus_points", "advised_ranks"))
    described |= of_one_grid | {"memory_bytes": round(expected.memory_bytes), "notes": notes}
    return _with_atoms(described, case, ranks) if case.material else described


def _with_atoms(described: dict[str, Any], case: Case, ranks: int) -> dict[str, Any]:
    """Each rank has its own engine, and takes its share of the minimisations."""
    from qpmpi.atoms.forecast import forecast

    assert case.material
    atoms, busy = forecast(case), min(ranks, case.material.minimisations)
    if not atoms.has_field:
        notes = [note for note in described["notes"] if not note.startswith("this machine alone")]
        described = described | {"seconds": 0.0, "memory_bytes": None, "notes": notes}
    return described | {
        "atomistic_method": atoms.method,
        "atoms": atoms.atoms,
        "seconds": described["seconds"] + atoms.seconds / busy,
        "memory_bytes": round(
            (described["memory_bytes"] or ranks * _PYTHON_BYTES) + busy * atoms.memory_bytes
        ),
    }

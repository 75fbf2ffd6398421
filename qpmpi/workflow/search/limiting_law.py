"""A boundary's energy at any angle: solved directly, or from the special boundary near it and a limiting law.

Near a special boundary the dislocations are too far apart to resolve. The energy then rises from the special
one's as van der Merwe's form of the Read-Shockley law has it. The law's prefactor follows from the elastic
constants, and its constant from an *anchor*: the same boundary with its deviation enlarged until it resolves.
So the law meets the direct solution where the one gives way to the other.
"""

import math
from dataclasses import replace

import numpy as np
from msgspec import structs

from qpmpi.arrays import Floats
from qpmpi.case.schema import Case, GrainKeys, InterfaceKeys
from qpmpi.geometry.vicinal import Vicinal, nearest_special, wave_unit
from qpmpi.physics.dislocations import network_energy, prefactor, scaled_rise
from qpmpi.physics.elasticity import stiffness_tensor
from qpmpi.solver.problem import Problem
from qpmpi.workflow.search.lowest_state import LowestState
from qpmpi.workflow.search.solves import Estimate, Search

LIMITING_LAW = "limiting law"

_SHORTEST_BEAT = 0.0235  # that is resolved, in units of `wave_unit`: in BCC, a moire pattern of 30 a
_SPECIAL_SHARE, _ANCHOR_SHARE = 0.2, 0.6  # of the accuracy
_PARTIALS = 1 / 3  # what is left of the prefactor if the dislocations split into partial ones


def boundary_energy(case: Case, accuracy: float, most_relations: int = 99) -> Search[Estimate]:
    """Special boundaries with ``most_relations`` or more are already being accounted for, and are ignored."""
    problem = Problem.of(case)
    left, right = problem.bicrystal.left, problem.bicrystal.right
    vicinal, resolved = None, _SHORTEST_BEAT * wave_unit(left.basis, right.basis)
    if not (len(left.internal) or len(right.internal)):
        vicinal = nearest_special(left.basis, right.basis, resolved)
    if vicinal is None or vicinal.relations.shape[1] >= most_relations:
        return (yield from LowestState(case, problem, accuracy).search())
    return (yield from _Cusp(case, problem, vicinal, accuracy, resolved / vicinal.beat).search())


class _Cusp:
    """The energy along the line from the special boundary, at 0, through the wanted one, at 1."""

    def __init__(self, case: Case, problem: Problem, vicinal: Vicinal, accuracy: float, resolved: float):
        self._case, self._problem, self._vicinal, self._accuracy = case, problem, vicinal, accuracy
        self._resolved = resolved  # where on the line a direct solution becomes possible
        grains = problem.bicrystal.left, problem.bicrystal.right
        left, right = (stiffness_tensor(problem.model, grain) for grain in grains)
        self._prefactor = prefactor(vicinal, (left, right))

    def search(self) -> Search[Estimate]:
        special = yield from boundary_energy(self._at(0), _SPECIAL_SHARE * self._accuracy)
        estimate = self._unanchored(special)
        if not self._suffices(estimate):
            count = self._vicinal.relations.shape[1]
            anchor = yield from boundary_energy(
                self._at(self._resolved), _ANCHOR_SHARE * self._accuracy, count
            )
            estimate = self._anchored(special, anchor)
        return estimate

    def _unanchored(self, special: Estimate) -> Estimate:
        """So near that it is enough to know that no cusp is deeper than a general boundary's energy."""
        bicrystal = self._problem.bicrystal
        deepest = 1.5 * bicrystal.lattice_constant * bicrystal.energy_scale
        slope = self._vicinal.angle * max(special.energy, deepest / 2)  # of steps, and of the background
        highest = network_energy(self._prefactor, deepest)
        errors = special.errors | {"law": special.errors.get("law", 0.0) + highest / 2 + slope}
        return self._estimate(special.energy + highest / 2, errors, special, special, "bounded")

    def _anchored(self, special: Estimate, anchor: Estimate) -> Estimate:
        rise, factor = anchor.energy - special.energy, 1 / self._resolved
        perfect = self._prefactor * self._resolved
        low, high = (scaled_rise(rise, share * perfect, factor) for share in (_PARTIALS, 1))
        step = 1e-3 * self._problem.error_scale(anchor.energy)
        weight = (scaled_rise(rise + step, perfect, factor) - high) / step
        errors = {
            part: (1 - weight) * special.errors.get(part, 0.0) + weight * anchor.errors.get(part, 0.0)
            for part in special.errors | anchor.errors | {"law": 0.0}
        }
        errors["law"] += abs(high - low) / 2
        shown = anchor if self._is_low_angle(special) else special
        angle = math.degrees(self._vicinal.angle) * self._resolved
        estimate = self._estimate(
            special.energy + (low + high) / 2,
            errors,
            special,
            shown,
            f"fitted to a solution at {angle:.3g} degrees",
        )
        return replace(estimate, notes=list(dict.fromkeys([*estimate.notes, *anchor.notes])))

    def _estimate(
        self, energy: float, errors: dict[str, float], special: Estimate, shown: Estimate, how: str
    ) -> Estimate:
        sigma = Problem.of(self._at(0)).bicrystal.sigma
        name = f"the Sigma {sigma} boundary" if sigma else "a boundary with more coinciding waves"
        name = "a perfect crystal" if self._is_low_angle(special) else f"{name} ({special.energy:.6g})"
        field = "that solution" if shown is not special else "the former"
        note = (
            f"this is {math.degrees(self._vicinal.angle):.3g} degrees from {name}, too near to resolve the "
            f"dislocations: their energy follows the Read-Shockley law, with its constant {how}. The stored "
            f"field and the minima are those of {field}"
        )
        return Estimate(energy, errors, shown.minima, LIMITING_LAW, [note, *special.notes])

    def _is_low_angle(self, special: Estimate) -> bool:
        return abs(special.energy) < 0.01 * self._problem.error_scale(0)

    def _suffices(self, estimate: Estimate) -> bool:
        return estimate.error <= self._accuracy * self._problem.error_scale(estimate.energy)

    def _at(self, factor: float) -> Case:
        """The case at this multiple of the deviation."""
        bicrystal, rotations = self._problem.bicrystal, self._vicinal.rotations(factor)
        left = _oriented(self._case.left, rotations[0] @ bicrystal.left.cell)
        right = _oriented(self._case.right, rotations[1] @ bicrystal.right.cell)
        return structs.replace(self._case, left=left, right=right, interface=InterfaceKeys())


def _oriented(grain: GrainKeys, cell: Floats) -> GrainKeys:
    """The keys that put the grain's cell so."""
    x, y, _ = (tuple((row / np.abs(row).max()).tolist()) for row in np.linalg.inv(cell).T)
    return GrainKeys(phase=grain.phase, mean_density=grain.mean_density, cell=grain.cell, x=x, y=y)

"""A boundary's energy at any angle: solved directly, or from the special boundary near it and a limiting law.

Near a special boundary the dislocations are too far apart to resolve. The energy then rises from the special
one's as van der Merwe's form of the Read-Shockley law has it. The law's prefactor follows from the elastic
constants, and its constant from an *anchor*: the same boundary with its deviation enlarged until it resolves.
So the law meets the direct solution where the one gives way to the other.
"""

import math

import numpy as np
from msgspec import structs

from qpmpi.arrays import Floats
from qpmpi.case.schema import Case, GrainKeys, GridKeys, InterfaceKeys
from qpmpi.crystallography.shifts import is_one_lattice
from qpmpi.crystallography.vicinal import Vicinal, nearest_special, wave_unit
from qpmpi.field.model.boundary import describe_boundary
from qpmpi.field.model.dislocations import network_energy, prefactor, scaled_rise
from qpmpi.field.model.elasticity import stiffness_tensor
from qpmpi.field.search.findings import Estimate, Findings
from qpmpi.field.search.grid_policy import Goal, GridPolicy
from qpmpi.field.search.lowest_state import LowestState
from qpmpi.field.solver.problem import Problem
from qpmpi.runner.tasks import Strategy

LIMITING_LAW = "limiting law"

SHORTEST_BEAT = 0.0235  # that is resolved, in units of `wave_unit`: in BCC, a moire pattern of 30 a
_SMALL_CELL = 3000  # modes of its first grid; in BCC, a twist of about Sigma 150
_WIDEST_TRIAL = 36.0  # half width, in units of a
_SPECIAL_SHARE, _ANCHOR_SHARE = 0.2, 0.5  # of the accuracy
_FAR_ANCHOR = 0.5  # over the accuracy: an anchor so many deviations out is seldom needed
_LEAST_LAW_SHARE = 0.2  # of the error; below it, more anchors would not help
_MOST_LAW_SHARE = 0.6  # of the allowed error; above it, better anchors would not do
_MARGIN = 1.25  # the truth can lie a little outside the two extrapolations
_BEND = 0.1  # of the rise to an anchor, the part that may be quadratic in the deviation
DEEPEST = 1.5  # times a |E_bulk|: more than any boundary's energy
_PARTIALS = 1 / 3  # what is left of the prefactor if the dislocations split into partial ones


def boundary_energy(
    case: Case, accuracy: float, findings: Findings, most_relations: int = 99
) -> Strategy[Estimate]:
    """Special boundaries with ``most_relations`` or more are already being accounted for, and are ignored."""
    problem = Problem.of(case)
    vicinal = _unresolved(problem)
    if vicinal is None or vicinal.relations.shape[1] >= most_relations:
        return (yield from LowestState(case, problem, accuracy, findings).search())
    estimates = []
    if not _binds(case, problem, vicinal):
        direct = yield from LowestState(case, problem, accuracy, findings, _WIDEST_TRIAL).search()
        # The law is for a strain that reaches beyond any slab. It cannot make up for a coarse grid.
        allowed = accuracy * problem.error_scale(direct.energy)
        if direct.error <= allowed or direct.errors["width"] < direct.error / 2:
            return direct
        estimates.append(direct)
    cusp = _Cusp(case, problem, vicinal, accuracy, findings)
    estimates.append((yield from cusp.search(_resolved_beat(problem) / vicinal.beat)))
    return min(estimates, key=lambda estimate: estimate.error)


def likely_searches(case: Case, accuracy: float) -> list[tuple[Case, float]]:
    """The boundaries that `boundary_energy` is expected to solve directly, each with its accuracy."""
    problem = Problem.of(case)
    vicinal = _unresolved(problem)
    if vicinal is None or not _binds(case, problem, vicinal):
        return [(case, accuracy)]
    searches = [(_on_the_line(case, problem, vicinal, 0), _SPECIAL_SHARE * accuracy)]
    resolved = _resolved_beat(problem) / vicinal.beat
    if resolved * accuracy < _FAR_ANCHOR:
        places = resolved, 2 * resolved
        searches += [(_on_the_line(case, problem, vicinal, at), _ANCHOR_SHARE * accuracy) for at in places]
    return searches


def _resolved_beat(problem: Problem) -> float:
    return SHORTEST_BEAT * wave_unit(problem.bicrystal.left.basis, problem.bicrystal.right.basis)


def _unresolved(problem: Problem) -> Vicinal | None:
    """The special boundary that is too near for the dislocations to be resolved, if there is one."""
    left, right = problem.bicrystal.left, problem.bicrystal.right
    if len(left.internal) or len(right.internal):
        return None
    return nearest_special(left.basis, right.basis, _resolved_beat(problem))


def _binds(case: Case, problem: Problem, vicinal: Vicinal) -> bool:
    """Whether the special boundary has a cusp that matters: it is one crystal, or has a small cell.

    Any other is passed by chance, and costs more than the boundary itself, which is therefore tried first.
    """
    if is_one_lattice(vicinal.left, vicinal.right):
        return True
    if vicinal.dimension > 2:
        return False
    special = Problem.of(_on_the_line(case, problem, vicinal, 0))
    return GridPolicy(special, GridKeys(), Goal()).expected_modes <= _SMALL_CELL


class _Cusp:
    """The energy along the line from the special boundary, at 0, through the wanted one, at 1."""

    def __init__(
        self, case: Case, problem: Problem, vicinal: Vicinal, accuracy: float, findings: Findings
    ) -> None:
        self._findings = findings
        self._case, self._problem, self._vicinal, self._accuracy = case, problem, vicinal, accuracy
        grains = problem.bicrystal.left, problem.bicrystal.right
        left, right = (stiffness_tensor(problem.model, grain) for grain in grains)
        self._prefactor = prefactor(vicinal, (left, right))
        self._relations = vicinal.relations.shape[1]
        self._points: dict[float, Estimate] = {}  # the places on the line that have been solved

    def search(self, resolved: float) -> Strategy[Estimate]:
        """Add anchors until the error is small enough. The first is at ``resolved``, where it is cheap."""
        yield from self._solve(0, _SPECIAL_SHARE * self._accuracy)
        best = self._estimate()
        # One array of dislocations can be resolved at a wider spacing than a network can.
        closer = (2, 4) if np.linalg.matrix_rank(self._vicinal.beats, rtol=1e-6) == 1 else (2,)
        for place in (resolved, 2 * resolved, *(resolved / ratio for ratio in closer)):
            self._findings.post(self._case, best)
            if best.error <= self._allowed(best) or best.errors["law"] < _LEAST_LAW_SHARE * best.error:
                break
            if place <= 1:
                return (
                    yield from boundary_energy(self._case, self._accuracy, self._findings, self._relations)
                )
            yield from self._solve(place, _ANCHOR_SHARE * self._accuracy)
            yield from self._tighten(self._estimate())
            best = min(best, self._estimate(), key=lambda estimate: estimate.error)
        return best

    def _solve(self, place: float, accuracy: float) -> Strategy[None]:
        """The special boundary may be near another one, but an anchor is not near this one."""
        most_relations = self._relations if place else 99
        self._points[place] = yield from boundary_energy(
            self._at(place), accuracy, self._findings, most_relations
        )

    def _tighten(self, estimate: Estimate) -> Strategy[None]:
        """Where the law leaves room, the solved places are refined. That costs less than a closer anchor."""
        law, allowed = estimate.errors["law"], self._allowed(estimate)
        if estimate.error <= allowed or law > _MOST_LAW_SHARE * allowed:
            return
        self._findings.post(self._case, estimate)
        factor = 0.95 * (allowed - law) / (estimate.error - law)
        for place in sorted(self._points)[:3]:
            point = self._points[place]
            yield from self._solve(place, factor * point.error / self._problem.error_scale(point.energy))

    def _allowed(self, estimate: Estimate) -> float:
        return self._accuracy * self._problem.error_scale(estimate.energy)

    def _bounded(self, places: list[float], energies: Floats) -> list[float]:
        """With no anchor: no cusp is deeper than a general boundary's energy, nor any background steeper."""
        bicrystal = self._problem.bicrystal
        deepest = DEEPEST * bicrystal.lattice_constant * bicrystal.energy_scale
        slope = self._vicinal.angle * max(energies[0], deepest)
        return [-slope, slope + network_energy(self._prefactor, deepest)]

    def _through_one(self, places: list[float], energies: Floats) -> list[float]:
        """With partial dislocations and a curve that bends upwards, and with perfect ones."""
        rise, perfect, inward = energies[1] - energies[0], self._prefactor * places[1], 1 / places[1]
        bend = _BEND * abs(rise) * inward * (1 - inward)
        return [scaled_rise(rise, _PARTIALS * perfect, inward) - bend, scaled_rise(rise, perfect, inward)]

    def _through_two(self, places: list[float], energies: Floats) -> list[float]:
        """The law through the near anchor misses the far one, for a wrong prefactor or for higher terms."""
        (_, near, far), (_, rise, further) = places, energies - energies[0]
        law, expected = (scaled_rise(rise, self._prefactor * near, place / near) for place in (1, far))
        miss, inward, outward = (further - expected) / far, 1 / near, far / near
        shapes = math.log(inward) / math.log(outward), (inward**2 - 1) / (outward**2 - 1)
        return [law + miss * shape for shape in shapes]

    def _estimate(self) -> Estimate:
        """Halfway between the two rises above the special boundary that the nearest solved places allow."""
        places = sorted(self._points)[:3]
        rises = (self._bounded, self._through_one, self._through_two)[len(places) - 1]
        points = [self._points[place] for place in places]
        energies = np.array([point.energy for point in points])

        def middle(values: Floats) -> float:
            return float(values[0] + np.mean(rises(places, values)))

        errors = {"law": _MARGIN * float(np.ptp(rises(places, energies))) / 2}
        step = 1e-4 * self._problem.error_scale(energies.max())
        for point, moved in zip(points, energies + step * np.eye(len(points)), strict=True):
            weight = float(abs(middle(moved) - middle(energies)) / step)
            for part, size in point.errors.items():
                errors[part] = errors.get(part, 0.0) + weight * size
        shown = points[1] if self._is_low_angle and len(points) > 1 else points[0]
        notes = [self._note(places[1:]), *(note for point in points for note in point.notes)]
        return Estimate(middle(energies), errors, shown.minima, LIMITING_LAW, list(dict.fromkeys(notes)))

    def _note(self, anchors: list[float]) -> str:
        angle = math.degrees(self._vicinal.angle)
        special = describe_boundary(self._at(0))["name"]
        special = "a perfect crystal" if self._is_low_angle else f"'{special}' ({self._points[0].energy:.6g})"
        solved = " and ".join(f"{angle * place:.3g}" for place in anchors)
        constant = f"fixed by solving at {solved} degrees" if anchors else "bounded from both sides"
        field = "the nearest such solution" if self._is_low_angle and anchors else "that of the exact angle"
        return (
            f"the boundary is {angle:.3g} degrees from {special}, too near to resolve its dislocations. "
            f"Their energy is from the Read-Shockley law, whose constant is {constant}. The stored field "
            f"is {field}"
        )

    @property
    def _is_low_angle(self) -> bool:
        special = self._points[0]
        return is_one_lattice(self._vicinal.left, self._vicinal.right) and special.energy <= 2 * special.error

    def _at(self, factor: float) -> Case:
        return _on_the_line(self._case, self._problem, self._vicinal, factor)


def _on_the_line(case: Case, problem: Problem, vicinal: Vicinal, factor: float) -> Case:
    """The case at this multiple of its deviation from the special boundary."""
    bicrystal, rotations = problem.bicrystal, vicinal.rotations(factor)
    left = oriented(case.left, rotations[0] @ bicrystal.left.cell)
    right = oriented(case.right, rotations[1] @ bicrystal.right.cell)
    return structs.replace(case, left=left, right=right, interface=InterfaceKeys())


def oriented(grain: GrainKeys, cell: Floats) -> GrainKeys:
    """The keys that put the grain's cell so."""
    x, y, _ = (tuple((row / np.abs(row).max()).tolist()) for row in np.linalg.inv(cell).T)
    return GrainKeys(phase=grain.phase, mean_density=grain.mean_density, cell=grain.cell, x=x, y=y)

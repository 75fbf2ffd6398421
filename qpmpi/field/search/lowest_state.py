"""The lowest state of one boundary: many starts on a coarse grid, and the contenders refined and widened."""

import copy
import math
from functools import cached_property, partial

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.schema import Case
from qpmpi.crystallography.shifts import ShiftCell, is_one_lattice, symmetric_shifts
from qpmpi.field.search.convergence import Convergence, first_accuracy
from qpmpi.field.search.findings import Estimate, Findings, Minimum
from qpmpi.field.search.grid_policy import Goal
from qpmpi.field.search.solves import Shift, Solve, Solved, SolveOptions, posed, solve
from qpmpi.field.search.starts import can_slide, from_many_starts, in_units
from qpmpi.field.search.widths import WIDEST, Widths
from qpmpi.field.solver.problem import Problem
from qpmpi.runner.tasks import Strategy

# Before any slab is widened, the contenders are refined to this relative doubt, or over this many grids.
_ROUGH, _ROUGH_GRIDS = 0.04, 3
_PERFECT = 0.01  # of the least error scale
_SAME_ENERGY, _SAME_SHIFT, _SAME_MASS = 1e-3, 0.04, 0.01  # relative; in a; in a times the bulk's oscillation
_MOST_STARTS = 4  # times solver.starts
_CONTENDERS = 3
_CLOSE = 0.02  # a state this near the lowest may be lower still without its symmetry

_SYMMETRY_SHARE, _NEAR_SHARE, _GRID_SHARE = 0.15, 0.25, 0.7  # of the accuracy


class LowestState:
    """The search for one boundary, whose case is not shifted."""

    def __init__(
        self, case: Case, problem: Problem, accuracy: float, findings: Findings, widest: float = WIDEST
    ) -> None:
        self._case, self._problem, self._accuracy, self._findings = case, problem, accuracy, findings
        self._widths = Widths(problem, widest)
        self._bicrystal = bicrystal = problem.bicrystal
        self._bases = bicrystal.left.basis, bicrystal.right.basis
        self._minima = [copy.copy(minimum) for minimum in findings.minima.get(case, ())]
        self._convergence = Convergence(case, problem, accuracy, self._widths, self._post)

    def search(self) -> Strategy[Estimate]:
        """It goes on from the minima that a looser search of this boundary has found, if there was one."""
        for minimum in self._minima:
            minimum.held_by_symmetry |= minimum.loss > self._negligible
        if not self._minima:
            yield from self._try_starts()
        self._post(self._minima[0])
        yield from self._release_symmetry()
        yield from self._refine_contenders()
        yield from self._convergence.converge(self._minima[0])
        for minimum in self._minima:
            shift = self._cell.reduced(self._shift_of(minimum.state))
            minimum.shift = in_units(self._bicrystal, shift.round(9))
        self._findings.minima[self._case] = self._minima
        return self._estimate(self._minima[0])

    def _estimate(self, best: Minimum) -> Estimate:
        notes = list(dict.fromkeys(self._convergence.obstacles))
        errors, limit = self._convergence.errors(best), best.state.limit
        if errors["rearrangement"] > _NEAR_SHARE * self._accuracy * self._scale:
            notes.append(
                "the atoms are sharp, so they may have a lower arrangement than the one found, which leads "
                f"to {best.limit:.4g}; the energy and its error allow for that, but are not a bound"
            )
        elif limit and limit.is_stalled and best.state.energy - limit.energy > self._accuracy * self._scale:
            notes.append(
                "finer grids gain as much as coarser ones did, as where a boundary reconstructs; the error "
                "supposes that this ends soon, and is not a bound"
            )
        return Estimate(best.limit - errors["rearrangement"], errors, self._minima, notes=notes)

    def _post(self, minimum: Minimum) -> None:
        """While states contend, the one that is surest to be low stands for the boundary."""
        estimates = map(self._estimate, [minimum, *(each for each in self._minima if each.refined)])
        self._findings.post(self._case, min(estimates, key=lambda each: each.energy + each.error))

    def _try_starts(self) -> Strategy[None]:
        """The shifts of high symmetry, and then seeded ones until the lowest state has come up again."""
        bicrystal, free, slides = (
            self._bicrystal,
            self._bicrystal.shift_directions,
            can_slide(self._bicrystal),
        )
        shifts = [free @ free.T @ shift for shift in symmetric_shifts(*self._bases, self._symmetries)]
        chosen = [
            self._coarse("a start of high symmetry", shift, symmetric=True)
            for shift in dict.fromkeys(in_units(bicrystal, shift) for shift in shifts)
            # Where it keeps no symmetry, a seeded start does as well.
            if not (slides and any(shift) and len(bicrystal.shifted(self._in_model_units(shift)).group) == 1)
        ]
        if is_one_lattice(*self._bases):  # the first start may give the perfect crystal
            self._record_starts((yield [chosen.pop(0)]))
            if self._is_perfect():
                return
        fewest, recorded = self._case.solver.starts, 0
        if bicrystal.internal_dimension:  # it has fewer distinct shifts, and passes through most of them
            fewest = math.ceil(fewest / 2)

        def still_needed(states: list[Solved]) -> int:
            """The lowest state must come up twice, and the more often the fewer starts there have been."""
            nonlocal recorded
            self._record_starts(states[recorded:])
            recorded, seeded = len(states), max(len(states) - len(chosen), 0)
            if not slides or (self._minima and self._is_perfect()):
                return 0
            # States too close to the lowest to matter count with it, and so may those yet to be solved.
            count = max(len(chosen) - len(states), 0) + sum(
                each.count
                for each in self._minima
                if self._gap(each.state) <= _NEAR_SHARE * self._accuracy * self._scale
            )
            needed = max(2 - count, math.ceil((fewest + 2 - seeded - count) / 2))
            return min(needed, _MOST_STARTS * fewest - seeded)

        start_at = partial(self._coarse, "a seeded start", symmetric=False)
        yield from from_many_starts(bicrystal, chosen, start_at, still_needed, self._case.solver.seed)

    def _record_starts(self, states: list[Solved]) -> None:
        for state in states:
            self._record(Minimum(state, held_by_symmetry=state.symmetries > 1))

    def _release_symmetry(self) -> Strategy[None]:
        """Disturb the contenders that symmetry may hold on a saddle. They keep it unless that costs much."""
        for minimum in self._minima[:_CONTENDERS]:
            before = minimum.state
            if not minimum.held_by_symmetry or self._is_perfect() or self._gap(before) > _CLOSE * self._scale:
                continue
            options = SolveOptions(free_shift=True, symmetric=False, noisy=True, goal=Goal())
            case = posed(
                self._case, shift=before.shift, half_width=before.half_width, accuracy=self._coarseness
            )
            after = yield from solve(Solve("the same without symmetry", case, options, before))
            minimum.held_by_symmetry, minimum.loss = False, max(before.energy - after.energy, 0.0)
            if minimum.loss > self._negligible:
                self._minima.remove(minimum)
                self._record(Minimum(after, count=minimum.count))

    def _refine_contenders(self) -> Strategy[None]:
        """Refine the states that may yet be the lowest, until one is left or the accuracy is met."""
        contenders, rung = _contenders(self._minima[:_CONTENDERS]), _ROUGH
        enough = _GRID_SHARE * self._accuracy * self._scale
        for minimum in contenders:
            yield from self._convergence.refine(minimum, rung, enough, _ROUGH_GRIDS)
        while len(contenders := _contenders(contenders)) > 1 and not self._convergence.obstacles:
            for minimum in contenders:
                yield from self._convergence.refine(minimum, rung, enough)
            if rung <= self._accuracy:
                break
            rung /= 4
        self._minima.sort(key=lambda each: (0, each.limit) if each.refined else (1, each.state.energy))

    def _record(self, found: Minimum) -> None:
        known = self._known(found.state)
        if known is None:
            self._minima.append(found)
        else:
            known.count += found.count
            lowest = min(known.state.energy - known.loss, found.state.energy)
            if self._is_better(found.state):
                known.state = found.state
            known.held_by_symmetry = known.held_by_symmetry and found.held_by_symmetry
            known.loss = 0.0 if known.held_by_symmetry else known.state.energy - lowest
        self._minima.sort(key=lambda minimum: minimum.state.energy)

    def _known(self, state: Solved) -> Minimum | None:
        return next((each for each in self._minima if self._is_same(each.state, state)), None)

    def _is_better(self, state: Solved) -> bool:
        """Whether it is new, clearly lower than it was known, or as low and more symmetric, so cheaper."""
        known = self._known(state)
        if known is None or state.energy < known.state.energy - self._negligible:
            return True
        is_as_low = state.energy <= known.state.energy - known.loss + self._negligible
        return is_as_low and state.symmetries > known.state.symmetries

    def _is_same(self, one: Solved, other: Solved) -> bool:
        length, swing = self._bicrystal.lattice_constant, math.sqrt(self._problem.variance) or 1.0
        near = min(_SAME_ENERGY, _SYMMETRY_SHARE * self._coarseness) * self._scale
        # Between unlike phases, the excess mass only tells where the boundary has come to rest.
        alike = self._bicrystal.left.mean_density == self._bicrystal.right.mean_density
        return (
            abs(one.energy - other.energy) <= near
            and (not alike or abs(one.excess_mass - other.excess_mass) <= _SAME_MASS * length * swing)
            and self._cell.distance(self._shift_of(one), self._shift_of(other)) <= _SAME_SHIFT * length
        )

    def _is_perfect(self) -> bool:
        """Whether the grains have joined into one crystal."""
        return abs(self._minima[0].state.energy) <= _PERFECT * self._scale and is_one_lattice(*self._bases)

    def _coarse(self, purpose: str, shift: Shift, *, symmetric: bool) -> Solve:
        case = posed(self._case, shift=shift, half_width=self._widths.first, accuracy=self._coarseness)
        options = SolveOptions(free_shift=True, symmetric=symmetric, noisy=not symmetric, goal=Goal())
        return Solve(purpose, case, options)

    def _gap(self, state: Solved) -> float:
        return state.energy - self._minima[0].state.energy

    def _shift_of(self, state: Solved) -> Floats:
        return self._in_model_units(state.shift)

    def _in_model_units(self, shift: Shift) -> Floats:
        return np.array(shift) * self._bicrystal.lattice_constant

    @property
    def _scale(self) -> float:
        return self._problem.error_scale(self._minima[0].state.energy)

    @property
    def _negligible(self) -> float:
        """The energy that keeping a symmetry may cost."""
        return _SYMMETRY_SHARE * self._accuracy * self._scale

    @property
    def _coarseness(self) -> float:
        return first_accuracy(self._accuracy)

    @cached_property
    def _symmetries(self) -> list[Floats]:
        """How the bicrystal's operations act on a shift. Those that reverse x also exchange the grains."""
        projection = self._bicrystal.projection
        from_plane = np.linalg.pinv(projection, rcond=1e-9)
        matrices = [np.eye(3) for _ in self._bicrystal.group]
        for matrix, operation in zip(matrices, self._bicrystal.group, strict=True):
            matrix[1:, 1:] = operation.sign * projection @ operation.matrix @ from_plane
        return matrices

    @cached_property
    def _cell(self) -> ShiftCell:
        return ShiftCell(*self._bases, self._symmetries)


def _contenders(minima: list[Minimum]) -> list[Minimum]:
    """Those behind the lowest by less than finer grids or more iterations can still gain for either."""

    def to_gain(minimum: Minimum) -> float:
        return abs(minimum.state.energy - minimum.limit) + minimum.state.stopping_error

    lowest = min(minima, key=lambda minimum: minimum.limit)
    return [each for each in minima if each.limit - lowest.limit <= max(to_gain(each), to_gain(lowest))]

"""The lowest state of one boundary: many starts on a coarse grid, and the contenders refined and widened."""

import copy
import math
from functools import cached_property, partial

import numpy as np
from msgspec.structs import replace

from qpmpi.arrays import Floats
from qpmpi.case.schema import Case
from qpmpi.crystallography.shifts import ShiftCell, is_one_lattice, symmetric_shifts
from qpmpi.errors import InputError
from qpmpi.field.search.findings import Estimate, Findings, Minimum
from qpmpi.field.search.solves import Shift, Solve, Solved, SolveOptions, posed, solve
from qpmpi.field.search.starts import can_slide, from_many_starts, in_units
from qpmpi.field.search.widths import WIDEST, Widths
from qpmpi.field.solver.problem import Problem
from qpmpi.runner.tasks import Strategy

_COARSE = 0.01  # the accuracy of the grid that ranks the starts
_FOR_WIDENING = 0.025  # a general boundary finds its width on a grid this coarse, and is refined only then
_SAME_ENERGY, _SAME_SHIFT, _SAME_MASS = 1e-3, 0.04, 0.01  # relative; in a; in a times the bulk's oscillation
_MOST_STARTS = 4  # times solver.starts
_CONTENDERS = 3
_CLOSE = 0.02  # a state this near the lowest may be lower still without its symmetry

_GRID_SHARE, _SYMMETRY_SHARE, _WIDTH_SHARE, _NEAR_SHARE = 0.85, 0.15, 0.15, 0.25  # of the accuracy
_KEPT_SCALE = 0.85  # refining lowers the energy, and with it the allowed error, to no less than this share


class LowestState:
    """The search for one boundary, whose case is not shifted."""

    def __init__(
        self, case: Case, problem: Problem, accuracy: float, findings: Findings, widest: float = WIDEST
    ) -> None:
        self._case, self._problem, self._accuracy, self._findings = case, problem, accuracy, findings
        self._widths = Widths(problem, widest)
        self._bicrystal = bicrystal = problem.bicrystal
        self._bases = bicrystal.left.basis, bicrystal.right.basis
        self._is_general = bicrystal.internal_dimension > 2
        self._minima = [copy.copy(minimum) for minimum in findings.minima.get(case, ())]
        self._notes: list[str] = []

    def search(self) -> Strategy[Estimate]:
        """It goes on from the minima that a looser search of this boundary has found, if there was one."""
        for minimum in self._minima:
            minimum.held_by_symmetry |= minimum.loss > self._negligible
        if not self._minima:
            yield from self._try_starts()
        yield from self._release_symmetry()
        yield from self._refine_contenders()
        best = self._minima[0]
        if best.width_error is None or best.width_error > _WIDTH_SHARE * self._accuracy * self._scale:
            best.width_error = yield from self._widen(best)
        self._findings.post(self._case, self._estimate(best.width_error))
        yield from self._finish(best, best.width_error)
        self._findings.minima[self._case] = self._minima
        return self._estimate(best.width_error)

    def _estimate(self, width_error: float) -> Estimate:
        best = self._minima[0]
        for minimum in self._minima:
            minimum.shift = in_units(
                self._bicrystal, self._cell.reduced(self._shift_of(minimum.state)).round(9)
            )
        errors = {
            # An estimate is missing only where the refinement was cut short.
            "grid": self._scale if best.state.grid_error is None else best.state.grid_error,
            "width": width_error,
            "stopping": best.state.stopping_error,
            "symmetry": best.loss,
        }
        return Estimate(best.state.energy, errors, self._minima, notes=self._notes)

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
            options = SolveOptions(free_shift=True, symmetric=False, noisy=True, grids=1, thorough=False)
            after = yield from solve(
                self._onward("the same without symmetry", before, self._coarseness, options)
            )
            minimum.held_by_symmetry, minimum.loss = False, max(before.energy - after.energy, 0.0)
            if minimum.loss > self._negligible:
                self._minima.remove(minimum)
                self._record(Minimum(after, count=minimum.count))

    def _refine_contenders(self) -> Strategy[None]:
        """A state that is behind by more than refining has gained for the lowest is left."""
        lowest, margin = self._minima[0].state.energy, math.inf
        accuracy = _GRID_SHARE * self._accuracy
        if len(self._minima) == 1 and self._is_general:
            accuracy = max(accuracy, _FOR_WIDENING)
        for minimum in self._minima[:_CONTENDERS]:
            before = minimum.state
            if before.energy - lowest > margin:
                break
            minimum.state = yield from self._refined(before, accuracy)
            minimum.refined = True
            if margin == math.inf:
                margin = abs(before.energy - minimum.state.energy) + before.stopping_error
        self._minima.sort(key=lambda minimum: (not minimum.refined, minimum.state.energy))

    def _finish(self, best: Minimum, width_error: float) -> Strategy[None]:
        """Give the grid what is left of the allowed error, unless something has stood in the way already."""
        spare = max(self._accuracy - (width_error + best.loss) / (_KEPT_SCALE * self._scale), 0.0)
        if self._notes:
            return
        accuracy = spare if spare > _WIDTH_SHARE * self._accuracy else self._accuracy
        # Only a twist is known to reconstruct on grids that are finer than its accuracy seems to need.
        is_twist = self._bicrystal.internal_dimension == 2
        best.state = yield from self._refined(best.state, accuracy, thorough=is_twist)

    def _refined(self, state: Solved, accuracy: float, *, thorough: bool = False) -> Strategy[Solved]:
        """To an accuracy, or as near to it as there is memory for."""
        if self._meets(state, accuracy) and not thorough:
            return replace(state, accuracy=accuracy)
        options = SolveOptions(free_shift=True, thorough=thorough)
        while True:
            try:
                refined = yield from solve(self._onward("refining", state, accuracy, options))
            except InputError as error:
                self._note(f"a finer grid was refused: {error.cause}")
                if (accuracy := 3 * accuracy) > 0.5:
                    return state
            else:
                self._note(refined.shortfall)
                return refined

    def _widen(self, minimum: Minimum) -> Strategy[float]:
        """Widen the slab on the state's own modes until the energy settles. Returns what may remain."""
        # New modes would gain far more than the width does where the grid is still coarse.
        is_coarse = self._is_general and not self._meets(minimum.state, self._accuracy)
        # What its aliases add differs from one slab to the next, and must not pass for the width's doing.
        aliasing = _WIDTH_SHARE * self._accuracy if self._is_general else None
        options = SolveOptions(
            free_shift=True, grids=1 if is_coarse else None, most_aliasing=aliasing, thorough=False
        )
        widths = self._widths
        accuracy = (minimum.state.accuracy or 0.0) / _GRID_SHARE  # so that the same modes mostly do
        solved = [(minimum.state.half_width, minimum.state.energy)]
        while True:
            narrow, allowed = minimum.state, self._accuracy * self._scale
            others = (narrow.grid_error or 0.0) + narrow.stopping_error + minimum.loss
            width = widths.following(solved, max(allowed - others, _WIDTH_SHARE * allowed))
            if width is None:
                break
            try:
                wide = yield from solve(self._onward("widening", narrow, accuracy, options, width))
            except InputError as error:
                self._note(f"a wider slab was refused: {error.cause}")
                break
            self._note(wide.shortfall)
            minimum.state = wide
            solved.append((width, wide.energy))
            if wide.shortfall:  # what a wider slab gained would not be its width's doing
                break
            if widths.keeps_falling(solved):
                self._note(
                    "the energy does not settle as the slab is widened; a phase that is more stable than the "
                    "grains may be growing from the boundary"
                )
                break
        return widths.remaining(solved) if len(solved) > 1 else self._scale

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

    def _meets(self, state: Solved, accuracy: float) -> bool:
        return (
            state.grid_error is not None and state.grid_error + state.stopping_error <= accuracy * self._scale
        )

    def _is_perfect(self) -> bool:
        """Whether the grains have joined into one crystal."""
        return abs(self._minima[0].state.energy) <= _COARSE * self._scale and is_one_lattice(*self._bases)

    def _coarse(self, purpose: str, shift: Shift, *, symmetric: bool) -> Solve:
        case = posed(self._case, shift=shift, half_width=self._widths.first, accuracy=self._coarseness)
        options = SolveOptions(
            free_shift=True, symmetric=symmetric, noisy=not symmetric, grids=1, thorough=False
        )
        return Solve(purpose, case, options)

    def _onward(
        self, purpose: str, state: Solved, accuracy: float, options: SolveOptions, width: float | None = None
    ) -> Solve:
        case = posed(self._case, shift=state.shift, half_width=width or state.half_width, accuracy=accuracy)
        return Solve(purpose, case, options, state)

    def _note(self, note: str | None) -> None:
        if note and note not in self._notes:
            self._notes.append(note)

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
        return max(self._accuracy, _COARSE)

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

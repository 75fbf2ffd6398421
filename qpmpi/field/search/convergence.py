"""One state on its way to the limit of fine grids and wide slabs.

Each solve works on the largest part of the error. The request says only where to stop, so a tighter one goes
the same way further, and does not end with a larger error.
"""

import math
from collections.abc import Callable

from qpmpi.case.schema import DEFAULT_ACCURACY, Case
from qpmpi.errors import InputError
from qpmpi.field.search.extrapolation import SolvedGrid, modes_for
from qpmpi.field.search.findings import Minimum
from qpmpi.field.search.grid_policy import Goal
from qpmpi.field.search.plan import Plan
from qpmpi.field.search.rearrangements import unresolved_fall, unseen_fall
from qpmpi.field.search.solves import Solve, Solved, SolveOptions, posed, solve
from qpmpi.field.search.widths import Widths
from qpmpi.field.solver.problem import Problem
from qpmpi.runner.tasks import Stopped, Strategy

_ROUGH_RUNG, _FIRST_RUNG, _RUNG_RATIO = 0.05, 0.005, 3  # relative doubts, at each of which a solve ends
_LOOSEST_ON_THE_WAY = 0.1  # a request that is looser still begins on a coarser grid than the default's
_MARGIN = 0.97  # of the allowed error, which falls a little with the energy that it is relative to
_LEAST_GRID_SHARE = 0.15  # of the allowed error; a finer grid cannot make up for the other parts
_GRID_SHARE_IN_VAIN = 0.3  # of those parts, where they alone exceed what is allowed
# Widening costs least on a coarse grid. So it comes before refining while the width's error is above the
# first share of the grid's, or above both the second share and what the default accuracy leaves for it.
_WIDTH_SHARES, _USUAL_WIDTH_ERROR = (0.3, 0.05), 0.002
_FEW_MODES = 1000  # with fewer, the width sets the cost and refining is cheap, so the larger part goes first
_MOST_CORRECTION = 3  # times the change of the energy with the width


def first_accuracy(accuracy: float) -> float:
    """The accuracy that sets the first grid."""
    return accuracy if accuracy > _LOOSEST_ON_THE_WAY else DEFAULT_ACCURACY


class Convergence:
    """``post`` is called with a minimum whenever more is known of it."""

    def __init__(
        self, case: Case, problem: Problem, accuracy: float, widths: Widths, post: Callable[[Minimum], object]
    ) -> None:
        self._case, self._problem, self._accuracy = case, problem, accuracy
        self._widths, self._post = widths, post
        #: What has stood in the way. After that, nothing more is tried
        self.obstacles: list[str] = []

    def errors(self, minimum: Minimum) -> dict[str, float]:
        """A part that has not been measured yet is as large as the energy, or as `Widths` expects.

        A rearrangement can only lower the energy, so half of it is taken off, and the other half is an error.
        """
        state, scale = minimum.state, self._scale(minimum)
        return {
            "grid": state.limit.doubt if state.limit else scale,
            "width": self._widths.remaining(minimum.slabs, scale),
            "stopping": state.stopping_error,
            "symmetry": minimum.loss,
            "rearrangement": unseen_fall(self._problem, state) / 2,
        }

    def converge(self, minimum: Minimum) -> Strategy[None]:
        """Until its error is within the accuracy, or can be made no smaller."""
        if not minimum.slabs and (wider := self._widths.after(minimum.state.half_width)):
            yield from self._widen(minimum, wider)
        while not self.obstacles:
            errors, allowed = self.errors(minimum), self._accuracy * self._scale(minimum)
            of_grid = errors["grid"] + errors["stopping"]
            others = errors["width"] + errors["symmetry"] + errors["rearrangement"]
            if of_grid + others <= allowed:
                return
            wider, rung = self._widths.after(minimum.state.half_width), self._rung_below(of_grid, minimum)
            if wider and errors["width"] > self._tolerable_width(of_grid, minimum):
                yield from self._widen(minimum, wider)
            elif errors["rearrangement"] and self._resolves_cheaply(minimum.state, allowed):
                yield from self.refine(minimum, rung, _MARGIN * allowed * of_grid / (of_grid + others))
            elif of_grid > (least := _least_grid_error(others, allowed)):
                enough = max(_MARGIN * allowed - others, errors["width"] / 2 if wider else 0.0)
                if others >= allowed:
                    enough = max(enough, least)
                yield from self.refine(minimum, rung, enough)
            else:
                return

    def refine(
        self, minimum: Minimum, rung: float, enough: float, most_grids: float = math.inf
    ) -> Strategy[None]:
        """Until the doubt is down to the relative ``rung``, or to the absolute one that is ``enough``."""
        state, scale = minimum.state, self._scale(minimum)
        doubt, minimum.refined = max(rung * scale, enough), True
        if state.limit and state.limit.doubt + state.stopping_error <= doubt:
            return
        accuracy = min(2 * rung, state.accuracy or math.inf)
        task = self._onward(
            "refining",
            state,
            accuracy,
            Goal(doubt, min(doubt, self._accuracy * scale), _grids(state), most_grids),
        )
        try:
            refined = yield from self._attempt(task, "a finer grid")
        except Stopped as stopped:
            if stopped.so_far and _has_a_limit(stopped.so_far):
                minimum.state = stopped.so_far
                self._post(minimum)
            raise
        if refined:
            minimum.state = refined
            self._post(minimum)

    def _widen(self, minimum: Minimum, width: float) -> Strategy[None]:
        """On the state's own modes, so that the change is the width's doing alone."""
        narrow = minimum.state
        task = self._onward("widening", narrow, narrow.accuracy or 0.0, Goal(earlier=_grids(narrow)), width)
        wide = yield from self._attempt(task, "a wider slab")
        if wide is None or wide.shortfall:
            return
        slabs = minimum.slabs or ((narrow.half_width, 0.0),)
        change = _change(narrow, wide)
        minimum.state, minimum.slabs = wide, (*slabs, (width, slabs[-1][1] + change))
        self._post(minimum)
        if self._widths.keeps_falling(minimum.slabs):
            self.obstacles.append(
                "the energy does not settle as the slab is widened; a phase that is more stable than the "
                "grains may be growing from the boundary"
            )

    def _attempt(self, task: Solve, purpose: str) -> Strategy[Solved | None]:
        """None if it is cut short before it has a sound grid."""
        try:
            state = yield from solve(task)
        except InputError as error:
            self.obstacles.append(f"{purpose} was refused: {error.cause}")
            return None
        if state.shortfall:
            self.obstacles.append(state.shortfall)
        return state if _has_a_limit(state) or not state.shortfall else None

    def _onward(
        self, purpose: str, state: Solved, accuracy: float, goal: Goal, width: float | None = None
    ) -> Solve:
        case = posed(self._case, shift=state.shift, half_width=width or state.half_width, accuracy=accuracy)
        return Solve(purpose, case, SolveOptions(free_shift=True, goal=goal), state)

    def _tolerable_width(self, of_grid: float, minimum: Minimum) -> float:
        if minimum.state.pairs < _FEW_MODES:
            return of_grid
        most, least = (share * of_grid for share in _WIDTH_SHARES)
        return min(most, max(least, _USUAL_WIDTH_ERROR * self._scale(minimum)))

    def _resolves_cheaply(self, state: Solved, allowed: float) -> bool:
        """Whether a grid that is not dear would leave too little unresolved for a rearrangement to matter."""
        if state.limit is None:
            return False
        fall = (unresolved_fall(self._problem, state) / 2 + state.limit.doubt) / allowed
        case = posed(self._case, shift=state.shift, half_width=state.half_width, accuracy=self._accuracy)
        plan, modes = Plan(case, 1), modes_for(state.limit.grids, fall)
        return fall > 1 and not plan.is_dear(plan.forecast(modes, symmetric=state.symmetries > 1))

    def _rung_below(self, doubt: float, minimum: Minimum) -> float:
        rung = _ROUGH_RUNG
        while rung > 0.9 * doubt / self._scale(minimum):
            rung = min(_FIRST_RUNG, rung / _RUNG_RATIO)
        return rung

    def _scale(self, minimum: Minimum) -> float:
        return self._problem.error_scale(minimum.limit - unseen_fall(self._problem, minimum.state) / 2)


def _least_grid_error(others: float, allowed: float) -> float:
    """Below it, finer grids are not worth their cost, given the ``others`` of the error's parts."""
    return _GRID_SHARE_IN_VAIN * others if others >= allowed else _LEAST_GRID_SHARE * allowed


def _has_a_limit(state: Solved) -> bool:
    return state.limit is not None and state.limit.grids[-1].is_sound


def _grids(state: Solved) -> tuple[SolvedGrid, ...]:
    return state.limit.grids if state.limit else ()


def _change(narrow: Solved, wide: Solved) -> float:
    """Of the energy with no aliases, and with the modes in the layers that suit them. Slabs differ in both.

    The gain tells what the layers cost. It also grows with the slab for any mode that it takes for a strain,
    rightly or not, so it may only correct a change that the energy itself shows.
    """
    if narrow.limit is None or wide.limit is None:
        return wide.energy - narrow.energy
    before, after = narrow.limit.grids[-1], wide.limit.grids[-1]
    change = after.energy - before.energy
    most = _MOST_CORRECTION * abs(change)
    return change - min(max(after.gain - before.gain, -most), most)

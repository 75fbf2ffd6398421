"""Limited-memory BFGS in its compact form: a step takes two passes over the stored pairs, and one reduction.

The pairs only shape the direction, so they are kept in float32. Values and gradients are float64 throughout.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.field.optimise.objective import Function, rise
from qpmpi.field.optimise.sums import empty_tallies, read_tallies, total
from qpmpi.native.library import address, kernels

PAIRS = 6
_FIRST_PAIRS, _PAIRS_FOR_A_STEP = 2.0, 0.25
_SUFFICIENT = 1e-4
_TRIALS = 25


class Lbfgs:
    def __init__(
        self,
        objective: Function,
        vector: Floats,
        pairs: int = PAIRS,
        share: Callable[[Floats], float] | None = None,
        *,
        is_near: bool = False,
    ) -> None:
        """``share`` is given each step that is proposed, and says how much of it may be tried.

        A vector that ``is_near`` its minimum often needs few steps, so it begins with room for few pairs.
        """
        self._room = _FIRST_PAIRS if is_near else pairs  # the whole part is how many pairs it may keep
        self._objective, self.vector, self._pairs, self._share = objective, vector, pairs, share
        self._gradient = np.zeros(vector.shape)
        self.forget()
        self._with_changes = np.zeros((pairs, 2, pairs))  # (s_i or y_i) . y_j, for j no older than i
        self._with_gradient = np.zeros((pairs, 2))
        self.value = self.residual = math.nan

    def begin(self) -> None:
        self._slots.clear()
        self.value = self._objective.evaluate(self.vector, self._gradient)
        self.residual = math.sqrt(total(self._objective.comm, (self._gradient, self._gradient)))

    def step(self) -> bool:
        if self._search():
            return True
        self.begin()
        return self._search()

    def forget(self) -> None:
        # Fresh zeros take no memory until they are written to.
        self._direction, self._trial_gradient = np.zeros(self.vector.shape), np.zeros(self.vector.shape)
        # (slot, step s and change y, ...)
        self._stored = np.zeros((self._pairs, 2, *self.vector.shape), dtype=np.float32)
        self._slots: list[int] = []  # from the oldest pair to the newest

    def arrays(self) -> dict[str, Floats]:
        steps = {f"step_{slot}": pair[0] for slot, pair in enumerate(self._stored)}
        changes = {f"change_{slot}": pair[1] for slot, pair in enumerate(self._stored)}
        return {"vector": self.vector, **steps, **changes}

    def numbers(self) -> dict[str, Any]:
        products = {
            "with_changes": self._with_changes.tolist(),
            "with_gradient": self._with_gradient.tolist(),
        }
        return {"slots": list(self._slots), "room": self._room, **products}

    def resume(self, numbers: dict[str, Any]) -> None:
        self.begin()
        self._slots, self._room = list(numbers["slots"]), numbers.get("room", self._pairs)
        self._with_changes, self._with_gradient = (
            np.array(numbers["with_changes"]),
            np.array(numbers["with_gradient"]),
        )

    def _aim(self) -> float:
        """Set the direction to minus the inverse Hessian's estimate times the gradient; returns the slope."""
        weights, scale, slots = np.zeros((self._pairs, 2)), 1.0, self._slots
        if slots:
            steps, changes = (np.triu(self._with_changes[:, kind][np.ix_(slots, slots)]) for kind in (0, 1))
            changes += np.triu(changes, 1).T
            scale = steps[-1, -1] / changes[-1, -1]
            inner = np.linalg.solve(steps, self._with_gradient[slots, 0])
            outer = np.diag(steps) * inner + scale * (changes @ inner - self._with_gradient[slots, 1])
            weights[slots] = np.column_stack([-np.linalg.solve(steps.T, outer), scale * inner])
        stored = (2 * (max(slots, default=-1) + 1), self.vector.size, address(self._stored))
        kernels().stored_combination(
            *stored, address(weights), -scale, address(self._gradient), address(self._direction)
        )
        return float(math.fsum((weights * self._with_gradient).flat) - scale * self.residual**2)

    def _search(self) -> bool:
        slope = self._aim()
        if not slope < 0:
            return False
        free = set(range(int(self._room))) - set(self._slots)
        self._room = min(self._room + _PAIRS_FOR_A_STEP, self._pairs)
        slot = min(free) if free else self._slots.pop(0)
        step, gradient = self._direction, self._trial_gradient
        if self._share and (share := self._share(step)) < 1:
            step *= share
            slope *= share
        self.vector += step
        for _ in range(_TRIALS):
            value = self._objective.evaluate(self.vector, gradient)
            with_gradient, (square, slope_after, change_square) = self._measure(slot)
            change = rise(value - self.value, slope, slope_after, self._objective.noise)
            if change <= _SUFFICIENT * slope:
                break
            # Back to the lowest point of the parabola through what is known.
            kept = min(max(slope / (2 * (slope - change)), 0.1), 0.5)
            step *= 1 - kept
            self.vector -= step
            step *= kept / (1 - kept)
            slope *= kept
        else:
            self.vector -= step
            return False

        self._with_changes[:, :, slot] = with_gradient - self._with_gradient
        self._with_changes[slot, :, slot] = slope_after - slope, change_square
        # A step along which the value curves downwards would spoil the estimate, which must stay positive.
        if slope_after - slope > 1e-8 * abs(slope):
            self._slots.append(slot)
        self._gradient, self._trial_gradient, self._with_gradient = gradient, self._gradient, with_gradient
        self.value, self.residual = value, math.sqrt(square)
        return True

    def _measure(self, slot: int) -> tuple[Floats, list[float]]:
        """Store the trial as a pair. Returns the pairs' products with its gradient g, and g.g, g.s, y.y."""
        count, vectors = (
            2 * (max([slot, *self._slots]) + 1),
            (self._direction, self._gradient, self._trial_gradient),
        )
        tallies = empty_tallies(2 + count)
        kernels().store_pair(
            count, self.vector.size, address(self._stored), slot, *map(address, vectors), address(tallies)
        )
        square, change_before, *products = read_tallies(self._objective.comm, tallies).tolist()
        with_gradient = np.zeros((self._pairs, 2))
        with_gradient.flat[:count] = products
        return with_gradient, [square, products[2 * slot], products[2 * slot + 1] - change_before]

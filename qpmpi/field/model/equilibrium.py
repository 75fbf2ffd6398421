"""Where two phases have equal energy, and where they coexist."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import pairwise

import numpy as np
from msgspec.structs import replace
from scipy.optimize import brentq

from qpmpi.case.schema import GrainKeys
from qpmpi.errors import InputError
from qpmpi.field.model.bulk import Bulk
from qpmpi.field.model.grains import relaxed_phase
from qpmpi.field.model.identity import LostPhase
from qpmpi.field.model.model import Model

#: One phase as a function of a parameter. It raises `LostPhase` where the phase does not exist.
Family = Callable[[float], Bulk]

_SAMPLES = 16
_HALVINGS = 14


def equal_energy(first: Family, second: Family, intervals: Iterable[tuple[float, float]]) -> float | None:
    """The parameter at which the energies cross, in the earliest interval that holds a crossing."""

    def energy(family: Family, value: float) -> float:
        try:
            return family(value).energy
        except LostPhase:
            return np.inf

    @cache
    def gap(value: float) -> float:
        """Infinite where one phase is lost, and NaN where both are."""
        return energy(first, value) - energy(second, value)

    for low, high in intervals:
        # A phase is metastable for a while past the crossing, so halving finds ends where both exist.
        for _ in range(_HALVINGS):
            if not gap(low) * gap(high) <= 0:
                break
            if np.isfinite(gap(low) - gap(high)):
                root = float(brentq(gap, low, high, xtol=1e-12))
                # The sign also changes where a phase jumps to another branch.
                if abs(gap(root)) <= 1e-6 * abs(gap(low) - gap(high)):
                    return root
                break
            middle = (low + high) / 2
            low, high = (middle, high) if gap(low) * gap(middle) > 0 else (low, middle)
    return None


def steps(low: float, high: float) -> list[tuple[float, float]]:
    """The intervals in which a range is searched."""
    return list(pairwise(np.linspace(low, high, _SAMPLES + 1).tolist()))


def common_tangent(model: Model, one: GrainKeys, other: GrainKeys, near: float) -> tuple[Bulk, Bulk]:
    """Two phases at the mean densities that give them equal chemical potential and equal grand potential.

    The search starts where their energies cross, at the crossing nearest to the mean density ``near``.
    """
    first, second = (partial(_at_density, model, grain) for grain in (one, other))
    # The potential is even about this centre, up to a linear term, so either side mirrors the other. Beyond
    # the reach it is nowhere below its tangent, and only the liquid has the lowest energy.
    centre = -model.cubic / (3 * model.quartic)
    reach = np.sqrt(max(-model.about(centre).quadratic, 0.0) / model.quartic)
    end = centre + (1.1 * reach if near > centre else -1.1 * reach)
    intervals = sorted(steps(centre, end), key=lambda interval: abs(sum(interval) / 2 - near))
    crossing = equal_energy(first, second, intervals) if reach else None
    if crossing is None:
        raise InputError(
            "their energies cross at no mean density at which both exist", "change the model, or the phases"
        )
    try:
        return _tangent_from(first, second, crossing, 1e-5 * reach)
    except LostPhase as error:
        raise InputError(
            f"their energies cross at the mean density {crossing:.6g}, but {error.fate} before it reaches a "
            "common tangent",
            "change the model, or choose other phases",
        ) from None


def _at_density(model: Model, grain: GrainKeys, mean_density: float) -> Bulk:
    return relaxed_phase(model, replace(grain, mean_density=mean_density))


def _tangent_from(first: Family, second: Family, crossing: float, probe: float) -> tuple[Bulk, Bulk]:
    """Newton's method: each phase moves to where its slope is that of the chord between the two."""
    families, means = (first, second), np.full(2, crossing)
    potentials = np.array([family(crossing).chemical_potential for family in families])
    # Each phase is probed on the side where it is the lower.
    probes = probe * np.sign(potentials[::-1] - potentials)
    moved = [
        family(crossing + step).chemical_potential for family, step in zip(families, probes, strict=True)
    ]
    curvatures = (moved - potentials) / probes
    if not (curvatures > 0).all():
        raise LostPhase("one of them is unstable to a change of density")
    # The common tangent of two parabolas that cross.
    slope = np.average(potentials, weights=curvatures**-0.5)
    for _ in range(40):
        moves = (slope - potentials) / curvatures
        means = means + moves
        bulks = first(float(means[0])), second(float(means[1]))
        changes = np.array([bulk.chemical_potential for bulk in bulks]) - potentials
        potentials = potentials + changes
        np.divide(changes, moves, out=curvatures, where=(np.abs(moves) > probe / 10) & (changes * moves > 0))
        slope = (bulks[0].energy - bulks[1].energy) / (means[0] - means[1])
        if np.abs((slope - potentials) / curvatures).max() < 1e-5 * probe:
            return bulks
    raise LostPhase("the search stalls")

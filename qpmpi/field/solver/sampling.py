"""The lattice on the torus that suits a set of modes: small, but with no aliases that would cost energy."""

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.regions import locate, pack
from qpmpi.field.solver.problem import Problem
from qpmpi.field.spectral.lattice import Hazards, Lattice, fitted_lattice

_LEAST_POINTS = 3  # for each pair of modes k, -k
_SOFT = 0.3  # of the greatest compliance


def sampling(
    problem: Problem, modes: Integers, padding: float, allowed: float, *, is_solved_on: bool
) -> Lattice:
    """Aliases of the main waves' forces may add ``allowed`` to the mean energy density.

    A minimiser would exploit two soft modes that share a frequency, so none do on a lattice that is solved
    on.
    """
    compliances, keys = problem.compliances(modes), pack(modes)
    (bulk_keys, amplitudes), (force_keys, forces, strengths) = problem.bulk_amplitudes, problem.strong_forces
    sizes, own = (
        np.append(amplitudes, 0)[locate(bulk_keys, keys)],
        np.append(strengths, 0)[locate(force_keys, keys)],
    )
    soft = (compliances * problem.curvature > _SOFT) & is_solved_on
    hazards = Hazards(forces, strengths, modes, np.column_stack([compliances, 2 * sizes, own]), soft)
    spread = padding**2 * _covariance(problem, modes.astype(float), np.sqrt(compliances))
    return fitted_lattice(spread, _LEAST_POINTS * len(modes), hazards, allowed)


def _covariance(problem: Problem, modes: Floats, weights: Floats) -> Floats:
    """The energy's weaker waves are a mode that yields plus some main waves, so the covariances add."""
    main = problem.main_modes.astype(float)
    own = (modes.T * weights) @ modes / weights.sum()
    return own + main.T @ main / max(len(main), 1) + 0.02 * np.eye(len(own))

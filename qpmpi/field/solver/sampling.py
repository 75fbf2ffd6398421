"""The lattice on the torus that suits a set of modes: small, but with no aliases that would cost energy."""

from collections.abc import Mapping

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.regions import locate, pack, unpack
from qpmpi.field.solver.problem import Problem
from qpmpi.field.spectral.lattice import AliasCosts, LatticeSearch
from qpmpi.parallel.communicator import Communicator

_LEAST_POINTS = 3  # for each pair of modes k, -k
_SOFT = 0.3  # of the greatest compliance
_WEIGHT_STEPS = 1024  # the weights of the modes' spread are integers, so that its sums are exact


def lattice_searches(
    problem: Problem,
    modes: Integers,
    layer_of: Integers,
    allowed: Mapping[int, float],
    padding: float,
    comm: Communicator,
    *,
    is_solved_on: bool,
) -> list[LatticeSearch]:
    """For each layer that ``allowed`` names, the search for its modes and the wider layers'. Collective.

    Aliases of the main waves' forces may add so much to the mean energy density. A minimiser would exploit
    two soft modes that share a frequency, so none do on a lattice that is solved on.
    """
    if not allowed:
        return []
    (_, forces, strengths), traits = problem.strong_forces, _traits(problem, modes)
    weights = np.ceil(_WEIGHT_STEPS * np.sqrt(traits[:, 0] * problem.curvature)).astype(np.int64)
    ends = np.searchsorted(layer_of, list(allowed), "right").tolist()
    moments = comm.sum_integers([_moments(modes[:end], weights[:end]) for end in ends])

    least_soft = _SOFT / problem.curvature if is_solved_on else np.inf
    has_most_to_lose = (traits[:, 0] > least_soft) | (traits[:, 1] > 0)
    worst = comm.joined(np.column_stack([pack(modes[has_most_to_lose]), layer_of[has_most_to_lose]]))
    worst_modes = unpack(worst[:, 0], modes.shape[1])
    worst_traits = _traits(problem, worst_modes)

    searches = []
    for (layer, cost), end, (count, weight, *second) in zip(allowed.items(), ends, moments, strict=True):
        within = worst[:, 1] <= layer
        covariance = np.reshape(second, (modes.shape[1],) * 2) / weight
        search = LatticeSearch(
            spread=padding**2 * (covariance + _covariance_of_main_waves(problem)),
            least=_LEAST_POINTS * count,
            own=AliasCosts(forces, strengths, modes[:end], traits[:end], cost),
            worst=AliasCosts(forces, strengths, worst_modes[within], worst_traits[within], cost),
            soft=worst_modes[within & (worst_traits[:, 0] > least_soft)],
        )
        searches.append(search)
    return searches


def _traits(problem: Problem, modes: Integers) -> Floats:
    """As `AliasCosts` takes them."""
    keys = pack(modes)
    (bulk_keys, amplitudes), (force_keys, _, strengths) = problem.bulk_amplitudes, problem.strong_forces
    sizes = np.append(amplitudes, 0)[locate(bulk_keys, keys)]
    own = np.append(strengths, 0)[locate(force_keys, keys)]
    return np.column_stack([problem.compliances(modes), 2 * sizes, own])


def _moments(modes: Integers, weights: Integers) -> Integers:
    """The number of modes, their weight, and their weighted second moments."""
    return np.append([len(modes), weights.sum()], np.einsum("mi,mj->ij", modes * weights[:, None], modes))


def _covariance_of_main_waves(problem: Problem) -> Floats:
    """The energy's weaker waves are a mode that yields plus some main waves, so the covariances add."""
    main = problem.main_modes
    return main.T @ main / max(len(main), 1) + 0.02 * np.eye(main.shape[1])

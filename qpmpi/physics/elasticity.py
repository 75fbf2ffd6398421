"""Whether a bulk phase resists every homogeneous strain. Relaxing it within its own symmetry cannot tell.

With S(k^2) = stiffness symbol(k^2)^2, a strain changes the energy only through sum_h S |amplitude_h|^2 / 2.
The elastic constants are its second derivative, less what the amplitudes gain by following the strain.
"""

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.geometry.regions import Ellipsoid, locate, pack
from qpmpi.physics.bulk import Bulk
from qpmpi.physics.model import Model

_WEAKEST = 3e-5  # of the strongest wave; those below it hardly bear on the constants
_NEUTRAL = 1e-4  # of the stiffest constant: lamellae and cylinders shear freely


def is_elastically_stable(model: Model, bulk: Bulk) -> bool:
    """True as well for a liquid, and for a quasicrystal, which is not examined."""
    if bulk.basis.shape[1] == 0 or len(bulk.internal):
        return True
    constants = elastic_constants(model, bulk)
    if constants is None:
        return False
    softest, *_, stiffest = np.linalg.eigvalsh(constants)
    return bool(softest > -_NEUTRAL * stiffest)


def elastic_constants(model: Model, bulk: Bulk) -> Floats | None:
    """The energy's (6, 6) second derivative by orthonormal strains, which add k . strain k to k^2.

    None if a strain sets off a change of the amplitudes that lowers the energy by itself.
    """
    sizes = np.abs(bulk.amplitudes[1:])
    strong = 1 + np.flatnonzero(sizes > _WEAKEST * sizes.max())
    # The whole ball, because a strain also wakes the waves that the phase's symmetry forbids.
    reach = 1.001 * (bulk.wave_vectors[strong] ** 2).sum(axis=1).max()
    half = Ellipsoid(bulk.basis.T @ bulk.basis / reach).points()[1:]
    indices = np.vstack([half, -half])
    found = locate(pack(bulk.indices), pack(indices))
    amplitudes, vectors = np.where(found >= 0, bulk.amplitudes[found], 0), indices @ bulk.basis.T
    first, second = np.triu_indices(3)
    rates = vectors[:, first] * vectors[:, second] * np.where(first == second, 1, np.sqrt(2))
    symbol = np.polynomial.Polynomial.fromroots([q * q for q in model.wave_numbers])
    penalty, slope, bend = (
        (model.stiffness * symbol**2).deriv(n)((vectors**2).sum(axis=1)) for n in range(3)
    )

    grid = np.zeros(5 * np.abs(indices).max(axis=0) // 2 + 2, dtype=complex)
    places = tuple(indices.T)

    def on_grid(waves: Floats) -> Floats:
        grid[places] = waves
        return np.fft.ifftn(grid, norm="forward").real

    curvature = model.curvature(bulk.mean_density + on_grid(amplitudes))
    diagonal = penalty + np.abs(curvature).mean()

    def followed(force: Floats) -> Floats | None:
        """The amplitudes' Hessian solved for a force, by conjugate gradients."""
        answer, rest, direction = np.zeros_like(force), force.copy(), force / diagonal
        size = np.vdot(rest, direction).real
        for _ in range(200):
            if size < 1e-11 * (bend @ np.abs(amplitudes) ** 2):
                break
            curved = penalty * direction + np.fft.fftn(curvature * on_grid(direction), norm="forward")[places]
            rise = np.vdot(direction, curved).real
            if rise < -_NEUTRAL * (diagonal @ np.abs(direction) ** 2):
                return None
            step = size / rise
            answer, rest = answer + step * direction, rest - step * curved
            size, before = np.vdot(rest, rest / diagonal).real, size
            direction = rest / diagonal + size / before * direction
        return answer

    forces = rates.T * (slope * amplitudes)
    responses = [followed(force) for force in forces]
    if any(response is None for response in responses):
        return None
    gained = (forces.conj() @ np.array(responses).T).real
    return (rates.T * (bend * np.abs(amplitudes) ** 2 / 2)) @ rates - (gained + gained.T) / 2

"""Whether a bulk phase resists every homogeneous strain. Relaxing it within its own symmetry cannot tell.

With S(k^2) = stiffness symbol(k^2)^2, a strain changes the energy only through sum_h S |amplitude_h|^2 / 2.
The elastic constants are its second derivative, less what the amplitudes gain by following the strain.
"""

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.crystallography.regions import Ellipsoid, locate, pack
from qpmpi.field.model.bulk import Bulk
from qpmpi.field.model.model import Model

_WEAKEST = 3e-5  # Waves below this share of the strongest hardly bear on the constants.
_NEUTRAL = 1e-4  # A constant within this share of the stiffest is zero, as a shear of lamellae is.

_verdicts: dict[tuple[object, ...], bool] = {}


def is_elastically_stable(model: Model, bulk: Bulk) -> bool:
    """True as well for a liquid, and for a quasicrystal, which is not examined."""
    if bulk.basis.shape[1] == 0 or len(bulk.internal):
        return True
    # A search asks about one phase in many places and orientations, which all have the same answer.
    phase = (model, bulk.name, bulk.energy, bulk.mean_density, bulk.lattice_constant)
    if phase not in _verdicts:
        constants = elastic_constants(model, bulk)
        sizes = None if constants is None else np.linalg.eigvalsh(constants)
        _verdicts[phase] = sizes is not None and bool(sizes[0] > -_NEUTRAL * sizes[-1])
    return _verdicts[phase]


def stiffness_tensor(model: Model, bulk: Bulk) -> Floats:
    """C_ijkl of a stable periodic phase as it is placed, for the usual strain; zero for a liquid."""
    constants = elastic_constants(model, bulk) if bulk.basis.shape[1] else None
    if constants is None:
        return np.zeros((3, 3, 3, 3))
    first, second = np.triu_indices(3)
    strains = np.zeros((6, 3, 3))
    sizes = np.where(first == second, 1, np.sqrt(0.5))
    strains[np.arange(6), first, second] = strains[np.arange(6), second, first] = sizes
    # The usual strain e takes 2 k . e k from k^2.
    return np.asarray(4 * np.einsum("aij,ab,bkl->ijkl", strains, constants, strains))


def stored_energy(model: Model, bulk: Bulk) -> float:
    """Roughly the energy density that a periodic phase would lose if its cell were free to relax."""
    vectors, powers = bulk.wave_vectors, np.abs(bulk.amplitudes) ** 2
    slope, bend = (_penalty(model).deriv(n)((vectors**2).sum(axis=1)) * powers / 2 for n in (1, 2))
    rates = np.einsum("wi,wj->wij", vectors, vectors).reshape(-1, 9)
    stress = slope @ rates
    return float(stress @ np.linalg.pinv((rates.T * bend) @ rates, rcond=_NEUTRAL) @ stress / 2)


def _penalty(model: Model) -> np.polynomial.Polynomial:
    """S, as a polynomial in k^2."""
    return model.stiffness * np.polynomial.Polynomial.fromroots([q * q for q in model.wave_numbers]) ** 2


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
    penalty, slope, bend = (_penalty(model).deriv(n)((vectors**2).sum(axis=1)) for n in range(3))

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

"""The mean energy of a symmetric density, with the cell at its best for that density.

    E(u, C) = stiffness/2 sum_s symbol(k_s . C k_s)^2 u_s^2 + <potential(phi)> + constant

The metric C enters only the sum, so minimising over it needs no transform; and at that minimum the
derivative of E in u is the one at fixed C.
"""

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.field.model.model import Model
from qpmpi.field.model.seeds import Seed
from qpmpi.field.model.stars import Stars


def free_strains(seed: Seed) -> Floats:
    """A basis (strain, 3, 3) of the changes of metric that keep the symmetry."""
    if seed.fixed:
        return np.zeros((0, 3, 3))
    if seed.is_flat:
        return np.eye(3)[None]
    rotations = np.array([seed.basis @ each.matrix for each in seed.group]) @ np.linalg.inv(seed.basis)
    average = np.einsum("gia,gjb->ijab", rotations, rotations) / len(rotations)
    weights, strains = np.linalg.eigh((average + average.swapaxes(0, 1)).reshape(9, 9) / 2)
    strains = strains.T[weights > 0.5].reshape(-1, 3, 3)
    return strains if len(strains) > 1 else np.eye(3)[None]


class CellEnergy:
    def __init__(self, model: Model, stars: Stars, basis: Floats, strains: Floats, mean: float) -> None:
        self.model, self.stars, self.mean = model, stars, mean
        # Expanding about the mean keeps the liquid's energy, and its round-off, out of the sum.
        self._local = model.about(mean)
        vectors = stars.leaders @ basis.T
        self._strains = strains
        self._rates = np.einsum("si,pij,sj->sp", vectors, strains, vectors)  # These are d k^2 / d strain.
        self._unstrained = (vectors**2).sum(axis=1)
        self._strain = np.zeros(len(strains))

    @property
    def symbols(self) -> Floats:
        """For each unknown, in the cell of the last evaluation."""
        return self.model.symbol(self._unstrained + self._rates @ self._strain)

    @property
    def metric(self) -> Floats:
        """C, in the cell of the last evaluation."""
        return np.eye(3) + np.tensordot(self._strain, self._strains, 1)

    def diagonal(self, unknowns: Floats) -> Floats:
        """A positive stand-in for the Hessian: its elastic part, and the size of the potential's."""
        local, variance = self._local, unknowns @ unknowns
        return local.stiffness * self.symbols**2 + abs(local.quadratic) / 2 + 3 * local.quartic * variance

    def _relax_cell(self, unknowns: Floats) -> None:
        """Gauss-Newton from the given cell; one step is exact where the symbol is linear in k^2."""
        self._strain = np.zeros(len(self._strains))
        for _ in range(30 if len(self.model.wave_numbers) > 1 else 1):
            squares = self._unstrained + self._rates @ self._strain
            jacobian = (unknowns * self.model.symbol(squares, 1))[:, None] * self._rates
            step = np.linalg.lstsq(jacobian, unknowns * self.model.symbol(squares), rcond=1e-8)[0]
            self._strain -= step
            if np.abs(step).max() < 1e-14:
                break

    def __call__(self, unknowns: Floats) -> tuple[float, Floats]:
        """The energy above the liquid's, and its gradient."""
        if len(self._strains):
            self._relax_cell(unknowns)
        elastic = self.model.stiffness * self.symbols**2 * unknowns
        local, wave = self._local, self.stars.synthesise(unknowns, 0.0)
        energy = elastic @ unknowns / 2 + local.potential(wave).mean()
        return float(energy), elastic + self.stars.analyse(local.slope(wave))

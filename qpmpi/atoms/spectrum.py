"""A spectrum of segregation energies, and what follows from it in the dilute limit.

With the sites' energies E_i, their weights w_i, and rho sites for unit area, a solute whose fraction in the
bulk is c covers the boundary to (Langmuir and McLean, summed over the sites)

    coverage = rho sum_i w_i / (1 + (1 - c) / c exp(E_i / kT))

and embrittles it by (Rice and Wang) sum_i w_i (E_i - E_i of the cleaved boundary).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from ase import units
from scipy.special import expit, logit

from qpmpi.arrays import Floats


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Of one boundary: all its distinct sites, or a random draw of them. Energies are in eV."""

    energies: Floats  # (site,)
    surface_energies: Floats  # (site,): once the boundary is cleaved
    multiplicities: Floats  # (site,): how many atoms of the cell are equivalent to each
    distinct: int  # how many distinct sites the boundary has
    sites_per_nm2: float

    @property
    def weights(self) -> Floats:
        return np.asarray(self.multiplicities / self.multiplicities.sum())

    def variance_of_mean(self, values: Floats) -> float | None:
        """That of a weighted mean over a draw without replacement. One site drawn of many cannot tell it."""
        drawn = len(values)
        if drawn == self.distinct:
            return 0.0
        if drawn == 1:
            return None
        deviations = self.weights * (values - self.weights @ values)
        return float((1 - drawn / self.distinct) * drawn / (drawn - 1) * (deviations**2).sum())


@dataclass(frozen=True, eq=False)
class Pool:
    """The sites of equal areas of one or more boundaries."""

    spectra: Sequence[Spectrum]

    @property
    def sites_per_nm2(self) -> float:
        return float(np.mean([each.sites_per_nm2 for each in self.spectra]))

    @property
    def energies(self) -> Floats:
        return np.concatenate([each.energies for each in self.spectra])

    @property
    def weights(self) -> Floats:
        return np.concatenate(
            [share * each.weights for share, each in zip(self._shares, self.spectra, strict=True)]
        )

    @property
    def spread(self) -> float:
        """The standard deviation of the energies."""
        return float(np.sqrt(self.weights @ (self.energies - self.weights @ self.energies) ** 2))

    def mean(self) -> tuple[float, float | None]:
        """With the standard error that the sampling of sites leaves."""
        return self._average([each.energies for each in self.spectra])

    def embrittlement(self) -> tuple[float, float | None]:
        return self._average([each.energies - each.surface_energies for each in self.spectra])

    def coverage(self, kelvins: float, concentration: float) -> tuple[float, float | None]:
        """Solutes for each square nanometre."""
        density = self.sites_per_nm2
        return self._average(
            [density * occupancy(each.energies, kelvins, concentration) for each in self.spectra]
        )

    @property
    def _shares(self) -> Floats:
        densities = np.array([each.sites_per_nm2 for each in self.spectra])
        return np.asarray(densities / densities.sum())

    def _average(self, values: list[Floats]) -> tuple[float, float | None]:
        mean = float(self.weights @ np.concatenate(values))
        variances = [each.variance_of_mean(own) for each, own in zip(self.spectra, values, strict=True)]
        if None in variances:
            return mean, None
        return mean, float(np.sqrt(self._shares**2 @ np.array(variances)))


def occupancy(energies: Floats, kelvins: float | Floats, concentration: float | Floats) -> Floats:
    """The chance that a site of each of these energies holds a solute."""
    return np.asarray(expit(logit(concentration) - energies / (units.kB * kelvins)))


def shared_out(total: int, available: Sequence[int]) -> list[int]:
    """How many sites each boundary gets: as evenly as they allow, and no fewer from a larger ``total``."""
    turns = sorted((turn, place) for place, count in enumerate(available) for turn in range(count))
    return np.bincount([place for _, place in turns[:total]], minlength=len(available)).tolist()

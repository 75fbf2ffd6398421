"""The dislocation network: the strongest long wave in the local amplitude of the density.

A crystal's waves fade in the core of a dislocation, so phi^2, averaged over an atom's width, dips along each
line. Its Fourier-Bohr coefficients are the sums of c_k conj(c_l) over the pairs with the same k - l.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from qpmpi.analysis.field import Field
from qpmpi.analysis.spectrum import SAME_AMPLITUDE, leading_signs, spectrum_on

_HIGHEST_WAVE_NUMBER = 0.2  # a cell narrower than five wavelengths is all core
_FAINTEST_CONTRAST = 0.01
_DEPTH = 2.5  # of the Gaussian average along x, in the model's units; it hides each grain's own beats
_WAVES = 600


def network_of(field: Field, position: float) -> dict[str, Any] | None:
    """The lines' spacing in a, their directions, and the depth of the dip; None if there are none."""
    offsets = np.linspace(-3.5, 3.5, 23)
    weights = np.exp(-(offsets**2) / 2)
    spectrum = spectrum_on(field, position + offsets * _DEPTH / field.lattice_constant, _WAVES).both_signs()
    if not len(spectrum.modes):
        return None
    one, other = KDTree(spectrum.vectors).query_pairs(_HIGHEST_WAVE_NUMBER, output_type="ndarray").T
    if not len(one):
        return None
    values = spectrum.values * np.sqrt(weights)[:, None]
    products = (values.T @ values.conj())[one, other]
    gaps = spectrum.modes[one] - spectrum.modes[other]
    signs = leading_signs(gaps)
    _, first, beat = np.unique(gaps * signs[:, None], axis=0, return_index=True, return_inverse=True)
    sums = np.bincount(beat, products.real) + 1j * np.bincount(beat, signs * products.imag)
    contrasts = 2 * np.abs(sums) / (np.abs(values) ** 2).sum()
    if contrasts.max() < _FAINTEST_CONTRAST:
        return None
    vectors = (spectrum.vectors[one] - spectrum.vectors[other])[first]
    families = vectors[contrasts >= contrasts.max() * (1 - SAME_AMPLITUDE)]
    # The lines run across the wave vector.
    angles = (np.degrees(np.arctan2(families[:, 1], families[:, 0])) + 90).round(6) % 180
    return {
        "spacing": float(2 * np.pi / np.linalg.norm(families, axis=1).min() / field.lattice_constant),
        "directions": np.unique(angles).tolist(),
        "contrast": float(contrasts.max()),
    }

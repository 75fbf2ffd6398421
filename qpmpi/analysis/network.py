"""The dislocation network: the strongest long wave in phi^2 on the interface.

Blocks in which the grains fit have sharp atoms, and the lines between them weak ones, so phi^2 dips along
each line. Its Fourier-Bohr coefficients are the sums of c_k conj(c_l) over the pairs with the same k - l.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from qpmpi.analysis.field import Field
from qpmpi.analysis.spectrum import leading_signs, spectrum_on
from qpmpi.arrays import Complexes, Floats, Integers

_HIGHEST_WAVE_NUMBER = 0.2  # a cell narrower than five wavelengths is all core
_FAINTEST = 0.15  # contrast on the interface; low-angle twists have 0.3 to 0.5, and high-angle ones less
_FAINTEST_IN_DEPTH = 0.01
_DEPTH = 2.5  # of a Gaussian average along x, in the model's units
_WAVES = 600


def network_of(field: Field, position: float) -> dict[str, Any] | None:
    """The lines' spacing in a, their directions, and the wave's amplitude over the mean of phi^2."""
    offsets = np.linspace(-3.5, 3.5, 23)
    spectrum = spectrum_on(field, position + offsets * _DEPTH / field.lattice_constant, _WAVES).both_signs()
    one, other = KDTree(spectrum.vectors).query_pairs(_HIGHEST_WAVE_NUMBER, output_type="ndarray").T
    if not len(one):
        return None
    gaps = spectrum.modes[one] - spectrum.modes[other]
    signs = leading_signs(gaps)
    _, first, beat = np.unique(gaps * signs[:, None], axis=0, return_index=True, return_inverse=True)

    def contrast(values: Complexes) -> Floats:
        products = (values.T @ values.conj())[one, other]
        sums = np.bincount(beat, products.real) + 1j * np.bincount(beat, signs * products.imag)
        return 2 * np.abs(sums) / ((np.abs(values) ** 2).sum() or 1)

    # A plane that grazes the layers of a perfect crystal has long waves too, but they cancel in depth.
    deep = contrast(spectrum.values * np.exp(-(offsets[:, None] ** 2) / 4)) >= _FAINTEST_IN_DEPTH
    contrasts = contrast(spectrum.values[[len(offsets) // 2]]) * deep
    if contrasts.max() < _FAINTEST:
        return None
    vectors = (spectrum.vectors[one] - spectrum.vectors[other])[first]
    family = _fundamental(vectors @ [1, 1j], contrasts)
    # The lines run across the wave vector.
    angles = (np.degrees(np.arctan2(vectors[family, 1], vectors[family, 0])) + 90).round(6) % 180
    return {
        "spacing": float(2 * np.pi / np.linalg.norm(vectors[family[0]]) / field.lattice_constant),
        "directions": np.unique(angles).tolist(),
        "contrast": float(contrasts[family[0]]),
    }


def _fundamental(waves: Complexes, contrasts: Floats) -> Integers:
    """The strongest wave and its equals; or, if it is the sum of two fairly strong equals, those.

    Sharp cores have strong harmonics, and the cell of the network is that of their fundamental.
    """
    ranked = np.argsort(-contrasts)[: np.count_nonzero(contrasts >= contrasts.max() / 3)]
    families = [ranked[np.isclose(np.abs(waves[ranked]), np.abs(waves[wave]))] for wave in ranked]
    for family in families[1:]:
        signed = np.concatenate([waves[family], -waves[family]])
        if (
            abs(signed[0]) < 0.9 * abs(waves[ranked[0]])
            and np.isclose(signed[:, None] + signed, waves[ranked[0]]).any()
        ):
            return family
    return families[0]

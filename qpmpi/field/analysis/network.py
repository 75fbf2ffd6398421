"""The dislocation network, from the beat between two strong waves on the interface.

Between one dislocation and the next, a family of lattice planes of one grain gains one plane on the other's.
The interface carries both families' waves, so the lines repeat with the difference of two wave vectors. The
dip of the density in the cores is a poorer guide: sharp atoms hardly fade there.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from qpmpi.field.analysis.field import Field, stored
from qpmpi.field.analysis.spectrum import spectrum_on
from qpmpi.field.analysis.window import strong_waves

_HIGHEST_WAVE_NUMBER = 0.2  # A cell narrower than five wavelengths is all core.
_FAINTEST = 1 / 3  # Low-angle boundaries have a contrast of 0.6 to 1, and high-angle twists under 0.2.
_DEPTH = 2.5  # A Gaussian average along x has this width, in the model's units.
_WAVES = 200


class DislocationLines(NamedTuple):
    spacing: float  # in units of a
    directions: list[float]  # in degrees from y
    contrast: float  # |c_k c_l| of their two waves, over the largest |c|^2


def network_of(field: Field, position: float) -> DislocationLines | None:
    offsets = np.linspace(-3.5, 3.5, 23)
    spectrum = spectrum_on(field, position + offsets * _DEPTH / field.lattice_constant, _WAVES).both_signs()
    one, other = KDTree(spectrum.vectors).query_pairs(_HIGHEST_WAVE_NUMBER, output_type="ndarray").T
    sizes = np.abs(spectrum.values[len(offsets) // 2])
    if not len(one) or not sizes.any():
        return None
    # A plane that grazes a crystal's layers shows beats between that one grain's waves. Those count only if
    # they last in depth, as they do where a tilt gives the other grain the same modes.
    deep = spectrum.values * np.exp(-(offsets[:, None] ** 2) / 4)
    overlaps = np.abs(deep.T @ deep.conj())
    lasting = overlaps[one, other] ** 2 > overlaps[one, one] * overlaps[other, other] / 4
    contrasts = sizes[one] * sizes[other] / sizes.max() ** 2
    for grain in (stored(field).left, stored(field).right):
        own = (spectrum.modes[:, None] == grain.modes[strong_waves(grain)]).all(axis=2).any(axis=1)
        contrasts[own[one] & own[other] & ~lasting] = 0
    if contrasts.max() < _FAINTEST:
        return None
    beats = (spectrum.vectors[one] - spectrum.vectors[other]) @ [1, 1j]
    strongest = np.abs(beats[contrasts >= 0.98 * contrasts.max()]).min()
    family = beats[np.isclose(np.abs(beats), strongest) & (contrasts >= _FAINTEST)]
    directions = np.unique(((np.angle(family, deg=True) + 90).round(6) % 180).round(6)).tolist()
    return DislocationLines(
        float(2 * np.pi / strongest / field.lattice_constant), directions, float(contrasts.max())
    )

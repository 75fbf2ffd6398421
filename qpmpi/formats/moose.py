"""The file of MOOSE's GBAnisotropy material: two lines that it skips, and three blocks of N x N numbers."""

import os

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.formats.outputs import writing


def write_anisotropy(
    path: str | os.PathLike[str], energies: Floats, mobility: float, activation_energy: float
) -> None:
    """``energies`` (grain, grain) are in J/m^2. MOOSE skips at most 255 characters of each heading."""
    between = 1 - np.eye(len(energies))
    heading = (
        f"Boundaries between {len(energies)} grains, from qpmpi\n"
        "Blocks: energy (J/m^2), mobility prefactor (m^4/(J s)), activation energy (eV)"
    )
    with writing(path) as draft:
        blocks = np.concatenate([energies, mobility * between, activation_energy * between])
        np.savetxt(draft, blocks, fmt="%.6g", header=heading, comments="")

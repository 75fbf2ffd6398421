"""The torus transform beside mpi4py-fft's PFFT, for eight x nodes and a cube of modes.

Both are exact for a quartic. PFFT goes to the least such box and back, and NumPy takes the polynomial.
"""

from functools import partial

import numpy as np
from _measuring import best_seconds
from mpi4py import MPI
from mpi4py_fft import PFFT, newDistArray
from scipy.fft import next_fast_len

from qpmpi.arrays import Integers
from qpmpi.crystallography.regions import Box
from qpmpi.field.spectral.lattice import Lattice, exact_lattice
from qpmpi.field.spectral.rounds import Zone
from qpmpi.field.spectral.spectrum import LayerWaves, Savings, Spectrum
from qpmpi.field.spectral.torus import Polynomial, Sampled, Torus
from qpmpi.native.library import LANES, instruction_set
from qpmpi.parallel.communicator import Communicator

CUBES = [(2, 40), (4, 3), (4, 6), (6, 2)]  # d and the greatest index


def own_seconds(modes: Integers, lattice: Lattice) -> list[float]:
    """In float64 and in float32, with no symmetry."""
    rows, comm = 2 * len(modes) - 1, Communicator()
    spectrum = Spectrum([LayerWaves(rows, rows, LANES, modes, None)], Savings(sides=1, even=False), comm)
    torus = Torus([Zone(range(LANES), len(modes), rows, lattice)], 1, comm)
    values, result = np.random.default_rng(0).normal(size=(2, LANES, rows)) / rows
    convolve = partial(
        torus.convolve, Polynomial(1, 1, 1), Sampled(spectrum, [values]), Sampled(spectrum, [result])
    )
    return [best_seconds(partial(convolve, single=single)) for single in (False, True)]


def pfft_seconds(shape: list[int]) -> float:
    pfft = PFFT(MPI.COMM_SELF, shape, collapse=True, planner_effort="FFTW_MEASURE")
    spectrum = newDistArray(pfft, True)

    def there_and_back() -> None:
        phi = pfft.backward(spectrum)
        pfft.forward(phi * (1 + phi * (1 + phi)))

    seconds = LANES * best_seconds(there_and_back, 2)
    pfft.destroy()
    return seconds


def main() -> None:
    print(f"with the {instruction_set()} kernels")
    for dimension, half_side in CUBES:
        double, single = own_seconds(
            Box((half_side,) * dimension).points(), exact_lattice(dimension, half_side)
        )
        pfft = pfft_seconds([next_fast_len(4 * half_side + 1)] * dimension)
        print(
            f"d = {dimension}, modes = {half_side}: {1e3 * double:.3g} ms in float64 and "
            f"{1e3 * single:.3g} ms in float32; PFFT takes {pfft / double:.3g} times as long as the first"
        )


if __name__ == "__main__":
    main()

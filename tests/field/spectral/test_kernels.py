"""Each C kernel against a plain NumPy statement of it, in every instruction set that this processor has."""

import numpy as np
import pytest

from qpmpi.crystallography.regions import Box
from qpmpi.field.spectral.banded import Banded, Factor
from qpmpi.field.spectral.lattice import Lattice, exact_lattice, transform_size
from qpmpi.field.spectral.torus import TERM, Polynomial, RowsToModes, Torus, Zone
from qpmpi.field.spectral.xbasis import XBasis, legendre_table
from qpmpi.native import library
from qpmpi.native.library import LANES, address, kernels
from qpmpi.parallel.communicator import Communicator

POLYNOMIAL = Polynomial(0.3, -0.7, 0.2)
CUBES = [(0, 0), (1, 3), (2, 21), (3, 2), (5, 1)]


@pytest.fixture(
    autouse=True, params=library.INSTRUCTION_SETS[: library.load("generic").instruction_level() + 1]
)
def instruction_set(request, monkeypatch):
    monkeypatch.setattr(library, "instruction_set", lambda: request.param)


def energy(phi):
    return 0.3 * phi**2 / 2 - 0.7 * phi**3 / 3 + 0.2 * phi**4 / 4


def slope(phi):
    return 0.3 * phi - 0.7 * phi**2 + 0.2 * phi**3


def amplitudes(modes, seed=0):
    """(mode, lane), of a field of order one."""
    values = np.random.default_rng(seed).normal(size=(len(modes), 2 * LANES)).view(complex)
    values[0] = values[0].real
    return values / np.sqrt(len(modes)) / 2


class Transform:
    """Rows 2 m and 2 m + 1 are the real and imaginary parts of mode m; an even field has the first."""

    def __init__(self, modes, lattice, comm=None, *, even=False):
        self.comm, self.even = Communicator(comm), even
        terms = np.zeros(2 * len(modes), dtype=TERM)
        terms["factor"] = np.tile([1, 0 if even else 1j], len(modes))
        terms["factor"][:2] /= 2
        terms["row"], terms["owner"] = np.divmod(np.arange(len(terms)), self.comm.size)
        self.mine = slice(self.comm.rank, None, self.comm.size)
        field = RowsToModes(modes, 2 * np.arange(len(modes) + 1), terms, 1, even)
        offsets = LANES * np.arange(len(terms[self.mine]))
        self.torus = Torus(field, [Zone(range(1), len(modes), len(terms), lattice)], offsets, self.comm)

    def rows(self, values):
        return np.stack([values.real, values.imag], axis=1).reshape(-1, LANES)[self.mine].flatten()

    def __call__(self, values, about=None, single=False):
        """The polynomial's mean, and the Fourier coefficients of its slope."""
        result, rows = np.empty_like(self.rows(values)), np.zeros((2 * len(values), LANES))
        background = about and (about[0].torus, about[0].rows(about[1]))
        means = self.torus.convolve(POLYNOMIAL, self.rows(values), result, background, single=single)
        self.torus.close()
        rows[self.mine] = result.reshape(-1, LANES)
        rows = self.comm.sum(rows)
        rows[2:] /= 2
        return self.comm.sum(means), rows[::2] + 1j * rows[1::2]


def on_box(modes, values, side):
    spectrum = np.zeros((*[side] * modes.shape[1], LANES), dtype=complex)
    for sign, part in ((-1, values.conj()), (1, values)):
        spectrum[tuple(sign * modes.T)] = part if modes.shape[1] else part[0]
    return np.fft.ifftn(spectrum, axes=range(modes.shape[1]), norm="forward").real


def from_box(modes, grid):
    return np.fft.fftn(grid, axes=range(modes.shape[1]), norm="forward")[tuple(modes.T)]


def check_cube(dimension, half_side, comm=None, *, even=False, single=False):
    modes = Box((half_side,) * dimension).points()
    values = amplitudes(modes).real + 0j if even else amplitudes(modes)
    means, slopes = Transform(modes, exact_lattice(dimension, half_side), comm, even=even)(
        values, single=single
    )
    phi, tolerance = on_box(modes, values, 4 * half_side + 1), 3e-6 if single else 1e-13
    assert np.allclose(means, energy(phi).reshape(-1, LANES).mean(axis=0), rtol=0, atol=tolerance)
    assert np.allclose(slopes, from_box(modes, slope(phi)), rtol=0, atol=tolerance)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("even", [False, True])
@pytest.mark.parametrize(("dimension", "half_side"), CUBES)
def test_the_transform_of_a_cube_is_exact(dimension, half_side, even, single):
    check_cube(dimension, half_side, even=even, single=single)


@pytest.mark.mpi
@pytest.mark.parametrize(("dimension", "half_side"), CUBES)
def test_the_transform_on_several_ranks(world, dimension, half_side):
    check_cube(dimension, half_side, world)


@pytest.mark.parametrize(
    "points", sorted({transform_size(least) for least in [*range(1, 600, 15), 5000, 40_000]})
)
def test_any_lattice_gives_the_mean_over_its_own_points(points):
    random = np.random.default_rng(points)
    modes = np.vstack([[0, 0, 0], random.integers(-9, 9, size=(6, 3))])
    lattice, values = Lattice(points, tuple(random.integers(points, size=3).tolist())), amplitudes(modes)
    waves = np.exp(2j * np.pi / points * (np.outer(np.arange(points), modes @ lattice.generator) % points))
    phi = 2 * (waves @ values).real - values[0].real
    means, slopes = Transform(modes, lattice)(values)
    assert np.allclose(means, energy(phi).mean(axis=0), rtol=0, atol=1e-13)
    assert np.allclose(slopes, waves.conj().T @ slope(phi) / points, rtol=0, atol=1e-13)


@pytest.mark.mpi
def test_float32_gives_the_same_on_any_ranks(world):
    modes, lattice = Box((4, 4, 4)).points(), Lattice(1 << 15, (1, 17, 289))
    shared, alone = (
        Transform(modes, lattice, comm)(amplitudes(modes), single=True) for comm in (world, None)
    )
    assert np.allclose(shared[1], alone[1], rtol=0, atol=1e-15)


def check_against_pfft(comm):
    from mpi4py_fft import PFFT, newDistArray

    modes = Box((3, 3, 3)).points()
    values = amplitudes(modes)
    means, slopes = Transform(modes, exact_lattice(3, 3), comm)(values)
    pfft = PFFT(comm, (LANES, 14, 14, 14), axes=(1, 2, 3), grid=(1, -1, 1, 1))
    spectrum, mine = np.zeros(pfft.global_shape(True), dtype=complex), pfft.local_slice(True)
    flat = modes[:, 2] == 0
    spectrum[:, *-modes[flat].T], spectrum[:, *modes.T] = values[flat].conj().T, values.T
    phi = pfft.backward(spectrum[mine], newDistArray(pfft, False))
    spectrum[...] = 0
    spectrum[mine] = pfft.forward(slope(phi))
    assert np.allclose(
        comm.allreduce(np.asarray(energy(phi)).sum(axis=(1, 2, 3))) / 14**3, means, rtol=0, atol=1e-13
    )
    assert np.allclose(comm.allreduce(spectrum)[:, *modes.T].T, slopes, rtol=0, atol=1e-13)
    pfft.destroy()


@pytest.mark.mpi
def test_the_transform_agrees_with_mpi4py_fft_s_own_on_all_ranks_and_on_one(world):
    from mpi4py import MPI

    check_against_pfft(world)
    check_against_pfft(MPI.COMM_SELF)


def test_the_linearised_transform():
    modes, lattice = Box((2, 2, 2)).points(), exact_lattice(3, 2)
    field, change = amplitudes(modes), amplitudes(modes, 1)
    slopes = Transform(modes, lattice)(change, about=(Transform(modes, lattice), field))[1]
    phi, delta = on_box(modes, field, 9), on_box(modes, change, 9)
    assert np.allclose(slopes, from_box(modes, (0.3 - 1.4 * phi + 0.6 * phi**2) * delta), rtol=0, atol=1e-13)


@pytest.mark.parametrize("points", [8 * 11, 4])
def test_a_length_that_the_kernel_cannot_take_is_refused(points):
    modes = Box((1,)).points()
    with pytest.raises(ValueError, match="convolve_double"):
        Transform(modes, Lattice(points, (1,)))(amplitudes(modes))


def test_rows_that_do_not_fit_are_refused():
    basis, rows = XBasis(13, 2, 6.0, 27), np.zeros((3, 7))
    banded = Banded(basis, np.ones((3, 3)), 2, pinned=False)
    for wrong in (np.zeros((3, 6)), np.zeros((2, 7)), rows.astype(np.float32)):
        with pytest.raises(ValueError, match=r"banded|do not fit"):
            banded.apply(Factor.INVERSE, 0.4, wrong, wrong)
    offset = np.array([10])
    with pytest.raises(ValueError, match="gather"):
        kernels().gather(1, address(offset), 8, rows.size, address(rows), address(rows))


def test_legendre_s_polynomials():
    x = np.linspace(-1, 1, 7)
    assert np.allclose(legendre_table(x, 40), np.polynomial.legendre.legvander(x, 39).T, rtol=0, atol=1e-13)


@pytest.mark.parametrize("pinned", [False, True])
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("factor", Factor)
def test_banded_factors(factor, order, pinned):
    basis, random = XBasis(13, order, 6.0, 27), np.random.default_rng(2)
    roots = random.uniform(-3, 1, size=(37, order // 2))
    weights = np.array([np.poly(-np.repeat(each, 2))[::-1] for each in roots])
    rows = random.normal(size=(37, basis.size))
    found = Banded(basis, weights, 20, pinned=pinned).apply(factor, 0.4, rows, np.empty_like(rows))
    for row in range(37):
        band = np.tensordot(weights[row] + np.eye(order + 1)[0] * 0.4, basis.bands[int(row >= 20)], 1)
        matrix = sum(np.diag(band[b:, b], -b) for b in range(order + 1))
        skip = int(pinned and row == 0)
        lower = np.linalg.cholesky(matrix[skip:, skip:])
        operator = [np.linalg.inv(lower), np.linalg.inv(lower).T, lower, lower.T][factor]
        expected = np.pad(operator @ rows[row, skip:], (skip, 0))
        assert np.allclose(found[row], expected, rtol=0, atol=1e-9 * np.abs(expected).max())


def test_gather_and_scatter():
    values, offsets = np.random.default_rng(3).normal(size=(5, 24)), 24 * np.array([3, 0, 4])
    batch, expected = np.empty((3, LANES)), values.copy()
    arguments = (3, address(offsets), 8, values.size, address(values), address(batch))
    kernels().gather(*arguments)
    assert np.array_equal(batch, values[[3, 0, 4], 8:16])
    kernels().scatter(*arguments)
    expected[[3, 0, 4], 8:16] *= 2
    assert np.array_equal(values, expected)


def test_real_sums():
    random = np.random.default_rng(6)
    table, factors = random.normal(size=(3, 2, 11)), random.normal(size=4) + 1j * random.normal(size=4)
    starts, which, result = np.array([0, 3, 3, 4]), np.array([2, 0, 2, 1]), np.empty((3, 11))
    kernels().real_sums(
        3, address(starts), address(which), address(factors), 3, 11, address(table), address(result)
    )
    terms = (factors[:, None] * (table[which, 0] + 1j * table[which, 1])).real
    assert np.allclose(result, [terms[:3].sum(axis=0), np.zeros(11), terms[3]])


def test_products_with_stored_vectors():
    random = np.random.default_rng(5)
    stored, vector = random.normal(size=(3, 2500)).astype(np.float32), random.normal(size=2500)
    products, combined = np.empty(3), np.empty(2500)
    kernels().stored_products(3, 2500, address(stored), address(vector), address(products))
    assert np.allclose(products, stored.astype(float) @ vector, rtol=1e-13)
    kernels().stored_combination(
        3, 2500, address(stored), address(products), 0.5, address(vector), address(combined)
    )
    assert np.allclose(combined, 0.5 * vector + products @ stored.astype(float), rtol=1e-12)

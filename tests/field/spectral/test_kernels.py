"""Each C kernel against a plain NumPy statement of it, in every instruction set that this processor has."""

import numpy as np
import pytest

from qpmpi.crystallography.regions import Box
from qpmpi.field.optimise.sums import empty_tallies, read_tallies
from qpmpi.field.spectral.banded import Banded, Factor
from qpmpi.field.spectral.lattice import Lattice, exact_lattice, transform_size
from qpmpi.field.spectral.rounds import Zone
from qpmpi.field.spectral.spectrum import LayerWaves, Savings, Spectrum
from qpmpi.field.spectral.torus import Polynomial, Sampled, Torus
from qpmpi.field.spectral.xbasis import XBasis, by_parity, legendre_table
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
    """The ranks hold equal runs of the modes, whose rows are their real and imaginary parts.

    A ``plain`` one has the table of a field with no symmetry. An even field has only the real parts.
    """

    def __init__(self, modes, lattice, comm=None, *, even=False, plain=False, nodes=LANES):
        self.comm = comm = Communicator(comm)
        self.mine = mine = np.array_split(np.arange(len(modes)), comm.size)[comm.rank]
        factors = np.tile([1, 0 if even else 1j], (len(modes), 1)) * np.sqrt(0.5)
        factors[0] = 1, 0
        self.places, parts = np.nonzero(factors[mine])
        self.factors, count = factors[mine][self.places, parts], len(parts)
        whole = np.where(mine[self.places] == 0, 0.5, self.factors)
        terms = np.column_stack([np.arange(count)] * 2), np.outer(whole, [0.25, 0.75])
        waves = (modes[mine], None) if plain else (modes[mine][self.places], terms)
        self.spectrum = Spectrum([LayerWaves(count, count, LANES, *waves)], Savings(1, even), comm)
        self.torus = Torus([Zone(range(nodes), len(modes), 2 * len(modes), lattice)], 1, comm)

    def sampled(self, values):
        rows = (values[self.mine][self.places] / self.factors[:, None]).real
        return Sampled(self.spectrum, [np.ascontiguousarray(rows.T)])

    def __call__(self, values, about=None, single=False, source=None):
        """The polynomial's mean, and the Fourier coefficients of its slope."""
        slopes, means = np.zeros((self.comm.sum_integers(len(self.mine)), LANES), complex), np.zeros(LANES)
        result = self.sampled(slopes)
        field = (source or self).sampled(values)
        means[self.torus.nodes] = self.torus.convolve(POLYNOMIAL, field, result, about, single=single)
        self.torus.close()
        np.add.at(slopes, self.mine[self.places], result.values[0].T * self.factors[:, None])
        return self.comm.sum(means), self.comm.sum(slopes.view(float)).view(complex)


def on_box(modes, values, side):
    spectrum = np.zeros((*[side] * modes.shape[1], LANES), dtype=complex)
    for sign, part in ((-1, values.conj()), (1, values)):
        spectrum[tuple(sign * modes.T)] = part if modes.shape[1] else part[0]
    return np.fft.ifftn(spectrum, axes=range(modes.shape[1]), norm="forward").real


def from_box(modes, grid):
    return np.fft.fftn(grid, axes=range(modes.shape[1]), norm="forward")[tuple(modes.T)]


def check_cube(dimension, half_side, comm=None, *, even=False, plain=False, single=False):
    modes = Box((half_side,) * dimension).points()
    values = amplitudes(modes).real + 0j if even else amplitudes(modes)
    means, slopes = Transform(modes, exact_lattice(dimension, half_side), comm, even=even, plain=plain)(
        values, single=single
    )
    phi, tolerance = on_box(modes, values, 4 * half_side + 1), 3e-6 if single else 1e-13
    assert np.allclose(means, energy(phi).reshape(-1, LANES).mean(axis=0), rtol=0, atol=tolerance)
    assert np.allclose(slopes, from_box(modes, slope(phi)), rtol=0, atol=tolerance)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("kind", [{}, {"even": True}, {"plain": True}], ids=str)
@pytest.mark.parametrize(("dimension", "half_side"), CUBES)
def test_the_transform_of_a_cube_is_exact(dimension, half_side, kind, single):
    check_cube(dimension, half_side, single=single, **kind)


@pytest.mark.mpi
@pytest.mark.parametrize(("dimension", "half_side"), CUBES)
def test_the_transform_on_several_ranks(world, dimension, half_side):
    check_cube(dimension, half_side, world)
    check_cube(dimension, half_side, world, plain=True)


@pytest.mark.parametrize(
    "points", [16, 48, 240, 448, *sorted({transform_size(least) for least in [*range(1, 4100, 256), 40_000]})]
)
def test_any_lattice_gives_the_mean_over_its_own_points(points):
    random = np.random.default_rng(points)
    modes = np.vstack([[0, 0, 0], random.integers(-9, 9, size=(6, 3))])
    # These fall on the frequency zero, and on the highest one.
    modes[1:3] = [[points, 0, 0], [points // 2, 0, 0]]
    lattice, values = Lattice(points, (1, *random.integers(points, size=2).tolist())), amplitudes(modes)
    waves = np.exp(2j * np.pi / points * (np.outer(np.arange(points), modes @ lattice.generator) % points))
    phi = 2 * (waves @ values).real - values[0].real
    means, slopes = Transform(modes, lattice, plain=points % 3 == 0)(values)
    assert np.allclose(means, energy(phi).mean(axis=0), rtol=0, atol=1e-13)
    assert np.allclose(slopes, waves.conj().T @ slope(phi) / points, rtol=0, atol=1e-13)


@pytest.mark.mpi
def test_float32_gives_the_same_on_any_ranks(world):
    modes, lattice = Box((4, 4, 4)).points(), Lattice(256, (1, 17, 33))  # many modes share a frequency
    shared, alone = (
        Transform(modes, lattice, comm)(amplitudes(modes), single=True) for comm in (world, None)
    )
    assert np.array_equal(shared[0], alone[0]) and np.array_equal(shared[1], alone[1])


@pytest.mark.mpi
def test_ranks_may_outnumber_the_planes_and_the_modes(world):
    modes, lattice = Box((1,)).points(), exact_lattice(1, 1)
    shared, alone = (Transform(modes, lattice, comm, nodes=1)(amplitudes(modes)) for comm in (world, None))
    assert shared[0][0] != 0 and all(map(np.array_equal, shared, alone))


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
    slopes = Transform(modes, lattice)(change, about=Transform(modes, lattice).sampled(field))[1]
    phi, delta = on_box(modes, field, 9), on_box(modes, change, 9)
    assert np.allclose(slopes, from_box(modes, (0.3 - 1.4 * phi + 0.6 * phi**2) * delta), rtol=0, atol=1e-13)


def test_forces_may_be_taken_on_more_modes_than_the_field_has():
    modes, lattice = Box((2, 2)).points(), exact_lattice(2, 2)
    values = amplitudes(modes)
    values[5:] = 0
    expected = Transform(modes, lattice)(values)
    found = Transform(modes, lattice)(values[:5], source=Transform(modes[:5], lattice))
    assert np.array_equal(found[0], expected[0]) and np.array_equal(found[1], expected[1])


@pytest.mark.parametrize("points", [256 * 11, 13])
def test_a_length_that_the_kernel_cannot_take_is_refused(points):
    modes = Box((1,)).points()
    with pytest.raises(ValueError, match="tabulate_double"):
        Transform(modes, Lattice(points, (1,)))(amplitudes(modes))


def test_rows_that_do_not_fit_are_refused():
    basis, rows = XBasis(13, 2, 6.0, 27), np.zeros((3, 7))
    banded = Banded(basis, np.ones((3, 3)), 2, pinned=False)
    for wrong in (np.zeros((3, 6)), np.zeros((2, 7)), rows.astype(np.float32)):
        with pytest.raises(ValueError, match=r"banded|do not fit"):
            banded.apply(Factor.INVERSE, 0.4, wrong, wrong)
    with pytest.raises(ValueError, match="do not fit"):
        banded.to_nodes(0.4, rows, np.zeros((2, 7, 8)), np.zeros((8, 2)))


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


def test_each_row_is_multiplied_as_it_would_be_on_its_own():
    random = np.random.default_rng(3)
    rows, matrices = random.normal(size=(75, 13)), random.normal(size=(2, 13, 11))
    found = by_parity(rows, 40, matrices)
    assert np.allclose(
        found, np.vstack([rows[:40] @ matrices[0], rows[40:] @ matrices[1]]), rtol=0, atol=1e-13
    )
    assert np.array_equal(found, [by_parity(rows[[r]], int(r < 40), matrices)[0] for r in range(75)])


@pytest.mark.parametrize("order", [2, 4])
def test_the_way_to_the_nodes_and_back(order):
    basis, random = XBasis(13, order, 6.0, 27), np.random.default_rng(4)
    weights = np.array(
        [np.poly(-np.repeat(each, 2))[::-1] for each in random.uniform(-3, 1, (75, order // 2))]
    )
    rows, forces, matrices = (random.normal(size=shape) for shape in ((75, 7), (9, 75), (2, 7, 9)))
    banded, values, adjoint = (
        Banded(basis, weights, 40, pinned=False),
        np.empty((9, 75)),
        matrices.swapaxes(1, 2).copy(),
    )
    banded.to_nodes(0.4, rows, matrices, values)
    solved = banded.apply(Factor.INVERSE_TRANSPOSE, 0.4, rows, np.empty_like(rows))
    assert np.array_equal(values.T, by_parity(solved, 40, matrices))

    slopes = banded.from_nodes(0.4, forces, adjoint, np.empty_like(rows))
    assert np.vdot(slopes, rows) == pytest.approx(np.vdot(forces, values), rel=1e-10)
    assert np.array_equal(banded.from_nodes(0.4, forces, adjoint, np.empty_like(rows), rows), rows + slopes)
    squares = banded.squares(0.4, forces.astype(np.float32), adjoint, 3)
    assert np.allclose(squares, (slopes[:, 3:] ** 2).sum(axis=1), rtol=1e-4)
    for row in range(75):
        alone = Banded(basis, weights[[row]], int(row < 40), pinned=False)
        assert np.array_equal(
            alone.from_nodes(0.4, forces[:, [row]].copy(), adjoint, np.empty((1, 7)))[0], slopes[row]
        )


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
    stored, (step, before, after) = (
        random.normal(size=(4, 2500)).astype(np.float32),
        random.normal(size=(3, 2500)),
    )
    tallies, combined = empty_tallies(6), np.empty(2500)
    kernels().store_pair(4, 2500, address(stored), 1, *map(address, (step, before, after, tallies)))
    assert np.array_equal(stored[2:], np.float32([step, after - before]))
    products = read_tallies(Communicator(), tallies)
    assert np.allclose(products, [after @ after, stored[3] @ before, *(stored @ after)], rtol=1e-12)
    kernels().stored_combination(
        4, 2500, address(stored), address(products), 0.5, address(after), address(combined)
    )
    assert np.allclose(combined, 0.5 * after + products[:4] @ stored, rtol=1e-12)

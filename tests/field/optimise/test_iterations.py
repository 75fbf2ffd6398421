import numpy as np
import pytest

from qpmpi.field.optimise.apg import Apg
from qpmpi.field.optimise.lbfgs import Lbfgs
from qpmpi.field.optimise.lobpcg import Lobpcg
from qpmpi.parallel.communicator import Communicator


class Rosenbrock:
    noise = 1e-14
    comm = Communicator()

    def evaluate(self, vector, gradient):
        x, y = vector.T
        gradient[:, 0], gradient[:, 1] = 2 * (x - 1) - 40 * x * (y - x * x), 20 * (y - x * x)
        # The constant drowns the last steps' changes in round-off.
        return float(((x - 1) ** 2 + 10 * (y - x * x) ** 2).sum() + 1)

    def proximal(self, gradient, step, out):
        np.multiply(gradient, step, out=out)


class Pencil:
    comm = Communicator()

    def __init__(self):
        random = np.random.default_rng(0)
        turn = np.linalg.qr(random.normal(size=(30, 30)))[0]
        self.curvature = turn * np.linspace(-0.1, 2, 30) @ turn.T
        self.masses = random.uniform(0.5, 2, 30)

    def hessian(self, direction, curved, weighed):
        curved[...], weighed[...] = self.curvature @ direction, self.masses * direction


def begun(method):
    start = np.array([[-1.2, 1.0], [0.3, -2.0], [2.0, 2.0]])
    iteration = Lbfgs(Rosenbrock(), start) if method == "lbfgs" else Apg(Rosenbrock(), start, 1.0)
    iteration.begin()
    return iteration


@pytest.mark.parametrize(("method", "limit"), [("lbfgs", 150), ("apg", 1000)])
def test_the_minimum_is_reached_beyond_the_precision_of_the_value(method, limit):
    iteration, values = begun(method), []
    while iteration.residual > 1e-11:
        assert iteration.step()
        values.append(iteration.value)
        assert len(values) < limit
    assert np.allclose(iteration.vector, 1, rtol=0, atol=1e-10)
    assert np.diff(values).max() < 1e-14


@pytest.mark.parametrize("method", ["lbfgs", "apg"])
def test_a_resumed_iteration_takes_the_same_steps(method):
    unbroken, resumed = begun(method), begun(method)
    for _ in range(9):
        unbroken.step()
    for name, array in resumed.arrays().items():
        array[...] = unbroken.arrays()[name]
    resumed.resume(unbroken.numbers())
    for _ in range(9):
        unbroken.step()
        resumed.step()
    assert np.allclose(resumed.vector, unbroken.vector, rtol=1e-12)


def test_the_lowest_eigenvalue_of_a_pencil():
    pencil = Pencil()
    search = Lobpcg(pencil, (30,))
    search.vector[...] = 1
    search.begin()
    for _ in range(80):
        search.step()
    expected = np.linalg.eigvalsh(pencil.curvature / np.sqrt(np.outer(pencil.masses, pencil.masses)))[0]
    assert search.value == pytest.approx(expected, rel=1e-10)
    assert search.vector**2 @ pencil.masses == pytest.approx(1)

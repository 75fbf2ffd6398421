"""Cases and runs for the solver's tests, and the energy stated in plain NumPy."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from qpmpi import load_case
from qpmpi.field.search.plan import Plan
from qpmpi.field.search.run_driver import RunDriver
from qpmpi.field.solver.functional import Functional
from qpmpi.field.solver.timings import Timings
from qpmpi.parallel.communicator import Communicator

SIGMA_5 = "2*atan(1/3)"


def both(**keys):
    return {"left": keys, "right": keys}


TILT_AXES = both(x=[1, -1, 0], y=[1, 1, 0])
LAMELLAE = {"model": {"alpha": -0.2, "gamma": 0}, **both(phase="lamellae")}
TWO_SCALES = {"model": {"kind": "lp", "kappa": 0}, **both(phase="lamellae")}


def case(tables=None, *, accuracy=None, degree=None, modes=None, solver=None, **interface):
    grid = {"accuracy": accuracy, "degree": degree, "modes": modes}
    grid = {key: value for key, value in grid.items() if value is not None}
    return load_case({**(tables or {}), "interface": interface, "grid": grid, "solver": solver or {}})


def solved(problem, comm=None, **origin):
    driver = RunDriver(problem, Communicator(comm), **origin)
    while not driver.finished:
        driver.step()
    return driver


def functional(problem, *, symmetric=False, free=False):
    plan, comm = Plan(problem, 1), Communicator()
    group = plan.group(symmetric=symmetric)
    return Functional(plan.problem, plan.refinement.first, group, comm, Timings(comm), free=free)


def as_start(driver):
    """As a stored result gives it, without its grid."""
    return replace(driver.as_start(), grid=None)


def plain_energy(problem, modes, coefficients):
    """The mean energy density of a field, by exact quadrature."""
    model, half_width = problem.model, problem.half_width
    squares = ((modes @ problem.bicrystal.projection.T) ** 2).sum(axis=1)
    operated = coefficients.T
    for q in model.wave_numbers:
        curved = np.pad(legendre.legder(operated, 2), ((0, 2), (0, 0))) / half_width**2
        operated = curved + (q * q - squares) * operated

    nodes, weights = legendre.leggauss(2 * coefficients.shape[1])

    def on_grid(series):
        spectrum = np.zeros((*(4 * np.abs(modes).max(axis=0) + 1), len(nodes)), dtype=complex)
        values = legendre.legval(nodes, series)
        for sign, part in ((-1, values.conj()), (1, values)):
            spectrum[tuple(sign * modes.T)] = part if modes.shape[1] else part[0]
        field = np.fft.ifftn(spectrum, axes=range(modes.shape[1]), norm="forward")
        return field.real.reshape(-1, len(nodes))

    density = model.stiffness / 2 * on_grid(operated) ** 2 + model.potential(on_grid(coefficients.T))
    return density.mean(axis=0) @ weights / 2

"""Cases and runs for the solver's tests, and the energy stated in plain NumPy."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial import legendre

from qpmpi import load_case
from qpmpi.field.search import states
from qpmpi.field.search.executor import FieldExecutor
from qpmpi.field.search.plan import Plan
from qpmpi.field.search.refiner import Refiner
from qpmpi.field.search.run_calculation import Run, RunCalculation
from qpmpi.field.search.solves import Solve, SolveOptions
from qpmpi.field.solver.functional import Functional
from qpmpi.field.solver.timings import Timings
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.limits import StopCondition
from qpmpi.runner.job import Job, JobOptions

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


class Solving:
    """A run, or one solve with ``options``, through the real runner. It keeps the field in memory."""

    def __init__(self, problem, comm=None, start=None, options=None):
        self.comm, self.plan = Communicator(comm), Plan(problem, Communicator(comm).size)
        with tempfile.TemporaryDirectory() as scratch, pytest.MonkeyPatch.context() as patch:
            if start:
                usual = FieldExecutor._start
                patch.setattr(
                    FieldExecutor,
                    "_start",
                    lambda own, task, comm: usual(own, task, comm) if task.start else start,
                )
            if options:
                patch.setattr(
                    Run, "strategy", lambda run, *_, **__: run._do("solve", Solve("", problem, options))
                )
            patch.setattr(Job, "_conclude", self._keep)
            folder = Path(self.comm.broadcast(scratch))
            Job(RunCalculation(), problem, folder, self.comm, JobOptions()).run(
                StopCondition(None, self.comm)
            )
            self.comm.barrier()

    def _keep(self, answer, executors):
        self._summary, self.history = answer.summary, answer.history
        self.iterations, self.notes = len(self.history), answer.summary["notes"]
        self.solution = executors[0].states.solution(answer.source, self.comm)
        self.bicrystal = self.plan.problem.bicrystal

    def summary(self):
        return self._summary

    def field(self):
        return self.solution.modes, self.solution.coefficients

    def as_start(self):
        return states.as_start(self.solution)


solved = Solving


def refined(problem, comm=None, options=None, **origin):
    """One solve alone, at its end."""
    refiner = Refiner(problem, Communicator(comm), options or SolveOptions(), **origin)
    while not refiner.finished:
        refiner.step()
    return refiner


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

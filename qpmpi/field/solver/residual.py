"""What a solved field's residual says: how much energy each mode would hold in each layer, and what is amiss.

The forces F that the field exerts are taken on more modes than it has, and on finer lattices. With those
forces frozen, a row in a layer lowers the energy by F . (A + s M)^-1 F / 2. That is its *benefit* there. It
falls short of the truth by what the rest of the field would gain by following, and by the modes beyond.
"""

from dataclasses import dataclass

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.regions import locate
from qpmpi.field.solver.functional import Functional
from qpmpi.field.solver.grid import Grid
from qpmpi.field.solver.linear_terms import LinearTerms
from qpmpi.field.solver.nonlinear_terms import NodeValues, NonlinearTerms
from qpmpi.field.solver.unknowns import Unknowns, moved
from qpmpi.field.spectral.banded import Factor
from qpmpi.field.spectral.xbasis import shared_basis

_MORE_DEGREES = 0.15


@dataclass(frozen=True, eq=False)
class Residual:
    """The same on all ranks. Energies are for unit area."""

    leaders: Integers  # (orbit, d)
    sizes: Integers  # (orbit,): how many modes each has
    layers: Integers  # (orbit,): where it lives now; the number of layers stands for nowhere
    benefits: Floats  # (orbit, layer + 1): the last column is for nowhere, and is zero
    degree_gain: float  # what higher degrees in x would gain
    alias_gain: float  # what the field has lost by following forces that are only aliases
    alias_energy: float  # what the finer lattices add to its energy


def examine(functional: Functional, offered: Grid) -> Residual:
    """The last evaluation's residual, on a grid with the same layers and more modes. Collective."""
    problem, comm, own = functional.problem, functional.comm, functional.unknowns
    unknowns = Unknowns(offered, own.group, comm)
    terms = NonlinearTerms(problem, unknowns)
    _copy(own, functional.nonlinear.values, unknowns, terms.values)
    alias_energy = terms.evaluate(single=functional.single)
    forces = terms.forces
    terms.close()
    del terms

    leading, orbit_of = np.unique(unknowns.leaders, return_inverse=True)
    count = len(offered.layers)
    benefits = np.zeros((len(leading), count + 1))
    for home, rows in enumerate(unknowns.layers):
        # One layer wider than the forces are known, a mode still gains room to fade.
        for layer in range(max(home - 1, 0), count) if len(rows) else ():
            linear = LinearTerms(
                problem,
                rows,
                offered.basis(layer, problem.order),
                functional.slab,
                forces.layers[home].shape[1],
            )
            held = _held(linear, linear.from_nodes(forces.layers[home]))
            benefits[:, layer] += np.bincount(orbit_of[rows.places], held, len(leading))

    errors = NodeValues(own)
    _copy(unknowns, forces, own, errors)
    errors.flat -= functional.nonlinear.forces.flat
    mistaken = functional.smoothed(errors)
    sums = comm.sum([_degree_gain(functional), np.vdot(mistaken, mistaken) / 2, alias_energy])
    sums[2] -= functional.nonlinear_energy

    keys = offered.mode_keys[leading]
    layers = np.append(functional.grid.layer_of, count)[locate(functional.grid.mode_keys, keys)]
    width = 2 * problem.half_width
    return Residual(
        offered.modes[leading],
        np.bincount(orbit_of),
        layers,
        width * comm.sum(benefits),
        *(width * sums).tolist(),
    )


def _copy(source: Unknowns, values: NodeValues, target: Unknowns, out: NodeValues) -> None:
    for _, layer, rows, data in moved(source.layers, values.layers, target.layers, source.comm):
        nodes = min(data.shape[1], out.layers[layer].shape[1])
        out.layers[layer][rows, :nodes] = data[:, :nodes]


def _held(linear: LinearTerms, slopes: Floats, first: int = 0) -> Floats:
    """For each row, the energy that these slopes draw out of the functions from the ``first`` on."""
    scaled = linear.solve(Factor.INVERSE, slopes, slopes)[:, first:]
    return np.einsum("ij,ij->i", scaled, scaled) / 2


def _degree_gain(functional: Functional) -> float:
    """A higher degree's Cholesky factor begins with the lower's, so the gain is in the new entries."""
    problem, blend, gain = functional.problem, functional.blend, 0.0
    for number, layer in functional.layers.items():
        degree = layer.basis.degree + 2 * max(2, round(_MORE_DEGREES * layer.basis.size))
        basis = shared_basis(degree, problem.order, layer.basis.half_width, 0)
        forces = functional.nonlinear.forces.layers[number]
        linear = LinearTerms(problem, layer.rows, basis, functional.slab, forces.shape[1])
        slopes = linear.from_nodes(forces)
        if number == 0:
            slopes[blend.rows, : basis.size] += blend.slope_in(basis)
            if layer.rows.hold_the_mean:
                slopes[0, 0] -= problem.bicrystal.chemical_potential * basis.series[0, 0, 0, 0]
        gain += float(_held(linear, slopes, layer.basis.size).sum())
    return gain

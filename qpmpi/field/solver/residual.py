"""What a solved field's residual says: how much energy each mode would hold in each layer, and what is amiss.

The forces F that the field exerts are taken on more modes than it has, and on finer lattices. With those
forces frozen, a row in a layer lowers the energy by F . (A + s M)^-1 F / 2. That is its *benefit* there. It
falls short of the truth by what the rest of the field would gain by following, and by the modes beyond.
"""

from dataclasses import dataclass

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.regions import locate
from qpmpi.field.optimise.sums import total, totals
from qpmpi.field.solver.functional import Functional
from qpmpi.field.solver.grid import Grid
from qpmpi.field.solver.linear_terms import LinearTerms
from qpmpi.field.solver.nonlinear_terms import NonlinearTerms
from qpmpi.field.solver.unknowns import Unknowns
from qpmpi.field.spectral.banded import Factor
from qpmpi.field.spectral.xbasis import shared_basis
from qpmpi.native.library import LANES

_MORE_DEGREES = 0.15


@dataclass(frozen=True, eq=False)
class Residual:
    """The arrays have this rank's orbits; the scalars are for all ranks. Energies are for unit area."""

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
    terms, energies = _evaluated(functional, unknowns)

    places = locate(offered.mode_keys, functional.grid.mode_keys)
    mistaken = _alias_gains(functional, unknowns, terms.forces, places)
    degree_gain, alias_gain, energy = totals(comm, _degree_gains(functional), mistaken, energies)

    leading = np.flatnonzero(unknowns.leaders == np.arange(len(unknowns.leaders)))
    layers = np.full(len(unknowns.leaders), len(offered.layers))
    layers[places] = functional.grid.layer_of
    width = 2 * problem.half_width
    return Residual(
        offered.modes[leading],
        np.bincount(unknowns.leaders)[leading],
        layers[leading],
        width * _benefits(functional, unknowns, terms.forces)[leading],
        *(width * each for each in (degree_gain, alias_gain, energy - functional.nonlinear_energy)),
    )


def energy_of_aliases(functional: Functional, finer: Grid) -> float:
    """The `alias_energy` alone, from the lattices of a grid with the same layers and modes. Collective."""
    _, energies = _evaluated(functional, Unknowns(finer, functional.unknowns.group, functional.comm))
    return (
        2 * functional.problem.half_width * (total(functional.comm, energies) - functional.nonlinear_energy)
    )


def _evaluated(functional: Functional, unknowns: Unknowns) -> tuple[NonlinearTerms, Floats]:
    """The forces of the functional's field on these unknowns, and this rank's terms of its energy."""
    terms = NonlinearTerms(functional.problem, unknowns, kind=np.float32 if functional.single else float)
    energies = terms.evaluate(functional.sampled, single=functional.single)
    terms.close()
    return terms, energies


def _benefits(functional: Functional, offered: Unknowns, forces: list[Floats]) -> Floats:
    """(mode, layer + 1): those of each orbit, which stand with its leader."""
    problem, grid = functional.problem, offered.grid
    benefits = np.zeros((len(grid.modes), len(grid.layers) + 1))
    operators = problem.squared_operator(grid.modes)
    for home, rows in enumerate(offered.layers):
        if not len(rows):
            continue
        operator = operators[rows.places]
        # One layer wider than the forces are known, a mode still gains room to fade.
        for layer in range(max(home - 1, 0), len(grid.layers)):
            basis, nodes = grid.basis(layer, problem.order), LANES * grid.layers[max(home, layer)].batches
            linear = LinearTerms(problem, rows, operator, basis, functional.slab, nodes)
            benefits[:, layer] += np.bincount(rows.places, linear.drawn(forces[home]), len(benefits))
    return benefits


def _alias_gains(functional: Functional, offered: Unknowns, forces: list[Floats], places: Integers) -> Floats:
    """What each row has lost to aliases. Its grid's modes are at these ``places`` among the offered ones."""
    gains = [np.zeros(0)]
    for number, layer in functional.layers.items():
        rows, errors = layer.rows, -functional.nonlinear.forces[number]
        modes = places[rows.places]
        homes, numbers = offered.grid.layer_of[modes], offered.numbers.take(4 * modes + (rows.keys & 3))
        for home in np.flatnonzero(np.bincount(homes)).tolist():
            concerned = slice(None) if (homes == home).all() else homes == home
            errors[:, concerned] += forces[home][: layer.nodes].take(numbers[concerned], axis=1)
        gains.append(layer.drawn(errors))
    return np.concatenate(gains)


def _degree_gains(functional: Functional) -> Floats:
    """A higher degree's Cholesky factor begins with the lower's, so the gains are in the new entries."""
    problem, blend, gains = functional.problem, functional.blend, []
    for number, layer in functional.layers.items():
        degree = layer.basis.degree + 2 * max(2, round(_MORE_DEGREES * layer.basis.size))
        basis = shared_basis(degree, problem.order, layer.basis.half_width, 0)
        forces, first = functional.nonlinear.forces[number], layer.basis.size
        linear = LinearTerms(problem, layer.rows, layer.operator, basis, functional.slab, layer.nodes)
        gains.append(linear.drawn(forces, first))
        if number == 0:
            linear = linear.on_rows(problem, blend.rows)
            slopes = linear.zeros()
            slopes[:, : basis.size] = blend.slope_in(basis)
            if layer.rows.hold_the_mean:
                slopes[0, 0] -= problem.bicrystal.chemical_potential * basis.series[0, 0, 0, 0]
            linear.solve(Factor.INVERSE, slopes, slopes)
            new = linear.from_nodes(forces.take(blend.rows, axis=1), linear.zeros(), slopes)[:, first:]
            gains[0][blend.rows] = 0
            gains.append((new * new).ravel() / 2)
    return np.concatenate(gains)

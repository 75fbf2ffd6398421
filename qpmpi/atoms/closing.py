"""A cell that is periodic along all three edges, and holds a boundary twice.

BCC, FCC and HCP have centres of inversion. The slab from a centre c_left of the left grain to a centre
c_right of the right one, and its image through c_right, continue each other without a fault. Together they
repeat with the edge 2 (c_right - c_left), and the second boundary is the inverted image of the first.
"""

import itertools
from dataclasses import replace

import numpy as np
from ase import Atoms
from scipy.optimize import minimize

from qpmpi.arrays import Floats
from qpmpi.atoms.cells import between, check_count, check_periodic
from qpmpi.atoms.engine import FREE, Engine
from qpmpi.atoms.local_structure import classify
from qpmpi.atoms.metal import JOULES_PER_M2
from qpmpi.atoms.prism import Prism, sites_in
from qpmpi.atoms.relaxed import ON_SITE, Bulk, RelaxedBoundary
from qpmpi.atoms.tasks import FINE, ROUGH
from qpmpi.errors import InputError

_LEEWAY = 0.7  # in neighbour distances, by which a centre may miss the depth, to lessen the lean of the edge
_OFF_A_PLANE = 2e-3  # angstroms
_SLIGHT_LEAN = 5e-4  # a shear strain that costs less than 0.001 J/m^2, and so is worth a right angle
_NO_STRESS = 1e-4  # eV for each cubic angstrom, or 16 MPa
_MOST_STRAINS = 12


def closed(boundary: RelaxedBoundary, engine: Engine, depth: float | None = None) -> RelaxedBoundary:
    """Relaxed, with boundaries that are about twice ``depth`` apart; by default, as far as the slab is thick.

    No atom is held, and ``joules_per_m2`` is the mean of the two boundaries.
    """
    atoms = _relaxed(joined_to_its_image(boundary, depth), engine)
    outcome, grains = engine.evaluate(atoms, energies=True), atoms.arrays["grain"]
    of_bulks = np.array([_energy_of_an_atom(bulk, engine) for bulk in boundary.bulks])[grains]
    if outcome.energies is not None:
        unstrained = np.array([bulk.energy for bulk in boundary.bulks])
        atoms.arrays["excess_energy"] = outcome.energies - unstrained[grains]
    atoms.arrays["structure"] = classify(atoms, max(bulk.distance for bulk in boundary.bulks))
    energy = (outcome.energy - of_bulks.sum()) / (2 * boundary.area) * JOULES_PER_M2
    return replace(boundary, atoms=atoms, joules_per_m2=float(energy))


def joined_to_its_image(boundary: RelaxedBoundary, depth: float | None = None) -> Atoms:
    """Not yet relaxed. ``info["second_interface"]`` is the x of the image, and the first stays at zero."""
    check_periodic(boundary, "periodic")
    points, periods = boundary.atoms.positions, boundary.atoms.cell.array[1:]
    depth = float(np.ptp(points[:, 0]) / 2) if depth is None else depth
    misfits = np.choose(boundary.grains, [bulk.misfits(points) for bulk in boundary.bulks])
    least = np.abs(points[misfits > ON_SITE, 0]).max(initial=0) + (1 + _LEEWAY) * boundary.distance
    if depth < least:
        raise InputError(
            "ends the grains where they are not yet regular crystals",
            f"give at least {np.ceil(10 * least / boundary.unit) / 10:g} for a periodic cell",
            key="depth",
        )
    check_count(4 * depth * boundary.area / boundary.bulks[0].crystal.spacing ** 3)
    prism = Prism.of_period(periods[:, 1:])
    lefts, rights = _centres(boundary.bulks[0], prism, -depth), _centres(boundary.bulks[1], prism, depth)
    edges = 2 * (rights - lefts[:, None])  # (left, right, 3)
    edges -= np.rint(edges[..., 1:] @ np.linalg.inv(periods[:, 1:])) @ periods
    leans = np.linalg.norm(edges[..., 1:], axis=2)
    misses = np.abs(rights[:, 0] - depth) + np.abs(lefts[:, :1] + depth)
    costs = (leans + 1e-2 * misses).round(6)
    left, right = np.unravel_index(costs.argmin(), costs.shape)

    half = between(boundary, lefts[left, 0], rights[right, 0])
    image = half.copy()
    image.positions = 2 * rights[right] - half.positions
    atoms: Atoms = half + image
    atoms.cell, atoms.pbc = [edges[left, right], *periods], True
    atoms.info = {"second_interface": 2 * rights[right, 0]}
    atoms.set_tags(FREE)
    return atoms


def _centres(bulk: Bulk, prism: Prism, x: float) -> Floats:
    """(centre, 3): centres of inversion near this x that lie between planes, so that each half is whole."""
    halves, first = bulk.crystal.primitive_cell() / 2, bulk.crystal.positions[:2].mean(axis=0)
    nearest = np.rint(np.linalg.solve(halves, [x, 0, 0] - first))
    centres = first + (nearest + np.array(list(itertools.product(range(-4, 5), repeat=3)))) @ halves.T
    centres = centres[np.abs(centres[:, 0] - x) < _LEEWAY * bulk.distance]
    planes = sites_in(bulk.crystal, prism, x - bulk.distance, x + bulk.distance)[:, 0]
    return np.asarray(centres[np.abs(centres[:, :1] - planes).min(axis=1) > _OFF_A_PLANE])


def _relaxed(atoms: Atoms, engine: Engine) -> Atoms:
    """The first edge is relaxed too, since a slab's grains were free to slide and to move apart."""
    edges, volume, second = atoms.cell.array.copy(), atoms.get_volume(), atoms.info["second_interface"]

    def energy_density(strain: Floats) -> tuple[float, Floats]:
        """Its gradient is the traction on the plane of the boundary."""
        atoms.set_cell([edges[0] + edges[0, 0] * strain, *edges[1:]], scale_atoms=True)
        for tolerance in (FINE, ROUGH):  # A rough table may not allow the first.
            outcome = engine.minimise(atoms, tolerance)
            atoms.positions = outcome.positions
            if outcome.converged:
                break
        outcome = engine.evaluate(atoms, stress=True)
        return outcome.energy / volume, np.zeros(3) if outcome.stress is None else outcome.stress[0]

    options = {"gtol": _NO_STRESS, "maxiter": _MOST_STRAINS}
    strain = minimize(energy_density, np.zeros(3), jac=True, method="BFGS", options=options).x
    lean = edges[0, 1:] / edges[0, 0] + strain[1:]
    if np.linalg.norm(lean) < _SLIGHT_LEAN:
        strain[1:] -= lean
    energy_density(strain)
    atoms.info["second_interface"] = second * (1 + strain[0])
    return atoms


def _energy_of_an_atom(bulk: Bulk, engine: Engine) -> float:
    """With the strain that the crystal has in this cell."""
    sites = bulk.crystal.positions
    cell = Atoms([bulk.element] * len(sites), sites, cell=bulk.crystal.cell.T, pbc=True)
    return engine.evaluate(cell).energy / len(cell)

"""From a seed to a relaxed bulk phase, on as many waves as it takes to converge."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.errors import InputError
from qpmpi.field.model.bulk import Bulk
from qpmpi.field.model.cell_energy import CellEnergy, free_strains
from qpmpi.field.model.descent import descend
from qpmpi.field.model.identity import LostPhase, check_identity, settled
from qpmpi.field.model.model import Model
from qpmpi.field.model.seeds import Seed
from qpmpi.field.model.stars import Stars, grid_points

MAX_GRID_POINTS = 2_000_000
_CHEAP_POINTS = 150_000
# The amplitude at the cut, against the strongest. An interface feels it to first order, so small cells go to
# round-off; the energy feels it to second order, so large cells stop once that has settled.
_TAIL, _ENERGY_TOLERANCE = 1e-11, 1e-9
_FIRST_CUT = 3.1416  # The first cut is this multiple of the model's largest wave number.
_LEAST_GROWTH = 1.3


def relax(model: Model, seed: Seed, mean: float = 0.0) -> Bulk:
    """The local minimum that has the seed's symmetry. Raises `LostPhase` if that is another phase."""
    if seed.dimension == 0:
        return _liquid(model, seed, mean)
    if seed.fixed:
        return _relax_at_scale(model, seed, mean)
    # A model with two length scales may hold the phase at either.
    found, failures = [], []
    for number in model.wave_numbers:
        try:
            found.append(_relax_at_scale(model, _tuned(seed, number), mean))
        except LostPhase as failure:
            failures.append(failure)
    if not found:
        raise failures[0]
    return min(found, key=lambda bulk: bulk.energy)


@lru_cache(maxsize=32)
def _tuned(seed: Seed, wave_number: float) -> Seed:
    """The seed with its main waves at a wave number; kept, so that its space group is found once."""
    return seed.strained(np.eye(3) * seed.main_wave_number / wave_number)


def _liquid(model: Model, seed: Seed, mean: float) -> Bulk:
    density, elastic = np.array(mean), model.stiffness * float(model.symbol(np.array(0.0))) ** 2
    energy = elastic * mean**2 / 2 + float(model.potential(density))
    return Bulk(
        name=seed.name,
        basis=seed.basis,
        internal=seed.internal,
        indices=np.zeros((1, 0), dtype=np.int64),
        amplitudes=np.array([mean], dtype=complex),
        energy_amplitudes=np.array([energy], dtype=complex),
        energy=energy,
        chemical_potential=elastic * mean + float(model.slope(density)),
        mean_density=mean,
        lattice_constant=seed.lattice_constant,
        cell=seed.cell,
        crystal=None,
    )


def _relax_at_scale(model: Model, seed: Seed, mean: float) -> Bulk:
    cut = _FIRST_CUT * max(*model.wave_numbers, seed.main_wave_number)
    if grid_points(seed, _LEAST_GROWTH * cut) > MAX_GRID_POINTS:
        remedy = "give a smaller cell" + (", or a q nearer to 1" if len(model.wave_numbers) > 1 else "")
        raise InputError(f"{seed.name} needs a grid of over {MAX_GRID_POINTS:,} points", remedy, key="phase")
    strains, stars = free_strains(seed), Stars(seed, cut)
    unknowns = _start(model.about(mean), seed, stars)
    last_value, last_tail, tolerance = np.inf, 1.0, 1e-6
    while True:
        energy = CellEnergy(model, stars, seed.basis, strains, mean)
        minimum = descend(energy, unknowns, tolerance)
        if minimum is None:
            raise LostPhase(f"{seed.name} does not settle")
        if not minimum.any():
            raise LostPhase(f"{seed.name} melts")
        value, amplitudes = energy(minimum)[0], stars.amplitudes(minimum)
        check_identity(model, seed, stars.indices, amplitudes, energy.metric)
        tail = _tail(seed, energy, minimum, cut)
        # A crystal's error goes as the square of its tail, so the first power leaves a margin.
        # A quasicrystal has weak resonances at every cut, and converges too slowly to extrapolate.
        error = abs(value - last_value) * (1.0 if seed.internal.size else min(1.0, tail / last_tail))
        settles = error <= _ENERGY_TOLERANCE * max(abs(value), 1e-4 * float(minimum @ minimum))
        if settles and (tail < _TAIL or grid_points(seed, cut) > _CHEAP_POINTS):
            break
        growth = _growth(seed, cut, tail)
        if grid_points(seed, growth * cut) > MAX_GRID_POINTS:
            break
        cut, last_value, last_tail = growth * cut, value, tail
        tolerance = float(np.clip(1e-2 * tail**growth, 1e-12, 1e-7))
        finer = Stars(seed, cut)
        stars, unknowns = finer, finer.adopt(stars, minimum)
    bulk = settled(_assemble(energy, seed, minimum), seed.atom_sign(model.about(mean)))
    return replace(bulk, energy_error=float(error))


def _growth(seed: Seed, cut: float, tail: float) -> float:
    """The factor on the cut that takes exponentially falling amplitudes to `_TAIL`; less if costly."""
    wanted = 1.05 * np.log(_TAIL) / np.log(min(tail, 0.5))
    affordable = (2 * _CHEAP_POINTS / grid_points(seed, cut)) ** (1 / seed.dimension)
    return float(min(max(wanted, 1.15), max(affordable, _LEAST_GROWTH), 2.5))


def _tail(seed: Seed, energy: CellEnergy, unknowns: Floats, cut: float) -> float:
    """The strongest of the outermost waves, against the strongest of all.

    Stiffness damps the short waves of phi but not those of the energy density, so those count too.
    """
    stars, diagonal = energy.stars, energy.diagonal(unknowns)
    radii = np.sqrt(((stars.indices @ seed.ball(cut).form) * stars.indices).sum(axis=1))
    undamped = stars.amplitudes(unknowns * np.maximum(1, 1e-3 * diagonal / diagonal.min()))
    outermost = np.abs(undamped[radii > 0.88 * radii.max()]).max()
    return float(outermost / np.abs(stars.amplitudes(unknowns)).max() + 1e-300)


def _start(local: Model, seed: Seed, stars: Stars) -> Floats:
    """The seed's main waves, at the amplitude that suits the potential: past any barrier to melting."""
    centres = local.wave_numbers if seed.internal.size else (seed.main_wave_number,)
    shape = stars.project(seed.bands(stars.indices, centres).sum(axis=1))
    # A faint phase cannot afford the waves that are stiffer than its strongest by more than the potential.
    stiffness = local.stiffness * local.symbol(((stars.leaders @ seed.basis.T) ** 2).sum(axis=1)) ** 2
    softness = 10 * local.quartic * float((_scaled(local, stars, shape) ** 2).sum())
    start = _scaled(local, stars, shape / (stiffness + stiffness[np.abs(shape).argmax()] + softness + 1e-30))
    return start * seed.atom_sign(local)


def _scaled(local: Model, stars: Stars, shape: Floats) -> Floats:
    """The multiple of a shape at which the potential is least."""
    shape = shape / np.linalg.norm(shape)
    wave = stars.synthesise(shape, 0.0)
    squares = wave * wave
    cubic, quartic = abs(local.cubic * (squares * wave).mean()), local.quartic * (squares * squares).mean()
    amplitude = (cubic + np.sqrt(cubic**2 + 4 * quartic * max(-local.quadratic, 0))) / (2 * quartic)
    # Harmonics can hold a phase whose main waves have no cubic term of their own.
    return shape * max(amplitude, 0.1 * abs(local.cubic) / local.quartic)


def _assemble(energy: CellEnergy, seed: Seed, unknowns: Floats) -> Bulk:
    model, stars, mean = energy.model, energy.stars, energy.mean
    density = stars.synthesise(unknowns, mean)
    at_zero = float(model.symbol(np.array(0.0)))
    local = model.stiffness / 2 * stars.synthesise(energy.symbols * unknowns, at_zero * mean) ** 2
    local += model.potential(density)
    amplitudes, energies = stars.amplitudes(unknowns), stars.amplitudes(stars.analyse(local))
    kept = (abs(amplitudes) > 1e-16 * abs(amplitudes).max()) | (abs(energies) > 1e-15 * abs(energies).max())
    indices, amplitudes, energies = stars.indices[kept], amplitudes[kept], energies[kept]
    squares, axes = np.linalg.eigh(energy.metric)
    seed = seed.strained((axes / np.sqrt(squares)) @ axes.T)
    return Bulk(
        name=seed.name,
        basis=seed.basis,
        internal=seed.internal,
        indices=np.vstack([np.zeros_like(indices[:1]), indices, -indices]),
        amplitudes=np.concatenate([[mean], amplitudes, amplitudes.conj()]),
        energy_amplitudes=np.concatenate([[local.mean()], energies, energies.conj()]),
        energy=float(local.mean()),
        chemical_potential=model.stiffness * at_zero**2 * mean + float(model.slope(density).mean()),
        mean_density=mean,
        lattice_constant=seed.lattice_constant,
        cell=seed.cell,
        crystal=seed.crystal,
    )

"""Whether a relaxed density is still the phase that it started as, and where its atoms went."""

from dataclasses import replace

import numpy as np

from qpmpi.arrays import Complexes, Floats, Integers
from qpmpi.crystallography.crystal import Crystal
from qpmpi.crystallography.integer import unit_combinations
from qpmpi.errors import InputError
from qpmpi.field.model.bulk import Bulk
from qpmpi.field.model.model import Model
from qpmpi.field.model.seeds import Seed

# By the rank of the waves, and the number of pairs k, -k in the strongest star.
_KNOWN = {
    (1, 1): "lamellae",
    (2, 2): "square",
    (2, 3): "cylinders",
    (3, 3): "sc",
    (3, 4): "fcc",
    (3, 6): "bcc",
}


class LostPhase(InputError):
    """The model has no minimum that is this phase."""

    def __init__(self, fate: str) -> None:
        super().__init__(fate)
        self.fate = fate  # It says what became of the phase, such as "fcc melts".


def check_identity(
    model: Model, seed: Seed, indices: Integers, amplitudes: Complexes, metric: Floats
) -> None:
    """Raise `LostPhase` if the waves (one of each pair) have left the seed's cell or its pattern."""
    order = np.argsort(-np.abs(amplitudes), kind="stable")
    sizes = np.abs(amplitudes[order]) / np.abs(amplitudes).max()
    present = indices[order][sizes > 1e-4]
    rank = int(np.linalg.matrix_rank(present))
    if rank < seed.dimension or unit_combinations(present[:300]) is None:
        other = _KNOWN.get((rank, int((sizes > 0.97).sum())), "a phase with a smaller cell")
        raise LostPhase(
            f"{seed.name} turns into {other if other != seed.name else 'a smaller copy of itself'}"
        )
    squares = np.linalg.eigvalsh(metric)
    if squares[-1] < 1 / 4:
        raise LostPhase(f"{seed.name} separates into dense and dilute regions (its cell keeps growing)")
    if squares[0] < squares[-1] / 4:
        raise LostPhase(f"{seed.name} turns into another phase (its cell collapses)")
    # The main waves' share in the pattern of the seed, at any of the model's scales.
    main = order[sizes > 0.02]
    centres = {seed.main_wave_number * (q / p) for p in model.wave_numbers for q in model.wave_numbers}
    pattern = seed.bands(indices[main], sorted(centres))
    fitted = pattern @ np.linalg.lstsq(pattern, amplitudes[main])[0]
    if np.linalg.norm(fitted) ** 2 < np.linalg.norm(amplitudes[main]) ** 2 / 2:
        raise LostPhase(f"{seed.name} turns into another phase of the same symmetry")


def settled(bulk: Bulk, sign: int) -> Bulk:
    """The phase with its atoms on the peaks of sign * phi, and the first of them at the origin."""
    if bulk.crystal is None:
        return bulk
    if bulk.crystal.dimension == 2:  # Symmetry fixes its sites.
        _check_honeycomb(bulk, bulk.crystal)
        return bulk
    strong = np.abs(bulk.amplitudes) > 1e-9 * np.abs(bulk.amplitudes[1:]).max()
    vectors, amplitudes = bulk.wave_vectors[strong], sign * bulk.amplitudes[strong]
    spacing = bulk.crystal.spacing
    moves = np.array([_to_peak(vectors, amplitudes, start, spacing) for start in bulk.crystal.positions])
    if np.isnan(moves).any():
        raise LostPhase(
            f"{bulk.name} turns into another phase (the density has no peak at some of its atoms)"
        )
    if _stray_height(bulk, sign, bulk.crystal.positions + moves, spacing) > 0.5:
        raise LostPhase(f"{bulk.name} turns into another phase (its density gathers between the atoms too)")
    # Coordinates that symmetry fixes stay exact.
    moves[np.abs(moves) < 1e-9] = 0
    sites = bulk.crystal.sites + np.linalg.solve(bulk.cell, moves.T).T
    crystal = replace(bulk.crystal, sites=(sites - sites[0]) % 1)
    return replace(bulk.shifted(-bulk.cell @ sites[0]), crystal=crystal)


def _check_honeycomb(bulk: Bulk, crystal: Crystal) -> None:
    """A honeycomb has the waves of cylinders with the opposite sign, which `check_identity` cannot see."""
    if len(crystal.sites) == 2:
        atom, other = crystal.positions
        points = np.array([atom, 2 * other - atom])  # The second is the centre of a hexagon.
        at_atom, at_centre = (np.exp(1j * points @ bulk.wave_vectors[1:].T) @ bulk.amplitudes[1:]).real
        if at_atom <= max(0, 2 * at_centre):
            raise LostPhase(f"{bulk.name} turns into cylinders")


def _stray_height(bulk: Bulk, sign: int, atoms: Floats, spacing: float) -> float:
    """The highest density far from every atom, against the highest of all; both are taken from the mean."""
    strong = 1 + np.flatnonzero(np.abs(bulk.amplitudes[1:]) > 1e-2 * np.abs(bulk.amplitudes[1:]).max())
    primitive = 2 * np.pi * np.linalg.inv(bulk.basis)  # Its edges are the rows.
    shape = np.ceil(10 * np.linalg.norm(primitive, axis=1) / spacing).astype(int)
    spectrum = np.zeros(shape, dtype=complex)
    np.add.at(spectrum, tuple((bulk.indices[strong] % shape).T), sign * bulk.amplitudes[strong])
    heights = np.fft.ifftn(spectrum).real.ravel()
    far = np.flatnonzero(heights > 0)
    points = np.column_stack(np.unravel_index(far, shape)) / shape
    corners = np.indices((2, 2, 2)).reshape(3, -1).T
    for site in set(map(tuple, np.round(atoms @ bulk.basis / (2 * np.pi), 6) % 1)):
        steps = ((points - site) % 1)[:, None] - corners
        kept = np.linalg.norm(steps @ primitive, axis=2).min(axis=1) > 0.6 * spacing
        far, points = far[kept], points[kept]
    return float(heights[far].max(initial=0) / heights.max())


def _to_peak(vectors: Floats, amplitudes: Complexes, start: Floats, spacing: float) -> Floats:
    """Newton's way from ``start`` to a maximum above the mean (wave 0); NaN if none is near."""
    move = np.zeros(3)
    for _ in range(20):
        terms = amplitudes * np.exp(1j * (vectors @ (start + move)))
        curvatures, axes = np.linalg.eigh((vectors.T * terms.real) @ vectors)
        step = -axes @ (terms.imag @ vectors @ axes / np.maximum(np.abs(curvatures), 1e-12))
        length = np.linalg.norm(step)
        if length < 1e-10:
            # A sharply segregated domain is flat or dimpled on top, so the height decides, not the curvature.
            if terms[1:].real.sum() > 0 and np.linalg.norm(move) < 0.3 * spacing:
                return move
            break
        move += step * min(1.0, 0.1 * spacing / length)
    return np.full(3, np.nan)

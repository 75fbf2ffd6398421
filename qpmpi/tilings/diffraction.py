"""The Fourier-Bohr spectrum of a PCPS: the mean over the plane of sum exp(-2 pi i k . point).

A vector (k, k*) of the dual lattice has a whole product with every lattice vector. So the phase of a point
is minus that of its internal part w, and the sum is the window's Fourier transform at k*.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import jv

from qpmpi.arrays import Complexes, Floats
from qpmpi.crystallography.regions import ball_volume
from qpmpi.crystallography.strip import near_strip
from qpmpi.errors import InputError
from qpmpi.tilings.density import Closure, Slices

MAX_PEAKS = 200_000
_MAX_TERMS = 100_000_000


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Peaks, strongest first. The one at zero is the density."""

    wave_vectors: Floats  # (peak, 2): in units of 2 pi / a
    amplitudes: Complexes  # (peak,): per a^2

    def __repr__(self) -> str:
        return f"<spectrum of {len(self.amplitudes)} peaks, with wave_vectors and amplitudes>"


def spectrum(closure: Closure, epsilon: float, max_wave_number: float, weakest: float) -> Spectrum:
    """The peaks up to a wave number whose amplitude is at least ``weakest`` times the density."""
    parts = [part for part in closure.slices(epsilon, chords=2048) if part.shares.any()]
    if not parts:
        return Spectrum(np.zeros((0, 2)), np.zeros(0, dtype=complex))
    normals, axes = closure.flats(epsilon)
    dual = closure.dual @ np.hstack([closure.generators, closure.relations[:, normals.shape[1] :]])
    reach = _reach(parts, axes.shape[1], weakest)
    basis = np.vstack([dual[:2], axes.T @ dual[2:] / reach])

    count = math.pi * max_wave_number**2 * ball_volume(axes.shape[1]) / abs(np.linalg.det(basis))
    if count > MAX_PEAKS or count * sum(len(part.radii) for part in parts) > _MAX_TERMS:
        raise InputError(
            f"about {count:.2g} peaks would have to be summed",
            "raise weakest or epsilon, or lower max_wave_number",
            key="spectrum",
        )
    blocks = near_strip(basis, np.zeros((1, len(basis))), np.full(2, max_wave_number))
    indices = np.concatenate([block for _, block in blocks])
    lengths = np.linalg.norm(indices @ basis[:2].T, axis=1), np.linalg.norm(indices @ basis[2:].T, axis=1)
    waves = indices[(lengths[0] <= max_wave_number + 1e-9) & (lengths[1] <= 1)] @ dual.T

    amplitudes = np.zeros(len(waves), dtype=complex)
    for part in parts:
        offset, step = closure.lattice.offsets[part.pair], 1_000_000 // len(part.radii) + 1
        for start in range(0, len(waves), step):
            block = waves[start : start + step]
            along = 2 * np.pi * np.linalg.norm(block[:, 2:] @ axes[:, : part.dimension], axis=1)
            phases = np.exp(2j * np.pi * (block[:, 2:] @ part.centres.T - (block @ offset)[:, None]))
            forms = _ball_transform(np.outer(along, part.radii), part.dimension)
            amplitudes[start : start + step] += (phases * forms) @ part.shares
    sizes = np.abs(amplitudes) / sum(part.shares.sum() for part in parts)
    keys = np.round([waves[:, 1], waves[:, 0], np.hypot(waves[:, 0], waves[:, 1]), -sizes], 9)
    order = np.lexsort(keys)[: int((np.round(sizes, 9) >= weakest).sum())]
    return Spectrum(waves[order, :2], amplitudes[order])


def _ball_transform(x: Floats, dimension: int) -> Floats:
    """The mean of exp(i q . w) over a ball, where x is |q| times its radius."""
    if dimension < 2:
        return np.sinc(x / np.pi)
    x, order = np.maximum(x, 1e-9), dimension / 2
    return np.asarray(math.gamma(order + 1) * (2 / x) ** order * jv(order, x))


def _reach(parts: list[Slices], dimension: int, weakest: float) -> float:
    """The |k*| along the flats beyond which the slices' transforms together stay under ``weakest``."""
    if dimension == 0:
        return 1.0
    # A ball's transform is at most c / x^((m + 1) / 2). Chords, as the slices with flat faces, give c / x.
    trials = np.geomspace(1e-3, 1e9, 600) / max(part.radii.max() for part in parts)
    bounds = np.zeros(len(trials))
    for part in parts:
        order, radius = part.dimension / 2, np.average(part.radii, weights=part.shares)
        constant = 1.2 * math.gamma(order + 1) * 2**order * math.sqrt(2 / math.pi)
        bounds += part.shares.sum() * np.minimum(constant / (trials * radius) ** (order + 0.5), 1)
    return float(trials[np.argmax(bounds < weakest * bounds[0])] / (2 * np.pi))

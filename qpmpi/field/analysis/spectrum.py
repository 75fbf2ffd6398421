"""The Fourier-Bohr spectrum of a plane: its levels, their reflections, and its rotational order."""

from typing import Any, NamedTuple

import numpy as np

from qpmpi.arrays import Complexes, Floats, Integers
from qpmpi.field.analysis.field import Field, stored, waves
from qpmpi.storage.reading import StoredGrain

SAME_AMPLITUDE = 2e-3  # This share is well above the solver's error between waves that symmetry makes equal.
FAINTEST = 1e-7  # Amplitudes below this are round-off and solver tolerance.
_SAME_POSITION = np.radians(0.5)
_HIGHEST_ORDER = 24
_MAX_WAVES = 4000


class ModeAmplitudes(NamedTuple):
    """c_k(x) on some planes. The first mode is zero, and the others come in falling order of amplitude."""

    modes: Integers  # (mode, d): one of each pair k, -k
    vectors: Floats  # (mode, 2), in the model's units, in which the favoured wave number is 1
    values: Complexes  # (plane, mode)

    def both_signs(self) -> "ModeAmplitudes":
        """Each mode followed by its negative, with the mean left out."""
        modes, vectors = (np.stack([part[1:], -part[1:]], axis=1) for part in (self.modes, self.vectors))
        values = np.stack([self.values[:, 1:], self.values[:, 1:].conj()], axis=2)
        count = 2 * len(modes)
        return ModeAmplitudes(
            modes.reshape(count, modes.shape[2]),
            vectors.reshape(count, 2),
            values.reshape(len(values), count),
        )


class Level(NamedTuple):
    """Waves of equal amplitude, each written as a reflection of the left grain plus one of the right."""

    amplitude: float
    wave_vectors: list[list[float]]
    modes: list[list[int]]
    reflections: list[dict[str, list[int]] | None]


def leading_signs(modes: Integers) -> Integers:
    """The sign of each mode's first non-zero index: 1 for the listed one of a pair, and 0 for the mean."""
    return np.sign(np.sign(modes) @ 2 ** np.arange(modes.shape[1])[::-1])


def spectrum_on(field: Field, x: Floats, limit: int = _MAX_WAVES) -> ModeAmplitudes:
    """The mean and the ``limit`` strongest modes, ranked by their largest amplitude on the planes ``x``."""
    modes = np.zeros((1, field.dimension), dtype=np.int64)
    values = np.zeros((len(x), 1), dtype=complex)
    for planes, part in waves(field, x):
        signs = leading_signs(part.modes)
        # Re(w exp(i q.r)) gives w / 2 to the mode of q, and its conjugate to that of -q.
        added = (part.weights.real + 1j * signs * part.weights.imag) / (1 + np.abs(signs))
        merged, place = np.unique(
            np.vstack([modes, part.modes * signs[:, None]]), axis=0, return_inverse=True
        )
        total = np.zeros((len(x), len(merged)), dtype=complex)
        total[:, place[: len(modes)]] = values
        np.add.at(total, (planes[:, None], place[len(modes) :]), added)
        sizes = np.where(merged.any(axis=1), np.abs(total).max(axis=0), np.inf)
        kept = np.argsort(-sizes, kind="stable")[: limit + 1]
        kept = kept[sizes[kept] > FAINTEST]
        modes, values = merged[kept], total[:, kept]
    return ModeAmplitudes(modes, modes @ stored(field).projection.T, values)


def plane_spectrum(field: Field, x: float) -> ModeAmplitudes:
    """The waves of one plane, both signs listed, strongest first."""
    return spectrum_on(field, np.array([x])).both_signs()


def level_members(spectrum: ModeAmplitudes, count: int) -> list[Integers]:
    """Which waves of a plane's spectrum belong to each of its first ``count`` levels of equal amplitude."""
    sizes = np.abs(spectrum.values[0])
    members: list[Integers] = []
    start = 0
    while start < len(sizes) and len(members) < count:
        stop = int(np.count_nonzero(sizes >= sizes[start] * (1 - SAME_AMPLITUDE)))
        level = np.arange(start, stop)
        # The order within a level must not depend on round-off in the amplitudes.
        members.append(level[np.lexsort(-spectrum.modes[level].T[::-1])])
        start = stop
    return members


def levels(field: Field, spectrum: ModeAmplitudes, count: int) -> list[Level]:
    left, right = _reflections(stored(field).left), _reflections(stored(field).right)

    def named(mode: Integers) -> dict[str, list[int]] | None:
        rests = ((one, right.get(tuple(mode - np.array(part, int)))) for part, one in left.items())
        pairs = [(one, other) for one, other in rests if other]
        if not pairs:
            return None
        # Where the grains share waves there are many ways; the simplest has the shortest wave vectors.
        one, other = min(pairs, key=lambda pair: (round(pair[0][0] + pair[1][0], 6), pair[1][0]))
        return {"left": one[1], "right": other[1]}

    return [
        Level(
            float(np.abs(spectrum.values[0, level]).mean()),
            spectrum.vectors[level].tolist(),
            spectrum.modes[level].tolist(),
            [named(mode) for mode in spectrum.modes[level]],
        )
        for level in level_members(spectrum, count)
    ]


def _reflections(grain: StoredGrain) -> dict[tuple[int, ...], tuple[float, list[int]]]:
    """For each in-plane mode of a grain, its shortest reflection: the length, and the indices."""
    indices = grain.indices
    # A quasicrystal has faint waves as short as one likes, so there the indices measure the length.
    numbers = np.linalg.norm(indices if indices.shape[1] > 3 else grain.wave_vectors, axis=1)
    if indices.shape[1] == 3:
        indices = np.rint(grain.wave_vectors @ grain.cell / (2 * np.pi)).astype(int)  # Miller's
    order = np.lexsort((*-indices.T[::-1], numbers.round(6)))[:_MAX_WAVES]
    table: dict[tuple[int, ...], tuple[float, list[int]]] = {}
    for mode, number, index in zip(grain.modes[order].tolist(), numbers[order], indices[order], strict=True):
        table.setdefault(tuple(mode), (float(number), index.tolist()))
    return table


def rotation_orders(spectrum: ModeAmplitudes) -> tuple[int, int] | tuple[None, None]:
    """The largest n for which a turn by 360/n degrees maps the strong peaks onto each other.

    First by position alone, and then by amplitude too. Strong peaks have a wave number from 0.9 to 1.1, and
    over a third of the largest amplitude there; a plane with none has no order.
    """
    peaks, sizes = spectrum.vectors @ [1, 1j], np.abs(spectrum.values[0])
    sizes = np.where(np.abs(np.abs(peaks) - 1) <= 0.1, sizes, 0)
    strong = sizes > sizes.max(initial=0) / 3
    if not strong.any():
        return None, None
    peaks, sizes = peaks[strong], sizes[strong]
    equal = np.abs(sizes[:, None] - sizes) <= SAME_AMPLITUDE * sizes

    def order(alike: Any) -> int:
        def holds(n: int) -> bool:
            gaps = np.abs(peaks[:, None] * np.exp(2j * np.pi / n) - peaks)
            return bool(((gaps <= _SAME_POSITION * np.abs(peaks)) & alike).any(axis=1).all())

        return next(filter(holds, range(_HIGHEST_ORDER, 0, -1)))

    return order(True), order(equal)

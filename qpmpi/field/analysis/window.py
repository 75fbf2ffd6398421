"""The part of the infinite plane that is looked at, and the size that suits a boundary."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qpmpi.arrays import Flags, Floats
from qpmpi.case.numbers import number
from qpmpi.errors import InputError
from qpmpi.field.analysis.field import MAX_DISTANCE, Field, stored
from qpmpi.storage.reading import StoredGrain

MAX_SIZE = 2000.0  # in units of a


@dataclass(frozen=True)
class Window:
    """A square in the plane at ``x``, in units of a."""

    x: float
    centre: tuple[float, float]
    size: float

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The least and greatest y, then z."""
        (y, z), half = self.centre, self.size / 2
        return y - half, y + half, z - half, z + half

    def axes(self, pixels: int) -> tuple[Floats, Floats]:
        """The y and z of the pixels' centres."""
        offsets = ((np.arange(pixels) + 0.5) / pixels - 0.5) * self.size
        return self.centre[0] + offsets, self.centre[1] + offsets


def window_on(
    field: Field, *, x: float = 0.0, centre: Sequence[float] = (0.0, 0.0), size: float | None = None
) -> Window:
    """A checked window; by default, wide enough to show the boundary's pattern."""
    if np.shape(centre) != (2,):
        raise InputError(f"{centre!r} cannot be used", "give two numbers, y and z", key="centre")
    y, z = (number("centre", value, -MAX_DISTANCE / 2, MAX_DISTANCE / 2) for value in centre)
    size = picture_size(field) if size is None else number("size", size, 0.1, MAX_SIZE)
    return Window(number("x", x, -1e6, 1e6), (y, z), size)


def wavelength(field: Field) -> float:
    """The model's favoured wavelength, 2 pi, in units of a: roughly the distance between atoms."""
    return 2 * np.pi / field.lattice_constant


def strong_waves(grain: StoredGrain) -> Flags:
    """Which of a grain's waves have over two fifths of the largest amplitude, the mean left out."""
    sizes = np.where(grain.indices.any(axis=1), np.abs(grain.amplitudes), 0)
    return sizes > max(0.4 * sizes.max(initial=0), 1e-12)


def beat_length(field: Field) -> float:
    """The longest in-plane beat between nearly equal strong waves of the two grains, in a; 0 if none."""
    result = stored(field)
    left, right = (grain.wave_vectors[strong_waves(grain)] for grain in (result.left, result.right))
    gaps = (left[:, None] - right[None]).reshape(-1, 3)
    beats = np.linalg.norm(gaps[np.linalg.norm(gaps, axis=1) < 0.4, 1:], axis=1)
    return wavelength(field) / float(beats[beats > 1e-9].min(initial=np.inf))


def picture_size(field: Field) -> float:
    """The side of a picture: some thirty wavelengths, or three cells of a dislocation network if they fit."""
    unit, beat = wavelength(field), beat_length(field)
    wanted = max(30 * unit, min(3 * beat, max(90 * unit, 1.5 * beat), 300 * unit))
    return float(max(3, np.ceil(wanted)))

"""One view of a result, and all that can be measured in it. Each measure is made once, when first wanted."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from qpmpi.arrays import Floats
from qpmpi.case.numbers import number
from qpmpi.field.analysis import atom_columns
from qpmpi.field.analysis.agreement import agreement, matching_epsilon, pair_lattice
from qpmpi.field.analysis.atoms import DEFAULT_THRESHOLD, Atoms, checked_threshold, find_atoms
from qpmpi.field.analysis.field import Field, FieldLike, load_field
from qpmpi.field.analysis.network import network_of
from qpmpi.field.analysis.periods import periods_of
from qpmpi.field.analysis.profile import Profile, profile_of
from qpmpi.field.analysis.spectrum import ModeAmplitudes, levels, plane_spectrum, rotation_orders
from qpmpi.field.analysis.window import Window, beat_length, wavelength, window_on
from qpmpi.tilings.patches import Patches, count_patches
from qpmpi.tilings.pcps import PairLattice

# In wavelengths.
_SURVEY = (100, 280)
_PATCH_TOLERANCE = 0.15
_BOX = 12.0

_PATCH_ATOMS = (7, 14)


@dataclass(frozen=True, eq=False)
class Measurements:
    field: Field
    window: Window
    threshold: float
    given_epsilon: float | None = None

    @cached_property
    def profile(self) -> Profile:
        return profile_of(self.field)

    @property
    def interface(self) -> float:
        return self.profile.position or 0.0

    @cached_property
    def spectrum(self) -> ModeAmplitudes:
        return plane_spectrum(self.field, self.window.x)

    @cached_property
    def periods(self) -> Floats:
        return periods_of(self.field)

    @cached_property
    def atoms(self) -> Atoms:
        x, (y0, y1, z0, z1) = self.window.x, self.window.extent
        return self.atoms_within((x, y0, z0), (x, y1, z1))

    def atoms_within(self, low: Any, high: Any) -> Atoms:
        return find_atoms(self.field, low, high, threshold=self.threshold, interface=self.interface)

    @cached_property
    def survey(self) -> "Measurements":
        """The same view, wide enough for statistics: thousands of atoms, and several cells of a network."""
        least, most = np.array(_SURVEY) * wavelength(self.field)
        size = float(np.ceil(np.clip(8 * beat_length(self.field), least, most)))
        wide = replace(self, window=replace(self.window, size=size))
        vars(wide)["profile"] = self.profile
        return wide

    @cached_property
    def atom_density(self) -> float:
        """Atoms for each a^2, counted with a weight that fades towards the window's edge.

        A sharp edge cuts through rows of atoms, and its error falls only as one over the size.
        """
        offsets = (self.atoms.positions[:, 1:] - self.window.centre) / self.window.size
        return float(4 * (np.cos(np.pi * offsets) ** 2).prod(axis=1).sum() / self.window.size**2)

    @cached_property
    def pairs(self) -> PairLattice | None:
        return pair_lattice(self.field, self.window.x)

    @cached_property
    def epsilon(self) -> float | None:
        return self.given_epsilon or matching_epsilon(self.pairs, self.atom_density)

    @cached_property
    def patches(self) -> Patches:
        """Of about ten atoms, with the radius that the fewest atoms lie on: noise would split the kinds."""
        points, tolerance = self.atoms.positions[:, 1:], _PATCH_TOLERANCE * wavelength(self.field)
        area = self.window.size**2 / max(len(points), 1)
        radii = np.sqrt(np.linspace(*_PATCH_ATOMS, 30) * area / np.pi)
        tree = KDTree(points)
        on_rim = tree.count_neighbors(tree, radii + tolerance) - tree.count_neighbors(tree, radii - tolerance)
        return count_patches(points, float(radii[on_rim.argmin()]), tolerance)

    @cached_property
    def tilt_period(self) -> float | None:
        return atom_columns.tilt_period(self.field)

    @cached_property
    def spacing_sequences(self) -> list[atom_columns.AtomRow]:
        if not self.tilt_period:
            return []
        length = atom_columns.ROW_LENGTH * wavelength(self.field)
        ends = self.window.centre[1] + np.array([-0.5, 0.5]) * length
        low, high = ((self.window.x, z) for z in ends)
        atoms = atom_columns.one_period(
            self.field, self.tilt_period, low, high, self.threshold, self.interface
        )
        return atom_columns.spacing_sequences(self.field, atoms, self.threshold)

    def to_dict(self, level_count: int, box: float | None = None) -> dict[str, Any]:
        """Everything, as plain data. ``box`` is the side of the cube in which atoms are found in 3D."""
        field, window = self.field, self.window
        order, exact_order = rotation_orders(self.spectrum)
        middle, side = np.array([window.x, *window.centre]), box or np.ceil(_BOX * wavelength(field))
        matches = None
        if self.pairs and self.epsilon:
            matches = agreement(self.pairs, self.epsilon, self.atoms.positions[:, 1:], window)
        solid = self.atoms_within(middle - side / 2, middle + side / 2)
        lines = network_of(field, self.interface)
        return {
            "name": field.name,
            "converged": field.converged,
            "accuracy_met": field.summary.get("accuracy_met"),
            "boundary": field.summary.get("boundary"),
            "dimension": field.dimension,
            "x": window.x,
            "centre": list(window.centre),
            "size": window.size,
            "threshold": self.threshold,
            "levels": [level._asdict() for level in levels(field, self.spectrum, level_count)],
            "rotation_order": order,
            "exact_rotation_order": exact_order,
            "periods": self.periods.tolist(),
            "interface_position": self.profile.position,
            "interface_width": self.profile.width,
            "network": lines and lines._asdict(),
            "atom_density": self.atom_density,
            "epsilon": self.epsilon,
            "agreement": matches and matches._asdict(),
            "patches": self._patch_counts(),
            "sequences": list(map(asdict, self.spacing_sequences)),
            "atoms": self.atoms.to_dict(),
            "atoms_3d": {"box": float(side), **solid.to_dict()},
        }

    def _patch_counts(self) -> dict[str, Any] | None:
        patches = self.patches
        if not patches.count:
            return None
        count = int((patches.kinds >= 0).sum())
        return {
            "radius": patches.radius,
            "count": count,
            "kinds": patches.count,
            "repeated": 1 - patches.unrepeated / count,
            "commonest": (self.atoms.positions[patches.kinds == 0, 1:].round(6) + 0.0).tolist(),
        }


def measurements_of(
    result: FieldLike,
    *,
    x: float = 0.0,
    centre: Sequence[float] = (0.0, 0.0),
    size: float | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    epsilon: float | None = None,
) -> Measurements:
    """A checked view; by default, of the size that suits a picture."""
    field = load_field(result)
    measured = Measurements(
        field, window_on(field, x=x, centre=centre, size=size), checked_threshold(threshold)
    )
    if epsilon is None:
        return measured
    largest = measured.pairs.max_epsilon if measured.pairs else np.inf
    return replace(measured, given_epsilon=number("epsilon", epsilon, 1e-6, largest))

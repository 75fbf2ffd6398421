"""From a case's keys to its two grains, relaxed and placed in the frame of the interface."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from typing import TypeVar

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.orientations import before_turning, orientations
from qpmpi.case.schema import Case, GrainKeys, has_two_elements
from qpmpi.case.values import CELL_REMEDY, is_structure_file
from qpmpi.crystallography.crystal import Crystal
from qpmpi.crystallography.lattice import COLUMN_PERIOD, Lattice
from qpmpi.crystallography.miller import listed
from qpmpi.errors import InputError
from qpmpi.field.model.bulk import Bulk
from qpmpi.field.model.catalogue import PHASES, phase_name
from qpmpi.field.model.identity import LostPhase
from qpmpi.field.model.model import Model
from qpmpi.field.model.relaxation import relax
from qpmpi.field.model.seeds import Seed

_SIDES = ("left", "right")
# A cell with wave numbers this many times the model's is no mere strain.
_FAR_TOO_SMALL = 1.25

Phase = Seed | Bulk
Found = TypeVar("Found")


def relaxed_phase(model: Model, grain: GrainKeys) -> Bulk:
    """A grain's phase in its own axes. An error's key is the grain's own, without its table."""
    seed = seed_of(grain)
    try:
        return _relaxed(model, seed, grain.mean_density)
    except LostPhase as error:
        if grain.cell and (ratio := seed.main_wave_number / max(model.wave_numbers)) > _FAR_TOO_SMALL:
            raise InputError(
                f"{listed(grain.cell)} seems to be in angstroms or nanometres, but a cell is in the model's "
                f"units, in which {seed.name} has about a = {ratio * seed.lattice_constant:.3g}",
                CELL_REMEDY,
                key="cell",
            ) from None
        raise error.replace(
            key="phase",
            cause="; ".join([f"{error.fate} at these parameters", *seed.notes]),
            remedy="change the model or the mean density, or choose another phase "
            "(`qpmpi bulk all` lists those that exist)",
        ) from None


def seed_of(grain: GrainKeys) -> Seed:
    return _in_cell(own_seed(grain), grain.cell)


def own_seed(grain: GrainKeys) -> Seed:
    """A grain's seed in its own cell. Two names for one phase give one object."""
    if is_structure_file(grain.phase):
        from qpmpi.field.model.file_seed import file_seed

        return file_seed(grain.phase)
    return _built_in(phase_name(grain.phase))


@cache
def _built_in(name: str) -> Seed:
    return PHASES[name]()


@lru_cache(maxsize=32)
def _in_cell(seed: Seed, edges: tuple[float, ...] | None) -> Seed:
    return seed if edges is None else seed.with_edges(edges)


_relaxed = lru_cache(maxsize=16)(relax)


def place_grains(case: Case) -> tuple[Bulk, Bulk]:
    """The left and right bulk phases: relaxed, oriented, tilted, twisted and shifted."""
    if has_two_elements(case):
        raise InputError(
            "differs from the left grain's, and the field model has one wavelength, so it cannot hold two "
            "materials",
            "use `qpmpi energy`, or a sweep with --energy",
            key="right.element",
        )
    seeds = _checked_seeds(case)
    left, right = for_each_grain(case, partial(relaxed_phase, Model.from_keys(case.model)))
    first, second = orientations(case, lattice_of(seeds[0], left), lattice_of(seeds[1], right))
    offset = np.array(case.interface.shift) * left.lattice_constant / 2
    return left.rotated(first).shifted(-offset), right.rotated(second).shifted(offset)


def lattices(case: Case, *, files_as_given: bool = False) -> tuple[Lattice, Lattice]:
    """Both grains' lattices in their own frames, with the shapes and the ratio of sizes that a run has.

    Nothing is relaxed where symmetry settles these, as between two grains of one cubic phase.
    ``files_as_given`` takes the cells of `place_crystals` instead.
    """
    seeds = _checked_seeds(case)
    phases = _geometric_phases(case, seeds)[0] if files_as_given else _phases(case, seeds)
    return lattice_of(seeds[0], phases[0]), lattice_of(seeds[1], phases[1])


@lru_cache(maxsize=16)
def lattice_of(seed: Seed, phase: Phase) -> Lattice:
    """The lattice of a seed, or of the bulk that it relaxes to, which has the same symmetry."""

    def operations() -> Floats:
        return seed.basis @ np.array([each.matrix for each in seed.group]) @ np.linalg.pinv(seed.basis)

    a = phase.cell[:, 0] if seed.axis is None else phase.cell @ seed.axis
    return Lattice(seed.name, phase.cell, phase.basis, a, operations)


def place_crystals(case: Case, *, columns: bool = False) -> tuple[Crystal, Crystal]:
    """The atoms of both grains, placed likewise, in units of the left grain's lattice constant.

    The cells are a run's, but for what `cell_note` says. ``columns`` admits two-dimensional phases, with one
    point for each column in a cell of the height `COLUMN_PERIOD`.
    """
    seeds = _checked_seeds(case)
    for side, seed in zip(_SIDES, seeds, strict=True):
        if seed.dimension == 2 and not columns:
            raise InputError(
                f"{seed.name} has columns, and no atoms to coincide",
                "choose a crystal, such as bcc (`qpmpi csl` takes columns too)",
                key=f"{side}.phase",
            )
        if seed.dimension != 2 and seed.crystal is None:
            raise InputError(
                f"{seed.name} has no atoms to coincide", "choose a crystal, such as bcc", key=f"{side}.phase"
            )
    phases = _geometric_phases(case, seeds)[0]
    rotations = orientations(case, *map(lattice_of, seeds, phases))
    unit, offset = phases[0].lattice_constant, np.array(case.interface.shift) / 2
    left, right = (
        _crystal(seed, phase, unit).mapped(rotation / unit)
        for seed, phase, rotation in zip(seeds, phases, rotations, strict=True)
    )
    return left.shifted(-offset), right.shifted(offset)


def cell_note(case: Case) -> str | None:
    """A warning if the cells of `place_crystals` are not those of a run."""
    return _geometric_phases(case, _checked_seeds(case))[1]


def are_identical(case: Case) -> bool:
    """Whether the grains are one phase, in one cell and at one density."""
    left, right = for_each_grain(case, seed_of)
    return left is right and case.left.mean_density == case.right.mean_density and not has_two_elements(case)


def are_alike(case: Case) -> bool:
    """Whether the grains have one structure, so that a misorientation between them has a meaning."""
    if has_two_elements(case):
        return False
    if len({len(lattice_of(seed, seed).group) for seed in for_each_grain(case, seed_of)}) > 1:
        return False
    left, right = for_each_grain(case, own_seed)
    if left is right:
        return True
    if left.dimension != right.dimension or left.points.shape != right.points.shape:
        return False
    # A file may hold a built-in phase, or the same crystal as another file.
    shapes = [seed.cell.T @ seed.cell / seed.lattice_constant**2 for seed in (left, right)]
    gaps = np.abs((left.points[:, None] - right.points + 0.5) % 1 - 0.5).max(axis=2)
    files = sum(is_structure_file(grain.phase) for grain in (case.left, case.right))
    return bool(
        (files == 1 or (files == 2 and set(left.labels) == set(right.labels)))
        and np.allclose(shapes[0], shapes[1], rtol=0.1, atol=1e-3)
        and gaps.min(axis=1).max() < 0.02
    )


def coexistence_note(left: Bulk, right: Bulk) -> str | None:
    """A warning if two grains differ in chemical potential mu or in grand potential f - mu phi."""
    potentials = [bulk.chemical_potential for bulk in (left, right)]
    grand = [bulk.grand_potential for bulk in (left, right)]
    # Against the ordered phase's own scales, so that mean densities typed with six digits pass.
    swing = max(float(np.linalg.norm(bulk.amplitudes[1:])) for bulk in (left, right))
    energy = max(abs(left.energy), abs(right.energy), 1e-3 * swing**2)
    if max(abs(potentials[0] - potentials[1]) * swing, abs(grand[0] - grand[1])) <= 1e-4 * energy and (
        swing or potentials[0] == potentials[1]
    ):
        return None
    return (
        f"{left.name} and {right.name} do not coexist here (chemical potentials {potentials[0]:.6g} and "
        f"{potentials[1]:.6g}, grand potentials {grand[0]:.6g} and {grand[1]:.6g}), so the excess energy "
        "depends on the dividing plane and on half_width; `qpmpi bulk ONE OTHER --coexist` finds the mean "
        "densities at which two phases do"
    )


def _checked_seeds(case: Case) -> Sequence[Seed]:
    """Both seeds, with what can be refused before either is relaxed."""
    seeds = for_each_grain(case, seed_of)
    # In any other cell the angles between directions change as it relaxes, and Sigma depends on its size.
    if all(map(_keeps_shape, seeds)) and case.interface.sigma is None:
        before_turning(case, *map(lattice_of, seeds, seeds))
    return seeds


@lru_cache(maxsize=32)
def _keeps_shape(seed: Seed) -> bool:
    return seed.fixed or seed.is_flat or len(lattice_of(seed, seed).group) == 24


def _phases(case: Case, seeds: Sequence[Seed]) -> Sequence[Phase]:
    if are_identical(case) and _keeps_shape(seeds[0]):
        return seeds
    model = Model.from_keys(case.model)
    return for_each_grain(
        case, lambda grain: seed if (seed := seed_of(grain)).fixed else relaxed_phase(model, grain)
    )


def _geometric_phases(case: Case, seeds: Sequence[Seed]) -> tuple[Sequence[Phase], str | None]:
    """The phases for commands that need no field, and how a run's would differ."""
    twice, names = are_identical(case), " and ".join(dict.fromkeys(s.name for s in seeds))
    if all(is_structure_file(grain.phase) and not grain.cell for grain in (case.left, case.right)):
        changes = [] if all(map(_keeps_shape, seeds)) else ["the ratios of the edges"]
        if not twice:
            changes.append("the ratio of the two lattice constants")
        note = (
            f"this takes the cell of {names} as given, but a run lets the model find "
            f"{' and '.join(changes)}, so its coincidences may differ; left.cell and right.cell fix the "
            "cells for every command"
        )
        return seeds, note if changes else None
    model = Model.from_keys(case.model)
    if twice and not _keeps_shape(seeds[0]) and not _relaxes(model, seeds[0], case.left.mean_density):
        return seeds, (
            f"{names} cannot be relaxed in this model, so a run would be refused, and this takes its ideal "
            "cell; in a model that has it, the cell relaxes and the coincidences may differ"
        )
    return _phases(case, seeds), None


@lru_cache(maxsize=16)  # A failure takes as long as a success.
def _relaxes(model: Model, seed: Seed, mean_density: float) -> bool:
    try:
        _relaxed(model, seed, mean_density)
    except InputError:
        return False
    return True


def _crystal(seed: Seed, phase: Phase, unit: float) -> Crystal:
    if seed.dimension != 2:
        assert phase.crystal is not None
        return phase.crystal
    cell = np.column_stack([phase.cell[:, :2], lattice_of(seed, phase).columns * COLUMN_PERIOD * unit])
    cell[:, 2] *= np.sign(np.linalg.det(cell))
    return Crystal(cell, seed.points, seed.labels or ("column",) * len(seed.points))


def for_each_grain(case: Case, function: Callable[[GrainKeys], Found]) -> tuple[Found, Found]:
    """The left and the right grain's results. An error names the grain that it comes from."""
    with naming("left"):
        left = function(case.left)
    with naming("right"):
        return left, function(case.right)


@contextmanager
def naming(table: str) -> Iterator[None]:
    """Put a grain's table before an error that starts with one of its keys."""
    try:
        yield
    except InputError as error:
        raise error.under(table) from None

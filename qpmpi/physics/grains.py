"""From a case's keys to its two grains, relaxed and placed in the frame of the interface."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.reading import is_structure_file
from qpmpi.case.schema import Case, GrainKeys, angles_of
from qpmpi.errors import InputError
from qpmpi.geometry.crystal import Crystal
from qpmpi.geometry.orientation import frame, turn
from qpmpi.physics.bulk import Bulk
from qpmpi.physics.catalogue import PHASES, phase_name
from qpmpi.physics.identity import LostPhase
from qpmpi.physics.model import Model
from qpmpi.physics.relaxation import relax
from qpmpi.physics.seeds import Seed

_SIDES = {"left": -1, "right": 1}


def relaxed_phase(model: Model, grain: GrainKeys) -> Bulk:
    """A grain's phase in its own axes. An error's key is the grain's own, without its table."""
    try:
        return _relaxed(model, seed_of(grain), grain.mean_density)
    except LostPhase as error:
        raise error.replace(
            key="phase",
            cause=f"{error.fate} at these parameters",
            remedy="change the model or the mean density, or choose another phase "
            "(`qpmpi bulk all` lists those that exist)",
        ) from None


def seed_of(grain: GrainKeys) -> Seed:
    if is_structure_file(grain.phase):
        from qpmpi.physics.structure_file import file_seed

        return _in_cell(file_seed(Path(grain.phase)), grain.cell)
    return _in_cell(_built_in(phase_name(grain.phase)), grain.cell)


@cache
def _built_in(name: str) -> Seed:
    return PHASES[name]()


@lru_cache(maxsize=32)
def _in_cell(seed: Seed, edges: tuple[float, ...] | None) -> Seed:
    return seed if edges is None else seed.with_edges(edges)


_relaxed = lru_cache(maxsize=16)(relax)


def place_grains(case: Case) -> tuple[Bulk, Bulk]:
    """The left and right bulk phases: relaxed, oriented, tilted, twisted and shifted."""
    model, bulks = Model.from_keys(case.model), []
    _check_directions(case)
    for name in _SIDES:
        with naming(name):
            bulk = relaxed_phase(model, getattr(case, name))
            bulks.append(bulk.rotated(_rotation(case, name, bulk.cell)))
    offset = np.array(case.interface.shift) * bulks[0].lattice_constant / 2
    return bulks[0].shifted(-offset), bulks[1].shifted(offset)


def place_crystals(case: Case) -> tuple[Crystal, Crystal]:
    """The atoms of both grains, placed likewise, in units of the left grain's lattice constant.

    The cells are taken as given where that fixes their ratio: one phase twice, two fixed cells, or two
    structure files. Otherwise the model decides it.
    """
    grains = (case.left, case.right)
    seeds = _check_directions(case)
    for name, seed in zip(_SIDES, seeds, strict=True):
        if seed.crystal is None:
            raise InputError(
                f"{seed.name} has no atoms to coincide", "choose a crystal, such as bcc", key=f"{name}.phase"
            )
    as_given = (
        (seeds[0] is seeds[1] and case.left.mean_density == case.right.mean_density)
        or all(grain.cell for grain in grains)
        or all(is_structure_file(grain.phase) and not grain.cell for grain in grains)
    )
    placed, unit = [], 0.0
    for (name, side), grain, seed in zip(_SIDES.items(), grains, seeds, strict=True):
        with naming(name):
            phase = seed if as_given or seed.fixed else relaxed_phase(Model.from_keys(case.model), grain)
            unit = unit or phase.lattice_constant
            assert phase.crystal is not None
            crystal = phase.crystal.mapped(_rotation(case, name, phase.cell) / unit)
        placed.append(crystal.shifted(side * np.array(case.interface.shift) / 2))
    return placed[0], placed[1]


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


def _check_directions(case: Case) -> list[Seed]:
    """Both seeds, with what can be refused before either is relaxed."""
    seeds = []
    for name in _SIDES:
        with naming(name):
            seeds.append(seed_of(getattr(case, name)))
            cell = seeds[-1].cell
            # In any other cell, the angle between two directions changes as it relaxes.
            if seeds[-1].fixed or np.allclose(cell.T @ cell, cell[:, 0] @ cell[:, 0] * np.eye(3)):
                _rotation(case, name, cell)
    return seeds


def _rotation(case: Case, name: str, cell: Floats) -> Floats:
    grain = getattr(case, name)
    return turn(_SIDES[name], **angles_of(case)) @ frame(cell, grain.x, grain.y)


@contextmanager
def naming(table: str) -> Iterator[None]:
    """Put a grain's table before an error that starts with one of its keys."""
    try:
        yield
    except InputError as error:
        raise error.under(table) from None

"""What earlier releases left of a job that was under way, as today's tasks can use it."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from qpmpi.arrays import Floats, Integers
from qpmpi.case.reading import load_case
from qpmpi.case.schema import Case, differences
from qpmpi.crystallography.regions import locate
from qpmpi.errors import InputError
from qpmpi.field.search.plan import Plan
from qpmpi.field.solver.functional import SHIFT_KEY, shift_unit
from qpmpi.field.solver.grid import CHUNK, Grid, Group, cube, layered
from qpmpi.field.solver.ownership import closed
from qpmpi.field.solver.unknowns import Unknowns
from qpmpi.parallel.communicator import Communicator
from qpmpi.runner.calculation import Context
from qpmpi.runner.own_files import STATES
from qpmpi.storage.reading import read_result
from qpmpi.storage.records import Snapshot


def of_a_run(saved: Snapshot, plan: Plan) -> tuple[Snapshot | None, dict[str, Any] | None]:
    """From format version 1 or 2: the snapshot of a solve, and what a relaxation had reached. Collective.

    The search from many starts and the stability check begin again. Both are short beside the refining.
    """
    if "rungs" in saved.state:
        saved = _from_version_1(saved, plan, plan.refinement.comm)
    saved = _from_version_2(saved, plan, plan.refinement.comm)
    state, rows, taken_up = dict(saved.state), dict(saved.rows), None
    if state.get("excess_energy_before") is not None:
        before = {"excess_energy": state["excess_energy_before"], "pairs": state.get("modes_before", 0)}
        taken_up = before | {"is_past_starts": state["phase"] != "search"}
    if state["phase"] == "check":
        state["iteration"] = {}
    return None if state["phase"] == "search" else Snapshot(state, rows), taken_up


def state_of(job: Context, case: Case) -> Path | None:
    """The numbered state that a stopped energy has left of this very start, if any."""
    for path in sorted(job.folder.glob(f"{STATES}/[0-9][0-9][0-9].h5")) if job.is_resumed else ():
        with suppress(InputError):
            if not differences(load_case(read_result(path).case), case):
                return path
    return None


def _from_version_2(saved: Snapshot, plan: Plan, comm: Communicator) -> Snapshot:
    """That lists all modes in its state, and numbers the chunks of its vectors in the order of that list."""
    grid = msgspec.convert(saved.state["grid"], Grid)
    listed = replace(grid, own_counts=tuple(layer.modes for layer in grid.layers))
    ordered = listed.holding(plan.problem.bicrystal.group, listed.mode_keys, listed.layer_of)
    group = grid.subgroup(plan.group(symmetric=saved.state["symmetric"]))
    rows = {name: array for name, array in saved.rows.items() if name != "mode_keys"}
    keys = np.array(rows["keys"], dtype=np.int64)
    is_chunk = keys >= 0  # and not the shift, or filling
    keys[is_chunk] = _renumbering(listed, ordered, group)[keys[is_chunk]]
    modes = np.column_stack([listed.mode_keys, listed.layer_of])[comm.rank :: comm.size]
    state = saved.state | {"grid": msgspec.to_builtins(grid.outline)}
    return Snapshot(state, rows | {"keys": keys, "modes": modes})


def _renumbering(old: Grid, new: Grid, group: Group) -> Integers:
    """For each chunk of a grid that lists all its modes, its number if they are listed in another order."""
    numbers: list[Integers] = []
    before, after = (Unknowns(grid, group, Communicator()).layers for grid in (old, new))
    for layer, old_rows, new_rows in zip(old.layers, before, after, strict=True):
        chunks, first = _chunks(layer.degree), sum(map(len, numbers))
        numbers.append(
            (first + locate(new_rows.keys, old_rows.keys)[:, None] * chunks + np.arange(chunks)).ravel()
        )
    return np.concatenate(numbers)


def _chunks(degree: int) -> int:
    """Of one row."""
    return -(-(degree // 2 + 1) // CHUNK)


def _from_version_1(saved: Snapshot, plan: Plan, comm: Communicator) -> Snapshot:
    """That has one dense row of weights for each key, on a cube or an ellipsoid of modes that span the slab.

    It is a grid of one layer in the same scaling, so the run goes on from exactly where it was.
    """
    state, rows = dict(saved.state), dict(saved.rows)
    keys, group = np.asarray(rows.pop("keys"), dtype=np.int64), plan.group(symmetric=state["symmetric"])
    grid = comm.broadcast(_grid(state["grid"], comm.joined(keys[keys != SHIFT_KEY]), plan, group))
    is_shift = keys == SHIFT_KEY
    if comm.max(is_shift.any()):
        _turn_shifts(rows, is_shift, np.array(state["shift"]), plan)
        if "slots" in state["iteration"]:  # the pairs of L-BFGS have their shifts in the old basis
            state["iteration"] = state["iteration"] | {"slots": []}

    numbers = locate(Unknowns(grid, grid.subgroup(group), Communicator()).layers[0].keys, keys[~is_shift])
    chunks = _chunks(grid.degree)
    new_keys = np.append((numbers[:, None] * chunks + np.arange(chunks)).ravel(), keys[is_shift])
    for name, array in rows.items():
        padded = np.pad(array, ((0, 0), (0, chunks * CHUNK - array.shape[1])))
        rows[name] = np.vstack([padded[~is_shift].reshape(-1, CHUNK), padded[is_shift, :CHUNK]])
    state["grid"] = msgspec.to_builtins(replace(grid, rough_blend=True))
    return Snapshot(state, rows | {"keys": new_keys})


def _grid(old: dict[str, Any], keys: Integers, plan: Plan, group: Group) -> Grid:
    """With all of its modes, as version 2 has it."""
    problem, alone = plan.problem, Communicator()
    if old["half_side"] is not None:
        return cube(problem, old["degree"], old["half_side"], alone)
    # The wave number that gives the old degree
    resolution = plan.refinement.resolution._replace(wave_number=(old["degree"] - 7.5) / problem.half_width)
    modes = closed(problem.bicrystal.group, group, keys >> 2, np.full(len(keys), np.inf), alone)
    return layered(problem, resolution, *modes, alone)


def _turn_shifts(rows: dict[str, Floats], is_shift: Floats, shift: Floats, plan: Plan) -> None:
    """The old basis of the shift came from an SVD, and was not stored; but the state has the shift itself."""
    directions = plan.problem.bicrystal.shift_directions
    for name, array in rows.items():
        rows[name] = array = array.copy()
        array[is_shift] = 0
        if name == "vector":
            array[is_shift, : directions.shape[1]] = shift @ directions / shift_unit(plan.problem)

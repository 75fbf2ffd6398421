"""The solver's part of a checkpoint of format version 1, as today's.

It has one dense row of weights for each key, in the same scaling, on a cube or an ellipsoid of modes that all
span the slab. That is a grid of one layer, so the run goes on from exactly where it was.
"""

from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from qpmpi.arrays import Floats
from qpmpi.crystallography.regions import locate, unpack
from qpmpi.field.search.plan import Plan
from qpmpi.field.solver.functional import SHIFT_KEY, shift_unit
from qpmpi.field.solver.grid import CHUNK, Grid, closed, layered
from qpmpi.field.solver.records import Snapshot
from qpmpi.field.solver.unknowns import Unknowns
from qpmpi.parallel.communicator import Communicator


def is_old(saved: Snapshot) -> bool:
    return "rungs" in saved.state


def migrated(saved: Snapshot, plan: Plan, comm: Communicator) -> Snapshot:
    """Collective."""
    state, rows = dict(saved.state), dict(saved.rows)
    keys, group = np.asarray(rows.pop("keys"), dtype=np.int64), plan.group(symmetric=state["symmetric"])
    grid = _grid(
        state["grid"], np.concatenate(comm.gather(keys[keys != SHIFT_KEY])), plan, state["symmetric"]
    )
    is_shift = keys == SHIFT_KEY
    if comm.max(is_shift.any()):
        _turn_shifts(rows, is_shift, np.array(state["shift"]), plan)
        if "slots" in state["iteration"]:  # the pairs of L-BFGS have their shifts in the old basis
            state["iteration"] = state["iteration"] | {"slots": []}

    numbers = locate(Unknowns(grid, grid.subgroup(group), Communicator()).layers[0].keys, keys[~is_shift])
    chunks = -(-(grid.degree // 2 + 1) // CHUNK)
    new_keys = np.append((numbers[:, None] * chunks + np.arange(chunks)).ravel(), keys[is_shift])
    for name, array in rows.items():
        padded = np.pad(array, ((0, 0), (0, chunks * CHUNK - array.shape[1])))
        rows[name] = np.vstack([padded[~is_shift].reshape(-1, CHUNK), padded[is_shift, :CHUNK]])
    rows |= {"keys": new_keys} | ({"mode_keys": new_keys} if state["phase"] == "check" else {})
    state |= {
        "grid": msgspec.to_builtins(replace(grid, rough_blend=True)),
        "stages": [""] * (state["stage"] + 1),
    }
    return Snapshot(state, rows)


def _grid(old: dict[str, Any], keys: Floats, plan: Plan, symmetric: bool) -> Grid:
    if old["half_side"] is not None:
        return plan.refinement.first
    problem = plan.problem
    leaders = unpack(np.unique(keys >> 2), problem.bicrystal.dimension)
    # The wave number that gives the old degree
    resolution = plan.refinement.resolution._replace(wave_number=(old["degree"] - 7.5) / problem.half_width)
    return layered(
        problem,
        resolution,
        *closed(plan.group(symmetric=symmetric), leaders, np.full(len(leaders), np.inf)),
        plan.refinement.comm,
    )


def _turn_shifts(rows: dict[str, Floats], is_shift: Floats, shift: Floats, plan: Plan) -> None:
    """The old basis of the shift came from an SVD, and was not stored; but the state has the shift itself.

    The best start so far is put at that shift too, from where the refinement that follows frees it again.
    """
    directions = plan.problem.bicrystal.shift_directions
    for name, array in rows.items():
        rows[name] = array = array.copy()
        array[is_shift] = 0
        if name in ("vector", "best"):
            array[is_shift, : directions.shape[1]] = shift @ directions / shift_unit(plan.problem)

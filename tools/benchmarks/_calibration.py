"""Fits the constants of the extrapolation to long chains of grids, and writes them into the package."""

import itertools
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from _cases import tuning
from _measuring import ROOT

import qpmpi
from qpmpi.field.search.extrapolation import Constants, SolvedGrid, extrapolate
from qpmpi.field.search.grid_policy import Goal
from qpmpi.field.search.refiner import Refiner
from qpmpi.field.search.solves import SolveOptions
from qpmpi.parallel.communicator import Communicator

TABLE = ROOT / "qpmpi" / "field" / "search" / "calibration.py"
ROWS = 4
FINER = 3  # a grid is judged if its chain goes on to so many times its modes
LEAST_GAIN = 1e-5  # relative; the minimiser leaves as much
JUMP = 5  # a fall of so many times the gain is a jump to another state, and ends a chain
COVERED, WORST = 0.9, 2.0  # the share of grids within their doubt, and the largest miss over the doubt
# Few chains go far beyond the grids that the doubt of a reconstruction covers, too few to show a smaller one.
SPREADS = [twentieths / 20 for twentieths in range(7, 31)]
HEADING = '''"""The constants of the extrapolation. `tools/bench errors fit` writes this file."""

from qpmpi.field.search.extrapolation import Constants

#: By the number of internal dimensions. The last row serves for any more
CONSTANTS = (
'''


class Chain(NamedTuple):
    internal: int
    scale: float
    grids: list[SolvedGrid]


def solved_chain(case: dict, most_modes: int) -> Chain:
    options = SolveOptions(free_shift=True, goal=Goal(doubt=0.0))
    posed = qpmpi.load_case(case | {"interface": case["interface"] | {"mass": "open"}})
    refiner, grids = Refiner(posed, Communicator(), options), ()
    problem = refiner.plan.problem
    while not refiner.finished:
        refiner.step()
        if limit := refiner.outcome("").limit:
            grids, scale = limit.grids, problem.error_scale(limit.energy)
            if grids[-1].modes >= most_modes or grids[-1].gain < 0.1 * LEAST_GAIN * scale:
                break
    return Chain(problem.bicrystal.internal_dimension, scale, list(grids))


def chains(folder: Path) -> Iterator[Chain]:
    for name, (case, most_modes) in tuning().items():
        if not (path := folder / f"{name}.json").exists():
            print(f"solving {name}", flush=True)
            path.write_text(json.dumps(solved_chain(case, most_modes)))
        internal, scale, rows = json.loads(path.read_text())
        grids = [SolvedGrid(*row[:3], is_sound=True) for row in rows]
        for count, (coarse, fine) in enumerate(itertools.pairwise(grids), 1):
            if coarse.energy - fine.energy > JUMP * max(coarse.gain, 10 * LEAST_GAIN * scale):
                print(f"{name} jumps down by {1 - fine.energy / coarse.energy:.1%} at {fine.modes} modes")
                grids = grids[:count]
                break
        yield Chain(internal, scale, grids)


def misses(own: list[Chain], constants: Constants) -> np.ndarray:
    """(grid, 3): by how much its limit lies above that of its chain's last grid, its doubt, and its gain."""
    rows = []
    for _, scale, grids in own:
        # At the end of a long chain the multiple has nearly settled, and the last few grids scatter about it.
        ends = [grid for grid in grids if 4 * grid.modes <= grids[-1].modes][-1:] or grids[:1]
        finest = extrapolate([*ends, grids[-1]], constants._replace(lag=constants.lag / 2), scale).energy
        for count, grid in enumerate(grids[1:-1], 2):
            has_converged = grids[-1].gain < 0.02 * grid.gain
            if (FINER * grid.modes <= grids[-1].modes or has_converged) and grid.gain > LEAST_GAIN * scale:
                found = extrapolate(grids[:count], constants, scale)
                rows.append(np.array([found.energy - finest, found.doubt, grid.gain]) / scale)
    return np.array(rows)


def fitted(own: list[Chain]) -> Constants:
    """The lag that leaves no bias, and the least doubt that covers the misses."""

    def bias(lag: float) -> float:
        miss, _, gain = misses(own, Constants(lag, 0, 0)).T
        return abs(np.median(miss / gain))

    def mean_doubt(constants: Constants) -> float:
        miss, doubt, _ = np.abs(misses(own, constants)).T
        is_honest = np.mean(miss <= doubt) >= COVERED and (miss <= WORST * doubt).all()
        return np.log(doubt).mean() if is_honest else math.inf

    lag = min((np.arange(31) / 10).tolist(), key=bias)
    hidings = [0, 100, 200, 500, 1000, 2000, *range(4000, 16000, 1000)]
    tried = [Constants(lag, spread, hiding) for spread in SPREADS for hiding in hidings]
    best = min(tried, key=mean_doubt)
    if mean_doubt(best) == math.inf:
        raise RuntimeError("no constants cover these chains")
    return best


def fit(folder: Path) -> bool:
    folder.mkdir(parents=True, exist_ok=True)
    solved, lines = list(chains(folder)), []
    for row in range(ROWS):
        own = [chain for chain in solved if min(chain.internal, ROWS - 1) == row]
        constants = fitted(own)
        miss, doubt, _ = np.abs(misses(own, constants)).T
        print(
            f"{constants}: {np.mean(miss <= doubt):.0%} of {len(miss)} grids in {len(own)} chains are within "
            f"their doubt, and all within {max(miss / doubt):.2g} times it"
        )
        lines.append(f"    {constants!r},\n")
    TABLE.write_text(f"{HEADING}{''.join(lines)})\n")
    return True

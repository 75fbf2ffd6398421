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
# A fall of so many times the gain, and of this share of the energy, is a jump to another state. It ends a
# chain, since other states are the business of the search's starts, and of `rearrangements`.
JUMP, JUMP_SHARE = 5, 0.008
COVERED, WORST = 0.9, 2.0  # the share of grids within their doubt, and the largest miss over the doubt
# Few chains go far beyond the grids that the doubt of a reconstruction covers, too few to show a smaller one.
SPREADS = [twentieths / 20 for twentieths in range(7, 31)]
HIDINGS = [0, 100, 200, 500, 1000, 2000, *range(4000, 16000, 1000)]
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
            if coarse.energy - fine.energy > max(JUMP * coarse.gain, JUMP_SHARE * scale):
                print(f"{name} jumps down by {1 - fine.energy / coarse.energy:.1%} at {fine.modes} modes")
                grids = grids[:count]
                break
        while grids[-1].gain > 1.5 * grids[-2].gain:  # the reference must not rest on a leap
            grids.pop()
        yield Chain(internal, scale, grids)


class Misses(NamedTuple):
    """For each grid that is judged, relative to its chain's scale."""

    miss: np.ndarray  # of its limit, above that of its chain's last grid
    doubt: np.ndarray
    gain: np.ndarray
    taken_off: np.ndarray  # from its own energy to its limit
    is_early: np.ndarray  # no grid before it has as few as half of its modes

    def of_limits(self) -> np.ndarray:
        """As multiples of the doubt."""
        return np.abs(self.miss) / self.doubt

    def of_runs(self) -> np.ndarray:
        """The errors of the grids' own energies, as multiples of their estimates."""
        return (self.taken_off + self.miss) / (self.taken_off + self.doubt)


def misses(own: list[Chain], constants: Constants, lag: float) -> Misses:
    """The chains' own limits are taken with half of this ``lag``."""
    rows, is_early = [], []
    for _, scale, grids in own:
        # At the end of a long chain the multiple has nearly settled, and the last few grids scatter about it.
        ends = [grid for grid in grids if 4 * grid.modes <= grids[-1].modes][-1:] or grids[:1]
        finest = extrapolate([*ends, grids[-1]], constants._replace(lag=lag / 2), scale).energy
        for count, grid in enumerate(grids[1:-1], 2):
            has_converged = grids[-1].gain < 0.02 * grid.gain
            if (FINER * grid.modes <= grids[-1].modes or has_converged) and grid.gain > LEAST_GAIN * scale:
                found = extrapolate(grids[:count], constants, scale)
                sizes = found.energy - finest, found.doubt, grid.gain, grid.energy - found.energy
                rows.append(np.array(sizes) / scale)
                is_early.append(2 * min(each.modes for each in grids[: count - 1]) > grid.modes)
    return Misses(*np.transpose(rows), np.array(is_early))


def covers(ratios: np.ndarray) -> bool:
    return bool(np.sum(ratios <= 1) >= COVERED * len(ratios) and (ratios <= WORST).all())


def unbiased_lag(own: list[Chain]) -> float:
    def bias(lag: float) -> float:
        found = misses(own, Constants(lag, 0, 0), lag)
        return abs(np.median(found.miss / found.gain))

    return min((np.arange(41) / 10).tolist(), key=bias)


def fitted(own: list[Chain]) -> Constants:
    """The least doubts that cover the misses. The large ones lie above, so a somewhat larger lag can pay."""
    lag = unbiased_lag(own)

    def mean_doubt(constants: Constants) -> float:
        found = misses(own, constants, lag)
        return np.log(found.doubt).mean() if covers(found.of_limits()[~found.is_early]) else math.inf

    def covers_early(constants: Constants) -> bool:
        found = misses(own, constants, lag)
        return covers(found.of_limits()[found.is_early])

    lags = [round(lag + more, 1) for more in (0, 0.2, 0.4, 0.6)]
    best = min(itertools.starmap(Constants, itertools.product(lags, SPREADS, HIDINGS)), key=mean_doubt)
    if mean_doubt(best) == math.inf:
        raise RuntimeError("no constants cover these chains")
    return next(filter(covers_early, (best._replace(early=halves / 2) for halves in range(41))))


def fit(folder: Path) -> bool:
    folder.mkdir(parents=True, exist_ok=True)
    solved, lines = list(chains(folder)), []
    for row in range(ROWS):
        own = [chain for chain in solved if min(chain.internal, ROWS - 1) == row]
        constants = fitted(own)
        found = misses(own, constants, unbiased_lag(own))
        print(f"{constants}, from {len(found.miss)} grids in {len(own)} chains")
        for name, ratios in (("limits", found.of_limits()), ("runs", found.of_runs())):
            print(
                f"  {name}: {np.mean(ratios <= 1):.0%} within their error, all within {max(ratios):.2g} of it"
            )
        lines.append(f"    {constants!r},\n")
    TABLE.write_text(f"{HEADING}{''.join(lines)})\n")
    return True

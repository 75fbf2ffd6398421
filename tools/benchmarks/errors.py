"""The errors that `energy` and `run` state, against far finer solves; or the fit of the estimate's constants.

    tools/bench errors [--seed N] [--only I:J]
    tools/bench errors fit

The first judges seeded cases that the fit has not seen. A reference is itself extrapolated, and its own doubt
is printed. The second rewrites qpmpi/field/search/calibration.py. Both keep their solves in the output folder
and go on where they stopped, so empty it after a change of the solver.
"""

import argparse
import json
import logging
import math
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from _calibration import fit
from _cases import drawn
from _measuring import ROOT, report

import qpmpi
from qpmpi.field.search.grid_policy import Goal, Limit
from qpmpi.field.search.limiting_law import LIMITING_LAW
from qpmpi.field.search.refiner import Refiner
from qpmpi.field.search.solves import SolveOptions
from qpmpi.field.solver.problem import Problem
from qpmpi.parallel.communicator import Communicator

#: By d, how many times smaller an error the reference is asked for
FINER = {2: 10, 3: 5, 4: 3, 5: 3, 6: 3}
GENERAL_RUN = 0.03  # the accuracy of runs with d = 5 or 6, whose references would be dear at the default
USABLE = 0.75  # a reference counts if its doubt is below this share of the stated error, or the difference
# After these the best value so far serves: for any reference, and for one against the limiting law.
REFERENCE_SECONDS, DIRECT_SECONDS = 10, 50


class Point(NamedTuple):
    """Errors are relative."""

    name: str
    dimension: int
    stated: float
    miss: float  # above the reference
    doubt: float  # of the reference


def finer_limit(case: dict, doubt: float, scale: float, *, free_shift: bool) -> Limit:
    """From a chain of its own, which goes on to this relative doubt."""
    finer = qpmpi.load_case(case | {"grid": {"accuracy": min(0.01, 2 * doubt)}})
    refiner = Refiner(finer, Communicator(), SolveOptions(free_shift=free_shift, goal=Goal(doubt * scale)))
    end = time.process_time() + REFERENCE_SECONDS
    while not refiner.finished:
        refiner.step()
        if time.process_time() > end and refiner.outcome("").limit:
            break
    return refiner.outcome("").limit


def searched(case: dict, accuracy: float, folder: Path, seconds: float) -> tuple[float, float]:
    """The best energy that is known after so long, with its error."""
    found = qpmpi.energy(case | {"grid": {"accuracy": accuracy}}, folder, picture=False, max_time=seconds)
    if found["stopped"]:
        best = found["best_so_far"] or {"energy": 0.0, "error": math.inf}
        return best["energy"], best["error"]
    return found["boundary_energy"], found["boundary_energy_error"]


def judged_energy(name: str, case: dict) -> Point:
    """The reference is a tighter search; or where that is dear, finer grids in a wider slab.

    The limiting law is held against a search that resolves the dislocations, where they are one array.
    """
    with tempfile.TemporaryDirectory() as folder:
        found = qpmpi.energy(case, folder, picture=False)
        energy, error = found["boundary_energy"], found["boundary_energy_error"]
        scale = Problem.of(qpmpi.load_case(case)).error_scale(energy)
        finer = error / scale / FINER[found["dimension"]]
        is_dear = found["dimension"] > 3 or found["error_parts"]["rearrangement"]
        if found["method"] == LIMITING_LAW and not is_dear:
            with mock.patch("qpmpi.field.search.limiting_law.SHORTEST_BEAT", 1e-3):
                reference, doubt = searched(case, error / scale / 2, Path(folder, "direct"), DIRECT_SECONDS)
        elif found["method"] == "direct" and is_dear:
            shift = qpmpi.load_field(Path(folder, found["minima"][0]["file"])).summary["shift"]
            slab = {"shift": shift, "half_width": 1.5 * found["half_width"], "mass": "open"}
            limit = finer_limit(case | {"interface": case["interface"] | slab}, finer, scale, free_shift=True)
            reference, doubt = limit.energy, limit.doubt + found["error_parts"]["width"] / 2
        else:
            reference, doubt = searched(case, finer, Path(folder), REFERENCE_SECONDS)
    return Point(name, found["dimension"], error / scale, (energy - reference) / scale, doubt / scale)


def judged_run(name: str, case: dict) -> Point:
    problem = Problem.of(qpmpi.load_case(case))
    dimension, accuracy = problem.bicrystal.dimension, case["grid"]["accuracy"]
    if dimension > 4:
        case = case | {"grid": {"accuracy": max(accuracy, GENERAL_RUN)}}
    with tempfile.TemporaryDirectory() as folder:
        found = qpmpi.run(case, folder, picture=False)
    stated, scale = found["error_estimate"], problem.error_scale(found["excess_energy"])
    # Only the doubt of the limit counts here, which is far less than a run's error on the same grid.
    doubt = stated / FINER[dimension] / (2 if dimension > 4 else 1)
    limit = finer_limit(case, doubt, scale, free_shift=False)
    return Point(
        name, dimension, stated, (found["excess_energy"] - limit.energy) / scale, limit.doubt / scale
    )


JUDGES = {"energy": judged_energy, "run": judged_run}


def judged(command: str, name: str, case: dict, kept: Path) -> Point:
    known = json.loads(kept.read_text()) if kept.exists() else {}
    if (key := f"{command} {name}") not in known:
        known[key] = JUDGES[command](name, case)
        kept.write_text(json.dumps(known))
    point = Point(*known[key])
    print(
        f"{key}: d = {point.dimension}, stated {point.stated:.2g}, "
        f"off by {point.miss:+.2g} +- {point.doubt:.2g}",
        flush=True,
    )
    return point


def draw(points: dict[str, list[Point]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4.2), layout="constrained")
    for axes, (command, own) in zip(figure.subplots(1, 2, sharey=True), points.items(), strict=True):
        axes.axhspan(-1, 1, color="0.92")
        for dimension in FINER:
            for is_fcc, marker in ((False, "o"), (True, "^")):
                kind = [each for each in own if (each.dimension, "FCC" in each.name) == (dimension, is_fcc)]
                stated, miss, doubt = np.array([each[2:] for each in kind]).reshape(-1, 3).T
                style = {"fmt": marker, "color": f"C{dimension - 2}", "alpha": 0.8, "elinewidth": 0.6}
                label = None if is_fcc else f"d = {dimension}"
                axes.errorbar(stated, miss / stated, doubt / stated, label=label, **style)
        axes.set(xscale="log", xlabel="stated relative error", title=f"qpmpi {command}", ylim=(-2.5, 4.2))
    axes.errorbar([], [], [], fmt="^", color="grey", label="FCC")
    axes.legend(frameon=False, ncols=3, loc="lower center")
    figure.axes[0].set(ylabel="difference from the reference / stated error")
    figure.savefig(path, dpi=110)


def verdicts(command: str, points: list[Point]) -> list[bool]:
    stated, miss, doubt = np.abs([point[2:] for point in points]).T
    note = f"{np.mean(miss + doubt <= stated):.0%} with the reference's doubt added, whose median is "
    note += f"{np.median(doubt / stated):.2f} of the error"
    within = 100 * np.mean(miss <= stated)
    return [
        report(
            f"{command}: of {len(points)} cases, within their error", within, 90, "%", least=True, note=note
        ),
        report(f"{command}: the largest difference", max(miss / stated), 2, "times its error"),
    ]


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", choices=["fit"])
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--only", default=":", metavar="I:J", help="a slice of the cases")
    parser.add_argument("--output", type=Path, default=ROOT / "results" / "errors")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    logging.disable()
    if arguments.part:
        return fit(arguments.output / "chains")
    chosen = slice(*(int(end) if end else None for end in arguments.only.split(":")))
    cases, kept = (
        list(drawn(arguments.seed).items())[chosen],
        arguments.output / f"seed-{arguments.seed}.json",
    )
    points = {command: [judged(command, *each, kept) for each in cases] for command in JUDGES}
    for command, own in points.items():
        points[command] = [
            point for point in own if point.doubt < max(USABLE * point.stated, abs(point.miss))
        ]
        print(f"{command}: {len(own) - len(points[command])} of {len(own)} references are too rough to count")
    draw(points, arguments.output / "errors.png")
    met = [verdict for each in points.items() for verdict in verdicts(*each)]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())

"""One evaluation at d = 4: against its floor, on two ranks, and with ten times the modes."""

import json
import sys
import time
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from _measuring import Work, launched, report, resident

from qpmpi import load_case
from qpmpi.optimise.lbfgs import PAIRS, Lbfgs
from qpmpi.parallel.launch import world
from qpmpi.solver.functional import Functional
from qpmpi.solver.timings import Timings
from qpmpi.workflow.plan import Plan

CASE = {"interface": {"twist": 30}}
REACH = 12.0  # the number of modes goes as its square
ROUNDS = 5


def measure(reach: float, symmetric: bool) -> None:
    comm = world()
    plan = Plan(load_case(CASE), comm.size)
    grid, start = replace(plan.refinement.first, reach=reach), resident("VmRSS")
    functional = Functional(plan.problem, grid, plan.group(symmetric=symmetric), comm, Timings(comm))
    minimiser = Lbfgs(functional, np.zeros(functional.shape))
    minimiser.begin()
    for _ in range(PAIRS):
        minimiser.step()

    def seconds(action: Any, repeats: int) -> float:
        times = []
        for _ in range(repeats):
            began = time.perf_counter()
            action()
            times.append(float(comm.max(time.perf_counter() - began)))
        return min(times)

    found = {
        "iteration": seconds(minimiser.step, 7),
        "evaluation": seconds(minimiser.begin, 7),
        "bytes": float(comm.max(resident("VmHWM") - start)),
        "modes": float(comm.sum(len(functional.products.modes))),
        "work": asdict(Work.of(functional)),
    }
    if comm.rank == 0:
        print(json.dumps(found))


def main() -> bool:
    tasks = {
        "small": ([REACH, True], 1),
        "whole": ([REACH, False], 1),
        "large": ([REACH * 10**0.5, True], 1),
        "shared": ([REACH * 10**0.5, True], 2),
    }
    # The tasks take turns, and the best round of each counts, so that a noisy spell does not bias a ratio.
    rounds = [{name: launched(__file__, *task) for name, task in tasks.items()} for _ in range(ROUNDS)]
    best = {
        name: rounds[0][name]
        | {key: min(each[name][key] for each in rounds) for key in ("iteration", "evaluation")}
        for name in tasks
    }
    small, large, shared = best["small"], best["large"], best["shared"]

    verdicts = []
    for name, title in (("small", "with symmetry"), ("whole", "without"), ("large", "ten times the modes")):
        seconds, floor = best[name]["evaluation"], Work(**best[name]["work"]).floor()
        note = f"{1e3 * seconds:.3g} ms against {1e3 * floor:.3g} ms"
        verdicts.append(report(f"evaluation, {title}", seconds / floor, 1.5, "floors", note=note))
    per_ten = 10 * small["modes"] / large["modes"]
    speed_up = large["iteration"] / shared["iteration"]
    return all(
        [
            *verdicts,
            report("2 ranks against 1, an iteration", speed_up, 1.8, "times faster", least=True),
            report("2 ranks against 1, memory of each", 100 * shared["bytes"] / large["bytes"], 60, "%"),
            report(
                "ten times the modes, time", per_ten * large["evaluation"] / small["evaluation"], 13, "times"
            ),
            report("ten times the modes, memory", per_ten * large["bytes"] / small["bytes"], 11, "times"),
        ]
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(*json.loads(sys.argv[1]))
    else:
        sys.exit(not main())

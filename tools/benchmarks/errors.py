"""The error estimate of a run against its true error, which a much finer run gives.

The finer run's own estimate is added to the difference, also where it has missed its accuracy. Finer runs are
kept in the output folder, so that the command goes on where it stopped, and so that changed constants of the
refinement can be judged quickly.
"""

import argparse
import json
import logging
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from _cases import study
from _measuring import ROOT, report

import qpmpi
from qpmpi.field.solver.problem import Problem

#: By d, how many times smaller an error the finer run is asked for
FINER = {2: 100, 3: 10, 4: 5, 5: 5, 6: 4}


class Point(NamedTuple):
    dimension: int
    is_fcc: bool
    request: float
    estimate: float
    error: float


def summary_of(case: dict) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        return qpmpi.run(case, folder, picture=False)


def judged(name: str, case: dict, kept: Path) -> Point:
    found, request = summary_of(case), case["grid"]["accuracy"]
    if not found["accuracy_met"]:
        raise RuntimeError(f"{case} missed its accuracy: {found['notes']}")
    references = json.loads(kept.read_text()) if kept.exists() else {}
    finer = case | {"grid": {"accuracy": request / FINER[found["dimension"]]}}
    if (key := json.dumps(finer, sort_keys=True)) not in references:
        references[key] = summary_of(finer)
        kept.write_text(json.dumps(references))
    reference = references[key]
    scale = Problem.of(qpmpi.load_case(case)).error_scale(reference["excess_energy"])
    error = abs(found["excess_energy"] - reference["excess_energy"]) / scale + reference["error_estimate"]
    estimate = found["error_estimate"]
    print(
        f"{name}: d = {found['dimension']}, asked {request:g}, estimate {estimate:.2g}, error {error:.2g}; "
        f"{found['modes']} modes against {reference['modes']}",
        flush=True,
    )
    return Point(found["dimension"], name.startswith("FCC"), request, estimate, error)


def draw(points: list[Point], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4.2), layout="constrained")
    against, within = figure.subplots(1, 2)
    for dimension in FINER:
        for is_fcc, marker in ((False, "o"), (True, "^")):
            own = [point for point in points if point[:2] == (dimension, is_fcc)]
            style = {"marker": marker, "color": f"C{dimension - 2}", "linestyle": "", "alpha": 0.8}
            label = None if is_fcc else f"d = {dimension}"
            against.plot([p.estimate for p in own], [p.error for p in own], label=label, **style)
            places = dimension + 0.05 * (np.arange(len(own)) - len(own) / 2) / 1.5
            within.plot(places, [p.error / p.request for p in own], **style)
    against.plot([], [], "^", color="grey", label="FCC")
    ends = np.array([min(p.estimate for p in points) / 2, max(p.estimate for p in points) * 2])
    against.plot(ends, ends, "k", linewidth=0.8, label="the estimate")
    against.plot(ends, 2 * ends, "k:", linewidth=0.8, label="twice the estimate")
    against.set(xscale="log", yscale="log", xlabel="estimated relative error", ylabel="true relative error")
    against.legend(frameon=False)
    within.axhline(1, color="k", linewidth=0.8)
    within.set(xlabel="dimension d of the torus", ylabel="true error / requested accuracy", ylim=(0, None))
    figure.savefig(path, dpi=110)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "results" / "errors")
    output = parser.parse_args().output
    output.mkdir(parents=True, exist_ok=True)
    logging.disable()
    points = [judged(name, case, output / "finer.json") for name, case in study().items()]
    draw(points, output / "errors.png")
    within = 100 * np.mean([point.error <= point.request for point in points])
    worst = max(point.error / point.estimate for point in points)
    return all(
        [
            report(f"of {len(points)} cases, within the request", within, 95, "%", least=True),
            report("the largest error", worst, 2, "times its estimate"),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())

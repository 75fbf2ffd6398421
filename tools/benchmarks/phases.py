"""How long bulk phases take to relax, each in a fresh process with its imports left out."""

import subprocess
import sys

SCRIPT = """
import time
from qpmpi.case.reading import load_case
from qpmpi.field.model.grains import place_grains
case = load_case({{"model": {model}, "left": {grain}, "right": {grain}}})
began = time.process_time()
bulk, _ = place_grains(case)
print(time.process_time() - began, bulk.energy)
"""
PHASES = [
    ({"phase": "bcc"}, {"gamma": 0.5}, 9),
    ({"phase": "fcc"}, {"gamma": 1.5}, 9),
    ({"phase": "sigma", "cell": [27.7884, 14.1514]}, {"alpha": 0.01, "gamma": 2}, 1),
    ({"phase": "gyroid", "cell": [15.390597961942367]}, {"xi": 0.1, "alpha": -2, "gamma": 2}, 1),
    ({"phase": "dodecagonal"}, {"c": 24, "epsilon": -6, "kappa": 6}, 1),
]


def main() -> None:
    for grain, model, repeats in PHASES:
        command = [sys.executable, "-c", SCRIPT.format(model=model, grain=grain)]
        seconds, energy = min(
            tuple(map(float, subprocess.check_output(command).split())) for _ in range(repeats)
        )
        print(f"{grain['phase']}: {seconds:.3f} s; energy {energy:.14g}")


if __name__ == "__main__":
    main()

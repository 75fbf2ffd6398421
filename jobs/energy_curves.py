"""The energy against the angle, for the BCC [100] twist and the [110] symmetric tilt boundaries.

    mpirun -n 2 python jobs/energy_curves.py [OUTPUT [PICTURES]]

Each curve is a sweep in OUTPUT (results/energy-curves), which resumes when the command is repeated. Its
picture is also copied to the folder PICTURES if that is given, as for docs/images.
"""

import shutil
import sys
from pathlib import Path

import qpmpi
from qpmpi.case.expression import evaluate
from qpmpi.parallel.launch import world

AXES_110 = {"x": [1, -1, 0], "y": [1, 1, 0]}
# Each curve's case, the key that it varies, 45 even angles, and the coincidences that replace the nearest.
CURVES = {
    "twist-100": (
        {"name": "BCC [100] twist boundaries"},
        "interface.twist",
        range(1, 46),
        [f"2*atan({ratio})" for ratio in ("1/7", "1/5", "1/4", "1/3", "2/5")],
    ),
    "tilt-110": (
        {"name": "BCC [110] symmetric tilt boundaries", "left": AXES_110, "right": AXES_110},
        "interface.tilt",
        range(2, 180, 4),
        [f"2*atan({ratio}*sqrt(2))" for ratio in ("1/6", "1/4", "1/3", "1/2", "2/3", "1", "3/2", "2", "3")],
    ),
}


def angles(even: range, exact: list[str]) -> list[float | str]:
    chosen: list[float | str] = list(even)
    for expression in exact:
        chosen[round((evaluate(expression) - even.start) / even.step)] = expression
    return chosen


def main(output: str = "results/energy-curves", pictures: str | None = None) -> int:
    comm, done = world(), True
    for name, (case, key, even, exact) in CURVES.items():
        folder = Path(output, name)
        rows = qpmpi.sweep(
            case,
            {key: angles(even, exact)},
            folder,
            energy=True,
            comm=comm.mpi,
            ranks_per_case=1,
            progress=True,
        )
        done &= all(row.get("accuracy_met") for row in rows)
        if pictures and comm.rank == 0:
            shutil.copyfile(folder / "sweep.png", Path(pictures, f"energy-{name}.png"))
    return 0 if done else 3


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

"""What naming a boundary costs, against relaxing its bulk phases. Each case has a fresh process."""

import subprocess
import sys

SCRIPT = """
import time
import scipy.spatial  # Every command that names a boundary has loaded it.
from qpmpi.case.reading import load_case
from qpmpi.field.model.boundary import boundary_notes, describe_boundary
from qpmpi.field.model.grains import place_grains, relaxed_phase
from qpmpi.field.model.model import Model
case = load_case({keys})
began = time.process_time()
for grain in (case.left, case.right):
    relaxed_phase(Model.from_keys(case.model), grain)
relaxed = time.process_time()
case = load_case({keys})
place_grains(case), boundary_notes(case)
name = describe_boundary(case)["name"]
print(time.process_time() - relaxed, relaxed - began, name)
"""
HCP = {"model.gamma": 1.5, "left.phase": "hcp", "right.phase": "hcp"}
CASES = [
    {"interface.twist": 36.87},
    {"interface.axis": "[001]", "interface.sigma": 5, "interface.plane": "(310)"},
    {"interface.axis": "[001]", "interface.sigma": 1997},
    {"left.euler": [10, 20, 30], "right.euler": [40, 50, 60]},
    HCP | {"interface.twin": "(10-12)"},
    {"model.gamma": 1, "right.phase": "fcc", "interface.relationship": "kurdjumov-sachs"},
]


def main() -> None:
    for keys in CASES:
        output = subprocess.check_output([sys.executable, "-c", SCRIPT.format(keys=keys)], text=True)
        naming, relaxing, name = output.strip().split(maxsplit=2)
        print(f"{float(naming):.3f} s, {float(naming) / float(relaxing):.2f} of the relaxation: {name}")


if __name__ == "__main__":
    main()

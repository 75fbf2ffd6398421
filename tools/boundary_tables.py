"""Check that published boundaries stay the same when they are named in other ways.

    python tools/boundary_tables.py bcc=bcc.csv fcc=fcc.csv

Each argument is a cubic phase and a table with the columns id, sigma, left.x, left.y, right.x and right.y.
Every row is rewritten with SciPy's rotations, as Euler angles in a random sample frame and as an axis, an
angle and a plane. In each form it must have the table's Sigma, in qpmpi's description and in the bicrystal
that a run would solve, and the planes and the disorientation that follow from the table's vectors.
"""

import csv
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from qpmpi import load_case
from qpmpi.case.material import METAL_PHASES
from qpmpi.field.model.bicrystal import join
from qpmpi.field.model.boundary import describe_boundary
from qpmpi.field.model.grains import place_grains

KEYS = ("left.x", "left.y", "right.x", "right.y")
CUBIC = Rotation.create_group("O")


def family(indices: Any) -> list[int]:
    return sorted((np.abs(indices) // np.gcd.reduce(indices)).tolist())


def forms(
    row: dict[str, str], left: Rotation, right: Rotation, sample: Rotation
) -> dict[str, dict[str, Any]]:
    turn = (left.inv() * right).as_rotvec(degrees=True)
    return {
        "directions": {key: row[key] for key in KEYS},
        "Euler angles": {
            "left.euler": (sample * left).as_euler("ZXZ", degrees=True),
            "right.euler": (sample * right).as_euler("ZXZ", degrees=True),
            "interface.normal": sample.apply([1, 0, 0]),
        },
        "axis, angle and plane": {
            "interface.axis": turn if turn.any() else [0, 0, 1],
            "interface.angle": np.linalg.norm(turn),
            "interface.plane": row["left.x"],
        },
    }


def check(phase: str, path: Path) -> int:
    """Print what a table holds and each of its faults; returns their number."""
    phases = {"left.phase": phase, "right.phase": phase, "model.gamma": METAL_PHASES[phase]}
    faults, slowest, characters = 0, 0.0, Counter[str]()
    with path.open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    for number, row in enumerate(rows):
        vectors = np.array([row[key].split() for key in KEYS], dtype=int)
        units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        left, right = (Rotation.from_matrix([x, y, np.cross(x, y)]) for x, y in units.reshape(2, 2, 3))
        angle = np.degrees((left.inv() * right * CUBIC).magnitude().min())
        wanted, kinds = [int(row["sigma"])] * 2 + [family(vectors[0]), family(vectors[2])], set()
        for name, keys in forms(row, left, right, Rotation.random(random_state=number)).items():
            start = time.process_time()
            case = load_case(phases | keys)
            said = describe_boundary(case)
            slowest = max(slowest, time.process_time() - start)
            planes = [said[key] for key in ("left_plane", "right_plane")]
            found = [said["sigma"], join(*place_grains(case)).sigma]
            found += [family(plane) if isinstance(plane[0], int) else plane for plane in planes]
            kinds.add(said["character"])
            if found != wanted or abs(said["angle"] - angle) > 1e-8 or len(kinds) > 1:
                faults += 1
                print(f"{path} row {row['id']}, as {name}: {said['name']}, {found}; wanted {wanted}, {angle}")
        characters.update(kinds)
    print(f"{path}: {len(rows)} rows, {faults} faults; {dict(characters)}; the slowest took {slowest:.3f} s")
    return faults


if __name__ == "__main__":
    tables = [argument.partition("=") for argument in sys.argv[1:]]
    if not tables or any(phase not in ("bcc", "fcc") for phase, _, _ in tables):
        sys.exit(__doc__)
    sys.exit(sum(check(phase, Path(path)) for phase, _, path in tables) > 0)

"""`qpmpi energy` on one rank at the default accuracy: its cost, and its continuity through a cusp.

Arguments choose among the parts: cost and cusp. The second keeps its sweep in results/cusp, and resumes it.
"""

import logging
import sys
from collections.abc import Iterator

import numpy as np
from _cases import general
from _measuring import BASELINE, ROOT, measured_run, report

import qpmpi

SIGMA_5 = 2 * np.degrees(np.arctan(1 / 3))


def measured(case: dict) -> tuple[dict, str]:
    found = measured_run(case, command="energy")
    if not found["accuracy_met"]:
        raise RuntimeError(f"{case} missed its accuracy: {found['notes']}")
    energy = f"{found['boundary_energy']:.6f} +- {found['boundary_energy_error']:.6f}"
    return found, f"{energy}, {found['solves']} solves, {found['cpu_seconds']:.3g} s"


def cost() -> Iterator[bool]:
    for angle in (30, 15):
        case = {"interface": {"twist": angle}}
        (found, note), plain = measured(case), measured_run(case, old=True)["cpu_seconds"]
        unit = f"runs of {BASELINE}"
        yield report(f"twist of {angle} degrees", found["cpu_seconds"] / plain, 3, unit, note=note)
    found, note = measured({"interface": {"twist": "2*atan(1/3)"}})
    yield report("Sigma 5", found["cpu_seconds"], 2, "s", note=note)
    cases = {"tilt of 3 degrees": {"interface": {"tilt": 3}}}
    cases |= {f"general boundary {seed}": general(seed) | {"interface": {}} for seed in (1, 2, 3)}
    for name, case in cases.items():
        found, note = measured(case)
        yield report(name, found["cpu_seconds"], 30, "s", note=note)
        yield report("  memory", found["peak"][0] / 1e6, 2000, "MB")


def cusp() -> Iterator[bool]:
    """On each side, the curve is a + b t + c t ln t + d t^2 in the deviation t from Sigma 5."""
    angles = np.arange(350, 391) / 10
    rows = qpmpi.sweep({}, {"interface.twist": angles.tolist()}, ROOT / "results" / "cusp", energy=True)
    energies, errors = np.array([[row["boundary_energy"], row["boundary_energy_error"]] for row in rows]).T
    yield report("the lowest point", abs(angles[energies.argmin()] - SIGMA_5), 0.1, "degrees from Sigma 5")
    for name, side in (("below", angles < SIGMA_5), ("above", angles > SIGMA_5)):
        t = np.abs(angles[side] - SIGMA_5)
        terms = np.column_stack([t**0, t, t * np.log(t), t**2]) / errors[side, None]
        scaled = energies[side] / errors[side]
        misses = terms @ np.linalg.lstsq(terms, scaled)[0] - scaled
        yield report(f"the furthest from a smooth curve, {name} it", np.abs(misses).max(), 1, "error bars")


PARTS = {"cost": cost, "cusp": cusp}

if __name__ == "__main__":
    logging.disable()
    verdicts = [verdict for part in sys.argv[1:] or PARTS for verdict in PARTS[part]()]
    sys.exit(not all(verdicts))

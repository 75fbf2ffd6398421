"""Whole runs: their solving time beside its floor, their memory, and what `plan` forecast of that."""

import logging
import sys
from typing import Any

from _measuring import measured_run, report

import qpmpi

SIGMA_5 = {"interface": {"twist": "2*atan(1/3)", "half_width": 4}, "grid": {"accuracy": 1e-4}}
TWIST_30 = {"interface": {"twist": 30}}
LOOSE = {"grid": {"accuracy": 0.05}}
# The case, the ranks, and the targets in seconds and in megabytes
RUNS: dict[str, tuple[dict[str, Any], int, float, float | None]] = {
    "30 degrees, L = 4a, modes = 3": (
        {"interface": {"twist": 30, "half_width": 4}, "grid": {"degree": 124, "modes": 3}},
        *(1, 6, None),
    ),
    "Sigma 5, L = 4a, accuracy 1e-4": (SIGMA_5, 1, 0.4, None),
    "Sigma 5, relaxed": (SIGMA_5 | {"solver": {"relax": True}}, 1, 20, None),
    "30 degrees": (TWIST_30, 2, 10, 500),
    "2 degrees": ({"interface": {"twist": 2}}, 2, 90, 2000),
    "BCC/FCC at 15 degrees, accuracy 0.05": (
        {"model": {"gamma": 1.5}, "right": {"phase": "fcc"}, "interface": {"twist": 15}, **LOOSE},
        *(2, 120, None),
    ),
    "d = 6, L = 4a, accuracy 0.05": (
        {"interface": {"tilt": 23, "twist": 31, "half_width": 4}, **LOOSE},
        *(2, 600, 8000),
    ),
}


def whole_run(
    name: str, case: dict[str, Any], ranks: int, seconds: float, megabytes: float | None
) -> list[bool]:
    found = measured_run(case, ranks)
    if not found["converged"]:
        raise RuntimeError(f"{name} did not converge: {found['notes']}")
    name, peak = f"{name}, {ranks} rank{'s' * (ranks > 1)}", sum(found["peak"]) / 1e6
    note = f"floor {found['floor']:.3g} s; {found['evaluations']} evaluations, {found['modes']} modes"
    verdicts = [report(name, found["seconds"], seconds, "s", note=note)]
    if megabytes:
        verdicts.append(report("  memory", peak, megabytes, "MB"))
    forecast = qpmpi.plan(case, ranks=ranks)["memory_bytes"] / 1e6
    note = f"{forecast:.0f} MB against {peak:.0f} MB"
    return [*verdicts, report("  forecast off by", 100 * abs(forecast / peak - 1), 25, "%", note=note)]


def stability(name: str, case: dict[str, Any]) -> bool:
    plain, checked = (measured_run(case | {"solver": {"stability": on}})["seconds"] for on in (False, True))
    return report(
        f"stability check, {name}", checked / plain - 1, 3, "solves", note=f"{checked - plain:.3g} s"
    )


def main() -> bool:
    logging.disable()
    verdicts = [verdict for name, run in RUNS.items() for verdict in whole_run(name, *run)]
    return all([*verdicts, stability("Sigma 5", SIGMA_5), stability("30 degrees", TWIST_30)])


if __name__ == "__main__":
    sys.exit(not main())

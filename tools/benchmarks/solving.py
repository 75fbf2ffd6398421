"""Whole runs beside those of an earlier release: time, memory, and what `plan` forecast of that.

Arguments choose among the parts: general, twists, periodic, width, stability and ranks.
"""

import logging
import sys
from collections.abc import Iterator

from _cases import general, tilt, twist
from _measuring import BASELINE, measured_run, report

import qpmpi


def best(case: dict, rounds: int, *, old: bool = False) -> dict:
    found = min(
        (measured_run(case, picture=True, old=old) for _ in range(rounds)), key=lambda run: run["cpu_seconds"]
    )
    if not found["converged"]:
        raise RuntimeError(f"{case} did not converge: {found['notes']}")
    return found


def beside_baseline(name: str, case: dict, faster: float, rounds: int, smaller: float = 0) -> Iterator[bool]:
    new, old = best(case, rounds), best(case, rounds, old=True)
    times = [run["cpu_seconds"] for run in (new, old)]
    note = f"{times[0]:.3g} s against {times[1]:.3g} s; "
    note += f"{new['excess_energy']:.6g} against {old['excess_energy']:.6g}"
    yield report(name, times[1] / times[0], faster, f"times as fast as {BASELINE}", least=True, note=note)
    peak, before = (run["peak"][0] / 1e6 for run in (new, old))
    if smaller:
        note = f"{peak:.0f} MB against {before:.0f} MB"
        yield report("  memory", before / peak, smaller, "times smaller", least=True, note=note)
    forecast = qpmpi.plan(case)["memory_bytes"] / 1e6
    note = f"{forecast:.0f} MB against {peak:.0f} MB"
    yield report("  forecast off by", 100 * abs(forecast / peak - 1), 25, "%", note=note)


def general_boundaries() -> Iterator[bool]:
    for seed in (1, 2, 3):
        yield from beside_baseline(f"general boundary {seed}", general(seed), 10, 1, smaller=4)


def twists() -> Iterator[bool]:
    for angle in (30, 2):
        yield from beside_baseline(f"twist of {angle} degrees", twist(angle, 8), 3, 2)


def periodic() -> Iterator[bool]:
    yield from beside_baseline("Sigma 5 to 1e-4", twist("2*atan(1/3)", 4, 1e-4), 1, 3)
    yield from beside_baseline("Sigma 41", twist("2*atan(1/9)", 8), 1, 3)
    yield from beside_baseline("the twin", tilt("2*atan(sqrt(2))", 8), 1, 3)


def width() -> Iterator[bool]:
    wide, narrow = (best(twist(26, half_width), 2)["cpu_seconds"] for half_width in (24, 6))
    note = f"{wide:.3g} s against {narrow:.3g} s"
    yield report("26 degrees, L = 24a against 6a", wide / narrow, 2, "times the time", note=note)


def stability() -> Iterator[bool]:
    plain, checked = (
        best(twist(26, 6) | {"solver": {"stability": on}}, 2)["cpu_seconds"] for on in (False, True)
    )
    yield report("its stability check", checked / plain - 1, 3, "solves", note=f"{checked - plain:.3g} s")


PARTS = {
    "general": general_boundaries,
    "twists": twists,
    "periodic": periodic,
    "width": width,
    "stability": stability,
}

if __name__ == "__main__":
    logging.disable()
    verdicts = [verdict for part in sys.argv[1:] or PARTS for verdict in PARTS[part]()]
    sys.exit(not all(verdicts))

"""`qpmpi energy` on one rank: its cost beside an earlier release, its forecast, and its continuity.

    tools/bench energy [general] [forecast] [special] [tail] [cusp]

Every measurement is kept in results/energy, so that the command goes on where it stopped. Empty that folder
to measure afresh.
"""

import json
import logging
import sys
from collections.abc import Iterator

import numpy as np
from _cases import KURDJUMOV_SACHS, NEAR_TWIN, as_fcc, bcc_on_fcc, random_boundaries, tilt, twist
from _measuring import ROOT, measured_run, report

import qpmpi
from qpmpi.field.solver.problem import Problem

EARLIER = "3e83281"  # the last release that did not extrapolate
EARLIER_SECONDS = 20  # of wall time, after which it is stopped on a general boundary
KEPT = ROOT / "results" / "energy"
SIGMA_5 = 2 * np.degrees(np.arctan(1 / 3))


def measured(
    name: str, case: dict, *, old: bool = False, max_time: float | None = None, may_miss: bool = False
) -> dict:
    """The summary, with the forecast as ``plan``."""
    path = KEPT / f"{name}{f', {EARLIER}' if old else ''}.json"
    if not path.exists():
        found = measured_run(case, command="energy", old=EARLIER if old else False, max_time=max_time)
        KEPT.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(found))
    found = json.loads(path.read_text())
    if not (old or found["accuracy_met"] or may_miss):
        raise RuntimeError(f"{name} missed its accuracy: {found['notes']}")
    return found if old else found | {"plan": qpmpi.plan(case, energy=True)}


def described(found: dict) -> str:
    energy = f"{found['boundary_energy']:.6f} +- {found['boundary_energy_error']:.6f}"
    return f"{energy}, {found['cpu_seconds']:.3g} s, {found['peak'][0] / 1e6:.0f} MB"


def random_cases(seed: int) -> list[dict]:
    return [
        {"left": {"euler": left}, "right": {"euler": right}, "interface": {"normal": normal}}
        for left, right, normal in random_boundaries(30, seed).round(4).tolist()
    ]


def general() -> Iterator[bool]:
    """The boundaries of `tools/bench maps fresh`."""
    rows = []
    for number, case in enumerate(random_cases(30)):
        found = measured(f"general {number}", case)
        before = measured(f"general {number}", case, old=True, max_time=EARLIER_SECONDS)
        print(f"{number}: {described(found)}; before, {before['cpu_seconds']:.3g} s")
        rows.append([found["cpu_seconds"], found["peak"][0], before["cpu_seconds"]])
    seconds, peaks, before = np.array(rows).T
    speed_up, note = np.median(before) / np.median(seconds), f"{np.median(seconds):.2g} s"
    yield report(
        "the median general boundary", speed_up, 4, f"times as fast as {EARLIER}", least=True, note=note
    )
    yield report("  its memory", np.median(peaks) / 1e6, 300, "MB")
    yield report("the slowest", seconds.max(), 60, "s")


def forecast() -> Iterator[bool]:
    """On other boundaries than those of `general`, to which the forecast is fitted."""
    ratios = []
    for number, case in enumerate(random_cases(31)):
        found = measured(f"unseen {number}", case)
        seconds, memory = found["plan"]["seconds"], found["plan"]["memory_bytes"]
        print(f"{number}: {described(found)}; forecast {seconds:.3g} s, {memory / 1e6:.0f} MB")
        ratios.append([seconds / found["cpu_seconds"], memory / found["peak"][0]])
    is_near = np.abs(np.log2(ratios)).max(axis=1) <= 1
    yield report("time and memory forecast within a factor of 2", 100 * is_near.mean(), 90, "%", least=True)


def special() -> Iterator[bool]:
    cases = {
        "Sigma 5": twist("2*atan(1/3)", 4),
        "twin": tilt("2*atan(sqrt(2))", 4),
        "tilt of 3 degrees": tilt(3, 4),
    }
    cases |= {f"twist of {angle} degrees": twist(angle, 4) for angle in (15, 30)}
    for name, case in cases.items():
        found, before = measured(name, case), measured(name, case, old=True)
        ratio = found["cpu_seconds"] / before["cpu_seconds"]
        yield report(name, ratio, 1, f"times as long as {EARLIER}", note=described(found))


def tail() -> Iterator[bool]:
    cases = {
        "near a twin": (NEAR_TWIN, 60),
        "Kurdjumov-Sachs": (bcc_on_fcc(*KURDJUMOV_SACHS, accuracy=0.05), 120),
        "BCC on FCC at 45 degrees": (bcc_on_fcc({}, {}, 45, 0.05), 120),
        "twist of 0.5 degrees": (twist(0.5, 4), 90),
        "FCC twist of 30 degrees": (as_fcc(twist(30, 4)), 30),
    }
    for name, (case, seconds) in cases.items():
        found = measured(name, case, may_miss=True)
        yield report(name, found["cpu_seconds"], seconds, "s", note=described(found))
        scale = Problem.of(qpmpi.load_case(case)).error_scale(found["boundary_energy"])
        yield report(
            "  its error", 100 * found["boundary_energy_error"] / scale, 100 * found["accuracy"], "%"
        )
        yield report("  its memory", found["peak"][0] / 1e6, 2000, "MB")


def cusp() -> Iterator[bool]:
    """On each side, the curve is a + b t + c t ln t + d t^2 in the deviation t from Sigma 5."""
    angles = np.arange(350, 391) / 10
    rows = qpmpi.sweep({}, {"interface.twist": angles.tolist()}, KEPT / "cusp", energy=True)
    energies, errors = np.array([[row["boundary_energy"], row["boundary_energy_error"]] for row in rows]).T
    yield report("the lowest point", abs(angles[energies.argmin()] - SIGMA_5), 0.1, "degrees from Sigma 5")
    for name, side in (("below", angles < SIGMA_5), ("above", angles > SIGMA_5)):
        t = np.abs(angles[side] - SIGMA_5)
        terms = np.column_stack([t**0, t, t * np.log(t), t**2]) / errors[side, None]
        scaled = energies[side] / errors[side]
        misses = terms @ np.linalg.lstsq(terms, scaled)[0] - scaled
        yield report(f"the furthest from a smooth curve, {name} it", np.abs(misses).max(), 1, "error bars")


PARTS = {"general": general, "forecast": forecast, "special": special, "tail": tail, "cusp": cusp}

if __name__ == "__main__":
    logging.disable()
    verdicts = [verdict for part in sys.argv[1:] or PARTS for verdict in PARTS[part]()]
    sys.exit(not all(verdicts))

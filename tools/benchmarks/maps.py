"""The bundled maps against energies that they have not seen, and the speed of look-ups.

    tools/bench maps [Fe=bcc.csv] [W=bcc.csv] [Al=fcc.csv] [fresh[=bcc,Fe,...]] [ebsd=SCAN.ang] [speed]

Fe=, W= and Al= are published tables, with case keys and a column of that name. Rows that are among a map's
own samples are left out. `fresh` computes random general boundaries, a metal's at its map's own effort, and
keeps them in build/maps-fresh. `curve` repeats each comparison with the map's first samples alone. The
default is `speed`.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from _cases import random_boundaries
from _measuring import ROOT, report, resident
from msgspec.structs import replace

import qpmpi
from qpmpi.case.table import read_columns
from qpmpi.crystallography.periodic_boundaries import fingerprints
from qpmpi.maps.function import EnergyFunction, fitted
from qpmpi.maps.map_file import BUNDLED, map_path, read_map
from qpmpi.maps.named_boundaries import named_in_table
from qpmpi.maps.samples import frames_of

PUBLISHED = {"Fe": 0.04, "Al": 0.016, "W": 0.11}  # the RMS differences that are aimed at, in J/m^2
FRESH = ROOT / "build" / "maps-fresh"


def write_table(path: Path, boundaries: np.ndarray) -> None:
    heading, cell = "left.euler,right.euler,interface.normal", "%.4f %.4f %.4f"
    np.savetxt(path, boundaries.reshape(-1, 9), fmt=",".join([cell] * 3), header=heading, comments="")


class Comparison(NamedTuple):
    """The differences are in J/m^2, or else in percent."""

    rms: float
    mean: float
    of_a_constant: float  # the RMS difference of the energies from their own mean
    verdicts: list[bool]


def compare(
    name: str, table: Path, energies: np.ndarray, *, target: float, relative: bool, curve: bool
) -> Comparison:
    record = read_map(map_path(name))
    phase, samples = record.phase.phase(), record.computed
    frames = named_in_table(read_columns(table), phase, None).frames
    gaps = fingerprints(frames, phase)[:, None] - fingerprints(frames_of(samples, phase), phase)
    is_new = np.abs(gaps).max(axis=2).min(axis=1) > 1e-6
    frames, energies = frames[is_new], energies[is_new]
    unit, size = ("%", energies / 100) if relative else ("J/m^2", 1)

    def rms(values: np.ndarray) -> float:
        return float(np.sqrt(np.mean((values / size) ** 2)))

    for part in (8, 4, 2) if curve else ():
        fewer = EnergyFunction(fitted(replace(record, samples=samples[: len(samples) // part])))
        print(f"{name}, {len(samples) // part} samples: {rms(fewer.energies(frames) - energies):.3g} {unit}")
    found, errors, _ = EnergyFunction(record)(frames)
    misses = found - energies
    mean, constant = float(np.mean(misses / size)), rms(energies - energies.mean())
    note = (
        f"{len(samples)} samples, {is_new.sum()} of {len(is_new)} rows; mean {mean:+.2g}; "
        f"a constant has {constant:.3g}"
    )
    within = 100 * np.mean(np.abs(misses) <= 2 * errors)
    verdicts = [
        report(f"{name}, RMS difference", rms(misses), target, unit, note=note),
        report(f"{name}, within twice the error", within, 90, "%", least=True),
        report(f"{name}, RMS reported error", rms(errors) / rms(misses), 2, "times the RMS difference"),
    ]
    return Comparison(rms(misses), mean, constant, verdicts)


def published(name: str, table: Path, curve: bool) -> bool:
    energies = np.array([cell.value for cell in read_columns(table).carried[name]])
    return all(compare(name, table, energies, target=PUBLISHED[name], relative=False, curve=curve).verdicts)


def fresh(name: str, curve: bool) -> bool:
    is_metal, folder = name != "bcc", FRESH / name
    case, key = (
        (ROOT / "jobs/maps" / f"{name}.toml", "joules_per_m2") if is_metal else ({}, "boundary_energy")
    )
    folder.mkdir(parents=True, exist_ok=True)
    # The field's energies are cheap, so its map is judged on new boundaries whenever it has grown.
    count, seed = (20, 2612) if is_metal else (30, len(read_map(map_path(name)).computed))
    write_table(table := folder / "boundaries.csv", random_boundaries(count, seed=seed))
    rows = qpmpi.sweep(case, output=folder, table=table, energy=True, picture=False, progress=True)
    energies = np.array([row[key] for row in rows], dtype=float)
    found = compare(name, table, energies, target=3 if is_metal else 2, relative=True, curve=curve)
    if is_metal:
        last = report(f"{name}, beside a constant", 100 * found.rms / found.of_a_constant, 70, "%")
    else:
        last = report(f"{name}, mean difference", abs(found.mean), 0.5, "%")
    return all([*found.verdicts, last])


def command_cost(*arguments: object) -> tuple[float, float]:
    """The CPU seconds and the peak megabytes of a new process."""
    script = (
        "import sys, time; from qpmpi.cli.main import main; code = main(sys.argv[1:]); "
        "print(time.process_time(), open('/proc/self/status').read().split('VmHWM:')[1].split()[0]); "
        "sys.exit(code)"
    )
    output = subprocess.check_output([sys.executable, "-c", script, *map(str, arguments)], text=True)
    seconds, kilobytes = output.splitlines()[-1].split()
    return float(seconds), float(kilobytes) / 1e3


def speed() -> bool:
    name = max(BUNDLED.glob("*.json"), key=lambda path: len(read_map(path).computed)).stem
    verdicts, times = [], []
    for count in (100_000, 1_000_000):
        boundaries, began = random_boundaries(count, seed=1), time.process_time()
        qpmpi.load_map(name)(*boundaries.swapaxes(0, 1))
        times.append(time.process_time() - began)
        if count == 100_000:
            verdicts.append(report(f"100,000 look-ups in {name}, as arrays", times[0], 10, "s"))
            verdicts.append(report("their peak memory", resident("VmHWM") / 1e6, 500, "MB"))
    verdicts.append(report("ten times as many", times[1] / times[0], 10, "times as long"))
    with tempfile.TemporaryDirectory() as folder:
        write_table(table := Path(folder, "table.csv"), boundaries[:100_000])
        seconds, memory = command_cost("lookup", name, "--table", table, "-o", Path(folder, "out.csv"))
    verdicts.append(report("100,000 rows, from file to file", seconds, 10, "s"))
    return all([*verdicts, report("their peak memory", memory, 500, "MB")])


def ebsd(scan: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        return report(
            "a scan, to a picture", command_cost("lookup", "Fe", "--ebsd", scan, "-o", folder)[0], 10, "s"
        )


def main(arguments: list[str]) -> bool:
    asked, curve = (
        dict(argument.partition("=")[::2] for argument in arguments or ["speed"]),
        "curve" in arguments,
    )
    if asked.keys() - {*PUBLISHED, "ebsd", "fresh", "speed", "curve"}:
        sys.exit(__doc__)
    verdicts = [speed()] if "speed" in asked else []
    verdicts += [published(name, Path(asked[name]), curve) for name in PUBLISHED if name in asked]
    if "fresh" in asked:
        verdicts += [fresh(name, curve) for name in (asked["fresh"] or "bcc,Fe,Cu,Mg").split(",")]
    verdicts += [ebsd(asked["ebsd"])] if "ebsd" in asked else []
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))

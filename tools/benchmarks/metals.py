"""A real metal's boundary energies: against a published table, the lowest structures known, and themselves.

Each result is kept in the output folder, so the same command goes on where it stopped. Times are CPU seconds,
those of LAMMPS included. *Excess* is how far a result lies above the lowest value known, published or ours.
"""

import argparse
import csv
import json
import os
import random
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from _measuring import ROOT, baseline, report
from scipy.spatial.transform import Rotation

Record = dict[str, Any]
Tables = dict[str, dict[str, Any]]

RELEASE = "3e83281"  # whose search kept to one cell, and had a constant for its error
POTENTIALS = {
    "Fe": "Fe_mm.eam.fs",
    "Al": "EAM_Dynamo_ErcolessiAdams_1994_Al__MO_123629422045_005",
    "Cu": "Cu_mishin1.eam.alloy",
    "W": "EAM_Dynamo_ZhouJohnsonWadley_2004NISTretabulation_W__MO_914556822329_000",
}
# The lowest energies in the examples of GRIP (github.com/enze-chen/grip), in J/m^2
LOWEST = {
    "Cu-210": ("Cu", {"axis": "[001]", "sigma": 5, "plane": "(210)"}, 0.936),
    "W-552": ("W", {"axis": "[1-10]", "sigma": 27, "plane": "(552)"}, 2.446),
    "W-twist": ("W", {"axis": "[001]", "sigma": 5}, 2.297),
}
# With the largest error in percent
LOW_ANGLES = {
    "Cu-4-degrees": ("Cu", {"tilt": 4}, 40, 2),
    "Cu-1-degree": ("Cu", {"tilt": 1}, 40, 5),
    "Fe-near-twin": ("Fe", {"axis": "1 1 1.02", "angle": 59, "plane": "1 1.03 -2"}, 4, 5),
}
SIMPLE = {
    "Fe-310": ("Fe", {"axis": "[001]", "sigma": 5, "plane": "(310)"}),
    "Fe-twin": ("Fe", {"twin": "211"}),
    "Al-twin": ("Al", {"twin": "111"}),
}
ROUNDING = 0.0005  # J/m^2, of the published values
_USAGES = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)


def case_of(element: str, interface: Record | None = None, **material: Any) -> Tables:
    return {
        "material": {"element": element, "potential": POTENTIALS[element], **material},
        "interface": interface or {},
    }


class Benchmark:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments, self.folder = arguments, arguments.output

    def table(self) -> list[bool]:
        """Seeded rows of a table with the columns id, left.x, left.y, right.x, right.y and the element."""
        element, rows = self.arguments.element, self._rows(self.arguments.count)
        records = self._solved(rows)
        ours, errors = (np.array([each[key] for each in records]) for key in ("energy", "error"))
        published = np.array([float(row[element]) for row in self._table()[: len(rows)]])
        excess, name = np.maximum(ours - published - ROUNDING, 0), f"{element}, {len(rows)} rows"
        lower = ours < published - 4 * ROUNDING
        print(f"{name}: {lower.sum()} lower than published, by up to {np.max(1 - ours / published):.1%}")
        print(f"{name}: the highest is {np.max(ours / published - 1):.1%} above")
        print(f"{name}: median time {np.median([each['cpu'] for each in records]):.1f} s")
        if self.arguments.picture:
            draw(self.arguments.picture, element, published, ours, errors)
        return [
            report(f"{name}: mean excess", 100 * np.mean(excess / published), 0.5, "%"),
            report(f"{name}: within two errors", 100 * np.mean(excess <= 2 * errors), 95, "%", least=True),
            report(f"{name}: median error", 100 * np.median(errors / ours), 1.5, "%"),
        ]

    def speed(self) -> list[bool]:
        """Beside the earlier release, on rows of the table and on three simple boundaries."""
        rows = self._rows(self.arguments.count)
        simple = {name: case_of(*each) for name, each in SIMPLE.items()}
        old, new = ([each["cpu"] for each in self._solved(rows | simple, old=old)] for old in (True, False))
        ratio = np.median(old[: len(rows)]) / np.median(new[: len(rows)])
        verdicts = [report(f"{len(rows)} rows: the median is faster", ratio, 1, "times", least=True)]
        for name, before, now in zip(simple, old[len(rows) :], new[len(rows) :], strict=True):
            verdicts.append(
                report(f"{name}: faster", before / now, 2, "times", least=True, note=f"{now:.1f} s")
            )
        return verdicts

    def lowest(self) -> list[bool]:
        verdicts = []
        for name, (element, interface, known) in LOWEST.items():
            cases = {f"{name}-{n}": case_of(element, interface, minimisations=n) for n in (40, 1000)}
            short, long = self._solved(cases)
            note = f"{long['energy']:.4f} J/m^2, {long['phases']} phases"
            verdicts += [
                report(f"{name}, default: excess", (short["energy"] - known) / short["error"], 2, "errors"),
                report(f"{name}, default: error", 100 * short["error"] / short["energy"], 2, "%"),
                report(f"{name}, 1000: excess", 100 * (long["energy"] / known - 1), 0.7, "%", note=note),
                report(f"{name}, 1000: time", long["cpu"], 600, "s"),
            ]
        return verdicts

    def general(self) -> list[bool]:
        """Random boundaries. A search that is twice as long checks each on cells that the first has not."""
        element, verdicts = self.arguments.element, []
        for number in range(self.arguments.count):
            name, (left, right) = (
                f"{element}-general-{number}",
                Rotation.random(2, rng=100 + number).as_matrix(),
            )
            grains = {
                side: {"x": list(axes[0]), "y": list(axes[1])}
                for side, axes in (("left", left), ("right", right))
            }
            (found,) = self._solved({name: case_of(element) | grains})
            verdicts += self._costs(name, found, 1.2, 45, 0.5)
            if number < self.arguments.checks:
                (longer,) = self._solved({f"{name}-longer": case_of(element, minimisations=130) | grains})
                others = np.mean(longer["cells"][len(found["cells"]) :])
                verdicts.append(
                    report(
                        f"{name}: other cells", abs(others - found["energy"]) / found["error"], 2, "errors"
                    )
                )
        return verdicts

    def low_angles(self) -> list[bool]:
        verdicts = []
        for name, (element, interface, effort, error) in LOW_ANGLES.items():
            (found,) = self._solved({name: case_of(element, interface, minimisations=effort)})
            verdicts += self._costs(name, found, error, 120, 2)
        return verdicts

    def ranks(self) -> list[bool]:
        """A cell of 5,000 atoms on two ranks and on one, by the clock."""
        case = case_of("Fe", {"axis": "[111]", "sigma": 57, "plane": "(1 4 -9)"})
        one, two = (self._solved({f"ranks-{count}": case}, ranks=count)[0] for count in (1, 2))
        return [
            report("two ranks: faster", one["seconds"] / two["seconds"], 1.7, "times", least=True),
            report("two ranks: the energy differs by", abs(one["energy"] - two["energy"]), 0, "J/m^2"),
        ]

    def _costs(self, name: str, found: Record, error: float, seconds: float, gigabytes: float) -> list[bool]:
        note = f"{found['energy']:.4f} J/m^2"
        return [
            report(f"{name}: error", 100 * found["error"] / found["energy"], error, "%", note=note),
            report(f"{name}: time", found["cpu"], seconds, "s"),
            report(f"{name}: memory", found["peak"] / 1e9, gigabytes, "GB"),
        ]

    def _table(self) -> list[dict[str, str]]:
        with self.arguments.table.open(newline="", encoding="utf-8-sig") as stream:
            rows = list(csv.DictReader(stream))
        random.Random(0).shuffle(rows)
        return rows[self.arguments.skip :]

    def _rows(self, count: int) -> dict[str, Tables]:
        element = self.arguments.element
        return {
            f"{element}-row-{row['id']}": case_of(element)
            | {side: {axis: row[f"{side}.{axis}"] for axis in "xy"} for side in ("left", "right")}
            for row in self._table()[:count]
        }

    def _solved(self, cases: dict[str, Tables], *, old: bool = False, ranks: int = 1) -> list[Record]:
        """Those that are not yet kept are solved in one new process."""
        folders = {name: self.folder / (f"{RELEASE}-{name}" if old else name) for name in cases}
        if missing := [
            (cases[name], str(each)) for name, each in folders.items() if not _record(each).exists()
        ]:
            launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
            environment = os.environ | {"PYTHONPATH": str(baseline(RELEASE) if old else ROOT)}
            subprocess.run(
                [*launcher, sys.executable, __file__, "solve", json.dumps(missing)],
                check=True,
                env=environment,
            )
        return [json.loads(_record(each).read_text()) for each in folders.values()]


def _record(folder: Path) -> Path:
    return folder.with_name(f"{folder.name}.json")


def solve(cases: list[tuple[Tables, str]]) -> None:
    """The peak of memory is that of the process so far, with what its engine has now."""
    import qpmpi
    from qpmpi.parallel.launch import world

    comm = world()
    for case, folder in cases:
        engines = [0]

        def watch(_: object, engines: list[int] = engines) -> None:
            engines.append(_resident_in_children())

        cpu, began = _cpu_seconds(), time.perf_counter()
        summary = qpmpi.energy(case, folder, comm=comm.mpi, picture=False, force=True, progress=watch)
        if summary["stopped"]:
            sys.exit(f"stopped ({summary['stopped']})")
        record = {
            "energy": summary["joules_per_m2"],
            "error": summary["joules_per_m2_error"],
            "phases": len(summary.get("boundary_phases") or ()),
            "cells": [each["joules_per_m2"] for each in summary.get("approximants") or ()],
            "cpu": _cpu_seconds() - cpu,
            "seconds": time.perf_counter() - began,
            "peak": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss + max(engines),
        }
        if comm.rank == 0:
            _record(Path(folder)).write_text(json.dumps(record))
            print(f"{Path(folder).name}: {record['energy']:.4f} J/m^2 in {record['cpu']:.1f} s", flush=True)


def _resident_in_children() -> int:
    children = Path(f"/proc/self/task/{os.getpid()}/children").read_text().split()
    return resource.getpagesize() * sum(
        int(Path(f"/proc/{each}/statm").read_text().split()[1]) for each in children
    )


def _cpu_seconds() -> float:
    return sum(usage.ru_utime + usage.ru_stime for usage in map(resource.getrusage, _USAGES))


def draw(path: Path, element: str, published: np.ndarray, ours: np.ndarray, errors: np.ndarray) -> None:
    from qpmpi.views.style import INK, LEFT, drawing

    with drawing(path, size=(7.4, 3.4), dpi=130) as figure:
        values, gaps = figure.subplots(1, 2)
        values.axline((published.min(), published.min()), slope=1, color=INK, linewidth=0.6)
        values.plot(published, ours, "o", color=LEFT, markersize=3)
        values.set(xlabel="published (J/m²)", ylabel="qpmpi (J/m²)")
        gaps.axhline(0, color=INK, linewidth=0.6)
        above, bars = 100 * (ours / published - 1), 100 * errors / published
        gaps.errorbar(published, above, bars, fmt="o", color=LEFT, markersize=3, elinewidth=0.4)
        gaps.set(xlabel="published (J/m²)", ylabel="qpmpi above published (%)")
        figure.suptitle(f"{element}: {len(ours)} boundaries")


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/bench metals", description=__doc__)
    parts = ("table", "speed", "lowest", "general", "low-angles", "ranks")
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; by default the last four"
    )
    parser.add_argument("--table", type=Path, help="of published energies, for the first two parts")
    parser.add_argument("--element", choices=POTENTIALS, default="Fe")
    parser.add_argument("--count", type=int, default=10, help="of rows, or of general boundaries")
    parser.add_argument("--checks", type=int, default=2, help="general boundaries to check on other cells")
    parser.add_argument("--skip", type=int, default=40, help="the first rows, on which the method was tuned")
    parser.add_argument("--picture", type=Path, help="a file for the plot against the table")
    parser.add_argument("-o", "--output", type=Path, default=Path("results/bench-metals"))
    arguments = parser.parse_args()
    chosen = arguments.parts or parts[2:]
    if set(chosen) - set(parts) or (set(chosen) & set(parts[:2]) and not arguments.table):
        parser.error(f"the parts are {', '.join(parts)}, of which the first two need --table")
    benchmark = Benchmark(arguments)
    verdicts = [verdict for part in chosen for verdict in getattr(benchmark, part.replace("-", "_"))()]
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(solve(json.loads(sys.argv[2])) if sys.argv[1:2] == ["solve"] else main())

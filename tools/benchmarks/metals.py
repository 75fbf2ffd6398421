"""A real metal's boundary energies against a table of published ones.

The table has the columns id, left.x, left.y, right.x and right.y, and one named after the element with
energies in J/m^2. Rows are taken in a seeded order. Each result is kept in the output folder, so the same
command goes on where it stopped. Times are CPU seconds, those of LAMMPS included.
"""

import argparse
import csv
import json
import random
import resource
import sys
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from _measuring import report
from _other_routes import in_a_periodic_cell

import qpmpi
from qpmpi.api.metal import energy_calculation
from qpmpi.atoms.choice import open_engine
from qpmpi.case.schema import Case
from qpmpi.storage.files import as_json, write_text

Record = dict[str, Any]

TARGETS = {"Fe": 0.02, "Al": 0.015}  # for the root mean square error, in J/m^2
LOWER = 0.002  # J/m^2: less than this is the tables' rounding and their own cells' size
AS_WELL = 0.005  # relative
_USAGES = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)


class Benchmark:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.element, self.folder = arguments.element, arguments.output / arguments.element
        self.material = {"element": arguments.element, "potential": arguments.potential}
        self.calculation = energy_calculation()
        with arguments.table.open(newline="", encoding="utf-8-sig") as stream:
            self.rows = list(csv.DictReader(stream))
        random.Random(0).shuffle(self.rows)
        del self.rows[: arguments.skip]

    def against_the_table(self, count: int, picture: Path | None) -> list[bool]:
        rows = self.rows[:count]
        records = [self.periodic(row) for row in rows]
        ours = np.array([record["joules_per_m2"] for record in records])
        published = np.array([float(row[self.element]) for row in rows])
        gaps, name = ours - published, f"{self.element}, {len(rows)} rows"
        lower = np.flatnonzero(gaps < -LOWER)
        second = [self.kept(f"second-{rows[n]['id']}", partial(self.second_route, rows[n])) for n in lower]
        holds = [
            again["joules_per_m2"] < published[n] - LOWER for n, again in zip(lower, second, strict=True)
        ]
        for n, again, held in zip(lower, second, holds, strict=True):
            values = f"published {published[n]:.4f}, here {ours[n]:.4f}, again {again['joules_per_m2']:.4f}"
            print(f"lower: id {rows[n]['id']}, {values}; {'holds' if held else 'DOES NOT HOLD'}")
        print(f"{name}: {sum(holds)} of {len(lower)} lower values hold in a periodic cell")
        print(f"{name}: median {np.median(gaps / published):+.2%}, highest {np.max(gaps / published):+.1%}")
        print(f"{name}: RMSE with the lower values counted as equal {_rms(gaps.clip(0)):.4f} J/m^2")
        if picture:
            draw(picture, self.element, published, ours)
        counts = [record["minimisations"] for record in records]
        return [
            report(f"{name}: RMSE", _rms(gaps), TARGETS.get(self.element, 0.02), "J/m^2"),
            report(f"{name}: at most 2% above", 100 * np.mean(gaps <= 0.02 * published), 90, "%", least=True),
            report(f"{name}: most minimisations", max(counts), 40, "", note=f"median {np.median(counts):g}"),
            report(f"{name}: median time", np.median([record["cpu"] for record in records]), 30, "s"),
        ]

    def patches(self, count: int) -> list[bool]:
        gaps, ratios = [], []
        for row in self.rows[:count]:
            exact = self.periodic(row)["joules_per_m2"]
            found = self.solved(f"patches-{row['id']}", self.case(row, patches="always"))
            gaps.append(abs(found["joules_per_m2"] / exact - 1))
            ratios.append(abs(found["joules_per_m2"] - exact) / found["joules_per_m2_error"])
            print(
                f"patches: id {row['id']}, {found['joules_per_m2'] / exact - 1:+.1%}, {ratios[-1]:.1f} errors"
            )
        name = f"open patches, {count} rows"
        return [
            report(f"{name}: furthest from the periodic value", 100 * max(gaps), 3, "%"),
            report(f"{name}: furthest in reported errors", max(ratios), 2, ""),
        ]

    def twist(self) -> list[bool]:
        found = self.solved(
            "twist-30", qpmpi.load_case({"material": self.material, "interface": {"twist": 30}})
        )
        value = f"{found['joules_per_m2']:.3f} J/m^2"
        return [
            report("30 degree twist: error", found["joules_per_m2_error"], 0.04, "J/m^2", note=value),
            report("30 degree twist: time", found["cpu"], 300, "s"),
            report("30 degree twist: memory", found["peak"] / 1e9, 2, "GB"),
        ]

    def case(self, row: Record, **material: str) -> Case:
        grains = {key: row[key] for key in ("left.x", "left.y", "right.x", "right.y")}
        return qpmpi.load_case({"material": self.material | material}, grains)

    def periodic(self, row: Record) -> Record:
        return self.solved(f"row-{row['id']}", self.case(row))

    def solved(self, name: str, case: Case) -> Record:
        def solve() -> Record:
            summary = qpmpi.energy(case, self.folder / name, picture=False, force=True)
            record = {key: summary[key] for key in ("joules_per_m2", "joules_per_m2_error", "minimisations")}
            return record | {"atoms": summary["candidates"][0]["atoms"]}

        return self.kept(name, solve)

    def second_route(self, row: Record) -> Record:
        case, structure = self.case(row), self.folder / f"row-{row['id']}" / "boundary.xyz"
        with closing(open_engine(case.material)) as engine:
            return {"joules_per_m2": in_a_periodic_cell(structure, self.calculation.metal(case), engine)}

    def kept(self, name: str, measure: Callable[[], Record]) -> Record:
        path = self.folder / f"{name}.json"
        if not path.exists():
            began = _cpu_seconds()
            record = measure() | {"cpu": _cpu_seconds() - began}
            record["peak"] = 1024 * sum(resource.getrusage(who).ru_maxrss for who in _USAGES)
            write_text(path, as_json(record))
            print(f"{name}: {record['joules_per_m2']:.4f} J/m^2 in {record['cpu']:.1f} s", flush=True)
        return json.loads(path.read_text())


def draw(path: Path, element: str, published: np.ndarray, ours: np.ndarray) -> None:
    from qpmpi.views.style import INK, LEFT, drawing

    with drawing(path, size=(7.4, 3.4), dpi=130) as figure:
        values, gaps = figure.subplots(1, 2)
        values.axline((published.min(), published.min()), slope=1, color=INK, linewidth=0.6)
        values.plot(published, ours, "o", color=LEFT, markersize=3)
        values.set(xlabel="published (J/m²)", ylabel="qpmpi (J/m²)")
        gaps.axhline(0, color=INK, linewidth=0.6)
        gaps.plot(published, 100 * (ours / published - 1), "o", color=LEFT, markersize=3)
        gaps.set(xlabel="published (J/m²)", ylabel="qpmpi above published (%)")
        figure.suptitle(f"{element}: {len(ours)} boundaries")


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _cpu_seconds() -> float:
    return sum(usage.ru_utime + usage.ru_stime for usage in map(resource.getrusage, _USAGES))


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/bench metals", description=__doc__)
    parser.add_argument("table", type=Path)
    parser.add_argument("--element", default="Fe")
    parser.add_argument("--potential", default="Fe_mm.eam.fs")
    parser.add_argument("--rows", type=int, default=100, help="to compare with the table")
    parser.add_argument(
        "--skip", type=int, default=40, help="the first rows, on which the method was developed"
    )
    parser.add_argument("--usual", type=int, default=0, metavar="ROWS", help="to give the usual search")
    parser.add_argument(
        "--patches", type=int, default=0, metavar="ROWS", help="to compute in open patches too"
    )
    parser.add_argument("--most-atoms", type=int, default=sys.maxsize, help="in the usual search's slabs")
    parser.add_argument("--twist", action="store_true", help="compute the 30 degree twist")
    parser.add_argument("--picture", type=Path, help="a file for the plot against the table")
    parser.add_argument("-o", "--output", type=Path, default=Path("results/bench-metals"))
    arguments = parser.parse_args()
    benchmark, verdicts = Benchmark(arguments), []
    if arguments.twist:  # first, since a process remembers its peak of memory
        verdicts += benchmark.twist()
    if arguments.rows:
        verdicts += benchmark.against_the_table(arguments.rows, arguments.picture)
    if arguments.patches:
        verdicts += benchmark.patches(arguments.patches)
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())

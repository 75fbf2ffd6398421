"""Segregation energies: their cost, their clusters against whole cells, and pooled spectra against published.

With no arguments, phosphorus in a general boundary of iron. With --spectra, a CSV file whose columns are
element, solute, potential, mean and spread. The work stays in the output folder, so the same command goes on
where it stopped; only the timed sites are computed anew.
"""

import argparse
import csv
import json
import resource
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from _measuring import ROOT, report
from scipy.spatial.transform import Rotation

import qpmpi
from qpmpi.atoms.boundary_sites import boundary_sites
from qpmpi.atoms.engine import Engine
from qpmpi.atoms.equilibrium import primitive_cell
from qpmpi.formats.relaxed import load_relaxed

SITES, BOUNDARIES = 200, 5
WIDTH = 28.0  # of a whole cell at the least, in angstroms
TOLERANCE = 2e-3  # eV per angstrom
AGREEMENT = 0.04  # of a pooled mean with the published one, in eV


def general_boundary(number: int) -> dict[str, Any]:
    """The keys for two grains of random orientation."""
    left, right = Rotation.random(2, random_state=100 + number).as_matrix().tolist()
    return {"left.x": left[0], "left.y": left[1], "right.x": right[0], "right.y": right[1]}


def material(row: dict[str, str], minimisations: int) -> dict[str, Any]:
    keys = {"element": row["element"], "potential": row["potential"].split(), "minimisations": minimisations}
    return {"material": keys}


def cpu_seconds() -> float:
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def substitution_energies(engine: Engine, cell: Any, indices: Any, solute: str) -> np.ndarray:
    """From minimisations of the whole cell, which is repeated to the `WIDTH`."""
    heights = 1 / np.linalg.norm(cell.cell.reciprocal(), axis=1)
    cell.positions = engine.minimise(cell, 1e-3).positions
    wide = cell.repeat(np.where(cell.pbc, np.ceil(WIDTH / heights), 1).astype(int))
    pure, energies = engine.evaluate(wide).energy, []
    for index in indices:
        alloy = wide.copy()
        alloy.symbols[index] = solute
        energies.append(engine.minimise(alloy, TOLERANCE).energy - pure)
    return np.array(energies)


def clusters(folder: Path, solute: str, compared: int) -> bool:
    began = cpu_seconds()
    summary = qpmpi.segregate(folder, solute, sites=SITES, force=True)
    met = report(f"{len(summary['sites'])} sites", cpu_seconds() - began, 90, "CPU seconds")
    chosen = np.random.default_rng(1).permutation(summary["sites"])[:compared]
    boundary = load_relaxed(folder)
    sites = boundary_sites(boundary)
    assert sites
    metal = [
        boundary.summary["material"][key] for key in ("element", "phase", "lattice_constant", "c_over_a")
    ]
    indices = sites.indices[np.searchsorted(sites.stored_indices, [site["atom"] for site in chosen])]
    with closing(boundary.open_engine(elements=[*boundary.elements, solute])) as engine:
        energies = substitution_energies(engine, sites.whole, indices, solute)
        energies -= substitution_energies(engine, primitive_cell(*metal), [0], solute)
    errors = np.array([site["energy"] for site in chosen]) - energies
    note = f"{len(errors)} sites; mean {errors.mean():+.3f}, worst {np.abs(errors).max():.3f}"
    return report("from whole cells", np.sqrt(np.mean(errors**2)), 0.02, "eV RMS", note=note) and met


def spectra(published: Path, folder: Path, sites: int, minimisations: int) -> bool:
    table, boundaries = folder / "boundaries.csv", list(map(general_boundary, range(BOUNDARIES)))
    with table.open("w", newline="") as stream:
        csv.writer(stream).writerows(
            [boundaries[0], *(map(json.dumps, each.values()) for each in boundaries)]
        )
    rows, agreeing = list(csv.DictReader(published.read_text().splitlines())), 0
    for row in rows:
        sweep = folder / f"{row['element']}-{row['solute']}"
        qpmpi.sweep(material(row, minimisations), output=sweep, table=table, energy=True, picture=False)
        found = qpmpi.segregate(sweep, row["solute"], sites=sites)
        agreeing += abs(found["mean"] - float(row["mean"])) <= AGREEMENT
        print(
            f"{row['solute']:>2} in {row['element']}: mean {found['mean']:+.3f} +- {found['mean_error']:.3f} "
            f"(published {row['mean']}), spread {found['spread']:.3f} ({row['spread']})",
            flush=True,
        )
    return report(f"means within {AGREEMENT} eV", agreeing, 0.75 * len(rows), f"of {len(rows)}", least=True)


def main() -> bool:
    parser = argparse.ArgumentParser(prog="tools/bench segregation", description=__doc__)
    parser.add_argument("--spectra", type=Path, metavar="CSV")
    parser.add_argument("--sites", type=int, default=SITES, help="of each pooled spectrum")
    parser.add_argument("--compared", type=int, default=40, help="sites that are computed in whole cells too")
    parser.add_argument("--minimisations", type=int, default=40, help="of each boundary's search")
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "build" / "segregation")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    if arguments.spectra:
        return spectra(arguments.spectra, arguments.output, arguments.sites, arguments.minimisations)
    iron = material({"element": "Fe", "potential": "FeP_mm.eam.fs"}, arguments.minimisations)
    folder = arguments.output / "iron"
    qpmpi.energy(qpmpi.load_case(iron, general_boundary(1)), folder, picture=False)
    return clusters(folder, "P", arguments.compared)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)

"""Interfaces between two elements: their energies against plain LAMMPS runs, their errors, and their cost.

With no argument it runs every case, which takes about an hour. Each case has a process of its own.
"""

import argparse
import json
import logging
import resource
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from _measuring import launched, report
from scipy.spatial.transform import Rotation

import qpmpi
from qpmpi.atoms.bicrystal import RIGHT
from qpmpi.atoms.engine import FIXED, FREE
from qpmpi.atoms.metal import JOULES_PER_M2
from qpmpi.formats.relaxed import load_relaxed

Keys = dict[str, Any]

APART = 15.0  # angstroms, beyond any of these potentials' cut-offs


def pair(left: str, right: str, potential: object, plane: str | None = None) -> Keys:
    planes = {"left.plane": plane, "right.plane": plane} if plane else {}
    return {"left.element": left, "right.element": right, "material.potential": potential, **planes}


class Entry(NamedTuple):
    case: Keys
    seconds: float
    megabytes: float = 500
    #: From one large cell with no search, so an upper bound that is good to about 0.005 J/m^2
    energy: float | None = None
    surfaces: tuple[float, ...] = ()


CU_AG = "EAM_Dynamo_WilliamsMishinHamilton_2006_CuAg__MO_128703483589_005"
CU_TA = "Sim_LAMMPS_ADP_PunDarlingKecskes_2015_CuTa__SM_399364650444_000"
AG_NI, KS = ["Ag_u3.eam", "Ni_u3.eam"], {"interface.relationship": "kurdjumov-sachs"}
ENTRIES = {
    "Ag-Ni-111": Entry(pair("Ag", "Ni", AG_NI, "(111)"), 90, energy=0.416, surfaces=(0.6171, 1.4359)),
    "Ni-Ag-111": Entry(pair("Ni", "Ag", AG_NI, "(111)"), 90, energy=0.416, surfaces=(1.4359, 0.6171)),
    "Cu-Ag-111": Entry(pair("Cu", "Ag", CU_AG, "(111)"), 300, energy=0.142, surfaces=(1.2395, 0.8622)),
    "Cu-Ag-100": Entry(pair("Cu", "Ag", CU_AG, "(100)"), 300, energy=0.434, surfaces=(1.3452, 0.9404)),
    "Cu-Ta": Entry(pair("Cu", "Ta", CU_TA) | KS, 300, energy=0.206, surfaces=(1.2395, 2.7550)),
    "Cu-Ni-111": Entry(pair("Cu", "Ni", "CuNi.eam.alloy", "(111)"), 1200, 2000),
    "Cu-Ni-100": Entry(pair("Cu", "Ni", "CuNi.eam.alloy", "(100)"), 1200, 2000),
}
for number in range(5):
    left, right = (
        Rotation.random(2, random_state=100 + number).as_euler("ZXZ", degrees=True).round(3).tolist()
    )
    ENTRIES[f"general-{number}"] = Entry(
        pair("Cu", "Ag", CU_AG) | {"left.euler": left, "right.euler": right}, 120
    )


def judged(name: str, entry: Entry) -> bool:
    found = launched(__file__, {"case": entry.case, "pull_apart": entry.energy is not None}, 1)
    energy, error = found["joules_per_m2"], found["joules_per_m2_error"]
    most = 0.03 * energy if name.startswith("general") else 0.01
    verdicts = [
        report(f"{name}, error", error, most, "J/m^2", note=f"of {energy:.4f}"),
        report(f"{name}, CPU time", found["cpu_seconds"], entry.seconds, "s"),
        report(f"{name}, memory", found["megabytes"], entry.megabytes, "MB"),
    ]
    if entry.energy is not None:
        gaps = [
            abs(one - other) for one, other in zip(found["surface_energies"], entry.surfaces, strict=True)
        ]
        verdicts.append(report(f"{name}, above the plain run", energy - entry.energy, 0.008, "J/m^2"))
        verdicts.append(report(f"{name}, surface energies off by", max(gaps), 0.002, "J/m^2"))
        gap = abs(found["pulled_apart"] - found["work_of_separation"])
        note = f"{found['pulled_apart']:.4f} for {found['work_of_separation']:.4f}"
        verdicts.append(report(f"{name}, pulling it apart differs by", gap, 0.008, "J/m^2", note=note))
    if name.startswith("Cu-Ni"):
        spacings = zip(*found["misfit_dislocations"].values(), strict=True)
        gap = max(abs(measured / expected - 1) for measured, expected in spacings)
        verdicts.append(report(f"{name}, spacing off the O-lattice's by", 100 * gap, 3, "%"))
    return all(verdicts)


def measured(case: Keys, pull_apart: bool) -> Keys:
    """The summary, with the cost of this process and of LAMMPS together."""
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        summary = qpmpi.energy(case, folder)
        usages = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
        return summary | {
            "cpu_seconds": sum(usage.ru_utime + usage.ru_stime for usage in usages),
            "megabytes": sum(usage.ru_maxrss for usage in usages) / 1024,
            "pulled_apart": work_to_pull_apart(Path(folder)) if pull_apart else None,
        }


def work_to_pull_apart(folder: Path) -> float:
    """In J/m^2. It is a second route to the work of separation, which takes no bulk energy and no film."""
    boundary = load_relaxed(folder)
    halves = boundary.atoms.copy()
    halves.positions[halves.arrays["grain"] == RIGHT, 0] += APART
    halves.set_tags(np.where(halves.get_tags() == FREE, FREE, FIXED))
    with closing(boundary.open_engine()) as engine:
        work = engine.minimise(halves, 1e-3).energy - engine.evaluate(boundary.atoms).energy
    return float(JOULES_PER_M2 * work / boundary.atoms.cell.area(0))


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/bench two_materials", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help=f"among {', '.join(ENTRIES)}")
    names = parser.parse_args().names or list(ENTRIES)
    if unknown := set(names) - ENTRIES.keys():
        parser.error(f"there is no case {', '.join(sorted(unknown))}")
    verdicts = [judged(name, ENTRIES[name]) for name in names]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("{"):
        print(json.dumps(measured(**json.loads(sys.argv[1]))))
    else:
        sys.exit(main())

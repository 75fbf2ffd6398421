"""Small results of real metals, each made once for a process."""

import tempfile
from functools import cache
from pathlib import Path

import qpmpi

OLD_TWIN = Path(__file__).parent / "compatibility" / "folders-3e83281" / "metal"
JOULES_PER_M2 = 16.021766  # in one eV for each square angstrom

_COPPER = {"material.element": "Cu", "material.potential": "Cu_mishin1.eam.alloy"}
#: The tilt boundary has two phases.
CASES = {
    "tilt": _COPPER
    | {
        "interface.axis": "001",
        "interface.sigma": 17,
        "interface.plane": "410",
        "material.minimisations": 16,
    },
    "twist": _COPPER | {"interface.axis": "111", "interface.sigma": 7, "interface.plane": "111"},
    "twin": {"material.element": "Zr", "material.potential": "Zr_mm.eam.fs", "interface.twin": [1, 0, -1, 1]},
    "patch": _COPPER | {"interface.tilt": 31, "material.patches": "always"},
    "pair": {"material.potential": ["Ag_u3.eam", "Ni_u3.eam"], "left.element": "Ag", "right.element": "Ni"},
}


@cache
def _scratch():
    return tempfile.TemporaryDirectory(prefix="qpmpi-metals-")


@cache
def metal_folder(name):
    """Tests must leave it as it is."""
    if name == "old twin":
        return OLD_TWIN
    folder = Path(_scratch().name, name)
    qpmpi.energy(qpmpi.load_case({"material.minimisations": 4} | CASES[name]), folder, picture=False)
    return folder

"""Quasiperiodic interfaces between crystals, computed over the whole infinite plane.

The names in ``__all__`` are the public API, and stay as they are from release to release.
Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

# Each name is imported on first use, so that `qpmpi --help` does not wait for NumPy.
_HOMES = {
    "Case": "case.schema",
    "EnergyMap": "api.load_map",
    "Field": "api.field",
    "InputError": "errors",
    "StorageError": "errors",
    "analyze": "api.analyze",
    "bulk": "api.bulk",
    "coexistence": "api.bulk",
    "crossing": "api.bulk",
    "csl": "api.csl",
    "cut_and_project": "api.pcps",
    "doctor": "diagnosis.doctor",
    "energy": "api.energy",
    "energy_map": "api.energy_map",
    "export": "api.export",
    "load_atoms": "api.export",
    "load_case": "case.reading",
    "load_field": "api.field",
    "load_map": "api.load_map",
    "pcps": "api.pcps",
    "plan": "api.plan",
    "plot": "api.plot",
    "plot_atoms": "api.plot",
    "report": "api.report",
    "run": "api.run",
    "segregate": "api.segregate",
    "sweep": "api.sweep",
}

if TYPE_CHECKING:  # the same names, for editors and type checkers
    from qpmpi.api.analyze import analyze as analyze
    from qpmpi.api.bulk import bulk as bulk
    from qpmpi.api.bulk import coexistence as coexistence
    from qpmpi.api.bulk import crossing as crossing
    from qpmpi.api.csl import csl as csl
    from qpmpi.api.energy import energy as energy
    from qpmpi.api.energy_map import energy_map as energy_map
    from qpmpi.api.export import export as export
    from qpmpi.api.export import load_atoms as load_atoms
    from qpmpi.api.field import Field as Field
    from qpmpi.api.field import load_field as load_field
    from qpmpi.api.load_map import EnergyMap as EnergyMap
    from qpmpi.api.load_map import load_map as load_map
    from qpmpi.api.pcps import cut_and_project as cut_and_project
    from qpmpi.api.pcps import pcps as pcps
    from qpmpi.api.plan import plan as plan
    from qpmpi.api.plot import plot as plot
    from qpmpi.api.plot import plot_atoms as plot_atoms
    from qpmpi.api.report import report as report
    from qpmpi.api.run import run as run
    from qpmpi.api.segregate import segregate as segregate
    from qpmpi.api.sweep import sweep as sweep
    from qpmpi.case.reading import load_case as load_case
    from qpmpi.case.schema import Case as Case
    from qpmpi.diagnosis.doctor import doctor as doctor
    from qpmpi.errors import InputError as InputError
    from qpmpi.errors import StorageError as StorageError
else:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'qpmpi' has no attribute {name!r}")
        return getattr(import_module(f"qpmpi.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

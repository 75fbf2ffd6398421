"""Quasiperiodic interfaces between crystals, computed over the whole infinite plane.

The names in ``__all__`` are the public API, and stay as they are from release to release.
Every submodule is internal.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Each name is imported on first use, so that `qpmpi --help` does not wait for NumPy.
_HOMES = {
    "Case": "case.schema",
    "Field": "analysis.field",
    "InputError": "errors",
    "StorageError": "errors",
    "analyze": "api.analyze",
    "bulk": "api.bulk",
    "coexistence": "api.bulk",
    "crossing": "api.bulk",
    "csl": "api.csl",
    "cut_and_project": "api.pcps",
    "doctor": "api.doctor",
    "export": "api.export",
    "load_case": "case.reading",
    "load_field": "analysis.field",
    "pcps": "api.pcps",
    "plan": "api.plan",
    "plot": "api.plot",
    "report": "api.report",
    "run": "api.run",
    "sweep": "api.sweep",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qpmpi' has no attribute {name!r}")
    return getattr(import_module(f"qpmpi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

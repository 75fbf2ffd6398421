"""Writing result.h5, as docs/formats.md lays it out."""

import json
import platform
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from qpmpi import __version__
from qpmpi.arrays import Integers
from qpmpi.parallel.communicator import Communicator
from qpmpi.solver.records import Step
from qpmpi.storage.distributed import fixed_text, store, write_rows
from qpmpi.storage.files import plain, reporting
from qpmpi.storage.reading import RESULT_FORMAT, RESULT_VERSION

if TYPE_CHECKING:
    from qpmpi.physics.bulk import Bulk
    from qpmpi.workflow.run_driver import RunDriver

_LIBRARIES = ("numpy", "scipy", "h5py", "mpi4py", "mpi4py_fft")


def write_result(
    path: Path,
    comm: Communicator,
    driver: "RunDriver",
    case: dict[str, Any],
    summarise: Callable[[], dict[str, Any]],
) -> dict[str, Any]:
    """Write a finished course's field, and return the summary that is stored with it. Collective.

    ``summarise`` is asked again after the rows, so that the summary can count the time that they took.
    """
    modes, coefficients = driver.field()
    bicrystal, summary = driver.bicrystal, summarise()

    def describe(file: h5py.File) -> None:
        file.attrs.update(
            format=fixed_text(RESULT_FORMAT),
            format_version=RESULT_VERSION,
            case=fixed_text(json.dumps(case)),
            summary=fixed_text(json.dumps(plain(summary)), room=64),
            versions=fixed_text(json.dumps(_versions())),
            lattice_constant=bicrystal.lattice_constant,
            half_width=driver.half_width,
        )
        store(file, "projection", bicrystal.projection)
        for name, kind in Step.__annotations__.items():
            store(file, f"history/{name}", np.array([getattr(step, name) for step in driver.history], kind))
        for side, embedding in zip(("left", "right"), bicrystal.embeddings, strict=True):
            _describe_grain(file.create_group(side), getattr(bicrystal, side), embedding)

    write_rows(path, comm, describe, {"modes": modes, "coefficients": coefficients}, len(modes))
    summary = comm.broadcast(plain(summarise()))
    with comm.together(), reporting(path):
        if comm.rank == 0:
            with h5py.File(path, "r+", locking=False) as file:
                file.attrs.modify("summary", fixed_text(json.dumps(summary)))  # in place: it takes no space
    return summary


def _describe_grain(group: h5py.Group, bulk: "Bulk", embedding: Integers) -> None:
    group.attrs["name"] = fixed_text(bulk.name)
    for name in ("lattice_constant", "energy", "chemical_potential", "mean_density"):
        group.attrs[name] = float(getattr(bulk, name))
    for name in ("basis", "indices", "cell"):
        store(group, name, getattr(bulk, name))
    store(group, "amplitudes", bulk.amplitudes.astype(complex))
    store(group, "embedding", embedding)
    if bulk.crystal is not None:
        store(group, "sites", bulk.crystal.sites)
        store(group, "origin", bulk.crystal.origin)
        store(group, "labels", [label.encode(errors="replace") for label in bulk.crystal.labels])


def _versions() -> dict[str, str]:
    """Of what this run has loaded."""
    found = {"qpmpi": __version__, "python": platform.python_version(), "hdf5": h5py.version.hdf5_version}
    return found | {name: sys.modules[name].__version__ for name in _LIBRARIES if sys.modules.get(name)}

"""Writing result.h5, as docs/formats.md lays it out."""

import json
import platform
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import h5py
import numpy as np

from qpmpi import __version__
from qpmpi.arrays import Integers
from qpmpi.field.solver.records import Step
from qpmpi.parallel.communicator import Communicator
from qpmpi.storage.distributed import LAYOUT, fixed_text, store, write_rows
from qpmpi.storage.files import plain, reporting, reserve
from qpmpi.storage.reading import RESULT_FORMAT, RESULT_VERSION

if TYPE_CHECKING:
    from qpmpi.field.model.bicrystal import Bicrystal
    from qpmpi.field.model.bulk import Bulk

_LIBRARIES = ("numpy", "scipy", "h5py", "mpi4py", "mpi4py_fft")


class Solution(Protocol):
    """A field in memory, spread over the ranks."""

    half_width: float

    @property
    def bicrystal(self) -> "Bicrystal": ...

    @property
    def history(self) -> list[Step]: ...

    def field(self) -> tuple[Integers, Any]:
        """This rank's modes, and what gives their Legendre coefficients when it is sliced by rows."""


def write_result(
    path: Path,
    comm: Communicator,
    solution: Solution,
    case: dict[str, Any],
    summarise: Callable[[], dict[str, Any]],
    request: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Write a field, and return the summary that is stored with it. Collective.

    ``summarise`` is asked again after the rows, so that the summary can count the time that they took.
    """
    modes, coefficients = solution.field()
    bicrystal, summary = solution.bicrystal, summarise()

    def describe(file: h5py.File) -> None:
        file.attrs.update(
            format=fixed_text(RESULT_FORMAT),
            format_version=RESULT_VERSION,
            case=fixed_text(json.dumps(case)),
            summary=fixed_text(json.dumps(plain(summary)), room=64),
            versions=fixed_text(json.dumps(_versions())),
            lattice_constant=bicrystal.lattice_constant,
            half_width=solution.half_width,
        )
        if request:
            file.attrs["request"] = fixed_text(json.dumps(request))
        store(file, "projection", bicrystal.projection)
        for name, kind in Step.__annotations__.items():
            store(file, f"history/{name}", np.array([getattr(step, name) for step in solution.history], kind))
        for side, embedding in zip(("left", "right"), bicrystal.embeddings, strict=True):
            _describe_grain(file.create_group(side), getattr(bicrystal, side), embedding)

    write_rows(path, comm, describe, {"modes": modes, "coefficients": coefficients}, len(modes))
    summary = comm.broadcast(plain(summarise()))
    with comm.together(), reporting(path):
        if comm.rank == 0:
            with h5py.File(path, "r+", locking=False) as file:
                file.attrs.modify("summary", fixed_text(json.dumps(summary)))  # in place: it takes no space
    return summary


def copy_result(source: Path, path: Path, summary: dict[str, Any], request: dict[str, Any]) -> dict[str, Any]:
    """Copy a result's field, to answer another request. Returns the summary as it is stored."""
    summary = plain(summary)
    texts = {"summary": json.dumps(summary), "request": json.dumps(request)}
    with reporting(path):
        shutil.copyfile(source, path)
        reserve(path, path.stat().st_size + 2 * sum(map(len, texts.values())) + (1 << 16))
        with h5py.File(path, "r+", libver=LAYOUT, locking=False) as file:
            file.attrs.update({name: fixed_text(text) for name, text in texts.items()})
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
        if bulk.crystal.angstroms is not None:
            group.attrs["angstroms"] = bulk.crystal.angstroms
        store(group, "sites", bulk.crystal.sites)
        store(group, "origin", bulk.crystal.origin)
        store(group, "labels", [label.encode(errors="replace") for label in bulk.crystal.labels])


def _versions() -> dict[str, str]:
    """Of what this run has loaded."""
    found = {"qpmpi": __version__, "python": platform.python_version(), "hdf5": h5py.version.hdf5_version}
    return found | {name: sys.modules[name].__version__ for name in _LIBRARIES if sys.modules.get(name)}

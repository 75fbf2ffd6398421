"""Writing result.h5, as docs/formats.md lays it out."""

import io
import json
import platform
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from qpmpi import __version__
from qpmpi.arrays import Floats, Integers
from qpmpi.parallel.communicator import Communicator
from qpmpi.storage.distributed import LAYOUT, fixed_text, share, store, write_rows
from qpmpi.storage.files import plain, reporting
from qpmpi.storage.reading import FIELDLESS_FORMAT, RESULT_FORMAT, RESULT_VERSION, StoredGrain, StoredResult
from qpmpi.storage.records import Step

_LIBRARIES = ("numpy", "scipy", "h5py", "mpi4py", "mpi4py_fft")


@dataclass(frozen=True, eq=False)
class Solution:
    """A field in memory, spread over the ranks. Its parts are those of a `StoredResult`."""

    case: dict[str, Any]
    lattice_constant: float
    half_width: float
    projection: Floats
    left: StoredGrain
    right: StoredGrain
    grid: dict[str, Any] | None
    modes: Integers  # this rank's
    layers: Integers  # of the grid, in which they live
    coefficients: Any  # gives the Legendre coefficients of those modes when it is sliced by rows

    @classmethod
    def read(cls, result: StoredResult, comm: Communicator) -> "Solution":
        """This rank's even share of a stored field. Collective."""
        mine = share(result.mode_count, comm)
        modes = np.empty((len(mine), result.projection.shape[1]), dtype=np.int64)
        coefficients = np.empty((len(mine), result.degree + 1), dtype=complex)
        with comm.together():
            first = 0
            for indices, block in result.blocks(mine.start, mine.stop):
                modes[first : first + len(block)], coefficients[first : first + len(block)] = indices, block
                first += len(block)
            layers = result.layers(mine.start, mine.stop)
        geometry = result.lattice_constant, result.half_width, result.projection, result.left, result.right
        return cls(result.case, *geometry, result.grid, modes, layers, coefficients)


def write_result(
    path: Path,
    comm: Communicator,
    solution: Solution,
    history: Sequence[Step],
    summarise: Callable[[], dict[str, Any]],
    *,
    tables: Mapping[str, Any] = {},
    files: Mapping[str, bytes] = {},
) -> dict[str, Any]:
    """Write a field with further ``tables`` and ``files``, and return the stored summary. Collective.

    ``summarise`` is asked again after the rows, so that the summary can count the time that they took.
    """
    summary = summarise()

    def describe(file: h5py.File) -> None:
        texts = {"case": solution.case, "versions": _versions(), "grid": solution.grid, **tables}
        file.attrs.update(
            format=fixed_text(RESULT_FORMAT),
            format_version=RESULT_VERSION,
            summary=fixed_text(json.dumps(plain(summary)), spare_bytes=64),
            lattice_constant=solution.lattice_constant,
            half_width=solution.half_width,
            **{name: fixed_text(json.dumps(table)) for name, table in texts.items() if table},
        )
        store(file, "projection", solution.projection)
        for name, kind in Step.__annotations__.items():
            store(file, f"history/{name}", np.array([getattr(step, name) for step in history], kind))
        for name, content in files.items():
            store(file, f"files/{name}", np.frombuffer(content, np.uint8))
        _describe_grain(file.create_group("left"), solution.left)
        _describe_grain(file.create_group("right"), solution.right)

    rows = {"modes": solution.modes, "layers": solution.layers, "coefficients": solution.coefficients}
    write_rows(path, comm, describe, rows)
    summary = comm.broadcast(plain(summarise()))
    with comm.together(), reporting(path):
        if comm.rank == 0:
            with h5py.File(path, "r+", locking=False) as file:
                file.attrs.modify("summary", fixed_text(json.dumps(summary)))  # in place: it takes no space
    return summary


def write_without_field(path: Path, tables: Mapping[str, Any], files: Mapping[str, bytes]) -> None:
    """A result of ``tables`` and ``files`` alone. It is put together in memory, as `write_rows` explains."""
    image = io.BytesIO()
    with h5py.File(image, "w", libver=LAYOUT) as file:
        file.attrs.update(format=fixed_text(FIELDLESS_FORMAT), format_version=RESULT_VERSION)
        for name, table in {"versions": _versions(), **tables}.items():
            file.attrs[name] = fixed_text(json.dumps(table))
        for name, content in files.items():
            store(file, f"files/{name}", np.frombuffer(content, np.uint8))
    with reporting(path):
        path.write_bytes(image.getbuffer())


def _describe_grain(group: h5py.Group, grain: StoredGrain) -> None:
    group.attrs["name"] = fixed_text(grain.name)
    for name in ("lattice_constant", "energy", "chemical_potential", "mean_density"):
        group.attrs[name] = float(getattr(grain, name))
    for name in ("basis", "indices", "cell", "embedding"):
        store(group, name, getattr(grain, name))
    store(group, "amplitudes", grain.amplitudes.astype(complex))
    if grain.crystal is not None:
        if grain.crystal.angstroms is not None:
            group.attrs["angstroms"] = grain.crystal.angstroms
        store(group, "sites", grain.crystal.sites)
        store(group, "origin", grain.crystal.origin)
        store(group, "labels", [label.encode(errors="replace") for label in grain.crystal.labels])


def _versions() -> dict[str, str]:
    """Of what this run has loaded."""
    found = {"qpmpi": __version__, "python": platform.python_version(), "hdf5": h5py.version.hdf5_version}
    return found | {name: sys.modules[name].__version__ for name in _LIBRARIES if sys.modules.get(name)}

"""Reading result.h5: its small parts at once, and its coefficients a block at a time."""

import json
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from qpmpi.arrays import Complexes, Floats, Integers
from qpmpi.case.arguments import path_of
from qpmpi.case.schema import DEFAULT_ACCURACY
from qpmpi.crystallography.crystal import Crystal
from qpmpi.errors import InputError
from qpmpi.storage.checkpoints import NEWEST, PREVIOUS
from qpmpi.storage.hdf5 import opened, text
from qpmpi.storage.records import Step

RESULT_NAME = "result.h5"
RESULT_FORMAT = "qpmpi result"
FIELDLESS_FORMAT = "qpmpi result without a field"
RESULT_VERSION = 1

_FINISHED = "a finished `qpmpi energy` or `qpmpi run`"
_BLOCK_ENTRIES = 1 << 20  # 16 MB of coefficients
_MAX_SMALL_ENTRIES = 1 << 26  # of a dataset that is read whole
_MAX_DIMENSION = 8


@dataclass(frozen=True, eq=False)
class StoredGrain:
    """A grain as it lies in the frame of the interface, in the model's units."""

    name: str
    lattice_constant: float
    energy: float
    chemical_potential: float
    mean_density: float
    basis: Floats  # (3, n)
    embedding: Integers  # (d, n)
    indices: Integers  # (wave, n): zero, and both of each pair h, -h
    amplitudes: Complexes  # (wave,)
    cell: Floats  # (3, 3)
    crystal: Crystal | None

    @property
    def wave_vectors(self) -> Floats:
        """(wave, 3)"""
        return self.indices @ self.basis.T

    @property
    def modes(self) -> Integers:
        """The in-plane mode of each wave, (wave, d)."""
        return self.indices @ self.embedding.T


@dataclass(frozen=True, eq=False)
class StoredAnswer:
    """What every result holds, with a field or without. No file stays open."""

    path: Path
    case: dict[str, Any]  # that was solved
    request: dict[str, Any]  # the command and the case that the user gave
    summary: dict[str, Any]
    companions: dict[str, Any]  # the names of the folder's ``files`` and ``pictures`` that are made from it
    stamp: tuple[int, int]  # the file's size and time of change, when it was first read

    def companion(self, name: str) -> bytes:
        """The content of one of the ``files`` that belong beside it."""
        with self._reopened() as file:
            return bytes(file[f"files/{name}"][()].tobytes())

    @contextmanager
    def _reopened(self) -> Iterator[h5py.File]:
        with _opened(self.path) as file:
            if _stamp(self.path) != self.stamp:
                raise InputError("has changed since it was loaded", "load it again", key=self.path)
            yield file


@dataclass(frozen=True, eq=False)
class StoredResult(StoredAnswer):
    """All of a result with a field but its long arrays, in the model's units."""

    lattice_constant: float
    half_width: float
    projection: Floats  # (2, d)
    left: StoredGrain
    right: StoredGrain
    mode_count: int
    degree: int  # of the Legendre series
    grid: dict[str, Any] | None  # the one that it was solved on, but for its modes

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[Integers, Complexes]]:
        """Rows ``start`` to ``stop`` of the modes and their coefficients, about 16 MB at a time."""
        stop = self.mode_count if stop is None else stop
        rows = max(1, _BLOCK_ENTRIES // (self.degree + 1))
        with self._reopened() as file:
            for first in range(start, stop, rows):
                block = slice(first, min(first + rows, stop))
                modes = file["modes"][block].astype(np.int64)
                if np.count_nonzero(~modes.any(axis=1)) > 1:  # HDF5's checksum passes a chunk of zeros
                    raise ValueError("some of its modes have been wiped")
                yield modes, _finite(np.asarray(file["coefficients"][block], complex), "coefficients")

    def layers(self, start: int, stop: int) -> Integers:
        """In which layer of the `grid` each of some modes lives. With no grid, they all span the slab."""
        if not self.grid:
            return np.zeros(stop - start, dtype=np.uint8)
        with self._reopened() as file:
            _shape(file, "layers", (self.mode_count,))
            layers = np.asarray(file["layers"][start:stop], dtype=np.uint8)
            if layers.max(initial=0) >= len(self.grid["layers"]):
                raise ValueError("some of its modes are in layers that its grid lacks")
            return layers

    def history(self) -> dict[str, Floats]:
        """One array for each column of the history."""
        with self._reopened() as file:
            steps = len(file["history/iteration"])
            return {name: _whole(file, f"history/{name}", (steps,), finite=False) for name in Step._fields}


def read_result(source: str | os.PathLike[str]) -> StoredResult:
    """The result in a file, or in a run's folder, for a use that needs its field."""
    if isinstance(stored := read_answer(source), StoredResult):
        return stored
    remedy = "leave out the options that are for the field; in Python, `qpmpi.load_atoms` gives its atoms"
    raise InputError(
        "holds no field, which this needs", remedy if has_atoms(stored.summary) else "", key=stored.path
    )


def read_answer(source: str | os.PathLike[str]) -> StoredAnswer:
    """The result in a file or a folder. It is a `StoredResult` if it has a field."""
    path = path_of("result", source)
    if os.path.isdir(path):
        if not os.path.lexists(path / RESULT_NAME):
            raise InputError(f"holds no {RESULT_NAME}", _where_a_result_is(path), key=path)
        path /= RESULT_NAME
    with _opened(path) as file:
        if text(file.attrs["format"]) == FIELDLESS_FORMAT:
            tables = (_table(file, name) for name in ("case", "request", "summary", "companions"))
            case, request, summary, companions = tables
            return StoredAnswer(path.absolute(), case, request, summary, companions, _stamp(path))
        projection = _whole(file, "projection", (2, None))
        dimension = projection.shape[1]
        count, terms = _shape(file, "coefficients", (None, None))
        _shape(file, "modes", (count, dimension))
        if dimension > _MAX_DIMENSION or not count or not 0 < terms <= 1 << 14:
            raise ValueError(f"it has {count} modes of {terms} terms in {dimension} dimensions")
        case, summary = _table(file, "case"), _table(file, "summary")
        request = {"command": "run", "case": case, "structures": summary.get("structures", {})}
        return StoredResult(
            path=path.absolute(),
            case=case,
            request=_table(file, "request") if "request" in file.attrs else request,
            summary=with_accuracy_met(summary, case),
            lattice_constant=_length(file, "lattice_constant"),
            half_width=_length(file, "half_width"),
            projection=projection,
            left=_grain(file["left"], dimension),
            right=_grain(file["right"], dimension),
            mode_count=count,
            degree=terms - 1,
            grid=_table(file, "grid") if "grid" in file.attrs else None,
            companions=_table(file, "companions") if "companions" in file.attrs else {},
            stamp=_stamp(path),
        )


def _where_a_result_is(folder: Path) -> str:
    if any(os.path.exists(folder / name) for name in (NEWEST, PREVIOUS)):
        return "its job has not finished, and the same command goes on with it"
    with suppress(OSError):
        if inner := min(folder.glob(f"*/{RESULT_NAME}"), default=None):
            return f"give one of the folders in it, such as {inner.parent}"
    return f"give the folder of {_FINISHED}"


def _opened(path: Path) -> AbstractContextManager[h5py.File]:
    remedy = f"give the folder or the {RESULT_NAME} of {_FINISHED}"
    return opened(path, RESULT_FORMAT, RESULT_VERSION, remedy, also=FIELDLESS_FORMAT)


def has_atoms(summary: dict[str, Any]) -> bool:
    """Whether a result is that of a metal, and so has relaxed atoms."""
    return bool(summary.get("material")) and summary.get("joules_per_m2") is not None


def with_accuracy_met(summary: dict[str, Any], case: dict[str, Any]) -> dict[str, Any]:
    """The summary, with the ``accuracy_met`` that its other entries imply if it was stored without one."""
    if "accuracy_met" in summary:
        return summary
    grid, estimate = case.get("grid", {}), summary.get("error_estimate")
    if "degree" in grid:
        return summary | {"accuracy_met": None}
    accuracy = grid.get("accuracy", DEFAULT_ACCURACY)
    return summary | {
        "accuracy_met": bool(summary.get("converged")) and estimate is not None and estimate <= accuracy
    }


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _table(file: h5py.File, name: str) -> dict[str, Any]:
    table = json.loads(text(file.attrs[name]), parse_constant=lambda _: None)
    if not isinstance(table, dict):
        raise ValueError(f"its {name} is not a table")
    return table


def _length(group: h5py.Group, name: str) -> float:
    value = float(group.attrs[name])
    if not 1e-3 < value < 1e7:
        raise ValueError(f"its {name} is {value}")
    return value


def _shape(group: h5py.Group, name: str, wanted: tuple[int | None, ...]) -> tuple[int, ...]:
    shape: tuple[int, ...] = group[name].shape
    if len(shape) != len(wanted) or any(
        want not in (None, got) for got, want in zip(shape, wanted, strict=True)
    ):
        raise ValueError(f"its {name} has the shape {shape}")
    return shape


def _whole(group: h5py.Group, name: str, wanted: tuple[int | None, ...], *, finite: bool = True) -> Floats:
    _shape(group, name, wanted)
    if group[name].size > _MAX_SMALL_ENTRIES:
        raise ValueError(f"its {name} has {group[name].size} entries")
    return _finite(group[name][()], name) if finite else group[name][()]


def _finite(values: Floats, name: str) -> Floats:
    if not np.isfinite(values).all():
        raise ValueError(f"its {name} are not all finite")
    return values


def _grain(group: h5py.Group, dimension: int) -> StoredGrain:
    basis = _whole(group, "basis", (3, None))
    indices = _whole(group, "indices", (None, basis.shape[1])).astype(np.int64)
    cell = _whole(group, "cell", (3, 3))
    crystal = None
    if "sites" in group:
        sites = _whole(group, "sites", (None, 3))
        labels = _whole(group, "labels", (len(sites),), finite=False)
        if not len(sites) or not np.linalg.det(cell):
            raise ValueError("a grain's cell is empty")
        angstroms = _length(group, "angstroms") if "angstroms" in group.attrs else None
        origin = _whole(group, "origin", (3,))
        crystal = Crystal(cell, sites, tuple(map(text, labels)), origin, min(basis.shape[1], 3), angstroms)
    return StoredGrain(
        name=text(group.attrs["name"]),
        lattice_constant=_length(group, "lattice_constant"),
        **{name: float(group.attrs[name]) for name in ("energy", "chemical_potential", "mean_density")},
        basis=basis,
        embedding=_whole(group, "embedding", (dimension, basis.shape[1])).astype(np.int64),
        indices=indices,
        amplitudes=_whole(group, "amplitudes", (len(indices),)).astype(complex),
        cell=cell,
        crystal=crystal,
    )

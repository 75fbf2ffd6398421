"""A run's two newest checkpoints. What the solver puts in them is no concern of this module."""

import json
import os
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from qpmpi.arrays import Floats
from qpmpi.parallel.communicator import Communicator
from qpmpi.storage.distributed import drafting, fixed_text, pieces, row_bytes, share, store, write_rows
from qpmpi.storage.files import publish, reporting
from qpmpi.storage.hdf5 import Damaged, opened

NEWEST, PREVIOUS = "checkpoint.h5", "checkpoint.previous.h5"
CHECKPOINT_FORMAT = "qpmpi checkpoint"
CHECKPOINT_VERSION = 3


@dataclass(frozen=True)
class Header:
    """All of a checkpoint but its rows."""

    run: dict[str, Any]  # what the run is, and how far it has come
    state: dict[str, Any]  # the solver's
    sums: dict[str, int]  # `_word_sum` of each array, over all of its rows


def write_checkpoint(
    path: Path, comm: Communicator, run: dict[str, Any], state: dict[str, Any], rows: Mapping[str, Floats]
) -> None:
    """Write a checkpoint. If it is a folder's newest, the one that was the newest is kept. Collective."""
    header = {"run": run, "state": state, "sums": _sums(comm, rows)}

    def describe(file: h5py.File) -> None:
        file.attrs.update(format=fixed_text(CHECKPOINT_FORMAT), format_version=CHECKPOINT_VERSION)
        text = json.dumps(header, default=lambda value: value.tolist())
        store(file, "header", np.frombuffer(text.encode(), np.uint8))

    with drafting(path, comm) as draft:
        write_rows(draft, comm, describe, {f"rows/{name}": array for name, array in rows.items()})
        with comm.together(), reporting(draft):
            if comm.rank == 0:
                publish(draft, path, keep=path.with_name(PREVIOUS) if path.name == NEWEST else None)


def checkpoints_in(folder: Path, comm: Communicator) -> list[Path]:
    """Newest first, as rank 0 sees them."""
    paths = (folder / NEWEST, folder / PREVIOUS) if comm.rank == 0 else ()
    return comm.broadcast([path for path in paths if os.path.lexists(path)])


def read_header(path: Path, comm: Communicator) -> Header:
    header: Any = None
    with comm.together():
        if comm.rank == 0:
            with _opened(path) as file:
                header = Header(**json.loads(file["header"][()].tobytes()))
    return comm.broadcast(header)


def read_rows(path: Path, comm: Communicator, header: Header) -> dict[str, Floats]:
    """This rank's even share of each array, whatever the number of ranks that wrote them."""
    rows = {}
    with comm.together(), _opened(path) as file:
        for name in header.sums:
            dataset = file[f"rows/{name}"]
            mine = share(len(dataset), comm)
            rows[name] = array = np.empty((len(mine), *dataset.shape[1:]), dataset.dtype)
            for piece in pieces(len(mine) if array.size else 0, row_bytes(array)):
                dataset.read_direct(array, np.s_[mine.start + piece.start : mine.start + piece.stop], piece)
    if _sums(comm, rows) != header.sums:
        raise Damaged("is damaged (its rows do not match their checksum)", key=path)
    return rows


def _opened(path: Path) -> AbstractContextManager[h5py.File]:
    return opened(path, CHECKPOINT_FORMAT, CHECKPOINT_VERSION, "move it away")


def _sums(comm: Communicator, rows: Mapping[str, Floats]) -> dict[str, int]:
    parts = comm.gather([_word_sum(array) for array in rows.values()])
    return {name: sum(column) % 2**64 for name, column in zip(rows, zip(*parts, strict=True), strict=True)}


def _word_sum(array: Floats) -> int:
    """The sum of an array's bit patterns, which does not depend on how its rows are shared out.

    It finds what HDF5's Fletcher checksum passes: a chunk of zeros, as a crash or a lost write leaves it.
    """
    word = f"u{min(array.dtype.itemsize, 8)}"
    blocks = (np.ascontiguousarray(array[piece]) for piece in pieces(len(array), row_bytes(array)))
    return sum(int(block.reshape(-1).view(word).sum(dtype=np.uint64)) for block in blocks)

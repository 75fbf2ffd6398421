"""An HDF5 file of arrays whose rows are spread over the ranks. No rank holds more than a piece of another's.

HDF5 does not recover from a failed write, least of all in parallel, where the ranks that did not fail wait
for ever. So the file's small parts are put together in memory, and the space for the rest is claimed from
the file system before HDF5 touches the disk.
"""

import io
import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from qpmpi.errors import StorageError
from qpmpi.parallel.abort import abort
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.watchdog import waiting
from qpmpi.storage.files import discard, draft_of, reporting, reserve

PIECE_BYTES = 1 << 20  # the most that a rank moves at once: MPI-IO gathers the pieces of many ranks on one
_CHUNK_BYTES = 1 << 18
LAYOUT = ("v110", "v110")  # the first in which all of HDF5's own records have checksums
_TAG = 0x5150

# An array, or anything that gives one when it is sliced by rows.
Rows = Mapping[str, Any]
# How many rows of each array each rank has
Counts = Mapping[str, list[int]]


def parallel_hdf5() -> bool:
    """Whether all ranks write at once. Otherwise their rows go through rank 0."""
    return bool(h5py.get_config().mpi) and os.environ.get("QPMPI_SERIAL_HDF5", "") in ("", "0")


def share(total: int, comm: Communicator) -> range:
    """This rank's even share of ``total`` stored rows."""
    return range(total * comm.rank // comm.size, total * (comm.rank + 1) // comm.size)


def pieces(count: int, row_bytes: int) -> Iterator[slice]:
    step = max(1, PIECE_BYTES // max(1, row_bytes))
    return (slice(first, min(first + step, count)) for first in range(0, count, step))


def row_bytes(array: Any) -> int:
    return int(array.dtype.itemsize * math.prod(array.shape[1:]))


def fixed_text(text: str, spare_bytes: int = 0) -> Any:
    """Text of a fixed length. HDF5 keeps the other kind in a heap that has no checksum."""
    encoded = text.encode(errors="replace")
    return np.array(encoded, dtype=h5py.string_dtype(length=max(1, len(encoded) + spare_bytes)))


def store(group: h5py.Group, name: str, values: Any) -> None:
    """A small dataset, with a checksum. Packing pays: the grains outweigh the field of a small run."""
    values = np.asarray(values)
    packing = {"compression": "gzip", "shuffle": True} if values.nbytes > 4096 else {}
    group.create_dataset(name, data=values, fletcher32=values.size > 0, **packing)


@contextmanager
def drafting(path: Path, comm: Communicator) -> Iterator[Path]:
    """The same draft of ``path`` on every rank. It is removed unless the block has renamed it."""
    draft = comm.broadcast(draft_of(path).absolute())
    try:
        yield draft
    except StorageError as error:
        raise error.replace(key=path) from None
    finally:
        if comm.rank == 0:
            discard(draft)


def write_rows(path: Path, comm: Communicator, describe: Callable[[h5py.File], None], rows: Rows) -> None:
    """Write a new file: what ``describe`` adds to it on rank 0, and each rank's rows in turn."""
    counts = dict(zip(rows, comm.stacked([len(array) for array in rows.values()]).T.tolist(), strict=True))
    with comm.together(), reporting(path):
        if comm.rank == 0:
            _lay_out(path, describe, rows, counts)
    if comm.size > 1 and parallel_hdf5() and _all_can_open(path, comm):
        _write_at_once(path, comm, rows, counts)
    else:
        _write_through_root(path, comm, rows, counts)


def _lay_out(path: Path, describe: Callable[[h5py.File], None], rows: Rows, counts: Counts) -> None:
    image, size = io.BytesIO(), 1 << 14
    with h5py.File(image, "w", libver=LAYOUT) as file:
        describe(file)
        for name, array in rows.items():
            empty, total = np.asarray(array[0:0]), sum(counts[name])
            shape, width = (total, *empty.shape[1:]), row_bytes(empty)
            if not total * width:
                file.create_dataset(name, shape, empty.dtype)
                continue
            chunks = min(total, math.ceil(total * width / _CHUNK_BYTES))
            height = math.ceil(total / chunks)
            file.create_dataset(name, shape, empty.dtype, chunks=(height, *shape[1:]), fletcher32=True)
            size += chunks * (height * width + 64) + 4096
    path.write_bytes(image.getbuffer())
    reserve(path, size + image.getbuffer().nbytes)


def _all_can_open(path: Path, comm: Communicator) -> bool:
    """Not so where the folder is on the disk of rank 0's node alone."""
    return not comm.max(not os.access(path, os.W_OK))


def _write_at_once(path: Path, comm: Communicator, rows: Rows, counts: Counts) -> None:
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)  # checksums are written collectively or not at all
    try:
        with reporting(path), waiting:
            # No `with`: closing is collective too, and would hang on a rank that has failed.
            file = h5py.File(path, "r+", driver="mpio", comm=comm.mpi, libver=LAYOUT)
            for name, array in rows.items():
                dataset, first, count = file[name], sum(counts[name][: comm.rank]), len(array)
                for piece in pieces(max(counts[name]) if dataset.size else 0, row_bytes(dataset)):
                    block = array[min(piece.start, count) : min(piece.stop, count)]
                    _write_block(dataset, first + piece.start, block, transfer)
            file.flush()
            file.close()
    except StorageError as error:
        abort(comm, error)
    comm.barrier()


def _write_block(dataset: h5py.Dataset, first: int, block: Any, transfer: Any = None) -> None:
    """h5py's own slicing skips an empty block, and would leave the other ranks waiting for this one."""
    block = np.ascontiguousarray(block, dtype=dataset.dtype)
    source, target = h5py.h5s.create_simple(block.shape), dataset.id.get_space()
    if len(block):
        target.select_hyperslab((first,) + (0,) * (block.ndim - 1), block.shape)
    else:
        source.select_none()
        target.select_none()
    with waiting:  # anew for each block, which shows that the writing gets on
        dataset.id.write(source, target, block, dxpl=transfer)


def _write_through_root(path: Path, comm: Communicator, rows: Rows, counts: Counts) -> None:
    blocks = _blocks_on_root(comm, rows, counts)
    with comm.together(), reporting(path), ExitStack() as stack:
        # Even after a failure every block is taken, or its sender would wait for ever.
        stack.callback(lambda: sum(1 for _ in blocks))
        if comm.rank == 0:
            file = stack.enter_context(h5py.File(path, "r+", libver=LAYOUT, locking=False, rdcc_nbytes=0))
            for name, first, block in blocks:
                _write_block(file[name], first, block)


def _blocks_on_root(comm: Communicator, rows: Rows, counts: Counts) -> Iterator[tuple[str, int, Any]]:
    """On rank 0, every rank's blocks with their first rows. The others yield nothing, and send theirs."""
    for name, array in rows.items():
        empty, firsts = np.asarray(array[0:0]), np.cumsum([0, *counts[name]]).tolist()
        for rank in range(comm.size) if comm.rank == 0 else [comm.rank]:
            for piece in pieces(counts[name][rank] if row_bytes(empty) else 0, row_bytes(empty)):
                if comm.rank:
                    with waiting:
                        comm.mpi.Ssend(np.ascontiguousarray(array[piece]).view(np.uint8), 0, _TAG)
                elif rank:
                    block = np.empty((piece.stop - piece.start, *empty.shape[1:]), empty.dtype)
                    with waiting:
                        comm.mpi.Recv(block.view(np.uint8), rank, _TAG)
                    yield name, firsts[rank] + piece.start, block
                else:
                    yield name, piece.start, array[piece]

"""Checkpoints give back exactly what was put in, on any number of ranks, or say that they cannot."""

import resource
from contextlib import contextmanager

import h5py
import numpy as np
import pytest

from qpmpi.errors import InputError, StorageError
from qpmpi.parallel.communicator import Communicator
from qpmpi.storage import distributed
from qpmpi.storage.checkpoints import NEWEST, PREVIOUS, Damaged, read_header, read_rows, write_checkpoint

ALONE = Communicator()
STATE = {"step": 0.1 + 0.2, "best": float("inf"), "words": ["é", None, True], "nested": {"count": 2**62}}


def sample(count, seed=0):
    random = np.random.default_rng(seed)
    return {
        "keys": np.arange(count) - 2**60,
        "field": random.normal(size=(count, 7)) + 1j * random.normal(size=(count, 7)),
        "pairs": random.normal(size=(3, count, 5)).astype(np.float32).transpose(1, 0, 2),  # not contiguous
        "flags": random.random(count) < 0.5,
        "none yet": np.zeros((count, 0, 4)),
    }


def load(path, comm=ALONE):
    header = read_header(path, comm)
    return header, read_rows(path, comm, header)


def assert_same(found, wanted):
    assert list(found) == list(wanted)
    for name in wanted:
        np.testing.assert_array_equal(found[name], wanted[name], strict=True)


@contextmanager
def full_beyond(size):
    """No file can grow past ``size`` bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("count", [0, 1, 37, 12_000])
def test_round_trip(tmp_path, count):
    write_checkpoint(tmp_path / NEWEST, ALONE, {"iteration": np.int64(3)}, STATE, sample(count))
    header, rows = load(tmp_path / NEWEST)
    assert (header.run, header.state) == ({"iteration": 3}, STATE)
    assert_same(rows, sample(count))


def test_the_previous_one_is_kept(tmp_path):
    for number in range(3):
        write_checkpoint(tmp_path / NEWEST, ALONE, {"iteration": number}, {}, sample(4, number))
    assert {path.name for path in tmp_path.iterdir()} == {NEWEST, PREVIOUS}
    assert_same(load(tmp_path / NEWEST)[1], sample(4, 2))
    assert_same(load(tmp_path / PREVIOUS)[1], sample(4, 1))


def test_rows_move_in_bounded_pieces(tmp_path, monkeypatch):
    assert distributed.PIECE_BYTES < 2**31
    sizes, write = [], distributed._write_block
    monkeypatch.setattr(distributed, "PIECE_BYTES", 500)
    monkeypatch.setattr(distributed, "_write_block", lambda *all: (sizes.append(all[2].nbytes), write(*all)))
    write_checkpoint(tmp_path / NEWEST, ALONE, {}, {}, sample(100))
    assert max(sizes) <= 500 and sum(sizes) == sum(array.nbytes for array in sample(100).values())
    assert_same(load(tmp_path / NEWEST)[1], sample(100))


@pytest.mark.slow
def test_no_flipped_byte_goes_unnoticed(tmp_path):
    write_checkpoint(tmp_path / NEWEST, ALONE, {"iteration": 3}, STATE, sample(9))
    whole, harmed, noticed = (tmp_path / NEWEST).read_bytes(), tmp_path / "harmed.h5", 0
    places = range(0, len(whole), 7)
    for place in places:
        harmed.write_bytes(whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :])
        try:
            header, rows = load(harmed)
        except Damaged:
            noticed += 1
        else:  # the byte lies in unused space
            assert (header.run, header.state) == ({"iteration": 3}, STATE)
            assert_same(rows, sample(9))
    assert noticed > len(places) / 2


@pytest.mark.parametrize("kept", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file_is_damaged(tmp_path, kept):
    write_checkpoint(tmp_path / NEWEST, ALONE, {}, STATE, sample(50))
    whole = (tmp_path / NEWEST).read_bytes()
    (tmp_path / NEWEST).write_bytes(whole[: int(kept * len(whole))])
    with pytest.raises(Damaged, match=r"checkpoint\.h5: is damaged"):
        load(tmp_path / NEWEST)


def test_a_chunk_of_zeros_is_damage(tmp_path):
    write_checkpoint(tmp_path / NEWEST, ALONE, {}, STATE, sample(50))
    with h5py.File(tmp_path / NEWEST) as file:
        chunk = file["rows/field"].id.get_chunk_info(0)
    with open(tmp_path / NEWEST, "r+b") as stream:
        stream.seek(chunk.byte_offset)
        stream.write(bytes(chunk.size))
    with pytest.raises(Damaged, match="checksum"):
        load(tmp_path / NEWEST)


def test_a_later_format_is_refused_and_not_called_damaged(tmp_path):
    write_checkpoint(tmp_path / NEWEST, ALONE, {}, STATE, sample(2))
    with h5py.File(tmp_path / NEWEST, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=r"version 99.*upgrade") as caught:
        load(tmp_path / NEWEST)
    assert not isinstance(caught.value, Damaged)


@pytest.mark.parametrize("room", [100, 50_000])
def test_a_full_disk_spares_both_checkpoints(tmp_path, room):
    for number in range(2):
        write_checkpoint(tmp_path / NEWEST, ALONE, {}, {}, sample(1000, number))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with (
        full_beyond(room),
        pytest.raises(StorageError, match=r"checkpoint\.h5: cannot be written.*free some"),
    ):
        write_checkpoint(tmp_path / NEWEST, ALONE, {}, {}, sample(1000, 2))
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_reserved_space_is_enough(tmp_path, monkeypatch):
    claimed = []
    monkeypatch.setattr(distributed, "reserve", lambda path, size: claimed.append(size))
    monkeypatch.setattr(distributed, "_CHUNK_BYTES", 100)
    write_checkpoint(tmp_path / NEWEST, ALONE, {}, STATE, sample(5000))
    assert (tmp_path / NEWEST).stat().st_size <= claimed[0]


@pytest.mark.mpi
@pytest.mark.parametrize("through_root", ["0", "1"])
@pytest.mark.parametrize("count", [1, 3000])
def test_uneven_and_empty_shares_in_many_pieces(world, mpi_tmp_path, monkeypatch, through_root, count):
    monkeypatch.setenv("QPMPI_SERIAL_HDF5", through_root)
    monkeypatch.setattr(distributed, "PIECE_BYTES", 40_000)
    monkeypatch.setattr(distributed, "_CHUNK_BYTES", 9_000)
    assert distributed.parallel_hdf5() == (through_root == "0")
    comm, whole = Communicator(world), sample(count)
    edges = [0, 0, *(count * np.arange(1, comm.size) ** 2 // (comm.size - 1) ** 2)]  # none on rank 0
    mine = {name: array[edges[comm.rank] : edges[comm.rank + 1]] for name, array in whole.items()}
    write_checkpoint(mpi_tmp_path / NEWEST, comm, {}, STATE, mine)

    assert_same(load(mpi_tmp_path / NEWEST)[1], whole)
    shares = comm.gather(load(mpi_tmp_path / NEWEST, comm)[1])
    assert_same({name: np.concatenate([share[name] for share in shares]) for name in whole}, whole)
    assert max(len(share["keys"]) for share in shares) <= count // comm.size + 1


@pytest.mark.mpi
@pytest.mark.parametrize("through_root", ["0", "1"])
def test_every_rank_hears_of_a_full_disk(world, mpi_tmp_path, monkeypatch, through_root):
    monkeypatch.setenv("QPMPI_SERIAL_HDF5", through_root)
    comm = Communicator(world)
    write_checkpoint(mpi_tmp_path / NEWEST, comm, {"iteration": 1}, {}, sample(1000))
    with full_beyond(100_000), pytest.raises(StorageError, match="cannot be written"):
        write_checkpoint(mpi_tmp_path / NEWEST, comm, {"iteration": 2}, {}, sample(1000))
    assert load(mpi_tmp_path / NEWEST, comm)[0].run == {"iteration": 1}


@pytest.mark.mpi
def test_every_rank_hears_of_damage_in_one_share(world, mpi_tmp_path, monkeypatch):
    monkeypatch.setattr(distributed, "_CHUNK_BYTES", 1000)
    comm = Communicator(world)
    write_checkpoint(mpi_tmp_path / NEWEST, comm, {}, {}, sample(100))
    if comm.rank == 0:
        with h5py.File(mpi_tmp_path / NEWEST) as file:
            last = file["rows/field"].id.get_chunk_info(file["rows/field"].id.get_num_chunks() - 1)
        content = bytearray((mpi_tmp_path / NEWEST).read_bytes())
        content[last.byte_offset] ^= 1
        (mpi_tmp_path / NEWEST).write_bytes(content)
    comm.barrier()
    with pytest.raises(Damaged):
        load(mpi_tmp_path / NEWEST, comm)

"""A live run keeps others out of its folder, and a dead one does not."""

import errno
import os
import threading
import time

import pytest

from qpmpi.errors import InputError
from qpmpi.storage import lock
from qpmpi.storage.lock import LOCK_NAME, FolderBusy, locked

HOLD = """
import pathlib, time
from qpmpi.storage.lock import locked
with locked(pathlib.Path("out")):
    print("held", flush=True)
    time.sleep(60)
"""


@pytest.fixture
def without_kernel_locks(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(lock.fcntl, "flock", refuse)
    monkeypatch.setattr(lock, "BEAT", 0.1)


def test_a_killed_holder_does_not_block(command, tmp_path):
    with command.start(program=["-c", HOLD]) as holder:
        assert holder.stdout.readline() == "held\n"
        with (
            pytest.raises(FolderBusy, match=f"process {holder.pid} on"),
            locked(tmp_path / "out", patience=0),
        ):
            pass
        holder.kill()
    assert (tmp_path / "out" / LOCK_NAME).exists()
    with locked(tmp_path / "out", patience=0):
        pass
    assert not list((tmp_path / "out").iterdir())


def test_a_live_holder_is_seen_without_kernel_locks(tmp_path, without_kernel_locks):
    with locked(tmp_path):
        with pytest.raises(FolderBusy), locked(tmp_path, patience=0):
            pass
        assert (tmp_path / LOCK_NAME).exists()


def test_the_patient_take_turns_without_kernel_locks(tmp_path, without_kernel_locks):
    events = []

    def take_a_turn():
        with locked(tmp_path, patience=60):
            events.append("second")

    with locked(tmp_path):
        (second := threading.Thread(target=take_a_turn)).start()
        time.sleep(0.4)
        events.append("first")
    second.join()
    assert events == ["first", "second"]


def test_a_dead_holder_is_passed_without_kernel_locks(tmp_path, without_kernel_locks):
    (tmp_path / LOCK_NAME).write_text("another-node 123 45")
    with locked(tmp_path):
        assert "another-node" not in (tmp_path / LOCK_NAME).read_text()


def test_a_holder_on_another_node_is_seen_where_locks_are_local(tmp_path, monkeypatch):
    counts = iter(range(100))

    def meanwhile(_):
        (tmp_path / LOCK_NAME).write_text(f"another-node 123 {next(counts)}")

    meanwhile(0)
    monkeypatch.setattr(time, "sleep", meanwhile)
    with pytest.raises(FolderBusy, match="123 on another-node"), locked(tmp_path, patience=0):
        pass


@pytest.mark.parametrize("left", ["", "dead-node 1 7"], ids=["just made", "left by a dead run"])
def test_of_two_nodes_that_start_at_once_the_later_writer_has_the_folder(tmp_path, monkeypatch, left):
    def meanwhile(_):
        if str(os.getpid()) in (tmp_path / LOCK_NAME).read_text():
            (tmp_path / LOCK_NAME).write_text("another-node 123 0")

    (tmp_path / LOCK_NAME).write_text(left)
    monkeypatch.setattr(time, "sleep", meanwhile)
    with pytest.raises(FolderBusy, match="123 on another-node"), locked(tmp_path, patience=0):
        pass
    assert (tmp_path / LOCK_NAME).exists()


def test_only_a_new_folder_is_removed_when_empty(tmp_path):
    with locked(tmp_path / "new"):
        assert (tmp_path / "new").is_dir()
    with locked(tmp_path, patience=0):
        pass
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["file", "file/below"])
def test_a_file_in_the_way(tmp_path, name):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="a file is in its place"), locked(tmp_path / name):
        pass
    assert (tmp_path / "file").read_text() == "mine"

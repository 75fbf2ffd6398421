"""Ranks that wait in vain end, and ranks that wait for one that works do not."""

from types import SimpleNamespace

import pytest

from qpmpi.errors import InputError
from qpmpi.parallel.watchdog import watching

WAITS = """
import os, pathlib, signal, time
from qpmpi.parallel import launch, watchdog
comm = launch.world()
os.environ["QPMPI_STALL_SECONDS"] = "2"
with watchdog.watching(comm, pathlib.Path()):
    if comm.rank == 1:
        time.sleep(4)
    comm.rest()
    print("met", flush=True)
    if comm.rank == 1:
        os.kill(os.getpid(), signal.SIGSTOP)
    comm.rest()
"""
HOLDS_THE_LOCK = """
import os, types
from qpmpi.parallel import watchdog
os.environ["QPMPI_STALL_SECONDS"] = "1"
with watchdog.watching(types.SimpleNamespace(size=2), None):
    sum(range(10**11))
"""


def test_a_slow_rank_is_waited_for_and_a_frozen_one_is_not(command):
    done = command(program=["-c", WAITS], ranks=2, timeout=60)
    assert done.stdout.count("met") == 2
    assert done.returncode == 75 and "no rank has worked or answered for 2 s" in done.stderr


def test_a_call_that_spins_and_stops_the_thread_is_ended_too(command):
    assert command(program=["-c", HOLDS_THE_LOCK], timeout=30).returncode == -27  # SIGPROF


@pytest.mark.parametrize("text", ["soon", "-1", "nan", "0.01"])
def test_a_bad_patience_is_named(monkeypatch, text):
    monkeypatch.setenv("QPMPI_STALL_SECONDS", text)
    with pytest.raises(InputError, match="QPMPI_STALL_SECONDS"), watching(SimpleNamespace(size=2), None):
        pass

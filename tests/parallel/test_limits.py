"""Signals, time limits and the end of a SLURM job."""

import os
import signal
import time

import pytest

from qpmpi.parallel import limits, signals
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.limits import JOB_END, STOP_FILE, TIME_LIMIT, StopCondition, StopFile


@pytest.fixture(autouse=True)
def outside_any_job(monkeypatch):
    for name in ("SLURM_JOB_ID", "SLURM_JOB_END_TIME"):
        monkeypatch.delenv(name, raising=False)
    limits._job_deadline.cache_clear()
    interrupt = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, interrupt)
    limits._job_deadline.cache_clear()


def test_the_time_limit_looks_ahead():
    stop = StopCondition(1000)
    assert (stop.reason(), stop.reason(ahead=1000)) == (None, TIME_LIMIT)
    assert StopCondition().reason(ahead=1e9) is None


def test_a_minute_of_the_job_is_left_over(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 3600))
    assert (StopCondition().reason(ahead=3500), StopCondition().reason(ahead=3541)) == (None, JOB_END)


@pytest.mark.parametrize(
    ("listing", "reason"),
    [("8 N/A\n7 {end}\n9 1", JOB_END), ("7 NONE", None), ("7 1", None), ("", None)],
)
def test_older_slurm_is_asked(tmp_path, monkeypatch, listing, reason):
    (tmp_path / "squeue").write_text(f"#!/bin/sh\necho '{listing.format(end=int(time.time()) + 3600)}'\n")
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    assert (StopCondition().reason(), StopCondition().reason(ahead=3600)) == (None, reason)


@pytest.mark.parametrize(("age", "counts"), [(5, True), (60, False), (-3600, False)])
def test_a_stop_file_counts_from_when_the_program_began_to_load(tmp_path, monkeypatch, age, counts):
    (tmp_path / "STOP").touch()
    os.utime(tmp_path / "STOP", (0, time.time() - age))
    monkeypatch.setattr(time, "time", lambda: 0.0)  # this host's clock plays no part
    with limits.started_at(time.monotonic() - 30):
        assert StopFile(tmp_path, Communicator()).is_new() == counts
    assert [path.name for path in tmp_path.iterdir()] == ["STOP"]


def test_a_touch_from_a_host_whose_clock_is_behind_counts(tmp_path):
    (tmp_path / "STOP").touch()
    file = StopFile(tmp_path, Communicator())
    os.utime(tmp_path / "STOP", (0, time.time() - 3600))
    assert file.is_new()


def test_the_jobs_file_stands_for_the_signal_and_tells_the_script_of_a_stop_file(tmp_path, monkeypatch):
    monkeypatch.setenv("QPMPI_JOB_FILE", str(job := tmp_path / "job"))
    assert StopCondition().reason() is None
    job.touch()
    assert (StopCondition().reason(), job.read_text()) == ("SIGUSR1", "")
    stop = StopCondition().watching(StopFile(tmp_path, Communicator()))
    (tmp_path / "STOP").touch()
    assert (stop.reason(), job.read_text()) == (STOP_FILE, "STOP")


def test_a_signal_outlives_an_inner_block_but_not_the_outer():
    with signals.catching():
        with signals.catching():
            signal.raise_signal(signal.SIGUSR1)
        assert StopCondition().reason() == "SIGUSR1"
    assert StopCondition().reason() is None
    assert signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL


@pytest.mark.parametrize(("presses", "reached"), [(1, ["SIGINT"]), (2, [])])
def test_ctrl_c_is_put_off_once(presses, reached):
    seen = []
    with pytest.raises(KeyboardInterrupt), signals.catching():
        for _ in range(presses):
            signal.raise_signal(signal.SIGINT)
        seen.append(StopCondition().reason())
    assert seen == reached and signals.received() is None


def test_a_callers_own_handler_stays():
    seen = []
    before = signal.signal(signal.SIGUSR1, lambda *_: seen.append("own"))
    try:
        with signals.catching():
            signal.raise_signal(signal.SIGUSR1)
            assert seen == ["own"] and signals.received() is None
    finally:
        signal.signal(signal.SIGUSR1, before)

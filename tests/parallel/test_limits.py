"""Signals, time limits and the end of a SLURM job."""

import os
import signal
import time

import pytest

from qpmpi.parallel import limits, signals
from qpmpi.parallel.limits import JOB_END, TIME_LIMIT, StopCondition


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

"""Engines that stall, are killed or fail, and a temporary folder that is full."""

import errno
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT

from qpmpi import StorageError, load_case
from qpmpi.atoms.choice import checked_metal, open_engine
from qpmpi.atoms.engine import Cooling, EngineError, OutOfRange
from qpmpi.atoms.installation import find_program

pytestmark = pytest.mark.slow

KEYS = load_case({"material": {"element": "Cu", "potential": "Cu_u3.eam"}}).material
ENDLESS = Cooling(300, 300, 10**6, 0.002, 0.1, seed=1)


class Stop(Exception):
    pass


def rattled():
    atoms = bulk("Cu", cubic=True).repeat(2)
    atoms.rattle(0.1, seed=1)
    return atoms


def soon(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def state_and_parent(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[:2]
    except OSError:
        return "Z", ""


def is_running(process):
    return state_and_parent(process)[0] != "Z"


def children_of(parent):
    processes = [int(name) for name in os.listdir("/proc") if name.isdecimal()]
    return [process for process in processes if state_and_parent(process)[1] == str(parent)]


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def started(tmp_path, monkeypatch):
    """It gives the ids of the LAMMPS processes so far."""
    program, log = tmp_path / "lmp", tmp_path / "started"
    log.touch()
    program.write_text(f"#!/bin/sh\necho $$ >> '{log}'\nexec '{find_program()}' \"$@\"\n")
    program.chmod(0o755)
    monkeypatch.setenv("QPMPI_LAMMPS", str(program))
    return lambda: list(map(int, log.read_text().split()))


def test_a_stalled_lammps_is_ended_by_an_interrupt_and_the_engine_goes_on(started, temporary):
    calls = []

    def interrupt():
        if calls:
            calls.append(1)
        if len(calls) == 4:
            raise Stop

    with closing(open_engine(KEYS, interrupt=interrupt)) as engine:
        energy = engine.evaluate(rattled()).energy
        os.kill(started()[0], signal.SIGSTOP)
        calls.append(1)
        with pytest.raises(Stop):
            engine.evaluate(rattled())
        assert not is_running(started()[0]) and not list(temporary.iterdir())
        assert engine.evaluate(rattled()).energy == energy


def test_a_calculator_is_interrupted_too():
    def interrupt():
        raise Stop

    with pytest.raises(Stop):
        open_engine(KEYS, EMT(), interrupt=interrupt).anneal(rattled(), ENDLESS)


def test_a_killed_lammps_is_started_again_and_gives_the_same(started):
    victims = []

    def kill():
        while victims:
            os.kill(victims.pop(), signal.SIGKILL)

    with closing(open_engine(KEYS, interrupt=kill)) as engine:
        before = engine.minimise(rattled(), 1e-3)
        victims += started()
        assert (engine.minimise(rattled(), 1e-3).positions == before.positions).all()
    assert len(started()) == 2


def test_a_lammps_that_is_killed_each_time_is_given_up(tmp_path, monkeypatch):
    (program := tmp_path / "lmp").write_text("#!/bin/sh\nkill -s KILL $$\n")
    program.chmod(0o755)
    monkeypatch.setenv("QPMPI_LAMMPS", str(program))
    with closing(open_engine(KEYS)) as engine, pytest.raises(EngineError, match=r"signal 9, 3 times.*memory"):
        engine.evaluate(rattled())


@pytest.mark.parametrize("with_its_children", [False, True])
def test_a_kill_leaves_no_folder_and_no_lammps(started, temporary, with_its_children):
    script = f"""
from ase.build import bulk
from qpmpi import load_case
from qpmpi.atoms.choice import open_engine
from qpmpi.atoms.engine import Cooling
engine = open_engine(load_case({{"material": {{"element": "Cu", "potential": "Cu_u3.eam"}}}}).material)
engine.evaluate(bulk("Cu"))
print(flush=True)
engine.anneal(bulk("Cu").repeat(3), {ENDLESS})
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as job:
        job.stdout.readline()
        if with_its_children:  # as a batch system kills
            job.send_signal(signal.SIGSTOP)
            for child in children_of(job.pid):
                os.kill(child, signal.SIGKILL)
        job.kill()
    assert soon(lambda: not is_running(started()[0]))
    if with_its_children:
        assert list(temporary.iterdir())
        with closing(open_engine(KEYS)) as engine:
            engine.evaluate(rattled())
    assert soon(lambda: not list(temporary.iterdir()))


def test_one_engine_leaves_the_folder_of_another_alone(started, temporary):
    with closing(open_engine(KEYS)) as one, closing(open_engine(KEYS)) as other:
        assert len({engine.evaluate(rattled()).energy for engine in (one, other, one)}) == 1
    assert len(started()) == 2 and not list(temporary.iterdir())


def test_a_full_temporary_folder_is_named(temporary, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with closing(open_engine(KEYS)) as engine, pytest.raises(StorageError, match=r"is full.*set TMPDIR"):
        checked_metal(engine, KEYS, "fcc", own_calculator=False)
    assert not list(temporary.iterdir())


def test_results_that_lammps_could_not_write_are_never_taken_for_whole(temporary):
    with closing(open_engine(KEYS)) as engine:
        engine.evaluate(rattled())
        (next(temporary.iterdir()) / "atoms.bin").symlink_to("/dev/null")
        with pytest.raises(EngineError, match="did not write all its results") as failure:
            engine.evaluate(rattled())
    assert not isinstance(failure.value, OutOfRange)


def test_atoms_on_top_of_each_other_are_out_of_range_for_lammps():
    atoms = rattled()
    atoms.positions[1] = atoms.positions[0]
    with closing(open_engine(KEYS)) as engine:
        with pytest.raises(OutOfRange):
            engine.minimise(atoms, 1e-2)
        assert engine.minimise(rattled(), 1e-2).converged


@pytest.mark.parametrize("fault", ["raises", "gives NaN"])
def test_a_calculator_fails_on_one_structure_or_on_all(fault):
    class Fragile(EMT):
        most_atoms = 10

        def calculate(self, atoms, *arguments):
            super().calculate(atoms, *arguments)
            if len(atoms) > self.most_atoms and fault == "raises":
                raise RuntimeError("too many")
            if len(atoms) > self.most_atoms:
                self.results["forces"] *= np.nan

    engine = open_engine(KEYS, calculator := Fragile())
    with pytest.raises(OutOfRange):
        engine.minimise(rattled(), 1e-2)
    calculator.most_atoms = 0
    with pytest.raises(EngineError) as failure:
        engine.minimise(rattled(), 1e-2)
    assert not isinstance(failure.value, OutOfRange)

"""Three hosts in network namespaces, and a real SLURM on them, for as long as the tests need them."""

import json
import os
import subprocess
import sys
import time

import pytest

from tools.cluster.hosts import hosts as make_hosts
from tools.cluster.slurm import slurm_on

# qpmpi itself. If asked, a job's first attempt pauses in each run's third iteration until there is a file
# named "go", and is slow from then on, so that a fault or a signal finds it at work.
PROGRAM = """
import os, sys, time
from qpmpi.cli.main import main
if os.environ.get("TEST_SLOWLY") and not os.environ.get("SLURM_RESTART_COUNT"):
    from qpmpi.field.search.refiner import Refiner
    def step(refiner, step=Refiner.step):
        if len(refiner.outcome("").history) >= 2:
            open(f"paused-{os.getpid()}", "w").close()
            time.sleep(0.3)
            while not os.path.exists("go"):
                time.sleep(0.05)
        return step(refiner)
    Refiner.step = step
sys.exit(main())
"""


@pytest.fixture(scope="session")
def hosts():
    with make_hosts(3) as made:
        yield made


@pytest.fixture(scope="session")
def slurm(hosts):
    with slurm_on(hosts, "SlurmdTimeout=15", "MessageTimeout=5", "KillWait=5") as cluster:
        yield cluster


class Site:
    """A user's shell on the test cluster: `qpmpi` is on the path, and the folder is that of `command`."""

    def __init__(self, hosts, command):
        self.hosts, self.folder = hosts, command.folder
        program = self.folder / "bin" / "qpmpi"
        program.parent.mkdir()
        program.write_text('#!/bin/sh\nexec "$TEST_PYTHON" -c "$TEST_PROGRAM" "$@"\n')
        program.chmod(0o755)
        self.environment = command.environment | hosts.settings
        self.environment |= {
            "PATH": f"{program.parent}{os.pathsep}{os.environ['PATH']}",
            "TEST_PYTHON": sys.executable,
            "TEST_PROGRAM": PROGRAM,
        }
        self.started = []

    def start(self, on, *arguments, slowly=False, **settings):
        """One rank on each of the hosts ``on``."""
        launcher = self.hosts.mpirun(on) if len(on) > 1 else self.hosts.on(on[0])
        line = [*launcher, "qpmpi", *map(str, arguments), "--no-picture", "--json"]
        environment = self.environment | {"TEST_SLOWLY": "1" * slowly} | settings
        # Not pipes, which the launcher's helper on a host that is cut off would keep open.
        log = self.folder / f"log-{len(self.started)}"
        with log.with_suffix(".out").open("w") as out, log.with_suffix(".err").open("w") as err:
            streams = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err}
            self.started.append(subprocess.Popen(line, env=environment, cwd=self.folder, **streams))
        return self.started[-1]

    def ended(self, process):
        """Wait for a process that was started here; then its output and its complaints."""
        process.wait(timeout=200)
        log = self.folder / f"log-{self.started.index(process)}"
        return log.with_suffix(".out").read_text(), log.with_suffix(".err").read_text()

    def answer(self, on, *arguments, code=0):
        process = self.start(on, *arguments)
        output, complaints = self.ended(process)
        assert process.returncode == code, complaints
        return json.loads(output)

    def submit(self, slurm, *arguments, launcher="", slowly=False, **settings):
        """The number of a new job. An empty ``launcher`` leaves the choice to the script."""
        chosen = {"TEST_SLOWLY": "1" * slowly, "QPMPI_LAUNCHER": launcher} | settings
        environment = slurm.for_jobs(self.environment) | chosen
        return slurm("sbatch", "--parsable", *arguments, env=environment, cwd=self.folder)

    def interrupt(self, ranks, fault):
        """Cause a fault while so many ranks, started ``slowly``, pause. Then they go on, if they can."""
        self.wait_for("paused-*", ranks)
        fault()
        (self.folder / "go").touch()

    def wait_for(self, pattern, count=1):
        """Until the folder has so many files of that pattern."""
        limit = time.monotonic() + 120
        while len(list(self.folder.glob(pattern))) < count:
            assert time.monotonic() < limit, f"no {pattern}"
            time.sleep(0.05)


@pytest.fixture
def site(hosts, command):
    made = Site(hosts, command)
    yield made
    for process in made.started:
        with process:
            process.terminate()
    for host in range(len(hosts.names)) if hosts.are_apart else ():
        hosts.mend(host)

"""A real one-node SLURM on loopback, with its own key, ports and state, for as long as the tests need it."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

SETTINGS = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
# A requeued job waits until its credential has expired, which is two minutes by default.
AuthInfo=socket={home}/munge.socket,cred_expire=5
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MailProg=/bin/true
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 State=UNKNOWN
PartitionName=all Nodes=ALL Default=YES State=UP
"""

# qpmpi itself. If asked, a job's first attempt pauses at each iteration, so a signal finds it running.
PROGRAM = """
import os, sys, time
from qpmpi.cli.main import main
if os.environ.get("TEST_SLOWLY") and not os.environ.get("SLURM_RESTART_COUNT"):
    from qpmpi.workflow.run_driver import RunDriver
    step = RunDriver.step
    RunDriver.step = lambda driver: time.sleep(0.5) or step(driver)
sys.exit(main())
"""


class Slurm:
    def __init__(self, home):
        self.home = home
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith("SLURM")}
        self.environment["SLURM_CONF"] = str(home / "slurm.conf")

    def __call__(self, *command, **options):
        """What one of SLURM's commands prints."""
        options = {"env": self.environment, "capture_output": True, "text": True, "timeout": 60} | options
        done = subprocess.run(list(map(str, command)), **options)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def submit(self, command, *arguments, launcher, slowly=False):
        """The number of a new job, submitted from the folder and the environment of the `command` fixture."""
        program = command.folder / "bin" / "qpmpi"
        program.parent.mkdir(exist_ok=True)
        program.write_text('#!/bin/sh\nexec "$TEST_PYTHON" -c "$TEST_PROGRAM" "$@"\n')
        program.chmod(0o755)
        environment = command.environment | {
            "SLURM_CONF": self.environment["SLURM_CONF"],
            "PATH": f"{program.parent}{os.pathsep}{os.environ['PATH']}",
            "TEST_PYTHON": sys.executable,
            "TEST_PROGRAM": PROGRAM,
            "TEST_SLOWLY": "1" * slowly,
            "QPMPI_LAUNCHER": launcher,
        }
        del environment["OMPI_MCA_plm"]  # so that mpirun takes its nodes from SLURM
        return self("sbatch", "--parsable", *arguments, env=environment, cwd=command.folder)

    def finished(self, job):
        """Wait for a job's tasks to end; then each one's record, by array index (None without an array)."""
        self.wait_for(f"job {job} to end", lambda: not self("squeue", "--noheader", "--jobs", job))
        lines = self("scontrol", "--oneliner", "show", "job", job).splitlines()
        records = [dict(word.split("=", 1) for word in line.split() if "=" in word) for line in lines]
        return {record.get("ArrayTaskId"): record for record in records}

    def wait_for(self, event, has_happened, seconds=240):
        deadline = time.monotonic() + seconds
        while not has_happened():
            if time.monotonic() > deadline:
                logs = "\n".join(f"{log.name}:\n{log.read_text()[-3000:]}" for log in self.home.glob("*.log"))
                pytest.fail(f"waited {seconds} s for {event}\n{logs}")
            time.sleep(0.1)

    def cancel_all(self):
        self("scancel", "--partition=all")
        self.wait_for("the jobs to be cancelled", lambda: not self("squeue", "--noheader"))


def free_ports(count):
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in listeners]


@pytest.fixture(scope="session")
def slurm():
    with ExitStack() as stack:
        # pytest's own folders are too deep for the name of a socket.
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="qpmpi-slurm-")))
        home.chmod(0o755)
        cluster = Slurm(home)

        def start(name, *arguments):
            program = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
            assert program, f"{name} is not installed; run tools/setup test"
            log = stack.enter_context((home / f"{name}.log").open("w"))
            pipes = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            daemon = subprocess.Popen([program, *arguments], env=cluster.environment, cwd=home, **pipes)
            stack.callback(daemon.wait)
            stack.callback(daemon.terminate)

        def is_listening(port):
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        host, ports = socket.gethostname().split(".")[0], free_ports(2)
        (home / "slurm.conf").write_text(
            SETTINGS.format(host=host, ports=ports, user=getpass.getuser(), home=home)
        )
        (home / "state").mkdir()
        (home / "spool").mkdir()
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(os.urandom(128))
        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "--foreground", f"--socket={home}/munge.socket", *files)
        cluster.wait_for("munged", (home / "munge.socket").exists, 30)
        start("slurmctld", "-D", "-c")
        cluster.wait_for("slurmctld", lambda: is_listening(ports[0]), 30)
        start("slurmd", "-D", "-N", host)
        cluster.wait_for("slurmd", lambda: cluster("sinfo", "--noheader", "--format=%t") == "idle", 60)
        stack.callback(cluster.cancel_all)
        yield cluster

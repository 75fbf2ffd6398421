"""A real SLURM on the test hosts, with its own key, ports and state, and a slurmd with one core on each."""

import getpass
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from tools.cluster.hosts import Loopback, program

_SETTINGS = """
ClusterName=test
SlurmctldHost={controller}({address})
SlurmctldPort={port}
SlurmUser={user}
SlurmdUser={user}
# A requeued job waits until its credential has expired, which is two minutes by default.
AuthInfo=socket={home}/munge.socket,cred_expire=5
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool-%n
TmpFS={home}/tmp-%n
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MailProg=/bin/true
ReturnToService=2
{nodes}
PartitionName=all Nodes=ALL Default=YES State=UP
"""


class Slurm:
    def __init__(self, hosts: Loopback, home: Path) -> None:
        self.hosts, self.home = hosts, home
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith("SLURM")}
        self.environment["SLURM_CONF"] = str(home / "slurm.conf")

    def __call__(self, *command: object, **options: Any) -> str:
        """What one of SLURM's commands prints, on the first host."""
        options = {"env": self.environment, "capture_output": True, "text": True, "timeout": 60} | options
        done = subprocess.run([*self.hosts.on(0), *map(str, command)], **options)
        if done.returncode:
            raise RuntimeError(f"{command[0]} failed with {done.returncode}: {done.stderr}")
        return str(done.stdout).strip()

    def for_jobs(self, environment: dict[str, str]) -> dict[str, str]:
        """That environment, with what SLURM and Open MPI need to work across these hosts."""
        joined = environment | self.hosts.settings | {"SLURM_CONF": self.environment["SLURM_CONF"]}
        joined.pop("OMPI_MCA_plm", None)  # so that mpirun takes its nodes from SLURM
        return joined

    def finished(self, job: str) -> dict[str | None, dict[str, str]]:
        """Wait for a job's tasks to end; then each one's record, by array index (None without an array)."""
        self.wait_for(f"job {job} to end", lambda: not self("squeue", "--noheader", "--jobs", job))
        lines = self("scontrol", "--oneliner", "show", "job", job).splitlines()
        records = [dict(word.split("=", 1) for word in line.split() if "=" in word) for line in lines]
        return {record.get("ArrayTaskId"): record for record in records}

    def wait_for(self, event: str, has_happened: Callable[[], object], seconds: float = 240) -> None:
        deadline = time.monotonic() + seconds
        while not has_happened():
            if time.monotonic() > deadline:
                logs = "\n".join(f"{log.name}:\n{log.read_text()[-3000:]}" for log in self.home.glob("*.log"))
                raise TimeoutError(f"waited {seconds} s for {event}\n{logs}")
            time.sleep(0.2)

    def cancel_all(self) -> None:
        self("scancel", "--partition=all")
        self.wait_for("the jobs to be cancelled", lambda: not self("squeue", "--noheader", "--states=PD,R"))


@contextmanager
def slurm_on(hosts: Loopback, *settings: str) -> Iterator[Slurm]:
    """``settings`` are further lines of slurm.conf."""
    with ExitStack() as stack:
        # Not a deep folder, since the name of a socket is short.
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="qpmpi-slurm-")))
        home.chmod(0o755)
        slurm = Slurm(hosts, home)

        def start(host: int, name: str, *arguments: str) -> None:
            log = stack.enter_context((home / f"{name}-{host}.log").open("w"))
            pipes: Any = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            line = [*hosts.on(host), program(name), *arguments]
            daemon = subprocess.Popen(line, env=slurm.environment, cwd=home, **pipes)
            stack.callback(daemon.wait)
            stack.callback(daemon.terminate)

        _configure(hosts, home, settings)
        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start(0, "munged", "--foreground", f"--socket={home}/munge.socket", *files)
        slurm.wait_for("munged", (home / "munge.socket").exists, 30)
        start(0, "slurmctld", "-D", "-c")
        slurm.wait_for(
            "slurmctld", lambda: "Running as primary" in (home / "slurmctld-0.log").read_text(), 30
        )
        for host in range(len(nodes := _nodes(hosts))):
            start(host, "slurmd", "-D", "-N", nodes[host])
        slurm.wait_for("slurmd", lambda: slurm("sinfo", "--noheader", "--format=%t") == "idle", 60)
        stack.callback(slurm.cancel_all)
        yield slurm


def _nodes(hosts: Loopback) -> list[str]:
    """On loopback there is one, with all the cores."""
    return hosts.names if hosts.are_apart else [socket.gethostname().split(".")[0]]


def _configure(hosts: Loopback, home: Path, settings: tuple[str, ...]) -> None:
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        ports = first.getsockname()[1], second.getsockname()[1]
    names = _nodes(hosts)
    cores = len(hosts.names) // len(names)
    lines = [
        f"NodeName={name} NodeAddr={hosts.address(host)} Port={ports[1]} CPUs={cores}"
        for host, name in enumerate(names)
    ]
    if not hosts.are_apart:
        lines.append("CommunicationParameters=NoCtldInAddrAny,NoInAddrAny")
    places = {"controller": names[0], "address": hosts.address(0), "port": ports[0], "home": home}
    text = _SETTINGS.format(user=getpass.getuser(), nodes="\n".join([*settings, *lines]), **places)
    (home / "slurm.conf").write_text(text)
    for folder in ("state", *(f"{kind}-{name}" for kind in ("spool", "tmp") for name in names)):
        (home / folder).mkdir()
    (home / "munge.key").touch(0o600)
    (home / "munge.key").write_bytes(os.urandom(128))

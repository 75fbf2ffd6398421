"""Hosts made of network namespaces, each with its own name, joined by veth links to a switch.

No link leads to the machine's own network, so traffic stays among the hosts. They share the file system.
A namespace has no name, and lasts only as long as its processes: nothing is left if this process is killed.
"""

import os
import shlex
import shutil
import signal
import subprocess
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

SUBNET = "10.77.0"
_PATH = f"{os.environ['PATH']}{os.pathsep}/usr/sbin"
_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,tcp",
}


def program(name: str) -> str:
    if found := shutil.which(name, path=_PATH):
        return found
    raise FileNotFoundError(f"{name} is not installed; run tools/setup test")


class Loopback:
    """What stands in where namespaces cannot be made: all "hosts" are this one, and talk over TCP."""

    are_apart = False

    def __init__(self, count: int) -> None:
        self.names = [f"host{number}" for number in range(count)]
        self.settings = _OPEN_MPI | {"OMPI_MCA_btl_tcp_if_include": "127.0.0.0/8"}

    def address(self, host: int) -> str:
        return "127.0.0.1"

    def on(self, host: int) -> list[str]:
        """The words before a command that make it run on that host."""
        return []

    def mpirun(self, hosts: Sequence[int]) -> list[str]:
        """The words that start one rank on each of these hosts, from the first. It needs the `settings`."""
        return ["mpirun", "--mca", "plm", "isolated", "-n", str(len(hosts))]


class Namespaces(Loopback):
    are_apart = True

    def __init__(self, count: int, stack: ExitStack) -> None:
        super().__init__(count)
        subnet = f"{SUBNET}.0/24"
        self.settings |= {"OMPI_MCA_btl_tcp_if_include": subnet, "OMPI_MCA_oob_tcp_if_include": subnet}
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="qpmpi-hosts-")))
        listing = "".join(f"{self.address(host)} {name}\n" for host, name in enumerate(self.names))
        (self._folder / "hosts").write_text(f"127.0.0.1 localhost\n{listing}")
        self._keepers: list[int] = []
        for name in (*self.names, "switch"):
            self._keepers.append(self._keep(name, stack))
        stack.callback(self._end_processes)
        links = [
            f"link add port{host} type veth peer name eth0 netns {self._keepers[host]}\n"
            f"link set port{host} master switch up"
            for host in range(count)
        ]
        self._ip(-1, "link add switch up type bridge", *links)
        for host in range(count):
            self._ip(
                host, "link set lo up", f"address add {self.address(host)}/24 dev eth0", "link set eth0 up"
            )
        # What mpirun takes for ssh
        entries = "".join(
            f'{name}) exec {shlex.join(self.on(host))} sh -c "$*" ;;\n'
            for host, name in enumerate(self.names)
        )
        (self._folder / "enter").write_text(
            f"#!/bin/sh\nhost=$1; shift\ncase $host in\n{entries}esac\nexit 255\n"
        )
        (self._folder / "enter").chmod(0o755)

    def address(self, host: int) -> str:
        return f"{SUBNET}.{host + 1}"

    def on(self, host: int) -> list[str]:
        enter = [program("nsenter"), f"--target={self._keepers[host]}", "--net", "--uts", "--mount"]
        # The folder is entered anew, by its name, since files cannot be renamed from one mount to another.
        return ["sh", "-c", f'exec {shlex.join(enter)} env --chdir="$PWD" "$@"', "sh"]

    def mpirun(self, hosts: Sequence[int]) -> list[str]:
        agent = ["--mca", "plm", "rsh", "--mca", "plm_rsh_agent", str(self._folder / "enter")]
        places = ["--host", ",".join(self.names[host] for host in hosts), "-n", str(len(hosts))]
        return [*self.on(hosts[0]), "mpirun", *agent, "--mca", "routed", "direct", *places]

    def cut(self, host: int) -> None:
        """Packets to and from the host are lost from now on, and neither side is told."""
        self._ip(-1, f"link set port{host} nomaster")

    def mend(self, host: int) -> None:
        self._ip(-1, f"link set port{host} master switch")

    def slow_down(self, bytes_per_second: float) -> None:
        """Limit what each host sends. TCP then uses cubic, whatever the machine's default."""
        limit = f"tbf rate {8 * bytes_per_second:.0f}bit burst 4kb latency 2s"
        for host in range(len(self.names)):
            _call(*self.on(host), program("tc"), *f"qdisc replace dev eth0 root {limit}".split())
            self._ip(host, f"route replace {SUBNET}.0/24 dev eth0 congctl cubic")

    def processes(self, host: int) -> dict[int, str]:
        """The command lines of what runs on a host, by process number."""
        network, found = os.readlink(f"/proc/{self._keepers[host]}/ns/net"), {}
        for entry in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if os.readlink(entry / "ns/net") == network and int(entry.name) != self._keepers[host]:
                    found[int(entry.name)] = os.fsdecode((entry / "cmdline").read_bytes()).replace("\0", " ")
        return found

    def crash(self, host: int, named: str = "") -> None:
        """Kill the host's processes whose command lines hold that text."""
        for process, line in self.processes(host).items():
            if named in line:
                with suppress(ProcessLookupError):
                    os.kill(process, signal.SIGKILL)

    def _end_processes(self) -> None:
        for host in range(len(self.names)):
            self.crash(host)

    def _keep(self, name: str, stack: ExitStack) -> int:
        """Start a process in new namespaces, which lives until its input is closed."""
        script = 'hostname "$1" && mount --bind "$2" /etc/hosts && echo ready && exec cat'
        line = [program("unshare"), "--net", "--uts", "--mount", "sh", "-c", script, "sh", name]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        keeper = stack.enter_context(subprocess.Popen([*line, self._folder / "hosts"], text=True, **pipes))
        if (answer := keeper.stdout.readline().strip()) != "ready":
            raise OSError(answer)
        return keeper.pid

    def _ip(self, host: int, *commands: str) -> None:
        _call(*self.on(host), program("ip"), "-batch", "-", text="\n".join(commands) + "\n")


@contextmanager
def hosts(count: int) -> Iterator[Loopback]:
    """`Namespaces`, with all their processes ended afterwards; or, with a warning, `Loopback`."""
    with ExitStack() as stack:
        try:
            made: Loopback = Namespaces(count, stack)
        except OSError as error:
            warnings.warn(f"network namespaces cannot be made ({error}): using TCP on loopback", stacklevel=3)
            made = Loopback(count)
        yield made


def _call(*command: str, text: str = "") -> None:
    done = subprocess.run(command, input=text, capture_output=True, text=True, timeout=30)
    if done.returncode:
        raise OSError(done.stderr.strip())

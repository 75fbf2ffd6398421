"""How much memory the ranks can still get."""

import os
import socket
from contextlib import suppress
from pathlib import Path

from qpmpi.parallel.communicator import Communicator

_GROUPS = Path("/sys/fs/cgroup")


def available_bytes(comm: Communicator) -> float:
    """What all ranks together may hold, in equal shares: the tightest node sets the share. Collective."""
    reports = comm.gather((socket.gethostname(), _free_on_node(), _resident()))
    nodes: dict[str, list[tuple[float, float]]] = {}
    for host, free, resident in reports:
        nodes.setdefault(host, []).append((free, resident))
    shares = [
        (min(free for free, _ in ranks) + sum(resident for _, resident in ranks)) / len(ranks)
        for ranks in nodes.values()
    ]
    return comm.size * min(shares)


def _resident() -> float:
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    return 0.0


def _free_on_node() -> float:
    free = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, KeyError):
        free = _numbers(Path("/proc/meminfo"))["MemAvailable:"] * 1024
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers in ("", "memory"):
                group = Path(path.lstrip("/"))
                free = min(
                    free, *(_free_in(_GROUPS / controllers / each) for each in (group, *group.parents))
                )
    return free


def _free_in(group: Path) -> float:
    """The room under a control group's limit, which is how SLURM and containers bound memory."""
    for limit, used in (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss")):
        with suppress(OSError, ValueError, KeyError):
            return int((group / limit).read_text()) - _numbers(group / "memory.stat")[used]
    return float("inf")


def _numbers(path: Path) -> dict[str, float]:
    return {words[0]: float(words[1]) for words in map(str.split, path.read_text().splitlines())}

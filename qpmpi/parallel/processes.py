"""What Linux tells of the processes above this one. Whatever cannot be read comes back empty."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def ancestors(process: int) -> Iterator[tuple[int, list[str]]]:
    """The numbers and command lines of a process's parent, of that one's parent, and so on."""
    with suppress(OSError, ValueError, IndexError):
        while process := int(Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()[1]):
            yield process, os.fsdecode(Path(f"/proc/{process}/cmdline").read_bytes()).rstrip("\0").split("\0")


def standard_input(process: int) -> str:
    """Such as /dev/pts/3, /dev/null or pipe:[123]."""
    with suppress(OSError):
        return os.readlink(f"/proc/{process}/fd/0")
    return ""

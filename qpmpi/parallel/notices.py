"""Which ranks of a launch were given the same command, found out without MPI.

MPI may be missing, can be started only once in each rank's script, and would wait for ever for a rank that
runs something else. So a rank posts its command's digest as the name of an empty file, in the user's cache,
which nodes share, and in the node's temporary folder. If no notice comes, work is repeated, not left out.
"""

import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from qpmpi.parallel import launch

PATIENCE = 3.0  # Ranks may start this many seconds apart.
_KEPT, _KEPT_UNNAMED = 86_400, 10  # Notices last this many seconds; an unnamed launch looks like the last.


def command_digest(arguments: Sequence[str]) -> str:
    """The same words mean something else in another folder."""
    folder = ""
    with suppress(OSError):
        folder = os.getcwd()
    return _digest(folder, *arguments)


def repeats_rank_0(command: str) -> bool:
    """Whether this rank can leave the command to rank 0, which never waits."""
    rank, size = launch.launched()
    if rank == 0:
        if size != 1:
            _post(rank, command)
        return False
    return (0, command) in _wait_for(lambda notices: any(sender == 0 for sender, _ in notices))


def is_mine_alone(command: str) -> bool:
    """Whether other ranks have been heard from, and none has this command. All of them ask."""
    rank, size = launch.launched()
    _post(rank, command)

    def is_shared(notices: set[tuple[int, str]]) -> bool:
        return any(sender != rank and digest == command for sender, digest in notices)

    notices = _wait_for(lambda found: is_shared(found) or len({sender for sender, _ in found}) == size)
    return not is_shared(notices) and any(sender != rank for sender, _ in notices)


def _post(rank: int, command: str) -> None:
    for board in _boards():
        with suppress(OSError):
            board.parent.mkdir(0o700, parents=True, exist_ok=True)
            if not _is_own(board.parent):
                continue
            for old in board.parent.iterdir() if rank == 0 else ():
                if _age(old) > _KEPT:
                    shutil.rmtree(old, ignore_errors=True)
            board.mkdir(exist_ok=True)
            (board / f"{rank}-{command}").touch()


def _wait_for(suffices: Callable[[set[tuple[int, str]]], bool]) -> set[tuple[int, str]]:
    limit, boards, is_named = time.monotonic() + PATIENCE, _boards(), bool(launch.launch_name())
    while True:
        notices = set()
        for board in boards:
            with suppress(OSError, ValueError):
                # Listing a folder gets past NFS's memory that a name was not there.
                if _is_own(board.parent) and board.name in os.listdir(board.parent):
                    fresh = (path for path in board.iterdir() if is_named or _age(path) < _KEPT_UNNAMED)
                    notices |= {
                        (int(path.name.partition("-")[0]), path.name.partition("-")[2]) for path in fresh
                    }
        if suffices(notices) or time.monotonic() > limit:
            return notices
        time.sleep(0.05)


def _boards() -> list[Path]:
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    homes = [Path(cache, "qpmpi", "launches")] if os.path.isabs(cache) else []
    with suppress(OSError):
        homes.append(Path(tempfile.gettempdir(), f"qpmpi-launches-{os.getuid()}"))
    return [home / _digest(launch.launch_name(), str(launch.launched()[1])) for home in homes]


def _is_own(folder: Path) -> bool:
    return not folder.is_symlink() and folder.stat().st_uid == os.getuid()


def _age(path: Path) -> float:
    return abs(time.time() - path.stat().st_mtime)


def _digest(*words: str) -> str:
    return hashlib.sha256(ascii(words).encode()).hexdigest()[:20]

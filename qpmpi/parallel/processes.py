"""The processes above this one: what Linux tells of them, and what they are told."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def ancestors(process: int) -> Iterator[tuple[int, list[str]]]:
    """The numbers and command lines of a process's parent, and so on up, as far as Linux tells them."""
    with suppress(OSError, ValueError, IndexError):
        while process := int(Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()[1]):
            yield process, os.fsdecode(Path(f"/proc/{process}/cmdline").read_bytes()).rstrip("\0").split("\0")


def standard_input(process: int) -> str:
    """Such as /dev/pts/3, /dev/null or pipe:[123]."""
    with suppress(OSError):
        return os.readlink(f"/proc/{process}/fd/0")
    return ""


def job_file() -> str:
    """The file by which a batch script and its ranks talk, if it has named one.

    The script makes it in place of passing on SIGUSR1, which not every launcher does.
    """
    return os.environ.get("QPMPI_JOB_FILE", "")


def tell_script(word: str) -> None:
    """STOP keeps the batch script from requeuing its job, and STALLED has it do so whatever the exit code."""
    if job_file():
        with suppress(OSError):
            Path(job_file()).write_text(word)


def end_own_mpirun() -> None:
    """Once this rank has failed, its mpirun ends the job, but waits a quarter of an hour for a silent node.

    So it is killed if it is still there in ten seconds. Only the ranks on its own node can see to that.
    """
    script = 'for _ in 0 1 2 3 4 5 6 7 8 9; do sleep 1; kill -0 "$0" || exit; done; kill -KILL "$0"'
    for process, words in ancestors(os.getpid()):
        if os.path.basename(words[0]).partition(".")[0] in ("mpirun", "mpiexec", "orterun", "prterun"):
            with suppress(OSError):
                silent = subprocess.DEVNULL
                line = ["sh", "-c", script, str(process)]
                subprocess.Popen(line, stdin=silent, stdout=silent, stderr=silent, start_new_session=True)
            return

"""Where this machine has LAMMPS, its potentials and OpenKIM's models."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from qpmpi.parallel.probe import ProbeError

PROGRAM_VARIABLE = "QPMPI_LAMMPS"
GET_LAMMPS = (
    "install it (`apt-get install lammps lammps-data openkim-models`), load its module, or set "
    f"{PROGRAM_VARIABLE} to its program"
)
GET_FULLER_LAMMPS = (
    f"set {PROGRAM_VARIABLE} to a fuller build such as conda-forge's, or in a clone run `tools/setup metals` "
    "with micromamba installed"
)
#: Where the set-up of a clone puts a second LAMMPS, for the pair styles that the machine's own lacks
SECOND_PROGRAM = Path(sys.prefix, "lammps", "bin", "lmp")
_PROGRAMS = ("lmp", "lmp_serial", "lmp_mpi")
# With these, a LAMMPS that is built for MPI would try to join the ranks of this program.
_LAUNCHER_VARIABLES = (
    "OMPI_",
    "OPAL_",
    "ORTE_",
    "PRTE_",
    "PMI",
    "HYDRA_",
    "I_MPI_",
    "MV2_",
    "PALS_",
    "SLURM_",
)
_ALONE = {
    "OMP_NUM_THREADS": "1",
    "OMPI_MCA_ess_singleton_isolated": "1",  # no daemon, and no search for network cards
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",
}
_SYSTEM_FOLDERS = ("/usr/share/lammps/potentials", "/usr/local/share/lammps/potentials")


class Description(NamedTuple):
    program: str
    version: str
    styles: frozenset[str]


def find_program() -> str | None:
    chosen = os.environ.get(PROGRAM_VARIABLE)
    found = next(filter(None, map(shutil.which, [chosen] if chosen else _PROGRAMS)), None)
    return found and os.path.abspath(found)


def child_environment() -> dict[str, str]:
    kept = {name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHER_VARIABLES)}
    return kept | _ALONE


def second_program() -> str | None:
    """None too if the user has named the one LAMMPS to use."""
    return None if os.environ.get(PROGRAM_VARIABLE) else shutil.which(SECOND_PROGRAM)


def program_for(words: Iterable[str]) -> str | None:
    """The usual LAMMPS, unless only the second one has a style among these words of a pair_style line."""
    usual, second = find_program(), second_program()
    if second is None:
        return usual
    with suppress(ProbeError):
        lacking = set(words) - (described(usual).styles if usual else set())
        if {word for word in lacking if word[0].isalpha()} and lacking & described(second).styles:
            return second
    return usual


def described_lammps() -> Description | None:
    """That of the usual LAMMPS, if there is one."""
    program = find_program()
    return described(program) if program else None


@cache
def described(program: str) -> Description:
    """What LAMMPS says of itself. It raises ProbeError if the program does not run."""
    done = output_of(program, "-help")
    version = re.search(r"Parallel Simulator - (.*)", done.stdout)
    if version is None:
        raise ProbeError(
            f"{program} does not run: {' '.join(done.stderr.split())[:300] or 'it says nothing'}"
        )
    listed = done.stdout.partition("List of individual style options")[2] or done.stdout
    styles = (word for line in listed.splitlines()[1:] if not line.startswith("*") for word in line.split())
    return Description(program, version[1].strip(), frozenset(styles))


def output_of(program: str, *options: str, commands: str = "") -> "subprocess.CompletedProcess[str]":
    """Of a short run of LAMMPS. It raises ProbeError if the program does not run."""
    try:
        with tempfile.TemporaryDirectory(prefix="qpmpi-") as folder:
            return subprocess.run(
                [program, "-log", "none", *options],
                input=commands,
                cwd=folder,
                env=child_environment() | {"TMPDIR": folder},
                capture_output=True,
                errors="replace",
                timeout=60,
            )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ProbeError(f"{program} does not run ({error})") from None


def potential_folders() -> list[Path]:
    named = os.environ.get("LAMMPS_POTENTIALS", "").split(os.pathsep)
    return [Path(folder) for folder in (*named, *_SYSTEM_FOLDERS) if os.path.isdir(folder)]

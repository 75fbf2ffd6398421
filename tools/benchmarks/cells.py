"""A million relaxed atoms, as a slab and as a periodic cell, from the command's start to its end."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from _measuring import report

import qpmpi

COPPER = {
    "material": {"element": "Cu", "potential": "Cu_mishin1.eam.alloy", "minimisations": 4},
    "interface": {"axis": "001", "sigma": 5, "plane": "310"},
}
CELLS = {"slab": "--size 64 --depth 31", "periodic cell": "--size 64 --depth 15.5 --periodic"}


def main() -> bool:
    verdicts = []
    with tempfile.TemporaryDirectory() as scratch:
        qpmpi.energy(COPPER, scratch, picture=False)
        for name, options in CELLS.items():
            line = [sys.executable, "-m", "qpmpi", "export", scratch, "--json", *options.split()]
            with subprocess.Popen(line, stdout=subprocess.PIPE) as process:
                assert process.stdout
                written, usage = json.load(process.stdout), os.wait4(process.pid, 0)[2]
            megabytes = sum(Path(path).stat().st_size for path in written["files"]) / 1e6
            note = f"{written['atoms']:,} atoms in three formats, {megabytes:.0f} MB"
            verdicts += [
                report(f"{name}, CPU time", usage.ru_utime + usage.ru_stime, 20, "s", note=note),
                report(f"{name}, memory", usage.ru_maxrss * 1024 / 1e9, 1, "GB"),
            ]
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main())

"""Finished minimisations and anneals on disk, so that none is ever done twice.

Each is a file named after a digest of all that went into it. So it needs no index, any rank can add one, and
what belongs to another case is never taken for this one's.
"""

import hashlib
import zipfile
from pathlib import Path

import numpy as np

from qpmpi.atoms.engine import Outcome
from qpmpi.atoms.tasks import Task
from qpmpi.storage.files import replacing

FORMAT_VERSION = 1


class Journal:
    """``potential`` is any text that tells one potential from another."""

    def __init__(self, folder: Path, potential: str) -> None:
        self._folder, self._potential = folder, potential

    def find(self, task: Task) -> Outcome | None:
        """None also for a file that is damaged or of another version, whose work is simply done again."""
        try:
            with np.load(self._path(task), allow_pickle=False) as stored:
                if stored["format_version"] != FORMAT_VERSION:
                    return None
                return Outcome(
                    stored["positions"], float(stored["energy"]), stored["forces"], stored.get("energies")
                )
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def add(self, task: Task, outcome: Outcome) -> None:
        arrays = {name: value for name, value in vars(outcome).items() if value is not None}
        with replacing(self._path(task)) as draft:
            np.savez(draft, format_version=FORMAT_VERSION, **arrays)

    def _path(self, task: Task) -> Path:
        atoms = task.atoms
        digest = hashlib.sha256(f"{self._potential} {task.how}".encode(errors="replace"))
        # Rounded, since another machine's arithmetic may cut the same atoms from a field a hair apart.
        for array in (atoms.positions, atoms.cell.array, atoms.pbc, atoms.get_tags(), atoms.numbers):
            digest.update(np.rint(1e5 * array + 0.4142).astype("<i8").tobytes())
        return self._folder / f"{digest.hexdigest()[:20]}.npz"

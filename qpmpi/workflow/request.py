"""What a job was asked to do, and the one answer to whether stored work is of the same case."""

import copy
import hashlib
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from qpmpi.case.reading import is_structure_file, load_case
from qpmpi.case.schema import Case, differences, flattened

_RELAXATION_KEYS = ("solver.relax", "solver.starts", "solver.seed")


@dataclass(frozen=True)
class Request:
    """A command and its case. A file's content is part of the problem, but a case holds only its name."""

    command: str
    case: Case
    checksums: dict[str, str] = field(default_factory=dict)  # by the key that names the file

    def record(self) -> dict[str, Any]:
        """The form in which results, checkpoints and status files hold a request."""
        return {"command": self.command, "case": self.case.to_dict(), "structures": self.checksums}

    def differences(self, record: Mapping[str, Any], *, may_relax: bool = False) -> list[str]:
        """How a stored request poses another problem. With ``may_relax``, adding a relaxation does not.

        Raises InputError if its case cannot be read.
        """
        if (command := record.get("command", "run")) != self.command:
            return [f"`qpmpi {command}` there, `qpmpi {self.command}` here"]
        before, now = record.get("structures") or {}, self.checksums
        if before == now and record["case"] == self.case.to_dict():
            return []
        # The same file may have moved, with its folder, to another path.
        ignored = [key for key in before if before[key] == now.get(key)]
        if may_relax and self.case.solver.relax and not is_relaxed(record["case"]):
            ignored += _RELAXATION_KEYS
        edited = [f"{key}: the file has changed" for key in now if before.get(key, now[key]) != now[key]]
        return differences(self._with_own(record["case"], ignored), self.case) or edited

    def _with_own(self, tables: dict[str, Any], keys: Iterable[str]) -> Case:
        """A stored case, with this one's values of some keys."""
        own, tables = flattened(self.case), copy.deepcopy(tables)
        for key in own.keys() & keys:
            table, _, name = key.partition(".")
            tables.setdefault(table, {})[name] = own[key]
        return load_case(tables)


def is_relaxed(tables: Mapping[str, Any]) -> bool:
    return bool(tables.get("solver", {}).get("relax"))


def structure_files(case: Case) -> dict[str, str]:
    """By key, the paths of the structure files that a case names."""
    phases = {"left.phase": case.left.phase, "right.phase": case.right.phase}
    return {key: phase for key, phase in phases.items() if is_structure_file(phase)}


def checksums(files: Mapping[str, str | os.PathLike[str]]) -> dict[str, str]:
    """Of those that can be read. The others' own readers have the better message."""
    found = {}
    for key, path in files.items():
        if os.path.isfile(path):
            with suppress(OSError), open(path, "rb") as stream:
                found[key] = hashlib.file_digest(stream, "sha256").hexdigest()
    return found

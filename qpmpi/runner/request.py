"""What a job was asked to do, and the one answer to whether stored work is of the same case."""

import copy
import hashlib
import os
from collections.abc import Mapping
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
    #: By the dotted key that names the file. An input that is no part of the case has a name with no dot.
    checksums: dict[str, str] = field(default_factory=dict)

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
        own = flattened(self.case)
        # The same file may have moved, with its folder, to another path.
        ignored = [key for key in before if before[key] == now.get(key) and _is_file_name(own.get(key))]
        if may_relax and self.case.solver.relax and not is_relaxed(record["case"]):
            ignored += _RELAXATION_KEYS
        tables = copy.deepcopy(record["case"])
        for key in ignored:
            table, _, name = key.partition(".")
            tables.setdefault(table, {})[name] = own[key]
        return differences(load_case(tables), self.case) or _other_inputs(before, now)


def _is_file_name(value: Any) -> bool:
    """As against a command that names a file among other things."""
    return isinstance(value, str) and (" " not in value or os.path.isfile(value))


def _other_inputs(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    found = []
    for key in sorted(before.keys() | now.keys()):
        if "." not in key and before.get(key) != now.get(key):
            found.append(f"{key}: {before.get(key, 'none')} there, {now.get(key, 'none')} here")
        elif key in before and key in now and before[key] != now[key]:  # a file may be gone, and not needed
            found.append(f"{key}: the file has changed")
    return found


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

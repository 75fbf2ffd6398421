"""What a job was asked to do, and the one answer to whether stored work is of the same case."""

import copy
import hashlib
import math
import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from qpmpi.case.material import pair_words
from qpmpi.case.reading import is_structure_file, load_case
from qpmpi.case.schema import Case, differences, dotted
from qpmpi.errors import InputError

FORCES = "calculator.forces"  # the key of what tells one ASE calculator from another

_NUMBER = re.compile(r"-?\d+\.\d+")


class ChangedInput(InputError):
    """A file was replaced while work on it was under way. That ends a whole sweep, not only one case."""

    @classmethod
    def check(cls, before: Mapping[str, str], now: Mapping[str, str]) -> None:
        if changed := other_inputs({key: before[key] for key in now.keys() & before.keys()}, now):
            remedy = "put the earlier one back to go on, or start again in another folder or with --force"
            raise cls(f"{'; '.join(changed)} while qpmpi was at work", remedy)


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

    def differences(self, record: Mapping[str, Any], ignored: Collection[str] = ()) -> list[str]:
        """How a stored request poses another problem, in keys that are not ``ignored``.

        Raises InputError if its case cannot be read.
        """
        if (command := record.get("command", "run")) != self.command:
            return [f"`qpmpi {command}` there, `qpmpi {self.command}` here"]
        before, now = record.get("structures") or {}, self.checksums
        if before == now and record["case"] == self.case.to_dict():
            return []
        tables, own = copy.deepcopy(record["case"]), dotted(self.case.to_dict())
        # The same files may have moved, with their folder, to other paths.
        has_same_files = all(now.get(key) == checksum for key, checksum in before.items())
        for key, value in dotted(record["case"]).items():
            is_moved = (
                before and has_same_files and _without_paths(key, value) == _without_paths(key, own.get(key))
            )
            if key in own and "." in key and (key in ignored or is_moved):
                table, _, name = key.partition(".")
                tables[table][name] = own[key]
        return differences(load_case(tables), self.case) or other_inputs(before, now)


def _without_paths(key: str, value: Any) -> Any:
    """A case holds the whole path of each file that it names, alone or among the words of a pair line."""
    if isinstance(value, list):
        return [_without_paths(key, each) for each in value]
    if not isinstance(value, str):
        return value
    words = pair_words(key.partition(".")[2], value) if key.startswith("material.pair_") else [value]
    return [None if os.path.isabs(word) else word for word in words]


def other_inputs(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    found = []
    for key in sorted(before.keys() | now.keys()):
        one, other = before.get(key, "none"), now.get(key, "none")
        if is_same(one, other):
            continue
        if "." not in key:
            found.append(f"{key}: {one} there, {other} here")
        elif key in before and key in now:  # a file may be gone, and not needed
            found.append(f"{key}: {'they differ' if key == FORCES else 'the file has changed'}")
    return found


def is_same(one: str, other: str) -> bool:
    """Whether two checksums are equal. The numbers in one that a calculator gave may differ by round-off."""
    numbers = ([float(each) for each in _NUMBER.findall(text)] for text in (one, other))
    return _NUMBER.sub("#", one) == _NUMBER.sub("#", other) and all(
        math.isclose(first, second, rel_tol=2e-6, abs_tol=2e-4)
        for first, second in zip(*numbers, strict=True)
    )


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

"""A sweep's bookkeeping. Each case's folder says how that case stands, and the table is derived from those.

So array tasks and groups of ranks share no file that they must take turns to change.
"""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from qpmpi.case.schema import Case, elements_of
from qpmpi.case.variation import Member
from qpmpi.errors import InputError
from qpmpi.runner.calculation import Calculation
from qpmpi.runner.folder_contents import check_same_case
from qpmpi.runner.request import Request
from qpmpi.storage.authorship import refuse_to_replace
from qpmpi.storage.files import as_json, discard, write_text
from qpmpi.storage.reading import RESULT_NAME, with_accuracy_met

RECORD_NAME = "status.json"
FORMAT, VERSION = "qpmpi sweep status", 1

PENDING, STARTED, STOPPED, FAILED = "pending", "started", "stopped", "failed"
NOT_CONVERGED, DONE = "not converged", "done"
UNFINISHED = (PENDING, STARTED, STOPPED)

Record = dict[str, Any]


class SweepStatus:
    """The records in a sweep's ``folder``."""

    def __init__(self, folder: Path, calculation: Calculation, *, forced: bool = False) -> None:
        self.folder, self.forced, self._calculation = folder, forced, calculation
        #: By the case's folder, the records that could not be written
        self.unsaved: dict[str, Record] = {}
        #: By what a case names, its inputs as they first were. Many cases name the same files
        self.checksums: dict[str, dict[str, str]] = {}

    def enter(
        self, member: Member, status: str, summary: Record | None = None, error: str | None = None
    ) -> None:
        record = {"status": status, "error": error, "summary": summary, "forced": self.forced}
        header = {"format": FORMAT, "format_version": VERSION, **self.request(member).record()}
        try:
            write_text(self._path(member), as_json(header | record))
            self.unsaved.pop(member.folder, None)
        except OSError:
            self.unsaved[member.folder] = record

    def current(self, member: Member) -> Record:
        """The record, if it answers just what is asked now and its result is there; else a pending one."""
        if member.folder in self.unsaved:
            return self.unsaved[member.folder]
        record, keys = self._stored(member), member.case.solver
        with suppress(InputError):
            if record and not self.request(member).differences(record):
                stored = record["case"].get("solver", {})
                asks_alike = all(
                    stored.get(key) == getattr(keys, key) for key in ("max_iterations", "stability")
                )
                if asks_alike and (
                    record["status"] != DONE or (self.folder / member.folder / RESULT_NAME).exists()
                ):
                    return record
        return {"status": PENDING, "error": None, "summary": None}

    def status(self, member: Member) -> str:
        return str(self.current(member)["status"])

    def caveats(self, member: Member) -> list[str]:
        summary = self.current(member)["summary"]
        return self._calculation.caveats(summary, member.case) if summary else []

    def check(self, member: Member) -> None:
        """Refuse a folder that holds the work of a different case. More effort is no different case."""
        request, record, folder = self.request(member), self._stored(member), self.folder / member.folder
        if record and record["status"] != FAILED and any(folder.glob("*.h5")):
            check_same_case(folder, "is from a sweep of", record, self._calculation, request)

    def refuse_foreign(self, member: Member) -> None:
        """A damaged record is made again, but whole JSON of another kind is not qpmpi's."""
        with suppress(OSError, UnicodeError, json.JSONDecodeError):
            record = json.loads(self._path(member).read_bytes())
            is_foreign = isinstance(record, dict) and record.get("format") != FORMAT
            refuse_to_replace(self._path(member), is_foreign=is_foreign)

    def start_again(self, members: Sequence[Member]) -> None:
        """Forget these cases, but not what this very sweep has done since: a job repeats its --force."""
        marker, records = self._marker(members), list(map(self.current, members))
        left = [record for record in records if record["status"] in UNFINISHED]
        # The first release wrote no marker, and no command in its records.
        goes_on = any(
            marker.exists() or (record.get("forced") and "command" not in record) for record in left
        )
        for member, record in zip(members, records, strict=True):
            if not (goes_on and record.get("forced")):
                discard(self._path(member))
        write_text(marker, "")

    def close(self, members: Sequence[Member]) -> None:
        """Once all of these cases have ended, the next --force starts them again."""
        marker = self._marker(members)
        if marker.exists() and not any(self.status(member) in UNFINISHED for member in members):
            discard(marker)

    def _marker(self, members: Sequence[Member]) -> Path:
        """The file that says that a forced sweep of just these cases is under way."""
        listing = "\n".join(sorted(member.folder for member in members))
        return self.folder / f".forced-{hashlib.sha256(listing.encode()).hexdigest()[:16]}"

    def _path(self, member: Member) -> Path:
        return self.folder / member.folder / RECORD_NAME

    def request(self, member: Member) -> Request:
        case = member.case
        inputs = repr((self._calculation.input_files(case), case.material and _crystals(case)))
        if inputs not in self.checksums:
            self.checksums[inputs] = self._calculation.request(case).checksums
        return Request(self._calculation.command, case, self.checksums[inputs])

    def _stored(self, member: Member) -> Record | None:
        """None if it is missing or damaged, which costs nothing: the job finds its own finished result."""
        kinds = {"case": dict, "summary": dict | None, "error": str | None}
        try:
            record: Record = json.loads(self._path(member).read_bytes())
            if record["format"] != FORMAT:
                return None
            is_newer = record["format_version"] > VERSION
            is_whole = not is_newer and all(isinstance(record[key], kind) for key, kind in kinds.items())
            is_whole = is_whole and record["status"] in (*UNFINISHED, FAILED, NOT_CONVERGED, DONE)
            if is_whole and record["summary"]:  # the first records had less
                record.setdefault("structures", record["summary"].get("structures"))
                record["summary"] = with_accuracy_met(record["summary"], record["case"])
        except (OSError, ValueError, KeyError, TypeError):
            return None
        if is_newer:
            raise InputError("is from a newer qpmpi", "upgrade qpmpi", key=self._path(member))
        return record if is_whole else None


def _crystals(case: Case) -> tuple[str, ...]:
    return *elements_of(case), case.left.phase, case.right.phase

"""A sweep's bookkeeping. Each case's folder says how that case stands, and the table is derived from those.

So array tasks and groups of ranks share no file that they must take turns to change.
"""

import csv
import io
import json
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qpmpi.case.reading import load_case
from qpmpi.case.schema import differences
from qpmpi.case.variation import Member
from qpmpi.errors import InputError
from qpmpi.parallel.abort import on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.storage.files import as_json, discard, reporting, write_text
from qpmpi.storage.reading import RESULT_NAME
from qpmpi.workflow.request import checksums, structure_files

TABLE_NAME, PLOT_NAME, RECORD_NAME = "sweep.csv", "sweep.png", "status.json"
FORMAT, VERSION = "qpmpi sweep status", 1

PENDING, STARTED, STOPPED, FAILED = "pending", "started", "stopped", "failed"
NOT_CONVERGED, DONE = "not converged", "done"
UNFINISHED = (PENDING, STARTED, STOPPED)

# Every row has these keys of a run's summary, and they lead the table in this order.
_FIGURES = ("excess_energy", "error_estimate", "energy", "converged", "sigma", "dimension", "iterations")
_LAST = ("name", "folder", "notes", "error")

Row = dict[str, Any]


class SweepStatus:
    """The records in a sweep's ``folder``."""

    def __init__(self, folder: Path, *, forced: bool = False) -> None:
        self.folder, self.forced = folder, forced
        #: By index, the rows whose records could not be written
        self.unsaved: dict[int, Row] = {}

    def enter(self, member: Member, status: str, summary: Row | None = None, error: str | None = None) -> Row:
        record = {"status": status, "error": error, "summary": summary, "forced": self.forced}
        path = self.folder / member.folder / RECORD_NAME
        try:
            path.parent.mkdir(exist_ok=True)
            header = {"format": FORMAT, "format_version": VERSION, "case": member.case.to_dict()}
            write_text(path, as_json(header | record))
            self.unsaved.pop(member.index, None)
        except OSError:
            self.unsaved[member.index] = _row(member, record)
        return _row(member, record)

    def row(self, member: Member) -> Row:
        """The run's summary, with the varied ``values``, ``index``, ``folder``, ``status`` and ``error``."""
        return self.unsaved.get(member.index) or _row(member, self._current(member))

    def check(self, member: Member) -> None:
        """Refuse a folder that holds the work of a different case. A result may still be relaxed."""
        record, folder = self._record(member), self.folder / member.folder
        if not record or record["status"] == FAILED or not any(folder.glob("*.h5")):
            return
        old = load_case(record["case"])
        if member.case.solver.relax and not old.solver.relax:
            solver = member.case.solver
            old = load_case(
                old, {f"solver.{key}": getattr(solver, key) for key in ("relax", "starts", "seed")}
            )
        if changed := differences(old, member.case) + _edited_structures(record, member):
            raise InputError(
                f"is from a sweep of a different case ({'; '.join(changed)})",
                "choose another folder with -o, or add --force to replace it",
                key=folder,
            )

    def start_again(self, members: Sequence[Member]) -> None:
        """Forget these cases, but not the work of an unfinished forced sweep: a job repeats its --force."""
        records = [self._current(member) for member in members]
        unfinished = any(record.get("status", PENDING) in UNFINISHED for record in records)
        for member, record in zip(members, records, strict=True):
            if not (unfinished and record.get("forced")):
                discard(self.folder / member.folder / RECORD_NAME)

    def _current(self, member: Member) -> Row:
        """The record, if it answers just what is asked now, and its result is still there."""
        record = self._record(member)
        if not record or _essence(record["case"]) != _essence(member.case.to_dict()):
            return {}
        is_lost = record["status"] == DONE and not (self.folder / member.folder / RESULT_NAME).exists()
        return {} if is_lost or _edited_structures(record, member) else record

    def _record(self, member: Member) -> Row:
        """Empty if it is missing or damaged, which costs nothing: the run finds its own finished result."""
        path = self.folder / member.folder / RECORD_NAME
        try:
            record = json.loads(path.read_bytes())
            if record["format"] != FORMAT:
                return {}
            is_newer = record["format_version"] > VERSION
            kinds = {"case": dict, "summary": dict | None, "error": str | None}
            is_whole = not is_newer and all(isinstance(record[key], kind) for key, kind in kinds.items())
            is_whole = is_whole and record["status"] in (*UNFINISHED, FAILED, NOT_CONVERGED, DONE)
            if is_whole and record["case"] != member.case.to_dict():
                record["case"] = load_case(record["case"]).to_dict()  # with the keys added since then
        except (OSError, ValueError, KeyError, TypeError):
            return {}
        if is_newer:
            raise InputError("is from a newer qpmpi", "upgrade, or choose another folder with -o", key=path)
        return record if is_whole else {}


def _edited_structures(record: Row, member: Member) -> list[str]:
    """The structure files whose content has changed since the record's run."""
    used = (record["summary"] or {}).get("structures") or {}
    now = checksums(structure_files(member.case)) if used else {}
    return [f"{key}: the file has changed" for key in now if used.get(key, now[key]) != now[key]]


def _essence(tables: Mapping[str, Any]) -> dict[str, Any]:
    return {name: table for name, table in tables.items() if isinstance(table, dict)}


def _row(member: Member, record: Row) -> Row:
    return {
        "index": member.index,
        "values": member.values,
        "status": record.get("status", PENDING),
        **dict.fromkeys(_FIGURES),
        "converged": False,
        **(record.get("summary") or {}),
        "name": member.case.name,
        "folder": member.folder,
        "error": record.get("error"),
    }


def write_table(path: Path, rows: Sequence[Row]) -> None:
    """One line for each case: the varied keys, the status, and each entry of the summary that fits a cell."""
    flat = [
        row["values"] | {key: value for key, value in row.items() if not isinstance(value, dict)}
        for row in rows
    ]
    columns = dict.fromkeys([*rows[0]["values"], "status", *_FIGURES, *(key for row in flat for key in row)])
    names = [*(name for name in columns if name not in _LAST), *_LAST]
    text = io.StringIO()
    csv.writer(text).writerows([names, *([_cell(row.get(name)) for name in names] for row in flat)])
    write_text(path, text.getvalue())


def _cell(value: Any) -> str:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        value = " | ".join(value)
    if not isinstance(value, str):
        return "" if value is None else json.dumps(value)
    # A spreadsheet would run a text that starts like a formula, unless an apostrophe comes first.
    return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + value


class Tickets:
    """Hands out 0, 1, 2, ... once each to whichever process asks first, with no process to serve them.

    A ticket is a new folder, since making one is atomic on every network file system. A counter in MPI's
    shared memory would stall on many networks while its owner computes.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def take(self) -> int:
        with reporting(self.folder):
            number = len(os.listdir(self.folder))
            while True:
                try:
                    (self.folder / str(number)).mkdir()
                    return number
                except FileExistsError:
                    number += 1


@contextmanager
def tickets_in(folder: Path, comm: Communicator) -> Iterator[Tickets]:
    """The same new `Tickets` on every rank. They are removed once all ranks have left the block."""

    def make() -> Tickets:
        tickets = Tickets(folder / f".tickets-{secrets.token_hex(6)}")
        with reporting(folder):
            tickets.folder.mkdir()
        return tickets

    tickets = on_root(comm, make)
    yield tickets
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(tickets.folder, ignore_errors=True)

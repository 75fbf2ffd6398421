"""Outcomes on disk, each in a file named after its task. So there is no index, and any rank can add one."""

import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec import Struct

from qpmpi.storage.files import replacing

FORMAT_VERSION = 2


class Entry(NamedTuple):
    """An outcome, and the work that it took."""

    outcome: Any
    iterations: int = 1
    stages: int = 0


def write_entry(path: Path, entry: Entry) -> None:
    values = (
        msgspec.structs.asdict(entry.outcome) if isinstance(entry.outcome, Struct) else vars(entry.outcome)
    )
    arrays: dict[str, Any] = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    rest = {name: value for name, value in values.items() if name not in arrays}
    text = json.dumps([msgspec.to_builtins(rest, enc_hook=np.generic.item), entry.iterations, entry.stages])
    with replacing(path) as draft:
        # The version comes last, so that a damaged list of the arrays cannot pass for a shorter one.
        np.savez(
            draft, **arrays, record=np.frombuffer(text.encode(), np.uint8), format_version=FORMAT_VERSION
        )


def read_entry(path: Path, kind: type) -> Entry | None:
    """None also for a file that is damaged or of a later version, whose work is simply done again."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():
                return None
        with np.load(path, allow_pickle=False) as stored:
            values = {name: array if array.ndim else array.item() for name, array in stored.items()}
        version = values.pop("format_version")
        if version > FORMAT_VERSION:
            return None
        rest, *work = json.loads(values.pop("record").tobytes()) if version > 1 else [{"energies": None}]
        return Entry(msgspec.convert(rest | values, kind, dec_hook=lambda _, array: array), *work)
    except Exception:  # a wrong bit can make the readers of ZIP and NumPy raise nearly anything
        return None

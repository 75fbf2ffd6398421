"""Opening one of our HDF5 files to read it, and telling a damaged file from one that is only out of reach."""

import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py

from qpmpi.errors import InputError

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Damaged(InputError):
    """A file cannot be read back as it was written."""


class Unrecognised(InputError):
    """A file is not of the kind that was asked for."""


@contextmanager
def opened(
    path: Path, kind: str, newest: int, remedy: str, *, also: str | None = None
) -> Iterator[h5py.File]:
    """The open file, whose format is ``kind`` up to version ``newest``. Every failure becomes one message.

    ``remedy`` is for a path that names no such file. ``also`` is a second format that will do.
    """
    try:
        with ExitStack() as stack:
            file = _open(stack, path, kind, remedy)
            if (found := text(file.attrs.get("format", ""))) not in (kind, also):
                cause = f"its format is {found[:40]!r}" if found else "another program wrote it"
                raise Unrecognised(f"is not a {kind} ({cause})", remedy, key=path)
            if (version := int(file.attrs["format_version"])) > newest:
                cause = f"has format version {version}, and this qpmpi reads up to {newest}"
                raise InputError(cause, "upgrade qpmpi", key=path)
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        if number := getattr(error, "errno", None):  # the system's failure, and not the content's
            advice = remedy if isinstance(error, FileNotFoundError | NotADirectoryError) else "mend that"
            raise InputError(f"cannot be read ({os.strerror(number)})", advice, key=path) from None
        detail = " ".join(str(error).strip("\"'").split())[:200]
        cause = "it is cut short" if "truncated" in detail else detail
        raise Damaged(f"is damaged ({cause})", "copy it again, or repeat the run", key=path) from None


def text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _open(stack: ExitStack, path: Path, kind: str, remedy: str) -> h5py.File:
    if not stat.S_ISREG(path.stat().st_mode):
        raise InputError("is not a plain file", remedy, key=path)
    stream = stack.enter_context(path.open("rb", buffering=0))
    if (signature := stream.read(len(_SIGNATURE))) != _SIGNATURE:
        # A crash leaves zeros or too few bytes, and a fault of the disk a wrong one.
        if sum(found not in (0, due) for found, due in zip(signature, _SIGNATURE, strict=False)) > 1:
            raise Unrecognised(f"is not a {kind} (it is not an HDF5 file)", remedy, key=path)
        raise ValueError("its first bytes are lost" if signature else "it is empty")
    # Our files are renamed into place and never changed, and many cluster file systems cannot lock.
    try:
        file = h5py.File(path, "r", locking=False)
    except OSError:
        # HDF5 refuses a file that this process has open with other settings, but never a stream.
        file = h5py.File(stream, "r", locking=False)
    return stack.enter_context(file)

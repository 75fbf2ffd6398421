"""Files that are either whole or absent: written under another name, synced, and renamed."""

import ctypes
import errno
import json
import math
import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from qpmpi.errors import StorageError

DRAFT_PREFIX = ".qpmpi-"
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def reporting(path: Path) -> Iterator[None]:
    """Turn a failure to write ``path`` into one message. HDF5 reports some failures as RuntimeError."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: Exception) -> StorageError:
    if isinstance(error, StorageError):
        return error
    number = getattr(error, "errno", None)
    cause = os.strerror(number) if number else " ".join(str(error).split())[:200]
    remedy = "free some space" if number in _FULL else "make the folder writable"
    return StorageError(
        f"cannot be written ({cause})", f"what was saved before is intact: {remedy} and run again", key=path
    )


def draft_of(path: Path) -> Path:
    """A name that nothing else writes to, not even a rank left over from a killed run."""
    return path.with_name(f"{DRAFT_PREFIX}{secrets.token_hex(6)}.part")


def discard(*paths: Path) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


def publish(draft: Path, path: Path, *, keep: Path | None = None) -> None:
    """Put a draft in the place of ``path``, whose present content moves to ``keep`` if that is given."""
    _sync(draft)
    if keep is not None and path.exists():
        os.replace(path, keep)
    os.replace(draft, path)
    with suppress(OSError):  # not every file system can sync a folder
        _sync(path.parent)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft with the same suffix to write to, which takes the place of ``path`` if the block succeeds."""
    draft = draft_of(path).with_suffix(path.suffix)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        publish(draft, path)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        discard(draft)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_bytes(text.encode(errors="replace"))


def content_of(write: Callable[[Path], object], path: Path) -> bytes:
    """What a writer of files would put at ``path``, which is left as it is."""
    draft = draft_of(path).with_suffix(path.suffix)
    try:
        with reporting(path):
            write(draft)
            return draft.read_bytes()
    finally:
        discard(draft)


def reserve(path: Path, size: int) -> None:
    """Claim the disk space for a file to grow to ``size`` bytes, or raise OSError."""
    # Where the file system cannot reserve, posix_fallocate would write to every block of the file instead.
    fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate", None)
    with path.open("r+b") as stream:
        if fallocate and not fallocate(stream.fileno(), 0, ctypes.c_int64(0), ctypes.c_int64(size)):
            return
    number = ctypes.get_errno() if fallocate else 0
    if number in _FULL:
        raise OSError(number, os.strerror(number))
    usage = shutil.disk_usage(path.parent)
    if usage.total and usage.free < size:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def plain(value: Any) -> Any:
    """``value`` in the types of strict JSON, with None for a number that is not finite."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2) + "\n"


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

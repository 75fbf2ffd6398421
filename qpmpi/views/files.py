"""Writing an output so that a failure leaves what was there before."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from qpmpi.errors import InputError, StorageError


@contextmanager
def writing(target: str | os.PathLike[str]) -> Iterator[Path]:
    """A path to write to, which takes the place of ``target`` once the block has succeeded."""
    path = Path(os.path.realpath(target))
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{target}: is a folder or a device; give the name of a file")
    draft = path.with_name(f".qpmpi-{os.getpid()}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        os.replace(draft, path)
    except OSError as error:
        cause = error.strerror or error
        raise StorageError(f"{target}: cannot be written ({cause}); choose another place with -o") from None
    finally:
        with suppress(OSError):
            draft.unlink()

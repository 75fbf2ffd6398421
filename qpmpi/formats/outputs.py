"""Choosing an output, and writing it so that a failure leaves what was there before."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from qpmpi.errors import InputError, StorageError, suggestion
from qpmpi.storage.files import replacing


@contextmanager
def writing(target: str | os.PathLike[str]) -> Iterator[Path]:
    """A path to write to, which takes the place of ``target`` once the block has succeeded."""
    path = Path(os.path.realpath(target))
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError("is a folder or a device", "give the name of a file", key=target)
    try:
        with replacing(path) as draft:
            yield draft
    except StorageError as error:
        raise error.replace(key=target, remedy="choose another place with -o") from None


def names_a_file(target: str | os.PathLike[str]) -> bool:
    """Whether a user means a file, and not a folder such as "figures" or "twist-12.5"."""
    text = os.fspath(target)
    return not os.path.isdir(text) and (os.path.isfile(text) or bool(re.search(r"\w\.[A-Za-z]\w*$", text)))


def chosen(option: str, given: str | Sequence[str] | None, known: Collection[str]) -> list[str]:
    """The ``known`` names that were given, in any letter case, as a list or separated by commas."""
    text = given if isinstance(given, str) else ",".join(map(str, given or ()))
    names = list(dict.fromkeys(name.strip().lower() for name in text.split(",") if text))
    for name in names:
        if name not in known:
            raise InputError(f"{name!r} is not known", suggestion(name, known), key=option)
    return names

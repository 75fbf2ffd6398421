"""The errors that reach users as one message, without a traceback.

An error is data. It becomes the sentence "source: key: cause; remedy" only when it is printed, so code that
adds to an error or reacts to one uses its attributes, and never takes the sentence apart.
"""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any, Self


class ExplainedError(Exception):
    """Internal: what the two public errors share."""

    def __init__(self, cause: object = "", remedy: str = "", *, key: object = "", source: object = ""):
        super().__init__(cause)
        self.cause, self.remedy = str(cause), remedy
        #: The case key, option or file at fault, and the file or key that it came from
        self.key, self.source = str(key), str(source)

    def __str__(self) -> str:
        fault = ": ".join(filter(None, (self.source, self.key, self.cause)))
        return f"{fault}; {self.remedy}" if self.remedy else fault

    def __reduce__(self) -> tuple[Any, ...]:  # ranks pass errors to each other
        return type(self), (self.cause,), vars(self)

    def replace(self, **parts: object) -> Self:
        """The same error with another ``key``, ``cause``, ``remedy`` or ``source``."""
        changed = type(self)(self.cause)
        vars(changed).update(vars(self), **{name: str(part) for name, part in parts.items()})
        return changed

    def within(self, place: object) -> Self:
        """The same error, as met in this file or under this key."""
        if not self.key:
            return self.replace(key=place)
        return self.replace(source=f"{place}: {self.source}" if self.source else place)

    def under(self, table: str) -> Self:
        """The same error, with its outermost key placed in a table of the case."""
        part = "source" if self.source else "key"
        return self.replace(**{part: ".".join(filter(None, (table, getattr(self, part))))})


class InputError(ExplainedError, ValueError):
    """Something the user gave cannot be used (exit 2). It has a ``key``, a ``cause`` and a ``remedy``."""


class StorageError(ExplainedError, OSError):
    """A file could not be written; what was stored before is intact (exit 1)."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The remedy for a misspelt name: the nearest known one, or else all of them."""
    names = list(known)
    nearest = get_close_matches(word.lower(), names, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"use one of: {', '.join(names)}"

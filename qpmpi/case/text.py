"""Text files as people really save them."""

import codecs
from pathlib import Path

from qpmpi.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, *, max_bytes: int, strict: bool = True, escaped: bool = False) -> str:
    """A file's text with plain line ends, from UTF-8, UTF-16 or UTF-32.

    Where only its ASCII matters, ``strict=False`` lets the letters of any other code page pass.
    ``escaped`` lets them pass too, as lone surrogates, for the caller to judge.
    """
    try:
        with path.open("rb") as stream:
            raw = stream.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", "check the path", key=path) from None
    if len(raw) > max_bytes:
        raise InputError(f"is over the limit of {max_bytes:,} bytes", "is it the right file?", key=path)
    try:
        text = raw.decode(
            encoding_of(raw), "surrogateescape" if escaped else "strict" if strict else "replace"
        )
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"line {line} is not UTF-8 text", "save the file as UTF-8", key=path) from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of its first, ASCII, character.
    if raw[:2].count(0) == 1:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"

"""TOML as people really save it: in a legacy code page, or pasted from a web page or a word processor."""

import re
import tomllib
from pathlib import Path
from typing import Any

from qpmpi.case.expression import plain_signs
from qpmpi.case.text import read_text
from qpmpi.errors import InputError

_UNDECODED = re.compile("[\udc80-\udcff]")
# The degree sign in the code pages of Windows: the one-byte ones, then Chinese, Japanese and Korean.
_LEGACY_DEGREE = re.compile("(?<=[\\d)])(?:\udcb0|\udca1\udce3|\udc81\udc8b|\udca1\udcc6)(?![\udc80-\udcff])")
_TEXTS = r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*'''
_PASTED = re.compile(
    rf"(?P<kept>{_TEXTS})|[“„\u2018](?P<quoted>[^\n\"]*?)[”“\u2019]|(?P<fence>^```\w*[ \t]*$)"
    r"|(?P<switch>(?<==)\s*(?i:true|false)\b)|[^\x00-\x7f]",
    re.MULTILINE,
)


def read_toml(path: Path, *, max_bytes: int) -> dict[str, Any]:
    """The tables of a file. Bytes that are not UTF-8 pass in comments, and as a degree sign."""
    text = _LEGACY_DEGREE.sub("°", read_text(path, max_bytes=max_bytes, escaped=True))
    outside_comments = re.sub(_TEXTS, lambda found: "" if found[0][0] == "#" else found[0], text)
    if stray := _UNDECODED.search(outside_comments):
        line = outside_comments.count("\n", 0, stray.start()) + 1
        raise InputError(f"line {line} is not UTF-8 text", "save the file as UTF-8", key=path)
    try:
        return tomllib.loads(_PASTED.sub(_as_toml, text))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"is not valid TOML: {error}",
            'write key = value, with a point in decimals, and quotes around any text, as in "bcc", "(310)", '
            '"1/2" or "30°"',
            key=path,
        ) from None


def _as_toml(found: re.Match[str]) -> str:
    """Outside texts and comments, none of these is valid TOML, so a valid file stays as it is."""
    match found.lastgroup:
        case "kept":
            return found[0]
        case "quoted":
            return f'"{found["quoted"]}"'
        case "fence":
            return ""
        case "switch":
            return found[0].lower()
    return plain_signs(found[0]).replace("\N{ZERO WIDTH SPACE}", "")

"""What the heading of a table's column means: a case key, nearly one, or nothing to qpmpi."""

import re
from collections.abc import Collection
from functools import cache

from qpmpi.case.values import KEYS
from qpmpi.errors import InputError, suggestion

SHIFT = "interface.shift"
SHIFT_COMPONENTS = tuple(f"{SHIFT}.{axis}" for axis in "xyz")
COLUMN_KEYS = (*KEYS, *SHIFT_COMPONENTS)
CARRY_IT = "to carry it along, begin its heading with 'input.'"

_TABLES = {key.partition(".")[0] for key in KEYS if "." in key}
_UNIT = re.compile(
    r"\s*[(\[/]\s*(?:in\s+)?(°|deg(?:rees?|s)?|rad(?:ians?|s)?)\.?\s*[)\]]?$"
    r"|(?:[\s_,]+in)?[\s_,]+(°|deg(?:rees?|s)?|rad(?:ians?|s)?)$|(°)$"
)
# Headings that qpmpi writes itself, in sweep.csv and for a column that is carried along.
_WRITTEN = re.compile(r"input\..*|error_parts\..*|boundary\.(sigma|angle|axis|(left|right)_(plane|y))")
#: The key that a word of a bare heading stands for. The first that is found counts, as in "twist angle".
_BARE_WORDS = {
    **dict.fromkeys(("plane", "planes", "hkl", "hkil"), "interface.plane"),
    **dict.fromkeys(("normal", "nx"), "interface.normal"),
    **dict.fromkeys(("axis", "uvw"), "interface.axis"),
    **{word: f"interface.{word}" for word in ("twist", "tilt", "twin", "sigma")},
    **dict.fromkeys(("angle", "misorientation"), "interface.angle"),
    "euler": "left.euler",
}
# Beside these, such a word still names the boundary, as in "GB plane", and not a result, as in "twin energy".
_QUALIFIERS = {
    *("gb", "grain", "boundary", "interface", "interfacial", "int", "inter", "interf", "iface"),
    *("habit", "csl", "rot", "rotation"),
    *("miller", "index", "indices", "vector", "value", "angles", "of", "the", "left", "right", *"hklxyz12"),
}


def unit_of(heading: str) -> str | None:
    """Either "deg" or "rad", if the heading ends with a unit of angle."""
    if found := _UNIT.search(heading[-100:].lower()):
        return "rad" if found[found.lastindex or 0].startswith("rad") else "deg"
    return None


def without_unit(heading: str) -> str:
    """In lower case, and without a comment's mark."""
    return _UNIT.sub("", heading[:200].lower().strip().lstrip("# "))


def key_of(heading: str) -> str | None:
    """The key that a heading spells, with any marks between its words, or with its table last."""
    return _spellings().get(_letters(heading))


def is_meant_as_key(heading: str) -> bool:
    """Whether it is one, rightly spelt or not."""
    table, dot, _ = without_unit(heading).partition(".")
    return bool(key_of(heading) or (dot and table.strip() in _TABLES) or _misspelt_key(heading))


def unknown_key(heading: str) -> InputError:
    remedy = suggestion(_misspelt_key(heading) or without_unit(heading), COLUMN_KEYS)
    return InputError("unknown key", f"{remedy} ({CARRY_IT})", key=heading)


def bare_key(heading: str, others: Collection[str] = ()) -> str | None:
    """The key that would name the boundary as this heading does, such as interface.plane for "GB plane"."""
    if _WRITTEN.fullmatch(heading.lower()):
        return None
    if heading.lower() == "h" and {"k", "l"} <= set(map(str.lower, others)):
        return "interface.plane"
    spaced = without_unit(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=GB)(?=[a-z])", " ", heading))
    words = re.findall(
        r"[a-z]+|\d", re.sub("[\N{GREEK SMALL LETTER SIGMA}\N{N-ARY SUMMATION}]", "sigma", spaced)
    )
    meant = [next((known for known in _BARE_WORDS if _is_slip(word, known)), None) for word in words]
    if any(known is None and word not in _QUALIFIERS for word, known in zip(words, meant, strict=True)):
        return None
    return next((key for word, key in _BARE_WORDS.items() if word in meant), None)


def keys_ending_in(heading: str) -> list[str]:
    """Those that the heading spells but for their table."""
    return [key for key in KEYS if "." in key and _letters(key.partition(".")[2]) == _letters(heading)]


def is_redundant(key: str, given: Collection[str]) -> bool:
    """Whether a row that sets the ``given`` keys names its boundary without a bare column for ``key``."""

    def has(*names: str) -> bool:
        return any(name in given for name in names)

    has_both_planes = has("left.x", "left.plane") and has("right.x", "right.plane")
    has_plane = has_both_planes or has("interface.plane", "interface.normal", "interface.twin")
    has_rotation = has(
        *("interface.sigma", "interface.angle", "interface.twin", "interface.relationship", "right.euler"),
        "right.y",
    )
    is_turned = has("interface.twist", "interface.tilt", "right.x", "right.plane")
    if key in given or (has_plane and has_rotation):
        return True
    if key in ("interface.plane", "interface.normal", "interface.twin"):
        return has_plane
    if key == "interface.axis":
        return has_rotation and not has("interface.sigma", "interface.angle")
    if key in ("interface.twist", "interface.tilt"):
        return False
    return has_rotation or is_turned


def _letters(heading: str) -> str:
    return re.sub(r"[\W_]", "", without_unit(heading))


@cache
def _spellings() -> dict[str, str]:
    parts = {key: re.sub("_", "", key).partition(".") for key in COLUMN_KEYS}
    turned = {(name + table).replace(".", ""): key for key, (table, _, name) in parts.items()}
    return turned | {(table + name).replace(".", ""): key for key, (table, _, name) in parts.items()}


def _misspelt_key(heading: str) -> str | None:
    letters = _letters(heading)
    if letters in _TABLES or _WRITTEN.fullmatch(heading.lower()):
        return None
    return next((key for spelling, key in _spellings().items() if _resembles(letters, spelling, key)), None)


def _resembles(letters: str, spelling: str, key: str) -> bool:
    """Whether a heading's letters are a key's spelling with a mistake or two, or with its end left off."""
    table, _, name = key.partition(".")
    if not name or (len(name) <= 2 and not letters.endswith(name)):  # "left1" is no mistake for left.x
        return False
    if spelling.startswith(letters) and letters.startswith(table) and len(letters) >= len(table) + 3:
        return True
    allowed = 2 if len(spelling) >= 14 else 1
    # These two tests are only quicker than the last.
    if abs(len(letters) - len(spelling)) > allowed or len(set(letters) ^ set(spelling)) > 2 * allowed:
        return False
    return _edits(letters, spelling) <= allowed


def _is_slip(word: str, known: str) -> bool:
    """Whether a word is the known one, but for a letter that is missing, doubled or swapped.

    Another letter is no slip, since it so often makes another word, as "plate" is.
    """
    if word == known or len(known) < 5 or word in _BARE_WORDS:
        return word == known
    return set(word) <= set(known) and _edits(word, known) == 1


def _edits(first: str, second: str) -> int:
    """How many letters must be added, dropped, changed or swapped: the Damerau-Levenshtein distance."""
    rows = [list(range(len(second) + 1))]
    for i, one in enumerate(first, start=1):
        row = [i]
        for j, other in enumerate(second, start=1):
            least = min(row[-1] + 1, rows[-1][j] + 1, rows[-1][j - 1] + int(one != other))
            if i > 1 and j > 1 and one == second[j - 2] and other == first[i - 2]:
                least = min(least, rows[-2][j - 2] + 1)
            row.append(least)
        rows.append(row)
    return rows[-1][-1]

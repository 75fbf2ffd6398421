"""From one case and the values of some keys to the cases of a sweep, each with a folder name of its own."""

import hashlib
import itertools
import json
import logging
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from qpmpi.case.headings import SHIFT, SHIFT_COMPONENTS
from qpmpi.case.material import ELEMENT_KEYS, chemical_symbol
from qpmpi.case.radians import radians_notes
from qpmpi.case.reading import CaseLike, given_keys, load_case, parse_value
from qpmpi.case.schema import Case, flattened
from qpmpi.case.table import Cell, Table, TableRow
from qpmpi.errors import InputError

MAX_CASES = 10_000

_NUMBER = r"\s*([-+]?(?:\d{1,18}\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?")
_QUOTED = re.compile(r"""\s*("(?:[^"\\]|\\.)*"|'[^']*')""")

log = logging.getLogger("qpmpi")


@dataclass(frozen=True)
class Member:
    """One case of a sweep."""

    index: int
    values: dict[str, Any]  # of the varied keys, with expressions evaluated
    folder: str
    case: Case
    carried: dict[str, Cell]  # the other columns of its row in a table


class Variation:
    """Every combination of some keys' values, the last key changing fastest, for each row of a table.

    A key is one of a case's, or one of `SHIFT_COMPONENTS`, or several joined by "+" that take the same value.
    Its values are an iterable, or a text as on the command line.
    """

    def __init__(self, vary: Mapping[str, Iterable[Any] | str], table: Table | None = None) -> None:
        if not isinstance(vary, Mapping):
            raise InputError(
                "is not a dictionary", 'write one such as {"interface.twist": [10, 20]}', key="vary"
            )
        pairs = list(vary.items())
        self._groups = [[key.strip() for key in str(keys).lower().split("+")] for keys, _ in pairs]
        self._values = [_listed(keys, values) for keys, values in pairs]
        self._rows = table.rows if table else [TableRow("", {}, {})]
        self._table_notes = table.notes if table else []
        self.keys = [*(table.keys if table else ()), *itertools.chain(*self._groups)]
        if not self.keys:
            raise InputError(
                "a sweep needs a key to vary or a table", "add one, such as --vary interface.twist=5:45:5"
            )
        for key in self.keys:
            if self.keys.count(key) > 1 or (key in SHIFT_COMPONENTS and SHIFT in self.keys):
                raise InputError("is varied twice", "give all its values in one list", key=key)
            if key.startswith(SHIFT) and key not in (SHIFT, *SHIFT_COMPONENTS):
                raise InputError(
                    "unknown key", f"use {SHIFT}, or one of {', '.join(SHIFT_COMPONENTS)}", key=key
                )
        if (count := len(self._rows) * math.prod(map(len, self._values))) > MAX_CASES:
            raise InputError(f"the sweep has {count:,} cases, over the limit of {MAX_CASES:,}", "split it")

    def first(self) -> dict[str, Any]:
        """Overrides that complete a case which leaves out a varied key, as one with a degree but no modes."""
        always = [key for key in self.keys if all(key in row.keys for row in self._rows)]
        keys = {key: self._rows[0].keys[key] for key in always}
        keys |= self._chosen([values[0] for values in self._values])
        return {key: value for key, value in keys.items() if key not in SHIFT_COMPONENTS}

    def members(self, source: CaseLike) -> list[Member]:
        """The cases, all of them checked. Equal ones count once, unless they are two rows of a table."""
        base = load_case(source, self.first())
        found: dict[tuple[str, str], Member] = {}
        for row, *combination in itertools.product(self._rows, *self._values):
            case = row.case(base, self._chosen(combination))
            flat = flattened(case) | dict(zip(SHIFT_COMPONENTS, case.interface.shift, strict=True))
            # A checked case drops or rewrites the element keys, so they would not tell the cases apart.
            given = given_keys(case)
            flat |= {key: chemical_symbol(given[key], key) for key in ELEMENT_KEYS if key in given}
            values = {key: _unsigned_zero(flat.get(key)) for key in self.keys}
            folder = _folder_name(values)
            found.setdefault((row.place, folder), Member(len(found), values, folder, case, row.carried))
        varied = {
            key: values for group, values in zip(self._groups, self._values, strict=True) for key in group
        }
        for note in (*self._table_notes, *radians_notes(varied)):
            log.warning("%s", note)
        return list(found.values())

    def _chosen(self, combination: Iterable[Any]) -> dict[str, Any]:
        return {key: value for group, value in zip(self._groups, combination, strict=True) for key in group}


def short_key(key: str) -> str:
    """A key without its table, unless that tells the grains apart."""
    return key if key.startswith(("left.", "right.")) else key.split(".", 1)[-1]


def short_value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(short_value, value))}]"
    if isinstance(value, str):
        return value.rsplit("/", 1)[-1]
    return f"{value:.6g}" if isinstance(value, float) else json.dumps(value)


def label(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{short_key(key)} = {short_value(value)}" for key, value in values.items())


def _unsigned_zero(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_unsigned_zero, value))
    return value + 0.0 if isinstance(value, float) else value


def _folder_name(values: Mapping[str, Any]) -> str:
    """A name that depends on the values alone, so that a sweep can grow and still find its finished cases.

    It needs no quotes in a shell. Where it cannot show the values exactly, a digest keeps it unique.
    """
    pairs = sorted(values.items())
    shown = [(key, short_value(value), value) for key, value in pairs]
    name = ",".join(
        f"{short_key(key)}={text[1:-1] if isinstance(value, list) else text}" for key, text, value in shown
    )
    safe = re.sub(r"[^a-z0-9_.,=+-]", "_", name.lower())[:120]
    if safe == name and all(parse_value(text) == value for _, text, value in shown):
        return safe
    return f"{safe}_{hashlib.sha256(json.dumps(pairs).encode()).hexdigest()[:8]}"


def _listed(key: str, values: Iterable[Any] | str) -> list[Any]:
    if isinstance(values, str):
        values = (value for item in _items(key, values) for value in _expanded(key, item))
    elif not isinstance(values, Iterable):
        raise InputError(f"{values!r} is not a list of values", "put it in brackets", key=key)
    listed = list(itertools.islice(values, MAX_CASES + 1))
    if not listed:
        raise InputError("has no values", "give at least one", key=key)
    if len(listed) > MAX_CASES:
        raise InputError(f"has more values than the limit of {MAX_CASES:,}", "take a longer step", key=key)
    return listed


def _items(key: str, text: str) -> list[str]:
    """The parts between commas, but for commas inside brackets or inside a quoted value."""
    items, start, position, depth = [], 0, 0, 0
    while position < len(text):
        if position == start and (quoted := _QUOTED.match(text, position)):
            position = quoted.end()
            continue
        depth += (text[position] in "([") - (text[position] in ")]")
        if text[position] == "," and depth == 0:
            items.append(text[start:position])
            start = position + 1
        position += 1
    items.append(text[start:])
    if depth or not all(map(str.strip, items)):
        fault = "an unmatched bracket" if depth else "an empty value"
        raise InputError(
            f"has {fault}", "write values such as 5,10,20 or a range 5:45:5", key=f"{key}={text[:80]}"
        )
    return items


def _expanded(key: str, item: str) -> Iterable[Any]:
    """One value, or those of START:STOP:STEP. Decimal arithmetic makes 0:0.3:0.1 end at exactly 0.3."""
    if not re.match(f"{_NUMBER}:", item):
        return [parse_value(item)]
    if match := _RANGE.fullmatch(item):
        start, stop, step = map(Decimal, match.groups("1"))
        if step and (stop - start) / step >= 0:
            kind = float if re.search("[.eE]", item) else int
            return (kind(start + place * step) for place in range(int((stop - start) / step) + 1))
    raise InputError(
        f"{item.strip()[:80]} is not a range",
        "write START:STOP:STEP, with a step that leads to STOP",
        key=key,
    )

"""CSV files that are safe to open in a spreadsheet."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def as_text(text: str) -> str:
    """A spreadsheet would run a text that starts like a formula, unless an apostrophe comes first."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text


def table_text(names: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    """A heading, and a line for each row. What a row lacks stays empty."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(as_text, names))
    writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        value = " | ".join(value)
    if isinstance(value, str):
        return as_text(value)
    return "" if value is None else json.dumps(value)

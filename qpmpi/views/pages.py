"""What the reports share: pages that need nothing but a browser, and in which a user's text stays text."""

import base64
import hashlib
import io
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from tempfile import TemporaryDirectory
from typing import Any

from PIL import Image

from qpmpi import __version__

_FIGURE_BYTES = 180_000
_DPI = 150


def page(viewer: str, scripts: Sequence[str], data: Mapping[str, Any], **parts: str) -> str:
    """``viewer`` and ``scripts`` name files in page/. The scripts read ``data``. The ``parts`` are HTML."""

    def text(name: str) -> str:
        return files(__package__).joinpath("page", name).read_text("utf-8")

    script = "".join(map(text, ["controls.js", *scripts]))
    return Template(text("report.html")).substitute(
        parts,
        viewer=Template(text(viewer)).substitute(parts),
        data=json.dumps(data).replace("<", "\\u003c"),  # With no "<", no text can end its script element.
        version=__version__,
        style=text("report.css"),
        script=script,
        script_hash=as_base64(hashlib.sha256(script.encode()).digest()),
    )


def as_base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def alerts(warnings: Iterable[str]) -> str:
    sentences = (escape(warning[0].upper() + warning[1:]) for warning in warnings if warning)
    return "\n".join(f'<p class="warning" role="alert">{sentence}.</p>' for sentence in sentences)


def table(rows: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>" for name, text in rows)


def note_items(summary: Mapping[str, Any]) -> str:
    notes = summary.get("notes")
    return "".join(f"<li>{escape(str(note))}</li>" for note in (notes if isinstance(notes, list) else ()))


def case_text(case: Mapping[str, Any]) -> str:
    """The case as TOML, whose numbers, texts and lists are written as JSON's are."""

    def lines(keys: Mapping[str, Any]) -> str:
        plain = ((key, value) for key, value in keys.items() if not isinstance(value, dict))
        return "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in plain)

    tables = (f"\n[{name}]\n{lines(keys)}" for name, keys in case.items() if isinstance(keys, dict))
    return escape(lines(case) + "".join(tables))


def figure(write: Callable[[Path, int], str]) -> str:
    """``write`` draws a picture into a file at some dots for each inch, and returns its subject."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "figure.png")
        subject = write(path, _DPI)
        form, data = "png", path.read_bytes()
    picture = Image.open(io.BytesIO(data)).convert("RGB")
    for quality in range(90, 0, -15):
        if len(data) > _FIGURE_BYTES:
            picture.save(packed := io.BytesIO(), "jpeg", quality=quality, optimize=True)
            form, data = "jpeg", packed.getvalue()
    wide = ' class="wide"' if picture.width > 1.5 * picture.height else ""
    return f'<img{wide} alt="{escape(subject)}" src="data:image/{form};base64,{as_base64(data)}">'

"""The report: one HTML page that needs nothing but a browser."""

import base64
import hashlib
import io
import json
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from itertools import islice
from pathlib import Path
from string import Template
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from PIL import Image

from qpmpi import __version__
from qpmpi.field.analysis.atoms import atom_sign
from qpmpi.field.analysis.field import stored
from qpmpi.field.analysis.measurements import Measurements
from qpmpi.field.analysis.strongest_modes import StrongestModes, strongest_modes
from qpmpi.field.analysis.window import wavelength
from qpmpi.views.analysis_text import analysis_rows, boundary_name, energy_rows, short_warning, shortfall
from qpmpi.views.pictures import KINDS, write_picture
from qpmpi.views.style import DENSITY

# Base64 adds a third to each, so that the page stays under 5 MB, which any mail service takes.
SERIES_BYTES = 2_000_000
_FIGURE_BYTES = 180_000
_DPI = 150
_WIDEST_VIEW = 300  # Over more wavelengths than this, the pixels would beat against the atoms.

_SUMMARY = {
    "converged": "",
    "accuracy_met": "",
    "energy": ".10g",
    "excess_energy_before": ".6g",
    "stable": "",
    "lowest_eigenvalue": ".4g",
    "dimension": "",
    "sigma": "",
    "iterations": "",
    "seconds": ".1f",
    "ranks": "",
}
_MINIMUM = {"energy": "energy", "shift": "shift", "excess_mass": "excess mass", "count": "times reached"}


def report_page(measured: Measurements) -> str:
    field = measured.field
    parts = {
        name: files(__package__).joinpath("page", name).read_text("utf-8")
        for name in ("report.html", "report.css", "series.js", "viewer.js")
    }
    script = parts["series.js"] + parts["viewer.js"]
    strongest = strongest_modes(field, SERIES_BYTES)
    name = escape(field.name or "A qpmpi result")
    notes, warning = field.summary.get("notes"), shortfall(field.summary)
    return Template(parts["report.html"]).substitute(
        title=f"{short_warning(field.summary)}: {name}" if warning else name,
        warning=f'<p class="warning" role="alert">{warning}.</p>' if warning else "",
        name=name,
        boundary=escape(boundary_name(field.summary)),
        energy=escape("".join(f"{name} = {text}" for name, text in islice(energy_rows(field.summary), 1))),
        comment=escape(str(field.case.get("comment", ""))),
        kept=_kept(strongest, stored(field).mode_count),
        summary=_table(_summary_rows(measured)),
        notes="".join(f"<li>{escape(str(note))}</li>" for note in (notes if isinstance(notes, list) else ())),
        analysis=_table(analysis_rows(measured.survey.to_dict(3))),
        figures="\n".join(_figure(measured, name) for name, kind in KINDS.items() if kind.applies(measured)),
        case=escape(_case_text(field.case)),
        version=__version__,
        series=json.dumps(_series(measured, strongest)),
        style=parts["report.css"],
        script=script,
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
    )


def _kept(strongest: StrongestModes, total: int) -> str:
    if len(strongest.scales) == total:
        return f"The viewer keeps 100% of the spectrum: all {total:,} of the result's modes."
    return (
        f"The viewer keeps {len(strongest.scales):,} of the result's {total:,} modes. They carry"
        f" {np.floor(strongest.power * 1e6) / 1e4:.4f}% of the mean of φ², and the others change φ by at most"
        f" {strongest.error:.2g} (root mean square over a plane)."
    )


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _table(rows: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>" for name, text in rows)


def _summary_rows(measured: Measurements) -> Iterable[tuple[str, str]]:
    field, result = measured.field, stored(measured.field)
    yield from energy_rows(field.summary)
    if parts := field.summary.get("error_parts"):
        yield "parts of the error", ", ".join(f"{name} {size:.2g}" for name, size in parts.items())
    for number, state in enumerate(field.summary.get("minima") or (), 1):
        facts = (f"{words} {_rounded(state[key])}" for key, words in _MINIMUM.items() if key in state)
        yield f"minimum {number}", "; ".join(facts)
    yield "grains", f"{result.left.name} | {result.right.name}"
    yield "lattice constant a", f"{field.lattice_constant:.6f}"
    yield "half-width L", f"{field.half_width:g} a"
    # After a relaxation this is not the case's shift.
    if any(shift := field.summary.get("shift") or ()):
        yield "shift", f"{_rounded(shift)} a"
    if field.case.get("interface", {}).get("mass") == "open":
        yield "excess mass", format(field.summary["excess_mass"], ".6g")
    for key, form in _SUMMARY.items():
        value = field.summary.get(key)
        if isinstance(value, bool):
            yield key.replace("_", " "), "yes" if value else "no"
        elif isinstance(value, int | float):
            yield key.replace("_", " "), format(value, form)


def _rounded(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(f"{round(part, 4) + 0.0:g}" for part in value)
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _case_text(case: dict[str, Any]) -> str:
    """The case as TOML, whose numbers, texts and lists are written as JSON's are."""

    def lines(table: dict[str, Any]) -> str:
        plain = ((key, value) for key, value in table.items() if not isinstance(value, dict))
        return "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in plain)

    tables = (f"\n[{name}]\n{lines(table)}" for name, table in case.items() if isinstance(table, dict))
    return lines(case) + "".join(tables)


def _figure(measured: Measurements, kind: str) -> str:
    with TemporaryDirectory() as folder:
        path = Path(folder, "figure.png")
        subject = write_picture(measured, kind, path, _DPI)
        form, data = "png", path.read_bytes()
    picture = Image.open(io.BytesIO(data)).convert("RGB")
    for quality in range(90, 0, -15):
        if len(data) > _FIGURE_BYTES:
            picture.save(packed := io.BytesIO(), "jpeg", quality=quality, optimize=True)
            form, data = "jpeg", packed.getvalue()
    wide = ' class="wide"' if picture.width > 1.5 * picture.height else ""
    return f'<img{wide} alt="{escape(subject)}" src="data:image/{form};base64,{_base64(data)}">'


def _series(measured: Measurements, strongest: StrongestModes) -> dict[str, Any]:
    """What the viewer reads. It holds numbers only, so no user's text can end its script element."""
    field, window, unit = measured.field, measured.window, wavelength(measured.field)
    return {
        "half_width": field.half_width,
        "atom_sign": atom_sign(field),
        "terms": strongest.digits.shape[1],
        "vectors": _base64(strongest.vectors.astype("<f8").tobytes()),
        "scales": _base64(strongest.scales.astype("<f8").tobytes()),
        "digits": _base64(strongest.digits.astype("<i2").tobytes()),
        "colours": DENSITY(np.arange(256), bytes=True)[:, :3].tolist(),
        "sizes": [min(unit, window.size), max(np.ceil(_WIDEST_VIEW * unit), window.size)],
        "view": {
            "x": float(np.clip(window.x, -field.half_width, field.half_width)),
            "y": window.centre[0],
            "z": window.centre[1],
            "size": window.size,
            "threshold": measured.threshold,
        },
    }

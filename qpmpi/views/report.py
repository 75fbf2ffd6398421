"""The report of a field: a viewer of the infinite plane, and then its summary and figures."""

from collections.abc import Iterable
from functools import partial
from html import escape
from itertools import islice
from typing import Any

import numpy as np

from qpmpi.field.analysis.atoms import atom_sign
from qpmpi.field.analysis.field import stored
from qpmpi.field.analysis.measurements import Measurements
from qpmpi.field.analysis.strongest_modes import StrongestModes, strongest_modes
from qpmpi.field.analysis.window import wavelength
from qpmpi.views import pages
from qpmpi.views.analysis_text import (
    analysis_rows,
    boundary_name,
    energy_rows,
    field_warnings,
    short_warning,
    shortfall,
)
from qpmpi.views.pictures import KINDS, write_picture
from qpmpi.views.style import DENSITY

# Base64 adds a third to each, so that the page stays under 5 MB, which any mail service takes.
SERIES_BYTES = 2_000_000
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
    strongest = strongest_modes(field, SERIES_BYTES)
    name = escape(field.name or "A qpmpi result")
    kinds = [kind for kind, each in KINDS.items() if each.applies(measured)]
    return pages.page(
        "field.html",
        ["series.js", "field.js"],
        _series(measured, strongest),
        title=f"{short_warning(field.summary)}: {name}" if shortfall(field.summary) else name,
        warning=pages.alerts(field_warnings(field.summary)),
        name=name,
        boundary=escape(boundary_name(field.summary)),
        energy=escape("".join(f"{name} = {text}" for name, text in islice(energy_rows(field.summary), 1))),
        comment=escape(str(field.case.get("comment", ""))),
        kept=_kept(strongest, stored(field).mode_count),
        summary=pages.table(_summary_rows(measured)),
        notes=pages.note_items(field.summary),
        analysis=pages.table(analysis_rows(measured.survey.to_dict(3))),
        figures="\n".join(pages.figure(partial(write_picture, measured, kind)) for kind in kinds),
        case=pages.case_text(field.case),
    )


def _kept(strongest: StrongestModes, total: int) -> str:
    if len(strongest.scales) == total:
        return f"The viewer keeps 100% of the spectrum: all {total:,} of the result's modes."
    return (
        f"The viewer keeps {len(strongest.scales):,} of the result's {total:,} modes. They carry"
        f" {np.floor(strongest.power * 1e6) / 1e4:.4f}% of the mean of φ², and the others change φ by at most"
        f" {strongest.error:.2g} (root mean square over a plane)."
    )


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


def _series(measured: Measurements, strongest: StrongestModes) -> dict[str, Any]:
    """What the viewer reads."""
    field, window, unit = measured.field, measured.window, wavelength(measured.field)
    return {
        "half_width": field.half_width,
        "atom_sign": atom_sign(field),
        "terms": strongest.digits.shape[1],
        "vectors": pages.as_base64(strongest.vectors.astype("<f8").tobytes()),
        "scales": pages.as_base64(strongest.scales.astype("<f8").tobytes()),
        "digits": pages.as_base64(strongest.digits.astype("<i2").tobytes()),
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

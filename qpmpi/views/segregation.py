"""A solute at a boundary: its spectrum, its coverage, and each site against the cleaved boundary's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from qpmpi.formats.segregation import occupied_fraction
from qpmpi.storage.reading import read_answer
from qpmpi.views.style import ACCENT, INK, LEFT, as_label, drawing, headline
from qpmpi.views.text import to_three_decimals

_FEW = 20  # sites, up to which each is a line of its own
_TEMPERATURES = (300.0, 600.0, 900.0, 1200.0)
_BELOW_THE_LEGEND = 0.88  # of the height
_ENERGY = "segregation energy (eV)"
_FAINT = "#a9b4bf"

Summary = Mapping[str, Any]


def draw_stored_segregation(path: Path) -> None:
    """From the result beside ``path``."""
    summary = read_answer(path.parent).summary
    with drawing(path, size=(10.0, 3.9), dpi=160) as figure:
        for axes, draw in zip(figure.subplots(1, 3), (_spectrum, _isotherms, _cleavage), strict=True):
            draw(axes, summary)
        count = len(summary["boundaries"])
        subject = f"{summary['solute']} in {summary['element']} under {as_label(summary['potential'], 90)}"
        boundary = summary["source"] if count == 1 else f"{count} boundaries, pooled"
        headline(figure, summary["name"], subject, boundary=boundary)


def _measured(summary: Summary, key: str) -> str:
    return to_three_decimals(summary[key], summary[f"{key}_error"]).replace("+-", "±")


def _column(summary: Summary, key: str) -> Any:
    return np.array([site[key] for site in summary["sites"]])


def _spectrum(axes: Axes, summary: Summary) -> None:
    energies, weights = _column(summary, "energy"), _column(summary, "weight")
    if len(energies) <= _FEW:
        axes.vlines(energies, 0, weights, color=LEFT)
        axes.plot(energies, weights, "o", color=LEFT, markersize=4)
        axes.set(ylabel="share of the sites", ylim=(0, 1.25 * weights.max()))
    else:
        bins = round(1.5 * np.sqrt(len(energies)))
        axes.hist(energies, bins, weights=weights, density=True, color=LEFT, edgecolor="white", linewidth=0.4)
        axes.set(ylabel="density of sites (1/eV)")
        axes.margins(y=0.15)
    axes.axvline(0, ymax=_BELOW_THE_LEGEND, color=_FAINT, linewidth=0.8, zorder=0, label="bulk")
    axes.axvline(summary["mean"], ymax=_BELOW_THE_LEGEND, color=ACCENT, linestyle="--", label="mean")
    axes.legend(loc="upper left", ncols=2)
    title = f"mean {_measured(summary, 'mean')} eV, spread {summary['spread']:.3f} eV"
    axes.set(xlabel=_ENERGY, title=title)


def _isotherms(axes: Axes, summary: Summary) -> None:
    kelvins, concentration = summary["temperature"], summary["concentration"]
    concentrations = np.geomspace(min(1e-6, concentration or 1), max(0.1, concentration or 0), 200)
    colours = colormaps["plasma"](np.linspace(0.05, 0.8, len(_TEMPERATURES)))

    def isotherm(temperature: float, **style: Any) -> None:
        coverages = summary["sites_per_nm2"] * occupied_fraction(summary, temperature, concentrations)
        axes.semilogx(concentrations, coverages, label=f"{temperature:g} K", **style)

    for temperature, colour in zip(_TEMPERATURES, colours, strict=True):
        isotherm(temperature, color=colour)
    if kelvins is not None and kelvins not in _TEMPERATURES:
        isotherm(kelvins, color=INK, linestyle="--")
    if concentration:
        axes.plot(concentration, summary["coverage"], "o", color=INK, markersize=5, clip_on=False)
    axes.set(xlabel=f"atomic fraction of {summary['solute']} in the bulk", ylabel="coverage (solutes/nm²)")
    axes.set(title=f"dilute limit, {summary['sites_per_nm2']:.1f} sites/nm²", ylim=(0, None))
    axes.margins(x=0)
    axes.legend()


def _cleavage(axes: Axes, summary: Summary) -> None:
    whole, cleaved = _column(summary, "energy"), _column(summary, "surface_energy")
    axes.plot(whole, cleaved, "o", color=LEFT, markersize=4 if len(whole) <= _FEW else 2.5)
    axes.margins(0.12)
    limits = min(*axes.get_xlim(), *axes.get_ylim()), max(*axes.get_xlim(), *axes.get_ylim())
    axes.plot(limits, limits, color=_FAINT, linewidth=0.8, zorder=0)
    axes.text(0.03, 0.97, "strengthens", transform=axes.transAxes, va="top", fontsize=8, color=INK)
    axes.text(0.97, 0.03, "embrittles", transform=axes.transAxes, ha="right", fontsize=8, color=INK)
    axes.set(xlim=limits, ylim=limits, xlabel=_ENERGY, ylabel="the same, once cleaved (eV)")
    axes.set_title(f"embrittlement {_measured(summary, 'embrittlement')} eV")

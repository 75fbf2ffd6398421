"""A metal's result in words, for the terminal, the titles of pictures and the report."""

from collections.abc import Iterator, Mapping
from typing import Any

from qpmpi.views.text import printable, with_error

Rows = Iterator[tuple[str, str]]

_LEAST_ERROR = 1e-3  # that is shown, in J/m^2 or angstroms
_PHASES_SHOWN = 5


def figure_of(value: float, error: float | None) -> str:
    """An energy in J/m^2 or a length in angstroms, to three decimals at most."""
    return f"{value:.3f}" if error is None else with_error(value, max(error, _LEAST_ERROR), most=3)


def metals_of(summary: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The one metal, or the left and the right one."""
    material = summary["material"]
    left, right = material.get("left") or material, material.get("right") or material
    return [left] if left["element"] == right["element"] else [left, right]


def energy_headline(summary: Mapping[str, Any]) -> str:
    """Such as "Cu, 0.905 ± 0.015 J/m²"."""
    energy = figure_of(summary["joules_per_m2"], summary["joules_per_m2_error"]).replace("+-", "±")
    return f"{' | '.join(metal['element'] for metal in metals_of(summary))}, {energy} J/m²"


def metal_rows(summary: Mapping[str, Any]) -> Rows:
    """Names and values for a finished result. Keys that an earlier release lacks are left out."""
    material, metals = summary["material"], metals_of(summary)
    for name, metal in zip(["metal"] if len(metals) == 1 else ["left", "right"], metals, strict=True):
        ratio = f", c/a = {metal['c_over_a']:.4f}" if metal["c_over_a"] else ""
        yield (
            name,
            f"{metal['phase'].upper()} {metal['element']}, a = {metal['lattice_constant']:.4f} A{ratio}",
        )
    yield "potential", f"{printable(material['potential'])}, with {printable(material['engine'])}"
    if len(metals) > 1:
        yield from _misfit_rows(summary)
    energy = figure_of(summary["joules_per_m2"], summary["joules_per_m2_error"])
    if len(metals) == 1:
        yield "boundary energy", f"{energy} J/m^2 ({summary['atomistic_method']})"
    else:
        yield "interface energy", f"{energy} J/m^2 (abrupt; {summary['atomistic_method']})"
    parts = sorted(summary["joules_per_m2_error_parts"].items(), key=lambda part: -part[1])
    yield "error from", ", ".join(f"{name} {size:.4f}" for name, size in parts) + " J/m^2"
    if summary["excess_volume"] is not None:
        yield "excess volume", f"{figure_of(summary['excess_volume'], summary.get('excess_volume_error'))} A"
    yield from _surface_rows(summary)
    if (work := summary.get("work_of_separation")) is not None:
        yield "work of separation", f"{work:.3f} J/m^2"
    yield from _approximant_rows(summary.get("approximants") or [])
    yield from _phase_rows(summary.get("boundary_phases") or [], bool(summary.get("approximants")))


def _misfit_rows(summary: Mapping[str, Any]) -> Rows:
    def listed(values: list[float], form: str) -> str:
        return ", ".join(dict.fromkeys(format(value, form) for value in values))

    if summary["misfit"]:
        yield "misfit", listed(summary["misfit"], "+.2%")
    if network := summary["misfit_dislocations"]:
        measured, expected = (listed(network[key], ".1f") for key in ("spacings", "o_lattice_spacings"))
        yield "dislocations", f"{measured} A apart; the O-lattice has {expected} A"


def _surface_rows(summary: Mapping[str, Any]) -> Rows:
    for side, energy in enumerate(summary.get("surface_energies") or ()):
        if energy is None:
            continue
        facts, degrees = [f"{energy:.3f} J/m^2"], summary["surface_degrees_off"][side]
        if plane := summary["surface_planes"][side]:
            facts.append(f"cut along ({' '.join(map(str, plane))})")
        if round(degrees, 2):
            facts.append(f"{degrees:.2f} degrees off")
        yield ("left surface", "right surface")[side], ", ".join(facts)


def _approximant_rows(cells: list[dict[str, Any]]) -> Rows:
    for place, cell in enumerate(cells):
        how = f"{cell['degrees_off']:.2f} degrees off, strain {cell['strain']:.2%}, {cell['atoms']} atoms"
        yield "" if place else "approximants", f"{cell['joules_per_m2']:.3f} J/m^2; {how}"


def _phase_rows(phases: list[dict[str, Any]], of_an_approximant: bool) -> Rows:
    name = "first one's phases" if of_an_approximant else "phases found"
    for number, phase in enumerate(phases[:_PHASES_SHOWN], 1):
        facts = ["{} x {} periods".format(*phase["repeats"])]
        if phase["plane_fraction"] is not None:
            facts.append(f"plane fraction {phase['plane_fraction']:.3g}")
        facts.append("found once" if phase["count"] == 1 else f"found {phase['count']} times")
        yield name if number == 1 else "", f"{number}: {phase['joules_per_m2']:.3f} J/m^2; {', '.join(facts)}"
    if len(phases) > _PHASES_SHOWN:
        yield "", f"and {len(phases) - _PHASES_SHOWN} higher"


def atoms_rows(found: Mapping[str, Any]) -> Rows:
    """Names and values for the ``relaxed_atoms`` of `analyze`."""
    yield "relaxed atoms", f"phase {found['boundary_phase']}, {found['joules_per_m2']:.3f} J/m^2"
    if found["degrees_off"] is not None:
        yield "approximant", f"{found['degrees_off']:.2f} degrees off, strain {found['strain']:.2%}"
    yield "cell", f"{found['atoms']} atoms ({found['formula']}), of which {found['held']} are held"
    periods = (f"{each['length']:.3f} A {each['direction'] or ''}".strip() for each in found["periods"])
    yield "periods", " and ".join(periods) or "none, since this is an open patch"
    yield "free atoms", ", ".join(f"{count} {name}" for name, count in found["structures"].items() if count)
    yield "boundary sites", f"{found['sites']} atoms unlike their bulk, {found['sites_per_nm2']:.3g} per nm^2"
    if found["width"] is not None:
        yield "width", f"{found['width']:.1f} A hold nine tenths of the change in the atoms' energies"
        yield "atoms' energies", "{:+.3f} to {:+.3f} eV from the bulk's".format(*found["excess_energies"])
    yield (
        "closest atoms",
        f"{found['shortest_distance']:.3f} A apart; {found['bulk_distance']:.3f} A in the bulk",
    )

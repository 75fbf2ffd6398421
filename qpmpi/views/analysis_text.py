"""An analysis in words, for the terminal and the report."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from qpmpi.views.text import percent, printable, with_error

UNCONVERGED = "NOT CONVERGED: the run stopped before it reached its goal, so all of this is provisional"
INACCURATE = "ACCURACY NOT MET: the energy is less accurate than the case asked; the run's notes say why"
ONLY_THE_FIELD = "this is the phase field, and not the metal's relaxed atoms"
_HEADINGS = {UNCONVERGED: "NOT CONVERGED", INACCURATE: "ACCURACY NOT MET"}
_LETTERS = 42


def shortfall(summary: dict[str, Any]) -> str:
    """The warning that belongs with everything made from a result; empty if the run reached its goal."""
    if summary.get("converged") is not True:
        return UNCONVERGED
    return INACCURATE if summary.get("accuracy_met") is False else ""


def shortfall_of_atoms(summary: dict[str, Any]) -> str:
    """The same for a metal's atoms, to which the accuracy of the field does not matter."""
    return "" if summary.get("converged") is True else UNCONVERGED


def field_warnings(summary: dict[str, Any]) -> list[str]:
    """What must be said with anything that is made from a result's field."""
    return list(filter(None, [shortfall(summary), ONLY_THE_FIELD if summary.get("material") else ""]))


def short_warning(summary: dict[str, Any]) -> str:
    """The `shortfall`, for a title."""
    return _HEADINGS.get(shortfall(summary), "")


def boundary_name(summary: dict[str, Any]) -> str:
    """The boundary in one line; empty for a result that was stored without one."""
    boundary = summary.get("boundary")
    return printable(boundary.get("name") or "") if isinstance(boundary, dict) else ""


def energy_rows(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The energies for unit area that a result has, the most physical first, each with its error."""
    for key, name in (("joules_per_m2", "energy in J/m^2"), ("boundary_energy", "boundary energy")):
        if (value := summary.get(key)) is not None:
            yield name, _energy(value, summary.get(f"{key}_error"))
    if (value := summary.get("excess_energy")) not in (None, summary.get("boundary_energy")):
        share = summary.get("error_estimate")
        yield "excess energy", _energy(value, None if share is None else share * abs(value))


def _energy(value: float, error: float | None) -> str:
    share = f" ({percent(error / abs(value))})" if error is not None and error < abs(value) else ""
    return with_error(value, error) + share


def analysis_rows(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Names and values for what `analyze` found; what does not apply is left out."""
    if name := boundary_name(found):
        yield "boundary", name
    y, z = found["centre"]
    yield "view", f"x = {found['x']:g} a; a square of side {found['size']:g} a about ({y:g}, {z:g})"
    if found["interface_position"] is not None:
        position = round(found["interface_position"], 3) + 0.0  # Adding zero turns -0.0 into 0.0.
        yield "interface", f"at x = {position:.3f} a, {found['interface_width']:.2f} a wide"
    for number, level in enumerate(found["levels"], 1):
        yield f"level {number}", _level(level)
    if found["rotation_order"]:
        yield "rotation order", f"{found['rotation_order']} (exactly {found['exact_rotation_order']})"
    if found["periods"]:
        yield "periods", " and ".join(f"({y:.4f}, {z:.4f}) a" for y, z in found["periods"])
    if network := found["network"]:
        angles = " and ".join(f"{angle:.1f}" for angle in network["directions"])
        yield (
            "dislocations",
            f"{network['spacing']:.2f} a apart, at {angles} degrees to y; contrast {network['contrast']:.0%}",
        )
    yield (
        "atoms",
        f"{found['atom_density']:.4f} per a^2 above the {found['threshold']:.0%} level"
        f" ({_census(found['atoms'], 'sites')})",
    )
    solid = found["atoms_3d"]
    yield "atoms in 3D", f"in a cube of side {solid['box']:g} a: {_census(solid, 'grains')}"
    if patches := found["patches"]:
        yield (
            "patches",
            f"{patches['count']} of radius {patches['radius']:.2f} a, distinct: {patches['kinds']};"
            f" {patches['repeated']:.1%} recur, the commonest {len(patches['commonest'])} times",
        )
    # Sites and layers are often translates of each other, with the same spacings.
    distinct = {
        tuple(round(length, 1) for length in row["spacings"].values()): row
        for row in found["sequences"][::-1]
    }
    for row in (row for row in found["sequences"] if any(row is kept for kept in distinct.values())):
        layer = "all layers" if row["layer"] is None else f"layer {row['layer']}"
        yield f"{printable(row['site'])}, {layer}", f"{row['threshold']:.1%} level: {_sequence(row)}"
    if found["epsilon"]:
        yield "epsilon", f"{found['epsilon']:.3f} a"
    if shares := found["agreement"]:
        for name, kind, other in (
            ("atoms at a PCPS point", "atoms", "points"),
            ("PCPS points with an atom", "points", "atoms"),
        ):
            share, chance = shares[f"{kind}_near_{other}"], shares[f"{kind}_by_chance"]
            yield name, f"{share:.1%} within epsilon / 2; chance gives {chance:.1%}"


def _level(level: dict[str, Any]) -> str:
    numbers = sorted({f"{math.hypot(*vector):.3f}" for vector in level["wave_vectors"]})
    mode = ", ".join(map(str, level["modes"][0]))
    where = ", ".join(numbers[:3]) + (", ..." if len(numbers) > 3 else "")
    text = f"{level['amplitude']:.6f}: {len(level['modes'])} waves at |q| = {where}, such as P({mode})"
    parts = [
        f"{side} ({' '.join(map(str, indices))})"
        for side, indices in (level["reflections"][0] or {}).items()
        if any(indices)
    ]
    return " = ".join(filter(None, [text, " + ".join(parts)]))


def _census(atoms: dict[str, Any], column: str) -> str:
    counts = Counter(atoms[column]).most_common()
    names = {"none": "on no lattice"}
    return ", ".join(f"{count} {printable(names.get(label, label))}" for label, count in counts) or "none"


def _sequence(row: dict[str, Any]) -> str:
    parts = [", ".join(f"{name} = {length:.4f} a" for name, length in row["spacings"].items())]
    if row["period"]:
        parts.append(f"period {row['period'][:_LETTERS]}")
    elif row["substitution"]:
        parts.append(", ".join(f"{name} -> {image}" for name, image in row["substitution"].items()))
    else:
        parts.append(row["letters"][:_LETTERS] + "...")
    return "; ".join(parts)

"""Take boundary energies from a map: for a table, as pictures, for an EBSD scan, or for MOOSE."""

import argparse
from importlib.resources import files
from math import hypot
from typing import TYPE_CHECKING, Any

from qpmpi.cli.common import DONE, aligned, notes_shown, show, warn
from qpmpi.errors import InputError
from qpmpi.views.text import printable, side_by_side, unit_words, with_error

if TYPE_CHECKING:
    from qpmpi.api.load_map import EnergyMap

_BOUNDARY = ("axis", "angle", "sigma", "plane")
#: Each use, by the flag that asks for it, with the other flags that it takes
_USES = {
    "table": (),
    "plot": _BOUNDARY,
    "ebsd": ("phase", "min_angle", "scan_axes"),
    "grains": ("mobility", "activation_energy"),
    "axis": _BOUNDARY,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    maps = (path.name for path in files("qpmpi").joinpath("maps", "bundled").iterdir())
    bundled = ", ".join(sorted(name.removesuffix(".json") for name in maps if name.endswith(".json")))
    parser.add_argument("map", metavar="MAP", help=f"a map's folder or file, or a bundled map: {bundled}")
    parser.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        help="the file to write (for a table, .csv, .tsv or .json), or for --ebsd the folder",
    )
    use = parser.add_mutually_exclusive_group()
    use.add_argument("--table", metavar="FILE", help="a CSV file whose rows name boundaries, in any way")
    use.add_argument("--plot", metavar="KIND", help="draw a picture: angle, planes or wulff")
    use.add_argument(
        "--ebsd", metavar="FILE", help="an .ang or .ctf file, whose boundaries are drawn and listed"
    )
    use.add_argument(
        "--grains", metavar="FILE", help="the grains' Euler angles, for MOOSE's GBAnisotropy file"
    )
    one = parser.add_argument_group("one boundary, or the subject of --plot")
    one.add_argument("--axis", metavar="UVW", help="of the misorientation, such as 110 or '[1 -1 0]'")
    one.add_argument("--angle", metavar="DEGREES", help="about that axis")
    one.add_argument("--sigma", type=int, metavar="N", help="in place of the angle")
    one.add_argument("--plane", metavar="HKL", help="of the left crystal (default: normal to the axis)")
    scan = parser.add_argument_group("with --ebsd")
    scan.add_argument(
        "--phase", metavar="NAME", help="the scan's phase that the map is of, by name or number"
    )
    scan.add_argument("--min-angle", type=float, metavar="DEGREES", help="between two grains (default: 5)")
    scan.add_argument(
        "--scan-axes",
        metavar="X,Y",
        help="the scan's axes in those of its Euler angles: x,y or x,-y (.ctf) or y,x (.ang) or y,-x",
    )
    moose = parser.add_argument_group("with --grains")
    moose.add_argument("--mobility", type=float, metavar="M", help="its prefactor in m^4/(J s); required")
    moose.add_argument("--activation-energy", type=float, metavar="Q", help="in eV (default: 0)")


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.api.load_map import load_map

    use, options = _use(arguments)
    energy_map, output = load_map(arguments.map), arguments.output
    if use is None:
        if output:
            warn(f"{output} is not written, since no boundary, table, picture or scan is asked for")
        keys = ("name", "samples", "units", "cross_validation_error")
        show(arguments, {key: getattr(energy_map, key) for key in keys}, aligned(_map_rows(energy_map)))
    elif use in ("table", "axis"):
        boundary = {f"interface.{key}": text for key, text in options.items()}
        with notes_shown():
            rows = energy_map.lookup(boundary if use == "axis" else arguments.table, output)
        show(arguments, rows, [output] if output else _lines(rows, energy_map))
    elif use == "plot":
        from qpmpi.case.arguments import chosen_one
        from qpmpi.views.energy_map import SIZES

        kind = chosen_one("kind", arguments.plot, SIZES)
        output = output or _unnamed_output(f"{kind}.png", SIZES[kind])
        with notes_shown():
            energy_map.plot(kind, output=output, **options)
        show(arguments, {"files": [output]}, [output])
    elif use == "ebsd":
        summary = energy_map.ebsd(arguments.ebsd, output, **options)
        _conclude(arguments, summary, _scan_rows(summary))
    else:
        summary = energy_map.moose(
            arguments.grains, output or _unnamed_output("gb_anisotropy.txt"), **options
        )
        _conclude(arguments, summary, [("grains", len(summary["energies"]))])
    return DONE


def _use(arguments: argparse.Namespace) -> tuple[str | None, dict[str, Any]]:
    """Which of `_USES` is asked for, and its options."""
    flags = dict.fromkeys(flag for each in _USES.values() for flag in each)
    options = {flag: value for flag in flags if (value := getattr(arguments, flag)) is not None}
    use = next((flag for flag in _USES if getattr(arguments, flag) is not None), None)
    for flag in options.keys() - set(_USES.get(use or "", ())):
        needed = next(name for name in reversed(_USES) if flag in _USES[name])
        cause = f"does not go with --{use}" if use else f"needs --{needed}"
        raise InputError(cause, "see `qpmpi lookup --help`", key=f"--{flag.replace('_', '-')}")
    for flag, needed in (("plot", "axis"), ("grains", "mobility")):
        if use == flag and needed not in options:
            raise InputError(f"needs --{needed}", "see `qpmpi lookup --help`", key=f"--{flag}")
    return use, options


def _unnamed_output(name: str, inches: tuple[float, float] | None = None) -> str:
    from qpmpi.formats.outputs import claim

    claim(name, inputs=[], is_named=False, inches=inches)
    return name


def _conclude(arguments: argparse.Namespace, summary: dict[str, Any], rows: list[tuple[str, object]]) -> None:
    show(arguments, summary, aligned([*rows, ("files", ", ".join(summary["files"]))]))
    for note in summary["notes"]:
        warn(note)


def _map_rows(energy_map: "EnergyMap") -> list[tuple[str, object]]:
    error = f"{energy_map.cross_validation_error:.2g} {unit_words(energy_map.units)}"
    return [
        ("name", printable(energy_map.name)),
        ("samples", energy_map.samples),
        ("error", f"{error}, when each sample is predicted from the others"),
    ]


def _scan_rows(summary: dict[str, Any]) -> list[tuple[str, object]]:
    mean, phase = summary["mean_energy"], printable(summary["phase"])
    units = unit_words(summary["units"])
    return [
        ("scan", f"{summary['points']:,} points in {summary['grains']:,} grains"),
        ("scan axes", f"taken as {summary['scan_axes']} in the axes of the Euler angles"),
        (
            "segments",
            f"{summary['segments']:,}, with {summary['covered_segments']:,} covered, within {phase}",
        ),
        ("twins", f"{summary['twin_segments']:,} segments lie on a coherent twin's plane"),
        ("mean energy", "none" if mean is None else f"{mean:.3g} {units}, by length"),
    ]


def _lines(rows: list[dict[str, Any]], energy_map: "EnergyMap") -> list[str]:
    """The torque's size stands for the vector. The first of the carried columns tells the rows apart."""
    carried = list(rows[0])[3:-1][:1]
    unit = "" if energy_map.units == "model" else f" ({energy_map.units})"
    columns = [
        *(
            [printable(name), *(printable(row[name] if row[name] is not None else "")[:30] for row in rows)]
            for name in carried
        ),
        [f"energy{unit}", *(with_error(row["energy"], row["error"], most=6) for row in rows)],
        ["torque", *(f"{round(hypot(*row['torque']), 9):.2g}" for row in rows)],
        ["understood as", *(printable(row["boundary_name"] or "") for row in rows)],
    ]
    return side_by_side(columns)

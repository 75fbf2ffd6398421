"""Relax a bulk phase, compare several, or find where two have equal energy or coexist."""

import argparse
from typing import Any

from qpmpi.cli.common import DONE, aligned, show, warn
from qpmpi.errors import InputError

_MODELS = {
    "Landau-Brazovskii model (the default)": {
        "alpha": "of phi^2/2",
        "gamma": "of -phi^3/6",
        "xi": "of the gradient term, as xi^2/2",
    },
    "Lifshitz-Petrich model (chosen by any of these)": {
        "c": "of the gradient term, as c/2",
        "epsilon": "of phi^2/2",
        "kappa": "of -phi^3/3",
    },
}
_PARAMETERS = ("alpha", "gamma", "xi", "c", "epsilon", "kappa", "q", "mean_density", "cell")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "phases",
        nargs="+",
        metavar="PHASE",
        help="bcc, fcc, sc, hcp, a15, c15, sigma, gyroid, cylinders, honeycomb, square, lamellae, "
        "dodecagonal, liquid, a CIF, POSCAR or extended XYZ file, or all; several are compared",
    )
    for title, keys in _MODELS.items():
        group = parser.add_argument_group(title)
        for key, term in keys.items():
            group.add_argument(f"--{key}", type=float, metavar="X", help=f"the coefficient {term}")
    group.add_argument("--q", metavar="X", help="the second wave number, such as '2*cos(15)'")
    parser.add_argument("--mean-density", type=float, metavar="X", help="the mean of phi (default 0)")
    parser.add_argument(
        "--cell", type=float, nargs="+", metavar="EDGE", help="fix the cell's edges: a, or a c, or a b c"
    )
    search = parser.add_mutually_exclusive_group()
    search.add_argument(
        "--crossing",
        metavar="KEY=LOW,HIGH",
        help="find where two phases have equal energy, as in gamma=0.5,1.5",
    )
    search.add_argument(
        "--coexist", action="store_true", help="find the mean densities at which two phases coexist"
    )


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.api.bulk import bulk, coexistence, crossing

    phases = arguments.phases
    parameters = {key: getattr(arguments, key) for key in _PARAMETERS if getattr(arguments, key) is not None}
    if (arguments.coexist or arguments.crossing is not None) and len(phases) != 2:
        raise InputError(
            f"--coexist and --crossing need two phases, not {len(phases)}", "name two, such as bcc fcc"
        )
    found: Any
    if arguments.coexist:
        found = coexistence(*phases, **parameters)
        rows = [
            (key.replace("_", " "), f"{found[key]:.10g}") for key in ("chemical_potential", "grand_potential")
        ]
        described, lines = found["phases"], [*aligned(rows), "", *_table(found["phases"])]
    elif arguments.crossing is not None:
        vary, between = _range(arguments.crossing)
        found = crossing(*phases, vary=vary, between=between, **parameters)
        described = found["phases"]
        lines = [f"equal energy at {vary} = {found['value']:.10g}", "", *_table(described)]
    elif len(phases) > 1 or phases[0].lower() == "all":
        described = found = bulk(list(phases), **parameters)
        lines = _table(found)
    else:
        found = bulk(str(phases[0]), **parameters)
        described, lines = [found], _details(found)
    for phase in described:
        for note in phase.get("notes", ()):
            warn(note)
    show(arguments, found, lines)
    return DONE


def _range(text: str) -> tuple[str, tuple[float, float]]:
    key, _, values = text.partition("=")
    try:
        low, high = map(float, values.split(","))
    except ValueError:
        raise InputError(
            "is not a range", "write KEY=LOW,HIGH, such as gamma=0.5,1.5", key=f"--crossing {text}"
        ) from None
    return key.strip().lower().replace("-", "_").removeprefix("model."), (low, high)


def _table(phases: list[dict[str, Any]]) -> list[str]:
    keys = ("energy", "chemical_potential", "mean_density", "lattice_constant")
    rows = [("phase", "".join(f"{key.replace('_', ' '):>20}" for key in keys))]
    for phase in phases:
        if phase["energy"] is None:
            rows.append((phase["phase"], "    " + phase["note"].removeprefix(f"{phase['phase']} ")))
        else:
            numbers = "".join(f"{phase[key]:20.10g}" for key in keys)
            unstable = "  (elastically unstable)" if phase["elastically_stable"] is False else ""
            rows.append((phase["phase"], numbers + unstable + _doubt(phase)))
    return aligned(rows)


def _doubt(phase: dict[str, Any]) -> str:
    """Said only of a phase that reached the largest grid before it converged."""
    error = phase["energy_error"]
    return f"  (energy to about {error:.0e})" if error > 1e-8 * abs(phase["energy"]) + 1e-15 else ""


def _details(phase: dict[str, Any]) -> list[str]:
    rows = [("phase", phase["phase"]), ("lattice constant", f"{phase['lattice_constant']:.10g}")]
    if phase["cell"]:
        edges = " x ".join(f"{edge:.8g}" for edge in phase["cell"])
        rows.append(
            ("cell", f"{edges}, angles {', '.join(f'{angle:.6g}' for angle in phase['cell_angles'])}")
        )
    rows.append(("energy", f"{phase['energy']:.12g}{_doubt(phase)}"))
    rows += [(key.replace("_", " "), f"{phase[key]:.10g}") for key in ("chemical_potential", "mean_density")]
    verdicts = {True: "yes", False: "no: a strain lowers its energy", None: "not examined"}
    rows.append(("elastically stable", verdicts[phase["elastically_stable"]]))
    stars = [
        (
            "(" + " ".join(f"{index:g}" for index in star["indices"]) + ")",
            f"{star['waves']:5}  {star['wave_number']:11.6f}  {star['amplitude']:.6g}",
        )
        for star in phase["stars"]
    ]
    return aligned(rows) + (
        ["", *aligned([("star", "waves  wave number  amplitude"), *stars])] if stars else []
    )
